"""What a response may be, and what a user reads: predictions, summaries, tables and plots."""

import warnings

import numpy as np
import pandas as pd
import pytest
from ordinal.reference import graded
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning, SpecificationWarning

import isomodels as im

WORDS = ["low", "medium", "high"]
FORMULA = "y ~ x + iso(w)"


@pytest.fixture(scope="module")
def data():
    data = graded(0, 150, cuts=[-0.6, 0.8])
    return data.assign(text=np.take(WORDS, data.y - 1))


@pytest.fixture(scope="module")
def res(data):
    return im.ordinal(FORMULA, data).fit()


@pytest.mark.parametrize(
    ("recode", "labels"),
    [
        (lambda data: pd.Categorical(data.text, WORDS, ordered=True), WORDS),
        (lambda data: 10.0 * data.y**2, [10, 40, 90]),
        (lambda data: (data.y - 2).astype("Int8"), [-1, 0, 1]),
        (lambda data: pd.Categorical(-data.y, [-1, -2, -3], ordered=True), [-1, -2, -3]),
    ],
)
def test_only_the_order_of_the_levels_counts(data, res, recode, labels):
    other = im.ordinal(FORMULA, data.assign(y=recode(data))).fit()
    assert other.predict().columns.tolist() == labels
    np.testing.assert_allclose(other.predict(), res.predict())


def test_the_formula_can_list_the_order(data, res):
    other = im.ordinal(f"C(text, levels={WORDS}) ~ x + iso(w)", data).fit()
    assert other.thresholds.index.tolist() == ["low/medium", "medium/high"]
    assert other.model.endog_names == "text"
    assert other.llf == pytest.approx(res.llf)


@pytest.mark.parametrize("place", range(4))
def test_a_level_with_no_rows_is_left_out(data, res, place, tmp_path):
    levels = pd.Categorical(data.text, [*WORDS[:place], "unused", *WORDS[place:]], ordered=True)
    with pytest.warns(SpecificationWarning, match="'y' has the level 'unused'"):
        other = im.ordinal(FORMULA, data.assign(y=levels)).fit()
    np.testing.assert_allclose(other.thresholds, res.thresholds)
    other.save(tmp_path / "model")
    assert im.load(tmp_path / "model").predict().columns.tolist() == WORDS


def test_a_level_with_no_weight_is_left_out(data):
    with pytest.warns(SpecificationWarning, match="has the level 2"):
        weighted = im.ordinal(FORMULA, data, weights=1.0 * (data.y != 2)).fit()
    assert weighted.llf == pytest.approx(im.ordinal(FORMULA, data[data.y != 2]).fit().llf)


@pytest.mark.parametrize(
    ("recode", "message"),
    [
        (lambda data: pd.Categorical(data.text, ordered=True), "alphabetical order"),
        (lambda data: data.y.mask(data.index < 5, 99), "also has 99"),
    ],
)
def test_a_doubtful_order_gets_a_warning(data, recode, message):
    with pytest.warns(SpecificationWarning, match=message):
        im.ordinal(FORMULA, data.assign(y=recode(data)))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("text ~ x", {}, "'text' holds text.*ordered=True"),
        ("I(text.astype('category')) ~ x", {}, "unordered categories"),
        ("C(text, levels=['low', 'high']) ~ x", {}, "leave out 'medium'"),
        ("x ~ iso(w)", {}, "'x' must be whole numbers"),
        ("I(0 * y) ~ x", {}, "two levels or more"),
        ("y + d ~ x", {}, "one column.*freq_weights"),
        ("y ~ x + I(0 * x + 2)", {}, "constant.*thresholds"),
        ("y ~ d + I(1 - d)", {}, "constant.*thresholds"),
        ("y ~ w + iso(w)", {}, "not identified"),
        ("y ~ x", {"link": "log"}, "'logit', 'probit', 'cloglog'"),
        ("y ~ x", {"weights": "x"}, "cannot be negative"),
        ("y ~ x | firm", {}, "isoreg"),
        ("y ~ [x ~ w]", {}, "isoreg"),
    ],
)
def test_bad_input_is_refused_with_a_way_out(data, formula, options, message):
    with pytest.raises(ValueError, match=message):
        im.ordinal(formula, data, **options).fit()


