"""The record that ends each notebook: what is claimed, what this run measured, and the verdict."""

from html import escape
from typing import Any

import numpy as np
from IPython.display import display

from .._support.tables import MIME_TYPE as MIME_TYPE
from .._support.tables import html_table
from ..bounds.enclosures import Enclosures
from .output import small, table


class TheoremViolated(AssertionError):
    """A proved statement failed, so the code or its input is wrong."""


class Claims:
    """End a cell with this object to show it. Keep each statement free of measured numbers."""

    def __init__(self, namespace: dict[str, Any] | None = None, **standard: Any) -> None:
        """`Claims(globals(), n=50)` says that a verdict is one on the paper only at n = 50."""
        self.rows: list[dict[str, str]] = []
        changed = [
            f"{name} = {namespace[name]} (not {value})"
            for name, value in standard.items()
            if namespace and namespace[name] != value
        ]
        self.note = bool(changed) * (
            f"This run has {', '.join(changed)}, so its verdicts are not verdicts on the paper."
        )

    def theorem(self, statement: str, measured: str, holds: Any) -> None:
        """A proved statement. If it does not hold, the run stops."""
        self._add("theorem", statement, measured, holds)
        if not holds:
            display(self)
            raise TheoremViolated(f"{statement} Measured: {measured}")

    def paper(self, statement: str, measured: str, holds: Any) -> None:
        """An empirical statement of the paper. If it does not hold, the run says so and goes on."""
        self._add("paper", statement, measured, holds)

    def ours(self, statement: str, measured: str, holds: Any) -> None:
        """An empirical statement that is this project's, and not the paper's."""
        self._add("ours", statement, measured, holds)

    def encloses(
        self, name: str, found: Enclosures, known: Any, tol: float, slack: float = 0
    ) -> None:
        """Print rows beside values that are known to within `slack`, and claim that they agree.

        The digits stop short of `tol`, since the rest differ from machine to machine.
        """
        known = np.atleast_1d(known).astype(float)
        if len(found) != known.size:
            measured = f"{len(found)} rows for {known.size} eigenvalues"
            print(measured)
            return self.ours(f"{name}: every known eigenvalue is found.", measured, False)
        inside = (found.lower - slack <= known) & (known <= found.upper + slack)
        widths = [small(width, tol) for width in found.width]
        digits = max(0, min(round(-np.log10(tol)) - 1, 10))
        table({"known": known, "enclosed": inside, "width": widths}, f".{digits}f")
        measured = f"{inside.sum()} of {inside.size}; largest width {small([0, *found.width], tol)}"
        self.theorem(
            f"{name}: the enclosures contain the known eigenvalues.", measured, inside.all()
        )

    def _add(self, kind: str, statement: str, measured: str, holds: Any) -> None:
        verdict = "holds" if holds else "does not hold"
        self.rows.append(
            {"kind": kind, "claim": statement, "measured": measured, "verdict": verdict}
        )

    def __repr__(self) -> str:
        lines = ("{verdict} ({kind}): {claim}\n    {measured}".format(**row) for row in self.rows)
        return "\n".join([*lines, self.note]).rstrip()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        rows = [["kind", "claim", "measured", "verdict"], *(list(r.values()) for r in self.rows)]
        page, data = html_table(rows, align="left"), {"claims": self.rows}
        if self.note:
            return {
                "text/html": f"{page}<p>{escape(self.note)}</p>",
                MIME_TYPE: data | {"note": self.note},
            }
        return {"text/html": page, MIME_TYPE: data}
