"""The record that ends each notebook: what is claimed, what this run measured, and the verdict."""

from typing import Any

from IPython.display import display

from .._support.tables import html_table

MIME_TYPE = "application/vnd.qpm.claims+json"  # `qpm run` collects outputs of this type


class TheoremViolated(AssertionError):
    """A proved statement failed, so the code or its input is wrong."""


class Claims:
    """End a cell with this object to show it. Keep each statement free of measured numbers."""

    def __init__(self) -> None:
        self.rows: list[dict[str, str]] = []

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

    def _add(self, kind: str, statement: str, measured: str, holds: Any) -> None:
        verdict = "holds" if holds else "does not hold"
        self.rows.append(
            {"kind": kind, "claim": statement, "measured": measured, "verdict": verdict}
        )

    def __repr__(self) -> str:
        lines = ("{verdict} ({kind}): {claim}\n    {measured}".format(**row) for row in self.rows)
        return "\n".join(lines)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        rows = [["kind", "claim", "measured", "verdict"], *(list(r.values()) for r in self.rows)]
        return {"text/html": html_table(rows, align="left"), MIME_TYPE: {"claims": self.rows}}
