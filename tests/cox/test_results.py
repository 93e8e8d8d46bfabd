"""What a user reads from a fitted Cox model: predictions, notes, tables, plots and saved files."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cox.reference import Reference, cohort
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col

import isomodels as im

DATA = cohort(round_to=0.01)


@pytest.fixture(scope="module")
def res():
    return im.cox("time ~ x + z + iso(w)", DATA, status="died", strata="site", offset="v").fit()


def words(res):
    return " ".join(res.summary().as_text().split())


def test_hazard_ratios_are_against_the_mean_linear_predictor(res):
    eta = DATA[["x", "z"]] @ res.params + res.terms["iso(w)"](DATA.w) + DATA.v
    assert_allclose(res.predict(which="linear"), eta - eta.mean(), atol=1e-12)
    assert_allclose(res.predict(DATA[:3]), np.exp(eta - eta.mean())[:3])
    assert_allclose(res.fittedvalues, res.predict())
    assert_allclose(res.predict(DATA[:3], "terms").sum(axis=1), (eta - eta.mean())[:3])
    assert_allclose(res.predict(which="terms").mean(), 0, atol=1e-12)


def test_survival_keeps_the_rows_labels_and_their_gaps(res):
    rows = DATA[:3].set_axis(list("pqr")).assign(x=[0, np.nan, 1])
    table = res.survival(rows, [2, 0.5])
    assert (table.index.tolist(), table.columns.tolist()) == (list("pqr"), [2, 0.5])
    assert table.isna().any(axis=1).tolist() == [False, True, False]
    assert (table[2] < table[0.5]).sum() == 2


def test_debiasing_is_one_step_along_the_orthogonal_score_less_the_inflation():
    model = im.cox("time ~ x + z + iso(w)", DATA, status="died")
    plain, debiased = model.fit(), model.fit(debias=True)
    reference, eta = Reference(DATA.time, DATA.died), plain.predict(which="linear").to_numpy()
    hessian, x = reference.hessian(eta), DATA[["x", "z"]].to_numpy()

    def left_by(basis, columns):
        inverse = np.linalg.pinv(basis.T @ hessian @ basis, rtol=1e-10)
        return columns - basis @ inverse @ basis.T @ hessian @ columns

    problem = plain._fitted.estimate.fit.problem
    smooth = problem.cones[0].smooth_basis(problem.counts).toarray()
    steps = pd.get_dummies(plain.terms["iso(w)"](DATA.w).round(9)).to_numpy(float)
    orthogonal = left_by(steps, left_by(smooth, x))
    mix = np.linalg.inv(orthogonal.T @ hessian @ x)
    stepped = plain.params + mix @ orthogonal.T @ reference.score(eta)
    n_finite_steps = steps.shape[1] - 1
    assert_allclose(debiased.params, stepped * (1 - (2 + n_finite_steps) / 150))
    assert_allclose(debiased.cov_params(), mix @ orthogonal.T @ hessian @ orthogonal @ mix.T)


@pytest.mark.parametrize("term", ["iso(w)", "iso(w, smooth='auto')"])
def test_a_penalised_fit_has_a_smaller_range_and_reports_its_own_likelihood(term):
    model = im.cox(f"time ~ x + {term}", DATA, status="died")
    plain, shrunk = model.fit(), model.fit(shrink=True)
    assert np.ptp(shrunk.terms["iso(w)"](DATA.w)) < np.ptp(plain.terms["iso(w)"](DATA.w))
    eta = shrunk.predict(which="linear").to_numpy()
    assert shrunk.llf == pytest.approx(Reference(DATA.time, DATA.died).llf(eta))


@pytest.mark.parametrize(
    ("round_to", "ties", "way_out"),
    [
        (0.01, "efron", None),
        (0.01, "breslow", None),
        (1, "efron", "finer times"),
        (0.3, "breslow", "ties='efron'"),
    ],
)
def test_the_note_on_heavy_ties(round_to, ties, way_out):
    data = cohort(round_to=round_to)
    text = words(im.cox("time ~ x + iso(w)", data, status="died", ties=ties).fit())
    assert ("Ties are heavy" in text) == bool(way_out)
    assert way_out is None or way_out in text


def test_the_notes_on_weights_and_on_a_wrong_direction():
    data = cohort(n=600)
    model = im.cox("time ~ z + iso(w, increasing=False)", data, status="died", weights="weight")
    assert "For sampling or propensity weights" in words(model.fit())
    robust = words(model.fit().get_robustcov_results("HC0"))
    assert "propensity" not in robust
    assert "the hazard rises with w" in robust


def test_a_table_of_models(res):
    table = summary_col([res.with_effects(at={"iso(w)": [0.1, 0.9]})]).as_text()
    assert "iso(w): 0.9 vs 0.1" in table
    assert res.anova(method="score").index.tolist() == ["x", "z", "iso(w)"]


def test_the_survival_plot_draws_what_survival_gives(res):
    rows = pd.DataFrame({"x": 0, "z": 1, "v": 0.5, "w": [0.1, 0.9], "site": ["a", "c"]})
    ax = res.plot_survival(rows).axes[0]
    assert [line.get_label() for line in ax.lines] == ["w = 0.1, site = a", "w = 0.9, site = c"]
    for (label, row), line in zip(rows.iterrows(), ax.lines, strict=True):
        times, chances = line.get_data()
        assert times[-1] == DATA.time[DATA.site == row.site].max()
        assert_allclose(chances, res.survival(rows, times).loc[label])
    res.plot_survival(rows[:1].set_axis(["typical"]), ax)
    assert (ax.lines[-1].get_label(), ax.lines[-1].get_color()) == ("typical", "C2")
    with pytest.raises(ValueError, match="1 to 10 rows"):
        res.plot_survival(DATA)
    plt.close("all")


def test_the_plots_of_a_curve_show_hazard_ratios(res):
    assert res.plot(exp=True, reference=0.5).axes[0].get_ylabel() == "Hazard ratio, against 0.5"
    assert res.plot(which="mean").axes[0].get_ylabel() == "Hazard ratio, against the average row"
    assert res.plot_diagnostics().axes[0].get_xlabel() == "Fitted log hazard ratio"
    plt.close("all")


@pytest.mark.parametrize("data", [True, False])
def test_a_saved_model_gives_the_same_survival(res, data, tmp_path):
    res.save(tmp_path / "model", data=data)
    for copy in im.load(tmp_path / "model"), pickle.loads(pickle.dumps(res)):
        assert_allclose(copy.survival(DATA[:6], [0.1, 1]), res.survival(DATA[:6], [0.1, 1]))
    if not data:
        with pytest.raises(ValueError, match="rows"):
            im.load(tmp_path / "model").ph_test()


def test_a_single_rows_stratum_can_be_a_list_of_one_label():
    data = cohort().assign(arm=lambda d: np.where(d.z > 0, "a", "b"))
    res = im.cox("time ~ x", data, status="died", strata="arm").fit()
    row = {"x": [0.5], "arm": ["b"]}
    expected = res.survival(row, 1)
    assert_allclose(res.survival({"x": [0.5]}, 1, strata=["b"]), expected)
    assert_allclose(res.survival(row, 1, strata=["arm"]), expected)
