from fractions import Fraction

import numpy as np
import pytest
from oracles import dense
from scipy import sparse

import qpm_core as qpm

EYE = np.eye(2)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_evaluation_and_immutability(kind):
    A0, A1 = kind([[5.0, 1], [1, 2]]), kind([[2.0, 0], [0, 1]])
    pencil = qpm.QuadraticPencil(A0, A1)
    A0 *= 0
    assert np.array_equal(dense(pencil(1j)), [[4 - 4j, 1], [1, 1 - 2j]])
    assert sparse.issparse(pencil.A2) == (kind is not np.array)
    with pytest.raises(AttributeError):
        pencil.errors = (1, 1, 1)
    with pytest.raises(ValueError, match="read-only"):
        pencil.A0[0, 0] = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((EYE, np.eye(3)), r"A1 is \(3, 3\)"),
        ((np.ones((2, 3)), np.ones((2, 3))), "square"),
        (([1, 2], [1, 2]), "2-D"),
        (([[1, 2], [3]], EYE), "rows of one length"),
        ((EYE, EYE * np.nan), "A1 holds NaN"),
        ((EYE, EYE, np.ones((2, 2))), "not positive definite"),
        ((sparse.eye_array(2),) * 2 + (-sparse.eye_array(2),), "not positive definite"),
        ((EYE, EYE, None, (0, -1, 0)), "errors must be finite and not negative"),
        ((EYE, EYE, None, (0, 0)), "errors must be one real number or three"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        qpm.QuadraticPencil(*arguments)


@pytest.mark.parametrize(("corner", "definite"), [(100.0, True), (99.0, False)])
def test_a_sparse_gram_matrix_with_no_narrow_band(corner, definite):
    arrow = sparse.eye_array(100, format="lil")
    arrow[0, :], arrow[:, 0], arrow[0, 0] = 1, 1, corner - 0.5 * (not definite)
    if definite:
        assert qpm.QuadraticPencil(arrow, arrow, arrow).size == 100
    else:
        with pytest.raises(ValueError, match="not positive definite"):
            qpm.QuadraticPencil(arrow, arrow, arrow)


@pytest.mark.parametrize("entry", [2**53 + 1, 10**30 + 1, Fraction(1, 3)])
def test_conversion_to_double_is_counted_as_error(entry):
    pencil = qpm.QuadraticPencil([[entry]], [[0]])
    assert 0 < abs(Fraction(pencil.A0[0, 0]) - entry) <= pencil.errors[0]
    assert pencil.errors[1:] == (0, 0)


@pytest.mark.parametrize("storage", [np.array, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize(("entry", "change"), [((1, 1), 1e-300j), ((0, 1), 2.0**-52), ((1, 0), 1j)])
def test_hermitian_means_to_the_last_bit(storage, entry, change):
    H = np.array([[3, 1 + 1j], [1 - 1j, 3]])
    assert qpm.QuadraticPencil(*map(storage, [H, H, H])).is_hermitian
    for p in range(3):
        matrices = np.array([H, H, H])
        matrices[p][entry] += change
        assert not qpm.QuadraticPencil(*map(storage, matrices)).is_hermitian