def test_dummies_are_coded_as_beside_an_intercept(data):
    assert im.ordinal("y ~ g + iso(w)", data).fit().params.index.tolist() == ["g[T.b]"]


def test_the_kinds_of_prediction_agree(res):
    rows = pd.DataFrame({"x": [0.5, np.nan, -1], "w": [0.1, 0, 7]}, index=list("abc"))
    chances, eta = res.predict(rows), res.predict(rows, which="linear")
    assert chances.isna().all(axis=1).tolist() == [False, True, False]
    logits = res.thresholds.estimate.to_numpy() - eta.to_numpy()[:, None]
    cumulative = res.predict(rows, which="cumprob")
    np.testing.assert_allclose(cumulative.iloc[:, :2], 1 / (1 + np.exp(-logits)))
    np.testing.assert_allclose(cumulative, chances.cumsum(axis=1))
    np.testing.assert_allclose(res.predict(rows, which="mean"), chances @ [1, 2, 3])
    np.testing.assert_allclose(res.predict(rows, which="terms").sum(axis=1, skipna=False), eta)
    assert res.predict(rows, out_of_bounds="nan").loc["c"].isna().all()
    table = res.get_prediction(rows).summary_frame()
    np.testing.assert_allclose(table["mean"].unstack(), cumulative.iloc[:, :2])


def test_the_dose_for_a_mean_level(data):
    res = im.ordinal("y ~ x + iso(w, smooth=True)", data).fit()
    found = res.inverse_predict(2, at={"x": 0}).iloc[0]
    assert found.lower < found.estimate < found.upper
    at_dose = res.predict({"x": [0], "w": [found.estimate]}, which="mean")
    assert at_dose.item() == pytest.approx(2, abs=1e-3)
    with pytest.raises(ValueError, match="between 1 and 3"):
        res.inverse_predict(0.5)


def test_summaries_and_tables(res):
    rows = {line.split()[0]: line.split()[1:] for line in str(res.summary()).splitlines()}
    assert list(map(float, rows["1/2"])) == pytest.approx(res.thresholds.loc["1/2"], abs=1e-3)
    assert rows["iso(w)"][0] == "increasing"
    assert "Intercept" not in rows
    assert res.tidy(exp=True).estimate.item() == pytest.approx(np.exp(res.params["x"]))
    assert "iso(w): " in summary_col([res.with_effects()]).as_text()
    assert res.get_robustcov_results("HC0").bse.equals(res.model.fit("HC0").bse)


def test_the_summary_says_when_the_steps_are_too_many_for_the_rows(res):
    rng = np.random.default_rng(0)
    w, v = rng.normal(size=(2, 60))
    steep = {"y": (2 * (w + v) + rng.logistic(size=60)).round().clip(-4, 4), "w": w, "v": v}
    assert "spread too widely" not in " ".join(str(res.summary()).split())
    with warnings.catch_warnings(action="ignore", category=PerfectSeparationWarning):
        crowded = im.ordinal("y ~ iso(w) + iso(v)", steep).fit()
    assert "spread too widely" in " ".join(str(crowded.summary()).split())


def test_plots(data):
    res = im.ordinal(f"C(text, levels={WORDS}) ~ iso(w, by=g)", data).fit()
    assert res.plot(exp=True).axes[0].get_ylabel().startswith("Odds ratio")
    (axes,) = res.plot(which="mean").axes
    assert "(1 to 3)" in axes.get_ylabel()
    heights = np.concatenate([line.get_ydata() for line in axes.lines if len(line.get_ydata()) > 2])
    assert np.nanmax(heights) == pytest.approx(res.predict(which="mean").max())
    assert res.plot_diagnostics().axes[0].get_ylabel() == "Quantile residual"
