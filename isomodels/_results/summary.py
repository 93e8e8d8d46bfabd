"""The summary as text, HTML, LaTeX and CSV.

statsmodels' own writers pass most names through as markup. These subclasses keep its interface and
treat every cell as text. Importing statsmodels is slow, so this module is imported on first use.
"""

from __future__ import annotations

import csv
import html
import io
import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from isomodels._warn import keep_filters

with keep_filters():
    from statsmodels.iolib import summary, table

_WIDTH = 78
_LATEX = {
    **{sign: "\\" + sign for sign in "{}$&#_%"},
    # After a line break, these would be read as its options.
    **{sign: "{" + sign + "}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\`{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)")


def _latex(text: str) -> str:
    if _NUMBER.fullmatch(text) and text.startswith("-"):
        return f"$-${text[1:]}"
    # Two hyphens would be joined into a dash.
    return re.sub("-(?=-)", "-{}", text.translate(str.maketrans(_LATEX)))


def _csv(rows: Sequence[Sequence[str]]) -> str:
    def inert(cell: str) -> str:
        # A spreadsheet would run a cell that starts like a formula.
        risky = cell.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMBER.fullmatch(cell)
        return "'" * risky + cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(inert, row) for row in rows)
    return buffer.getvalue()


class Table(table.SimpleTable):  # type: ignore[misc]
    """Rows of text: labels and values in pairs if there is a title, else a header and stubs."""

    def __init__(self, rows: Sequence[Sequence[str]], title: str = "") -> None:
        cells = [[re.sub(r"[\x00-\x1f\x7f]", " ", cell) for cell in row] for row in rows]
        super().__init__(cells, title=title)

    def _cells(self) -> list[list[str]]:
        return [[str(cell.data) for cell in row] for row in self]

    def _is_label(self, column: int) -> bool:
        return column % 2 == 0 if self.title else column == 0

    def _widths(self) -> list[int]:
        return [max(map(len, column)) + 2 for column in zip(*self._cells(), strict=True)]

    def as_text(self, width: int = _WIDTH, **_: Any) -> str:
        """Return the table as text, at least `width` wide."""
        widths = self._widths()
        values = [column for column in range(len(widths)) if not self._is_label(column)]
        for spare in range(width - sum(widths)):
            widths[values[spare % len(values)]] += 1
        lines = [
            "".join(
                ("  " * bool(column) + cell).ljust(size)
                if self._is_label(column)
                else cell.rjust(size)
                for column, (cell, size) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in self._cells()
        ]
        total = sum(widths)
        if self.title:
            return "\n".join([self.title.center(total).rstrip(), "=" * total, *lines, "=" * total])
        return "\n".join(["=" * total, lines[0], "-" * total, *lines[1:], "=" * total])

    def as_html(self, **_: Any) -> str:
        """Return the table as HTML."""
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        for place, row in enumerate(self._cells()):
            header = not (place or self.title)
            tags = [
                "th" if header or self._is_label(column) else "td" for column in range(len(row))
            ]
            # A notebook would typeset whatever lies between two dollar signs in one piece of text.
            texts = [html.escape(cell).replace("$", "<span>$</span>") for cell in row]
            cells = (f"<{tag}>{text}</{tag}>" for tag, text in zip(tags, texts, strict=True))
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """Return the table as LaTeX that needs no package."""
        rows = [" & ".join(map(_latex, row)) + r" \\" for row in self._cells()]
        columns = "".join("l" if self._is_label(j) else "r" for j in range(len(self[0])))
        if self.title:
            rows.insert(0, rf"\multicolumn{{{len(columns)}}}{{c}}{{{_latex(self.title)}}} \\")
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", rows[0], r"\hline", *rows[1:]]
        lines += [r"\hline", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        """Return the table as CSV."""
        return _csv([[self.title]] * bool(self.title) + self._cells())


class Summary(summary.Summary):  # type: ignore[misc]
    """Facts about the fit, the coefficients, any further tables, and notes."""

    def __init__(
        self,
        title: str,
        facts: tuple[Sequence[tuple[str, str]], Sequence[tuple[str, str]]],
        tables: Sequence[Sequence[Sequence[str]]],
        notes: Sequence[str],
    ) -> None:
        super().__init__()
        sides = [[(f"{label}:", value) for label, value in side] for side in facts]
        top = [[*left, *right] for left, right in zip_longest(*sides, fillvalue=("", ""))]
        self.tables = [Table(top, title), *map(Table, tables)]
        numbered = [f"[{place}] {' '.join(note.split())}" for place, note in enumerate(notes, 1)]
        self.extra_txt = "\n".join(["Notes:", *numbered]) if notes else None

    def _notes(self) -> list[str]:
        return self.extra_txt.splitlines() if self.extra_txt else []

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return the summary as text."""
        width = max(len(line) for own in self.tables for line in own.as_text().splitlines())
        first, *rest = (own.as_text(width=width) for own in self.tables)
        notes = [textwrap.fill(note, width, subsequent_indent="    ") for note in self._notes()]
        return "\n".join([first, *(text.partition("\n")[2] for text in rest), *notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        notes = "<br>".join(map(html.escape, self._notes())).replace("$", "<span>$</span>")
        return "\n".join([*(own.as_html() for own in self.tables), f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        """Return the summary as LaTeX that needs no package."""
        notes = [rf"\noindent {_latex(note)}\par" for note in self._notes()]
        return "\n".join([*(own.as_latex_tabular() for own in self.tables), *notes])

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        notes = _csv([[note] for note in self._notes()])
        return "\n".join([*(own.as_csv() for own in self.tables), notes])
