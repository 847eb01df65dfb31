"""The count in floats, against spectra that are known."""

import pytest

import qpm_lab as lab
from qpm_lab.counting.far_out.sides import classified
from qpm_lab.counting.scan import Scan
from qpm_lab.counting.survey import survey_of
from qpm_lab.operators.domain import Domain


def count(A, window):
    return survey_of(classified(Scan.of(Domain(A))), window).count(window)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_oscillator_has_a_level_at_each_odd_number(sign):
    A = lab.Differential([lambda x: sign * x**2, 0, -sign])
    assert count(A, tuple(sorted([2 * sign, 12 * sign]))) == (5, 5, 5)
