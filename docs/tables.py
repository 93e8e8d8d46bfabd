"""Write the manual's tables of valid methods. Run it as `python docs/tables.py`.

A table stands under a comment that names its columns, as in ``<!-- valid methods: wald lr -->``.
Its cells come from the table that the package's refusals are made from.
"""

import re
from pathlib import Path

from isomodels._inference.validity import markdown_table

PAGE = Path(__file__).with_name("limits.md")
TABLE = re.compile(r"(<!-- valid methods: (.+?) -->)\n+(?:\|.*\n)*")


def refreshed(text: str) -> str:
    """Return a page with each of its tables made afresh."""
    return TABLE.sub(lambda found: f"{found[1]}\n\n{markdown_table(found[2].split())}\n", text)


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text("utf-8")), "utf-8")
