"""The README's and the manual's examples run, and print what the pages show."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A block of Python, and any block of text straight after it, which shows some of its output.
EXAMPLE = re.compile(r"```python\n(.*?)```\s*(?:```text\n(.*?)```)?", re.DOTALL)


def name(page):
    return page.relative_to(ROOT).as_posix()


def lines(text):
    # The KKT violation of an exact fit is rounding error, which differs between machines.
    return [" ".join(line.split()) for line in text.splitlines() if "KKT" not in line]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=name
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        exec(compile(code, name(page), "exec"), namespace)
        printed = lines(capsys.readouterr().out)
        assert [line for line in lines(shown) if line and line not in printed] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
