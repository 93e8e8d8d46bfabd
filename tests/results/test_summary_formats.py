"""The summary as text, HTML, LaTeX and CSV, in which names stay text."""

import csv
import io
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary

import isomodels as im

NAMES = [
    "<script>alert(1)</script>",
    "50% & _x_",
    "=1+1",
    "@SUM(A1)",
    "-2+3",
    "$5 to $10",
    r"\input{x} #^",
    "[1] *a|b--c",
    'say "hi", twice',
    "café",
]
RESPONSE, CURVED = "+<b>y</b> & 5%", "w_$1"


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(120, len(NAMES) + 1)), columns=[*NAMES, CURVED])
    data[RESPONSE] = data.sum(axis=1) + rng.normal(size=120)
    # Nearly absorbed by the curve, so that a name reaches the notes too.
    data[NAMES[0]] = data[CURVED] + data[NAMES[0]] / 8
    return data.assign(g=rng.choice(["!", "<i>~", "two\nlines"], 120))


@pytest.fixture(scope="module", params=["isoreg", "single_index", "margins"])
def summary(request, frame):
    formula = f"`{RESPONSE}` ~ " + " + ".join(f"Q({name!r})" for name in NAMES) + " + g"
    if request.param == "single_index":
        return im.single_index(formula, frame).fit(cov_type="sandwich").summary()
    res = im.isoreg(f"{formula} + iso(`{CURVED}`)", frame).fit()
    return (res if request.param == "isoreg" else res.get_margeff()).summary()


@pytest.fixture(scope="module")
def bare(frame):
    """A model from arrays, whose names start as they do in the frame."""
    return im.IsoModel(frame[RESPONSE], frame[NAMES], iso=frame[CURVED]).fit().summary()


def cells(table):
    return [[cell.data for cell in row] for row in table]


def test_text_has_the_numbers_of_the_fit(cars):
    res = im.isoreg("mpg ~ year + iso(weight, increasing=False)", cars).fit()
    summary = res.summary(alpha=0.1)
    assert isinstance(summary, Summary)
    assert str(summary) == repr(summary) == summary.as_text()
    rows = {line.split()[0]: line.split()[1:] for line in str(summary).splitlines()}
    assert rows["coef"] == ["std", "err", "t", "P>|t|", "[0.05", "0.95]"]
    expected = res.tidy(alpha=0.1).set_index("term").loc["year"]
    assert [float(cell) for cell in rows["year"]] == pytest.approx(expected.tolist(), abs=5e-4)
    curve = res.terms["iso(weight)"].to_frame().estimate
    steps, low, high, _ = map(float, rows["iso(weight)"][1:])
    assert rows["iso(weight)"][0] == "decreasing"
    assert steps == curve.nunique() - 1
    assert (low, high) == pytest.approx((curve.min(), curve.max()), abs=5e-4)


def test_text_keeps_long_names_whole_and_lined_up(summary):
    lines = summary.as_text().splitlines()
    (width,) = {len(line) for line in lines if set(line) in ({"="}, {"-"})}
    assert max(map(len, lines)) == width
    for name, *_ in cells(summary.tables[1])[1:]:
        (line,) = [line for line in lines if line.startswith(name + " ")]
        assert len(line) == width
    assert "g[T.two lines]" in summary.as_text()


def test_html_holds_names_as_text(summary):
    page = ElementTree.fromstring(f"<div>{summary._repr_html_().replace('<br>', '<br/>')}</div>")
    tags = {"div", "table", "caption", "tr", "th", "td", "span", "p", "br"}
    assert {node.tag for node in page.iter()} <= tags
    for shown, table in zip(page.iter("table"), summary.tables, strict=True):
        rows = [["".join(cell.itertext()) for cell in row] for row in shown.iter("tr")]
        assert rows == cells(table)
    assert RESPONSE in cells(summary.tables[0])[0]
    # A notebook typesets a piece of text that has two dollar signs.
    assert max(text.count("$") for text in page.itertext()) == 1


def test_names_in_notes_are_text(bare):
    assert NAMES[0] in bare.extra_txt
    assert "<script>" not in bare.as_html()
    assert "<script>" not in bare.as_latex()


def test_csv_holds_no_formula_and_keeps_its_numbers(bare):
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(bare.as_csv())) if row}
    assert rows["Dep. Variable:"][0] == "'" + RESPONSE
    for name, *numbers in cells(bare.tables[1])[1:]:
        assert rows["'" * (name[0] in "=@-") + name] == numbers
    assert set(NAMES) < {row[0] for row in cells(bare.tables[1])}
    assert float(rows[f"iso(`{CURVED}`)"][2]) < 0


def test_latex_escapes_names(bare):
    text = bare.as_latex()
    assert r"50\% \& \_x\_ &" in text
    assert r"\textbackslash{}input\{x\} \#\textasciicircum{} &" in text
    assert r"{[}1{]} {*}a$|$b-{}-c &" in text
    assert "& $-$" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_no_package(summary, bare, tmp_path):
    body = "\n".join([summary.as_latex(), bare.as_latex(), bare.tables[1].as_latex_tabular()])
    document = f"\\documentclass{{article}}\n\\begin{{document}}\n{body}\n\\end{{document}}\n"
    (tmp_path / "table.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", "table.tex"]
    run = subprocess.run(
        command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, check=False
    )
    assert run.returncode == 0, run.stdout.decode(errors="replace")
    assert b"Missing character" not in (tmp_path / "table.log").read_bytes()


def test_a_model_with_no_coefficient_in_every_format(cars):
    summary = im.isoreg("mpg ~ iso(year) - 1", cars).fit().summary()
    for text in summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv():
        assert "iso(year)" in text
