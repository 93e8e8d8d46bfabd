"""The optimum against an independent optimiser, the optima at infinity, and what can't matter."""

import warnings

import numpy as np
import pandas as pd
import pytest
from cox.reference import RandomCohort, cohort
from numpy.testing import assert_allclose
from solver.cases import SHAPES
from statsmodels.tools.sm_exceptions import EstimationWarning, PerfectSeparationWarning

import isomodels as im
from isomodels._cox import partial

MIXES = [[shape] for shape in SHAPES] + [["chain"], ["chain", "chain"], ["chain", "convex"]] * 4


def fit(formula, data, *errors, **options):
    return im.cox(f"time ~ {formula}", data, status="died", **options).fit(*errors)


@pytest.mark.parametrize(("seed", "shapes"), list(enumerate(MIXES)), ids=str)
def test_the_supremum_is_that_of_an_independent_optimiser(seed, shapes):
    trial = RandomCohort(seed, shapes)
    with warnings.catch_warnings():
        # Samples this small are often separated.
        warnings.simplefilter("ignore", EstimationWarning)
        warnings.simplefilter("ignore", PerfectSeparationWarning)
        res = trial.model().fit()
    pairs = zip(res.terms.values(), trial.case.terms, strict=True)
    chosen = [c.increasing if "auto" in term.increasing else term.increasing for c, term in pairs]
    assert res.converged
    assert res.llf == pytest.approx(trial.greatest_llf(chosen), abs=1e-6)


def test_rows_beyond_an_infinite_jump_become_a_stratum():
    data = cohort(round_to=1e-6).sort_values("time", ignore_index=True)
    early = data.index < 12
    data.loc[early, "w"] = 2
    res, expected = (
        fit("x + iso(w)", data),
        fit("x + iso(w)", data.replace({"w": {2: 1}}), strata=early),
    )
    assert res.llf == pytest.approx(expected.llf, abs=1e-9)
    assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=1e-7)
    assert_allclose(res.resid, expected.resid, atol=1e-7)
    assert abs(res.params["x"] - fit("x + iso(w)", data[~early]).params["x"]) > 1e-3
    curve = res.terms["iso(w)"](data.w)
    assert np.isposinf(curve[early]).all()
    assert curve[np.isfinite(curve)].mean() == pytest.approx(0, abs=1e-12)
    rest, times = data[~early][:5], [0.001, 0.3, 1]
    assert_allclose(
        res.survival(rest, times), expected.survival(rest, times, strata=False), rtol=1e-6
    )
    assert res.survival(data[:1], [0, 1]).iloc[0].tolist() == [1, 0]
    with pytest.warns(EstimationWarning, match="Survival is NaN .* beyond an infinite jump"):
        assert res.survival(data[:1], data.time[5]).isna().all(axis=None)
    assert "iso(w) is inf on 12 rows" in res.summary().as_text()
    shrunk = res.model.fit(shrink=True)
    assert np.isfinite(shrunk.predict()).all()


def test_a_row_that_is_never_at_risk_makes_no_end_infinite():
    data = cohort()
    idle = data[:1].assign(time=0.01, died=False, w=-1.0)
    res = fit("x + iso(w)", pd.concat([data, idle], ignore_index=True))
    assert res.llf == pytest.approx(fit("x + iso(w)", data).llf)
    assert np.isfinite(res.predict(which="linear")).all()


@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize(
    "side", [-1, 1], ids=["a group with no events", "a group that fails first"]
)
def test_a_column_that_separates(side, strata, tmp_path):
    data = cohort(round_to=1e-6)
    data["g"] = 1.0 * (data.time < 0.1 if side > 0 else ~data.died & (data.v > 0.5))
    with pytest.warns(PerfectSeparationWarning, match="separation by 'g'"):
        res = fit("g + x + iso(w)", data, strata=strata)
    expected = fit("x + iso(w)", data, strata=["g", "site"] if strata else "g")
    assert res.llf == pytest.approx(expected.llf, abs=1e-7)
    assert_allclose(res.bse, [np.nan, expected.bse["x"]], rtol=1e-6)
    limits = res.conf_int(method="lr", hypothesis="g").iloc[0].to_numpy()
    assert np.isinf(limits).tolist() == [side < 0, side > 0]
    res.save(tmp_path / "model")
    assert im.load(tmp_path / "model").summary().as_text() == res.summary().as_text()


def test_an_outlier_that_fails_first_does_not_overflow():
    data = cohort(round_to=1e-6)
    first = data.time.idxmin()
    data.loc[first, ["x", "died"]] = 99_999, True
    res, expected = fit("x + iso(w)", data), fit("x + iso(w)", data.drop(first))
    assert res.converged
    assert_allclose([res.llf, *res.params], [expected.llf, *expected.params])
    assert_allclose(res.bse, expected.bse, rtol=1e-5)


