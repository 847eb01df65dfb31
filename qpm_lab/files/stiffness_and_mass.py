"""Most people who own matrices own a stiffness and a mass matrix: A1 and A2, with no A0.

Only their names can tell, since any two definite matrices may pass for a pencil.
"""

import re
from collections.abc import Iterable

ADVICE = (
    "A stiffness matrix (or a Hamiltonian) is A1, and a mass matrix (or an overlap) is A2. The "
    "method needs a third matrix, A0[j, k] = <A e_k, A e_j>, which cannot be made from those two: "
    "assemble it, and pass A0, A1, A2 in that order. The basis must lie in the operator's domain, "
    "and hat functions for -u'' do not"
)


def _letter(letter: str) -> str:
    """Return a pattern for a name with this letter alone, as K in beam_K.mtx or Kmat.csv."""
    return f"(?<![a-z]){letter}(mat|matrix|global)?(?![a-z])"


# The collections of Harwell and Boeing have names like bcsstk01 and bcsstm01.
_PAIRS = [
    (f"{_letter('k')}|stiff|stk\\d", f"{_letter('m')}|mass|stm\\d"),
    (f"{_letter('h')}|hamil|fock", f"{_letter('s')}|overlap"),
]
_A_AND_B = _letter("a"), _letter("b")  # with a third, they may well be A0, A1 and A2


def look_like_a_pair(names: Iterable[str]) -> bool:
    """Say whether two of these names suggest a stiffness and a mass matrix."""
    return _places([*names]) is not None


def are_misread(names: dict[str, str]) -> bool:
    """Say whether the user's names suggest a stiffness and a mass matrix that were misread.

    `names` has the user's name for each of A0, A1 and A2.

    It is no mistake if that pair was read as A1 and A2.
    """
    places = _places([*names.values()])
    return places is not None and [[*names][j] for j in places] != ["A1", "A2"]


def _places(names: list[str]) -> tuple[int, int] | None:
    """Return the indices of the names that suggest a stiffness and a mass matrix, or None."""
    names = [re.sub(r"\.[a-z]\w*", "", name) for name in names]  # without .h5 and the like
    for pair in [*_PAIRS, _A_AND_B] if len(names) == 2 else _PAIRS:
        has = [[bool(re.search(word, name, re.IGNORECASE)) for word in pair] for name in names]
        stiff, mass = ([j for j, h in enumerate(has) if h[k] and not h[1 - k]] for k in (0, 1))
        if stiff and mass:
            return stiff[-1], mass[-1]
    return None
