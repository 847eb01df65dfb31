"""The record that ends each notebook: what is claimed, what this run measured, and the verdict."""

from collections.abc import Mapping
from copy import copy
from html import escape

import numpy as np
from IPython.display import display
from numpy.typing import ArrayLike

from .._support.tables import LESSON, NUMBERS_KEY, html_table, printable
from .._support.tables import MIME_TYPE as MIME_TYPE
from ..bounds.enclosures import Enclosures
from .output import small, table

_Bundle = dict[str, object]  # what Jupyter shows, or its metadata, by type


class TheoremViolated(AssertionError):
    """A proved statement failed, so the code or its input is wrong."""


class Claims:
    """The claims of a notebook. End a cell with this object to show them as a table.

    A claim has a statement, which holds no measured number; a sentence on what this run measured;
    and whether it holds. Keyword arguments add the measured numbers themselves, and `qpm run` makes
    each a column of results.csv. A statement that is recorded again replaces the earlier record.

    Parameters
    ----------
    namespace, **standard
        `Claims(globals(), n=50)` records the standard value of n. If the run has another, a note
        says that its verdicts do not judge the paper. Give every parameter that can change one.

    Examples
    --------
    >>> claims = Claims()
    >>> claims.ours("The error is small.", "it is 0.002", True, error=0.002)
    >>> claims
    holds (ours): The error is small.
        it is 0.002
    """

    def __init__(self, namespace: Mapping[str, object] | None = None, **standard: object) -> None:
        self.rows: list[dict[str, str]] = []
        self.numbers: dict[str, dict[str, float | None]] = {}  # by statement
        self._is_lesson = False
        changed = [
            f"{name} = {namespace[name]} (not {value})"
            for name, value in standard.items()
            if namespace and namespace[name] != value
        ]
        self.note = ""
        if changed:
            self.note = (
                f"This run has {', '.join(changed)}, so its verdicts are not verdicts on the paper."
            )

    @property
    def lesson(self) -> "Claims":
        """Return a view of these claims, through which to record those that no parameter changes.

        The report of a run puts them apart from the reader's own, as in `claims.lesson.ours(...)`.
        """
        view = copy(self)
        view._is_lesson = True
        return view

    def theorem(
        self, statement: str, measured: str, holds: bool | np.bool_, **numbers: float
    ) -> None:
        """Record a proved statement. If it does not hold, raise TheoremViolated.

        Parameters
        ----------
        statement : str
            What is claimed. It holds no measured number.
        measured : str
            What this run measured.
        holds : bool
            The verdict, which the run computed.
        **numbers : float
            Measured numbers, each of which becomes a column of results.csv.
        """
        self._add("theorem", statement, measured, holds, numbers)
        if not holds:
            display(self)
            raise TheoremViolated(f"{statement} Measured: {measured}")

    def paper(
        self, statement: str, measured: str, holds: bool | np.bool_, **numbers: float
    ) -> None:
        """Record an empirical statement of the paper. If it does not hold, the run goes on.

        Parameters
        ----------
        statement, measured, holds, **numbers
            As for `theorem`.
        """
        self._add("paper", statement, measured, holds, numbers)

    def ours(self, statement: str, measured: str, holds: bool | np.bool_, **numbers: float) -> None:
        """Record an empirical statement that is this project's, and not the paper's.

        Parameters
        ----------
        statement, measured, holds, **numbers
            As for `theorem`.
        """
        self._add("ours", statement, measured, holds, numbers)

    def encloses(
        self, name: str, found: Enclosures, known: ArrayLike, tol: float, slack: float = 0
    ) -> None:
        """Print enclosures beside known eigenvalues, and claim that each contains its own.

        One that does not stops the run. If their numbers differ, that is only reported.

        Parameters
        ----------
        name : str
            The problem's name, which begins the claim.
        found : Enclosures
            The intervals, in ascending order.
        known : numbers
            The eigenvalues, in the same order.
        tol : float
            It is not tested. The printed digits stop short of it, since the rest differ by machine.
        slack : float
            How far the known values may be from the true ones.
        """
        known = np.atleast_1d(known).astype(float)
        one_each = f"{name}: there is one enclosure for each known eigenvalue."
        contained = f"{name}: the enclosures contain the known eigenvalues."
        self._forget(one_each if len(found) == known.size else contained)  # from an earlier run
        if len(found) != known.size:
            measured = f"{len(found)} enclosures for {known.size} eigenvalues"
            print(measured)
            return self.ours(one_each, measured, False)
        inside = (found.lower - slack <= known) & (known <= found.upper + slack)
        widths = [small(width, tol) for width in found.width]
        digits = max(0, min(round(-np.log10(tol)) - 1, 10))
        table({"known": known, "enclosed": inside, "width": widths}, f".{digits}f")
        measured = f"{inside.sum()} of {inside.size}; largest width {small([0, *found.width], tol)}"
        self.theorem(contained, measured, inside.all())

    def _forget(self, statement: str) -> None:
        """Drop the record of this statement, if there is one."""
        self.rows[:] = [row for row in self.rows if row["claim"] != statement]
        self.numbers.pop(statement, None)

    def _add(
        self,
        kind: str,
        statement: str,
        measured: str,
        holds: bool | np.bool_,
        numbers: dict[str, float],
    ) -> None:
        """Record a claim of this kind, with its verdict and its numbers."""
        taken = {name for s, others in self.numbers.items() if s != statement for name in others}
        if twice := sorted(taken & set(numbers)):
            raise ValueError(f"another claim has a number called {twice[0]}; choose another name")
        plain = {name: _for_json(name, x) for name, x in numbers.items()}
        verdict = "holds" if holds else "does not hold"
        row = {"kind": kind, "claim": statement, "measured": measured, "verdict": verdict}
        if self._is_lesson:
            row["part"] = LESSON
        statements = [earlier["claim"] for earlier in self.rows]
        place = statements.index(statement) if statement in statements else len(statements)
        self._forget(statement)
        self.rows.insert(place, row)
        if plain:
            self.numbers[statement] = plain

    def __repr__(self) -> str:
        """Return the verdicts as text, with two lines for each claim."""
        lines = ("{verdict} ({kind}): {claim}\n    {measured}".format(**row) for row in self.rows)
        return printable("\n".join([*lines, self.note]).rstrip())

    def _repr_mimebundle_(self, **_: object) -> _Bundle | tuple[_Bundle, _Bundle]:
        """Return the claims as an HTML table, and as data for `qpm run`."""
        columns = ["kind", "claim", "measured", "verdict"]
        rows = [columns, *([row[column] for column in columns] for row in self.rows)]
        page = html_table(rows, align="left")
        record: dict[str, object] = {"claims": self.rows}
        if self.note:
            page += f"<p>{escape(self.note)}</p>"
            record["note"] = self.note
        bundle: _Bundle = {"text/html": page, MIME_TYPE: record}
        # The numbers' last digits differ between machines. As metadata, nbval leaves them alone.
        return (bundle, {NUMBERS_KEY: self.numbers}) if self.numbers else bundle


def _for_json(name: str, value: object) -> float | None:
    """Return a number as a plain one, or None for an infinity or NaN, which JSON lacks."""
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "biuf":
        raise ValueError(f"the claim's {name} must be one real number; got {value!r}")
    if not np.isfinite(number).all():
        return None
    return float(number.item()) if number.dtype.kind == "f" else int(number.item())
