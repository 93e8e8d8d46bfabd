"""The README's and the manual's examples run, and print what the pages show."""

import pkgutil
import re
import runpy
from pathlib import Path

import pytest

from isomodels._inference.validity import METHODS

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


def test_every_page_is_in_the_sites_menu():
    listed = re.findall(r"[\w/-]+\.md", (ROOT / "mkdocs.yml").read_text("utf-8"))
    assert sorted(f"docs/{page}" for page in listed) == sorted(map(name, PAGES[1:]))


def test_the_api_reference_names_objects_that_exist():
    paths = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert paths
    assert [path for path in paths if not pkgutil.resolve_name(path).__doc__] == []


def test_the_tables_of_valid_methods_are_current():
    script = runpy.run_path(str(ROOT / "docs/tables.py"))
    text = script["PAGE"].read_text("utf-8")
    assert text == script["refreshed"](text), "Run python docs/tables.py"
    shown = [method for _, columns in script["TABLE"].findall(text) for method in columns.split()]
    assert sorted(shown) == sorted(METHODS), "Name each method in a comment above one table"
