"""A quick part of the draw in restatements.py, and a test that its judge can fail."""

import numpy as np
import pytest
import restatements
from restatements import Answer, compare


@pytest.mark.parametrize("number", range(32))
def test_a_restated_problem_has_the_same_answer(number, monkeypatch):
    monkeypatch.delenv("QPM_EARLIER", raising=False)
    _, outcome, why = restatements.judge(42, number)
    assert outcome == "right", why


@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        ({}, "right"),
        ({"bands": np.array([[0, 1 + 1e-9]])}, "false"),
        ({"enclosures": np.array([[2, 2], [3.1, 3.1]])}, "false"),
        ({"enclosures": np.array([[2, 2], [3, 3], [3, 3]]), "count": 3}, "false"),
        ({"enclosures": np.array([[2, 2]]), "count": 1}, "silently incomplete"),
        ({"enclosures": np.array([[2, 2], [2.9, 3.1]])}, "silently incomplete"),
        ({"count": 3}, "silently incomplete"),
        ({"said": "a warning"}, "warned"),
    ],
)
def test_the_judge(change, outcome):
    first = Answer(np.array([[0, 1]]), np.array([[2, 2], [3, 3]]), 2, 1e-13, "")
    assert compare(first, first._replace(**change), 0, 1e-8)[0] == outcome