def test_strata_that_are_bands_of_the_curves_variable_get_a_warning():
    data = cohort()
    with pytest.warns(EstimationWarning, match=r"stretches of iso\(w\) never share a risk set"):
        fit("x + iso(w)", data, strata=data.w > 0.5)


def figures(res, rows, time=0.5):
    contrast = res.effects()[["estimate", "std_error", "lower", "upper"]].to_numpy()
    tables = res.tvalues, contrast, res.ph_test(), res.survival(rows, time), res.predict(rows)
    return np.concatenate([[res.llf], *(np.ravel(table) for table in tables)])


def test_row_order_and_units_change_nothing():
    data, options = cohort(), {"entry": "start", "strata": "site", "weights": "weight"}
    other = data.sample(frac=1, random_state=0)
    other = other.assign(time=other.time * 8, start=other.start * 8, x=other.x * 1e6 + 1e8)
    res, moved = (
        fit("x + z + iso(w)", d, "cluster", {"groups": "firm"}, **options) for d in (data, other)
    )
    assert_allclose(figures(moved, other.loc[data.index[:4]], 4), figures(res, data[:4]), rtol=1e-6)


def test_the_simulated_test_ignores_the_order_of_the_rows():
    data = cohort(n=60)
    fits = [fit("x + iso(w)", d, entry="start", strata="z") for d in (data, data[::-1])]
    first, second = (res.test_term("iso(w)", "linear", n_boot=9) for res in fits)
    assert (first.statistic, first.pvalue) == pytest.approx((second.statistic, second.pvalue))
    line = fit("x + w", data, entry="start", strata="z")
    assert line.params["w"] > 0
    assert first.statistic == pytest.approx(2 * (fits[0].llf - line.llf))


def test_splitting_a_subjects_time_into_rows_changes_nothing():
    data = cohort().rename_axis("subject").reset_index()
    long = data.time > 0.35
    pieces = data[long].assign(time=0.35, died=False), data[long].assign(start=0.35), data[~long]
    split = pd.concat(pieces, ignore_index=True)
    split["start"] = np.where(np.arange(len(split)) // long.sum() == 1, 0.35, 0)
    whole, parts = (
        fit("x + iso(w)", data, "HC0"),
        fit("x + iso(w)", split, "cluster", {"groups": "subject"}, entry="start"),
    )
    assert_allclose([parts.llf, *parts.params, *parts.bse], [whole.llf, *whole.params, *whole.bse])
    assert_allclose(parts.bic, whole.bic)
    assert_allclose(parts.resid.groupby(split.subject).sum(), whole.resid, atol=1e-7)
    assert_allclose(parts.ph_test(), whole.ph_test(), rtol=1e-6)
    assert_allclose(
        parts.survival(data[:3], [0.2, 1]), whole.survival(data[:3], [0.2, 1]), rtol=1e-7
    )


def test_under_breslows_rule_whole_weights_are_repeated_rows():
    data = cohort().assign(copies=lambda d: d.firm % 3)
    weighted = fit("x + iso(w)", data, weights="copies", ties="breslow")
    repeated = fit("x + iso(w)", data.loc[data.index.repeat(data.copies)], ties="breslow")
    assert_allclose([weighted.llf, *weighted.bse], [repeated.llf, *repeated.bse])
    assert_allclose(weighted.predict(), repeated.predict(data), rtol=1e-6)
    assert weighted.resid.isna().equals(data.copies == 0)


def test_the_methods_for_many_rows_give_the_same_fit(monkeypatch):
    data, options = cohort(n=1500, round_to=1e-3), {"entry": "start", "strata": "z"}
    expected = fit("x + iso(w) + iso(v)", data, **options)
    monkeypatch.setattr(partial, "_DENSE_CELLS", 0)
    res = fit("x + iso(w) + iso(v)", data, **options)
    assert_allclose([res.llf, *res.params], [expected.llf, *expected.params])
    assert_allclose(res.bse, expected.bse, rtol=1e-5)


def test_a_column_that_orders_every_event_is_named_in_one_warning():
    data = cohort().assign(time=lambda d: np.exp(-d.x))
    model = im.cox("time ~ x + z + iso(w)", data, status="died")
    with pytest.warns(PerfectSeparationWarning, match="because 'x' puts the events") as caught:
        res = model.fit(maxiter=30)
    assert len(caught) == 1
    assert not res.converged


def test_a_few_events_in_perfect_order_reach_the_supremum():
    rng = np.random.default_rng(0)
    x, died = rng.normal(size=(15, 4))[:, 0], rng.random(15) < 0.7
    with pytest.warns(PerfectSeparationWarning, match="separation by 'x'"):
        res = im.cox("time ~ x", {"time": np.exp(-x), "x": x}, status=died).fit()
    assert res.llf == pytest.approx(0, abs=1e-6)
