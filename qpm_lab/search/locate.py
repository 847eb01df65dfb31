"""Every spectral point that can be found in a window, each in its own interval, with no count."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from qpm_core._support.threads import one_thread, threads_for
from qpm_core._support.validation import finite_number
from qpm_core.pencil import QuadraticPencil

from .._support.arguments import open_interval
from .._support.progress import progress_bar
from ..bounds.consistency import check
from ..bounds.distinct import distinct
from ..bounds.enclosures import Enclosures, assumption_of, one_line, unit_vectors
from ..bounds.small_pencil import Residuals, lengths
from ..operators.differential import Differential
from ..operators.lattice import Lattice
from ..proposals.window import cautious, joined, modes
from .balls import BallSearch
from .meshes import MeshSearch

_ENLARGEMENTS = 4  # a count that is still rising after so many is a band's
_PATIENCE = 4  # refinements in a row that may fail to halve the widths
_BAND_ROWS = 400
_BAND = (
    "the count kept rising with the size, so the window seems to meet a band (essential spectrum) "
    "or a point of accumulation. Narrow it to a gap"
)
_ROUNDING = "tol is below the rounding and quadrature errors of the samples. Raise it"
_TOO_LARGE = (
    "the next space would be too large. An eigenfunction decays slowly, or the window meets a "
    "band. Raise tol, or narrow the window"
)


class Search(Protocol):
    """How an operator chooses its trial spaces for a window."""

    obstacle: str  # why refinement gains nothing, where the search knows
    expected: int  # how many points it has other reasons to expect

    def survey(self, level: int) -> QuadraticPencil | None:
        """A broad space, larger at each level; None if it would be too large."""

    def refined(
        self, found: Enclosures, R: np.ndarray, V: np.ndarray, tol: float
    ) -> QuadraticPencil | None:
        """The next space, given the vectors V of the unfinished rows and their residuals R.

        None if it would be the same, or too large.
        """


def locate(problem: Any, window: tuple[float, float], tol: float = 1e-8) -> Enclosures:
    """Enclose the spectral points that can be found in the open window, ascending.

    It is proved that the rows hold different points, counted with multiplicity. It cannot be proved
    that none is missing. An end may be infinite where the spectrum is bounded on that side.

    On an operator (`Differential`, `Lattice`) the trial space is refined until every width is below
    `tol`. Where that fails, a warning gives the cause, and the intervals are wider and still true.
    On a pencil the result is what that pencil shows, and `tol` is not used.
    """
    a, b = open_interval("window", window)
    if finite_number("tol", tol).imag or not tol.real > 0:
        raise ValueError(f"tol must be a positive number; got {tol!r}")
    if isinstance(problem, QuadraticPencil):
        with threads_for(problem.dense_rows):
            check(problem)
            return _on_pencil(problem, a, b)
    if not isinstance(problem, Differential | Lattice):
        raise ValueError(
            f"problem must be a Differential, a Lattice or a QuadraticPencil; got {problem!r}"
        )
    with one_thread(), progress_bar("locate", unit=" spaces") as bar:
        search: Search = (
            BallSearch(problem) if isinstance(problem, Lattice) else MeshSearch(problem, a, b)
        )
        found, trouble = _on_operator(search, a, b, float(tol), bar)
    if len(found) < search.expected and (search.obstacle or not trouble):
        cause = search.obstacle or "the others are too near an end of the window. Widen it"
        trouble = f"it shows {len(found)} of about {search.expected} points, as {cause}"
    if trouble:
        assert found.pencil is not None
        widest = f"The widest interval is {found.width.max():.1e}, and all" if len(found) else ""
        warnings.warn(
            f"locate stopped at size {found.pencil.size} and did not meet tol={tol:g}: {trouble}."
            + f" {widest} are still true" * bool(widest),
            stacklevel=2,
        )
    return replace(found, operator=problem)


def _on_operator(
    search: Search, a: float, b: float, tol: float, bar: Any
) -> tuple[Enclosures, str]:
    """The best rows that refinement gives, and why they miss `tol`, if they do."""
    first, pencil, is_settled = _surveyed(search, a, b, bar)
    if not is_settled:
        return _on_pencil(first, a, b, _BAND_ROWS), _BAND
    best = found = _on_pencil(pencil, a, b)
    idle, rises, record = 0, 0, (0, np.inf)
    while not (len(best) and best.width.max() < tol):
        rows = found if len(found) else _suspects(pencil, a, b)
        if not len(rows) and not len(best):
            return found, ""
        score = -len(found), _excess(rows, tol)
        idle = 0 if (score[0], score[1] + np.log(1.5)) < record else idle + 1
        rises, record = rises + (score[0] < record[0]), min(record, score)
        if rises > _ENLARGEMENTS + 1:
            return best, _BAND
        if not len(rows) or idle >= _PATIENCE:
            return best, search.obstacle or "a finer space gains nothing. Raise tol"
        bar.set_postfix_str(f"size {pencil.size}, {len(found)} rows, width {rows.width.max():.0e}")
        bar.update()
        R, V, is_rounding = _unfinished(rows, tol if len(found) else 0)
        finer = search.refined(rows, R, V, min(tol, (b - a) / 8)) if V.size else None
        if finer is None:
            return best, _ROUNDING if is_rounding else search.obstacle or _TOO_LARGE
        pencil, found = finer, _on_pencil(finer, a, b, max(_BAND_ROWS, 2 * len(best)), found)
        best = min(found, best, key=lambda rows: (-len(rows), _excess(rows, tol)))
    return best, ""


def _surveyed(
    search: Search, a: float, b: float, bar: Any
) -> tuple[QuadraticPencil, QuadraticPencil, bool]:
    """The first space, the first to show as many points as the next, and whether one did."""
    first = pencil = search.survey(0)
    if first is None or pencil is None:
        raise ValueError("the window needs too large a trial space. Narrow it")
    count = cautious(pencil).count(a, b)
    for level in range(1, _ENLARGEMENTS + 1):
        bar.update()
        if (larger := search.survey(level)) is None:
            return first, pencil, level < 3
        if (more := cautious(larger).count(a, b)) <= count:
            search.expected = max(search.expected, count)
            return first, pencil, True
        pencil, count = larger, more
    return first, pencil, False


def _suspects(pencil: QuadraticPencil, a: float, b: float) -> Enclosures:
    """Rows about the window that are too wide to lie inside it."""
    c, h = (a + b) / 2, (b - a) / 2
    if np.isinf(h):
        return _on_pencil(pencil, a, b)
    reach = cautious(pencil).reach(c, h)
    rows = _on_pencil(pencil, c - reach, c + reach, 4)
    return rows[(abs(_rayleigh(rows) - c) < h + rows.width / 16) & (rows.width > h / 4)]


def _rayleigh(found: Enclosures) -> np.ndarray:
    assert found.pencil is not None and found.vectors is not None
    return (found.vectors.conj() * (found.pencil.A1 @ found.vectors)).sum(axis=0).real


def _excess(found: Enclosures, tol: float) -> float:
    return float(np.log(found.width.clip(tol / 1.01) / (tol / 1.01)).sum())


def _unfinished(found: Enclosures, tol: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """Residuals and vectors of the rows that are too wide, and not by rounding alone."""
    assert found.pencil is not None and found.pencil.samples is not None
    wide = found[found.width >= tol]
    assert wide.vectors is not None
    P, R, _, doubt = Residuals.of(found.pencil.samples, wide.vectors, _rayleigh(wide))
    R = R - (P.conj() * R).sum(axis=0).real * P
    residual = lengths(R)
    rows = residual > doubt / 4
    return R[:, rows], wide.vectors[:, rows], bool(np.all(residual < 100 * doubt))


def _on_pencil(
    pencil: QuadraticPencil,
    a: float,
    b: float,
    most: int | None = None,
    before: Enclosures | None = None,
) -> Enclosures:
    with np.errstate(all="ignore"):
        Q, window = cautious(pencil), (a, b)
        count, parts = Q.count(a, b), []
        if before is not None and 0 < count == len(before):  # they are where they were
            lo, hi = before.lower[0], before.upper[-1]
            pad = (hi - lo) / 8 + min(b - a, abs(lo) + abs(hi)) / 256
            inner = max(a, lo - pad), min(b, hi + pad)
            window = inner if Q.count(*inner) == count else window
        if not count and pencil.samples is not None and b - a < 1e-5 * Q.stretch.max():
            # The samples can see into a window that is too narrow for the matrices.
            reach = Q.reach((a + b) / 2, (b - a) / 2)
            window = (a + b) / 2 - reach, (a + b) / 2 + reach
            count = min(Q.count(*window), 16)
        count = min(count, most or count)
        with progress_bar("modes", total=count) as bar:
            for part in modes(pencil, Q, *window, count):
                parts.append(part)
                bar.update(part[0].size)
        lower, upper, V = distinct(pencil, *joined(parts, pencil.size), a, b)
    return Enclosures(
        lower,
        upper,
        None,
        f"Each row contains a different point of Spec(A) in the window ({a:.10g}, {b:.10g}), "
        "counted with multiplicity. A trial space cannot prove that none is missing. "
        + assumption_of(pencil),
        vectors=unit_vectors(pencil, V),
        pencil=pencil,
        window=(a, b),
        summary=one_line("Distinct points (some may be missing)", pencil),
    )
