"""Draw the manual's pictures into docs/images. Run it as `python docs/figures.py`.

On the pages listed here, a picture that stands straight after a block of Python is the figure that
the block makes, so the two can't drift apart.
"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import isomodels as im

DOCS = Path(__file__).parent
PAGES = ["formulas.md", "reporting.md", "prediction.md"]
BLOCK = re.compile(r"```python\n(.*?)```\s*(?:!\[[^]]*\]\((images/.+?)\))?", re.DOTALL)


def save(name: str) -> None:
    """Save the current figure, with a palette of colours to keep the file small."""
    plt.savefig(DOCS / name, dpi=130)
    plt.close("all")
    with Image.open(DOCS / name) as picture:
        small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(DOCS / name, optimize=True)


def draw_page(page: str) -> None:
    """Run a page's blocks as far as its last picture."""
    blocks = BLOCK.findall((DOCS / page).read_text(encoding="utf-8"))
    last = max(place for place, (_, name) in enumerate(blocks) if name)
    namespace: dict[str, object] = {}
    for code, name in blocks[: last + 1]:
        exec(code, namespace)
        if name:
            save(name)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    formula = "mpg ~ year + iso(weight, increasing=False) + iso(horsepower, increasing=False)"
    im.isoreg(formula, im.datasets.load("cars")).fit().plot()
    save("images/cars.png")
    for page in PAGES:
        draw_page(page)
