"""Summaries, tables, predictions and saved files of instrumented models."""

import pickle

import numpy as np
import pytest
from instruments.simulated import FORMULA, market
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import isomodels as im


@pytest.fixture(scope="module")
def res():
    return im.isoreg(FORMULA, market()).fit("cluster", {"groups": "firm"})


def test_the_summary_shows_the_instruments_and_no_likelihood(res):
    text = " ".join(res.summary().as_text().split())
    assert "Instrumented: p. Excluded instruments: z1, z2." in text
    assert f"p {res.first_stage.loc['p', 'fvalue']:.2f} 0.000" in text
    assert f"Prob (Hansen J): {res.overid_test().pvalue:.3f}" in text
    assert not [word for word in ("weak", "AIC", "Likelihood", "debias") if word in text]
    assert np.isnan([res.llf, res.aic, res.bic, res.llnull]).all()
    assert "Sargan" in res.get_robustcov_results("nonrobust").summary2().as_text()
    assert "Anderson-Rubin" in res.summary(method="ar").as_latex()


def test_a_weak_instrument_gets_a_note():
    weak = im.isoreg("y ~ x + iso(w) + [p ~ z3]", market()).fit()
    text = " ".join(weak.summary().as_text().split())
    assert "weak for 'p'" in text
    assert "conf_int(method='ar')" in text


def test_a_table_can_show_the_first_stage(res):
    plain = im.isoreg("y ~ x + p + iso(w)", market()).fit()
    info = {"F": lambda fit: "".join(f"{value:.1f}" for value in fit.first_stage["fvalue"])}
    table = summary_col([plain.with_effects(), res.with_effects()], info_dict=info).tables[0]
    assert table.loc["F"].tolist() == ["", f"{res.first_stage.loc['p', 'fvalue']:.1f}"]
    assert table.loc["p"].iloc[1] == f"{res.params['p']:.4f}"


def test_predictions_use_the_endogenous_column_and_need_no_instrument(res):
    rows = market()[["x", "w", "p"]]
    assert_allclose(res.predict(rows), res.fittedvalues)
    assert_allclose(res.predict(rows.eval("p = p + 1")) - res.fittedvalues, res.params["p"])
    assert res.get_prediction(rows[:3]).summary_frame().attrs["method"] == "wald"


def test_marginal_effects_are_the_coefficients(res):
    assert_allclose(res.get_margeff().margeff, res.params[1:])
    assert_allclose(res.get_margeff().margeff_se, res.bse[1:])


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {"shrink": True}),
        ("y ~ x + iso(w, increasing='auto') | p + q ~ center(z1) + z2 + z3 + C(size)", {}),
        ("y ~ x + iso(w, smooth='auto') | firm | p ~ z1 + z2", {}),
    ],
)
def test_saves_and_loads(formula, options, tmp_path):
    data = market()
    res = im.isoreg(formula, data).fit("HC1", **options)
    res.save(tmp_path / "model")
    for loaded in im.load(tmp_path / "model"), pickle.loads(pickle.dumps(res)):
        assert_allclose(loaded.cov_params(), res.cov_params(), rtol=1e-6)
        assert_allclose(
            loaded.ar_test("p = 0").statistic, res.ar_test("p = 0").statistic, rtol=1e-6
        )
        assert_allclose(loaded.predict(data), res.fittedvalues, atol=1e-8)
        assert (
            loaded.summary().as_text().split("coef")[1] == res.summary().as_text().split("coef")[1]
        )
        assert_allclose(loaded.model.fit("HC1", **options).params, res.params)


def test_the_first_stage_outlasts_the_rows(res):
    small = res.get_robustcov_results("cluster", groups="firm")
    small.remove_data()
    assert small.first_stage.equals(res.first_stage)
    assert small.bse.equals(res.bse)
    with pytest.raises(ValueError, match="rows"):
        small.ar_test("p = 0")
