"""Results in other libraries' regression tables, next to those of OLS."""

import pickle
import subprocess
import sys

import maketables
import pytest
import statsmodels.formula.api as smf
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import EstimationWarning

import isomodels as im


@pytest.fixture(scope="module")
def fits(cars):
    curve = "iso(weight, increasing=False)"
    return [
        smf.ols("mpg ~ year + weight", cars).fit(),
        im.isoreg(f"mpg ~ year + {curve}", cars).fit("HC1"),
        im.isoreg(f"I(mpg > 25) ~ year + {curve}", cars, link="logit").fit(),
        im.single_index("mpg ~ year + acceleration", cars).fit(cov_type="sandwich"),
    ]


def latex_row(table, label):
    """Return the cells of the row that starts with a label, and of the row under it."""
    rows = [line.removesuffix(r"\\").split("&") for line in table.render_latex().splitlines()]
    place = [row[0].strip() for row in rows].index(label)
    return [[cell.strip() for cell in row[1:]] for row in rows[place : place + 2]]


def test_summary_col(fits):
    table = summary_col(fits, stars=True, info_dict={"N": lambda res: f"{res.nobs:.0f}"}).tables[0]
    place = table.index.get_loc("year")
    assert table.iloc[place].tolist() == [f"{res.params['year']:.4f}***" for res in fits]
    assert table.iloc[place + 1].tolist() == [f"({res.bse['year']:.4f})" for res in fits]
    assert table.loc["R-squared"].tolist() == [f"{res.rsquared:.4f}" for res in fits]
    assert table.loc["N"].tolist() == ["392"] * 4


def test_maketables(fits):
    table = maketables.ETable(
        fits, coef_fmt="b:.3f (se:.3f) ci95l:.3f", model_stats=["N", "se_type"]
    )
    rows = table.df.droplevel(0)
    expected = [(res.params["year"], res.bse["year"], res.conf_int()[0]["year"]) for res in fits]
    assert rows.loc["year"].tolist() == ["{:.3f} ({:.3f}) {:.3f}".format(*own) for own in expected]
    assert rows.loc["Observations"].tolist() == ["392"] * 4
    assert rows.iloc[-1].tolist() == ["nonrobust", "HC1", "nonrobust", "sandwich"]
    assert rows.columns.get_level_values(0).tolist() == ["mpg", "mpg", "I(mpg > 25)", "mpg"]
    assert f"{fits[1].params['year']:.3f}" in table.make(type="tex")
    # It renames the index that it is handed.
    assert fits[1].params.index.name is None


def test_stargazer(fits):
    table = Stargazer(fits)
    estimates, errors = latex_row(table, "year")
    assert estimates == [f"{res.params['year']:.3f}$^{{***}}$" for res in fits]
    assert errors == [f"({res.bse['year']:.3f})" for res in fits]
    assert latex_row(table, "Observations")[0] == ["392"] * 4
    explained = [f"{res.rsquared:.3f}" for res in fits]
    assert latex_row(table, "$R^2$")[0] == [*explained[:2], "", explained[3]]
    assert latex_row(table, "Pseudo $R^2$")[0] == ["", "", explained[2], ""]
    assert latex_row(table, "F Statistic")[0][1:] == [""] * 3
    table.show_confidence_intervals(True)
    limits = [res.conf_int().loc["year"] for res in fits]
    assert latex_row(table, "year")[1] == ["({:.3f} , {:.3f})".format(*own) for own in limits]
    assert explained[1] in table.render_html()


def test_stargazer_gives_no_stars_without_a_standard_error(cars):
    res = im.single_index("mpg ~ year + acceleration", cars).fit("ls")
    with pytest.warns(EstimationWarning, match="no standard errors"):
        table = Stargazer([res])
    assert latex_row(table, "year") == [[f"{res.params['year']:.3f}$^{{}}$"], ["(nan)"]]


def test_results_keep_their_own_class(fits):
    for res in fits[1:]:
        assert res.__class__ is type(res) is type(pickle.loads(pickle.dumps(res)))


def test_stargazer_may_be_imported_after_the_fit_which_loads_no_heavy_library():
    script = """
import sys
import isomodels as im
res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
print(sorted({"matplotlib", "stargazer", "statsmodels"} & set(sys.modules)))
from stargazer.stargazer import Stargazer
print(f"{res.params['weight']:.3f}" in Stargazer([res]).render_html())
"""
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert run.stdout.split() == ["[]", "True"], run.stderr


def test_stargazer_takes_a_cox_model(cars):
    res = im.cox("mpg ~ year + iso(weight)", cars).fit(shrink=True)
    table = Stargazer([res, res.with_effects()])
    assert latex_row(table, "year")[0] == [f"{res.params['year']:.3f}$^{{***}}$"] * 2
