"""Draw the manual's pictures into docs/images. Run it as `python docs/figures.py [page ...]`.

A picture that stands straight after a block of Python, or after the output shown for that block, is
the figure that the block makes. So the two can't drift apart.
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(
    r"```python\n(.*?)```\s*(?:```text\n.*?```\s*)?(?:!\[[^]]*\]\([./\w]*(images/.+?)\))?",
    re.DOTALL,
)


def save(name: str) -> None:
    """Save the current figure, with a palette of colours to keep the file small."""
    plt.savefig(DOCS / name, dpi=130)
    plt.close("all")
    with Image.open(DOCS / name) as picture:
        small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(DOCS / name, optimize=True)


def draw_page(page: Path) -> None:
    """Run a page's blocks as far as its last picture, in a folder that is then thrown away."""
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    last = max((place for place, (_, name) in enumerate(blocks) if name), default=-1)
    namespace: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code, name in blocks[: last + 1]:
            exec(code, namespace)
            if name:
                save(name)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in sys.argv[1:] or [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]:
        draw_page(Path(page))
