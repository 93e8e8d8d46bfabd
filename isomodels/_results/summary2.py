"""The summary in the form of statsmodels' `summary2`, whose tables are frames.

Importing statsmodels is slow, so this module is imported on first use.
"""

from __future__ import annotations

import pandas as pd

from isomodels._results.summary import Summary
from isomodels._warn import keep_filters

with keep_filters():
    from statsmodels.iolib import summary2


class FramedSummary(summary2.Summary):  # type: ignore[misc]
    """A summary whose `tables` are frames, with the coefficients as numbers in the second."""

    def __init__(self, summary: Summary, coefficients: pd.DataFrame, float_format: str) -> None:
        super().__init__()
        self._summary = summary
        facts, _, *others = (table._cells() for table in summary.tables)
        self.add_title(summary.tables[0].title)
        self.add_df(pd.DataFrame(facts), index=False, header=False, align="l")
        self.add_df(coefficients, float_format=float_format)
        for header, *rows in others:
            self.add_df(pd.DataFrame(rows, columns=header).set_index(header[0]))
        for note in summary._notes():
            self.add_text(note)

    # statsmodels' own writers would pass names through as markup.

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return self._summary.as_html()

    def as_latex(self, label: str = "") -> str:
        """Return the summary as LaTeX that needs no package."""
        return self._summary.as_latex()


def coefficient_frame(tidy: pd.DataFrame, alpha: float, letter: str) -> pd.DataFrame:
    """Return a tidy frame under the headings that statsmodels' `summary2` uses."""
    headings = ["Coef.", "Std.Err.", letter, f"P>|{letter}|", f"[{alpha / 2}", f"{1 - alpha / 2}]"]
    return tidy.set_index("term").rename_axis(None).set_axis(headings, axis=1)
