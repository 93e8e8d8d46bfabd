"""One table, saved in the ways that people and spreadsheets save it, through `pd.read_csv`."""

import io
import re
import unicodedata
from pathlib import Path

import pandas as pd
import pytest

import isomodels as im

TEXT = """wage,age,hours,region,hired
1250.5,23,38.5,north,2019-03-14
1830.25,31,40.0,south,2017-11-02
1420.0,27,35.5,Zürich,2020-01-23
2210.75,45,42.25,north,2012-06-30
1675.5,38,30.0,south,2015-09-05
1990.0,52,37.5,Zürich,2010-02-17
1310.25,29,41.0,south,2021-07-08
2405.5,41,44.5,north,2013-12-01
1560.0,35,32.0,Zürich,2018-04-19
1745.75,48,36.0,south,2016-10-27
1380.5,25,39.0,north,2020-08-11
2050.0,56,33.5,Zürich,2011-05-22
"""
HEADER, BODY = TEXT.split("\n", 1)
FORMULA = "wage ~ hours + region + iso(age)"


def read(text, **options):
    return pd.read_csv(io.BytesIO(text.encode()), **options)


def fitted(data, formula=FORMULA):
    return im.isoreg(formula, data).fit().fittedvalues.tolist()


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(fitted(read(TEXT)), rel=1e-12)


HARMLESS = {
    "byte-order mark": "\ufeff" + TEXT,
    "Windows line ends": TEXT.replace("\n", "\r\n"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "blank lines": TEXT.replace("\n", "\n\n"),
    "rows of separators": TEXT + ",,,,\n,,,,\n",
    "an empty last column": TEXT.replace("\n", ",\n"),
    "everything quoted": re.sub(r"[^,\n]+", r'"\g<0>"', TEXT),
    "exponents": re.sub(r"\d+\.\d+", lambda found: f"{float(found[0]):.6E}", TEXT),
    "padded numbers": re.sub(r"\d+\.\d+", r" \g<0>", TEXT),
    "accents as separate marks": unicodedata.normalize("NFD", TEXT),
    "a row of totals": TEXT + "20829.0,,450.25,Total,\n",
    "a missing value spelt out": TEXT + "#N/A,30,40,north,2020-01-01\n",
}


@pytest.mark.parametrize("kind", HARMLESS)
def test_same_fit(kind, expected):
    assert fitted(read(HARMLESS[kind])) == expected


# The file, what the error must say, and the options for `read_csv` that follow its advice.
MISREAD = {
    "semicolons": (TEXT.replace(",", ";"), "'wage'.*sep=';'", {"sep": ";"}),
    "tabs": (TEXT.replace(",", "\t"), r"'wage'.*sep='\\t'", {"sep": "\t"}),
    "decimal commas": (
        re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', TEXT),
        "'wage' is text.*decimal=','",
        {"decimal": ","},
    ),
    "thousands": (
        re.sub(r"(?m)^(\d)([\d.]+)", r'"\1,\2"', TEXT),
        "'wage' is text.*thousands=','",
        {"thousands": ","},
    ),
    "spaces after commas": (
        TEXT.replace(",", ", "),
        "' hours' has stray spaces.*skipinitialspace",
        {"skipinitialspace": True},
    ),
    "a title": ("Pay survey,,,,\n" + TEXT, "'wage'.*title row.*skiprows", {"skiprows": 1}),
    "a bare title": ("Pay survey\n" + TEXT, "'wage'.*title row.*skiprows", {"skiprows": 1}),
    "a row of units": (
        f"{HEADER}\nEUR,years,h,,\n{BODY}",
        "'wage'.*row of units",
        {"skiprows": [1]},
    ),
    "a spreadsheet's error": (
        TEXT + "#DIV/0!,30,40,north,2020-01-01\n",
        "'wage'.*'#DIV/0!'.*na_values",
        {"na_values": "#DIV/0!"},
    ),
    "a space after a level": (
        TEXT.replace("north", "north ", 1),
        r"'region' has stray spaces.*str\.strip",
        {"converters": {"region": str.strip}},
    ),
}


@pytest.mark.parametrize("kind", MISREAD)
def test_the_error_names_the_cause_and_its_advice_gives_the_same_fit(kind, expected):
    text, message, options = MISREAD[kind]
    with pytest.raises(ValueError, match=message):
        fitted(read(text))
    assert fitted(read(text, **options)) == expected


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y"])
def test_dates_as_text(form):
    data, formula = read(TEXT, parse_dates=["hired"]), "wage ~ iso(hired, increasing=False)"
    saved = read(data.to_csv(index=False, date_format=form))
    with pytest.raises(ValueError, match=r"'hired' holds dates as text.*to_datetime.*format="):
        fitted(saved, formula)
    converted = saved.assign(hired=pd.to_datetime(saved.hired, format=form))
    assert fitted(converted, formula) == fitted(data, formula)


def test_the_manuals_way_to_write_a_table_leaves_no_live_formula(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/reporting.md").read_text("utf-8")
    line = next(line for line in page.splitlines() if ".to_csv(" in line)
    res = im.IsoModel([4, 3, 1, 0.5], {"=SUM(1)": [1, 2, 3, 4]}).fit()
    monkeypatch.chdir(tmp_path)
    exec(line, {"res": res})
    written = pd.read_csv("table.csv")
    assert written.term.tolist() == ["Intercept", "'=SUM(1)"]
    assert written.estimate.tolist() == pytest.approx(res.params.tolist())


@pytest.mark.parametrize("term", ["iso(age.now)", "np.log(age.now.abs())"])
def test_a_name_with_a_dot_inside_a_call_is_told_to_take_backticks(term):
    data = read(TEXT).rename(columns={"hours": "age.then", "age": "age.now"})
    with pytest.raises(ValueError, match=r"backticks around it: `age\.now`"):
        fitted(data, f"wage ~ {term}")
    assert len(fitted(data, f"wage ~ {term.replace('age.now', '`age.now`')}")) == len(data)
