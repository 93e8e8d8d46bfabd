"""The fit is the best of its shapes, by an independent optimiser, whether it is finite or not."""

import numpy as np
import pandas as pd
import pytest
from ordinal.reference import LINKS, fit_case, graded, least_deviance, ordinal_case
from solver.cases import SHAPES
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import isomodels as im

# Samples this small are often separated, and the tests below say what is then promised.
separation_is_expected = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ModelWarning",
    "ignore::statsmodels.tools.sm_exceptions.PerfectSeparationWarning",
)


def log_likelihood(res, rows, weight=1.0):
    """Add up the logs of the probabilities that `predict` gives the rows' own levels."""
    chances = res.predict(rows)
    assert np.allclose(chances.sum(axis=1), 1)
    own = chances.to_numpy()[np.arange(len(rows)), chances.columns.get_indexer(rows.y)]
    return np.sum(weight * np.log(own))


def check_optimum(case, link):
    res = fit_case(case, link)
    assert res.converged
    assert log_likelihood(res, case.live, case.live.weight) == pytest.approx(res.llf, abs=1e-7)
    # Towards an infinite optimum the other optimiser stops a little short.
    assert -1e-3 < res.deviance - least_deviance(case, link) < 1e-7


@separation_is_expected
@pytest.mark.parametrize(("seed", "shape"), list(enumerate(SHAPES)))
def test_every_shape(seed, shape):
    check_optimum(ordinal_case(seed, [shape], rows=(25, 45)), LINKS[seed % 3])


@separation_is_expected
@pytest.mark.parametrize("seed", range(18))
def test_two_chains_with_ties_and_infinite_ends(seed):
    check_optimum(ordinal_case(seed, ["chain", "chain"], rows=(15, 40)), LINKS[seed % 3])


def test_the_known_optimum_of_the_election_study():
    formula = "PID ~ age + educ + iso(selfLR) + iso(income)"
    res = im.ordinal(formula, im.datasets.load("anes96")).fit()
    assert res.llf == pytest.approx(-1483.570647, abs=1e-6)
    assert res.params.tolist() == pytest.approx([-0.004622, 0.144961], abs=1e-6)


@pytest.mark.parametrize("link", LINKS)
def test_runs_of_the_outer_levels_are_infinite_ends(link):
    data = graded(1, 120, link).sort_values("w", ignore_index=True)
    data.loc[:3, "y"], data.loc[117:, "y"], data.loc[[4, 116], "y"] = 1, 5, 3
    res = im.ordinal("y ~ x + iso(w)", data, link=link).fit()
    inner = im.ordinal("y ~ x + iso(w)", data[4:117], link=link).fit()
    assert res.terms["iso(w)"](data.w[[0, 3, 117]]).tolist() == [-np.inf, -np.inf, np.inf]
    assert res.predict(data.iloc[[0, -1]]).to_numpy().tolist() == np.eye(5)[[0, 4]].tolist()
    assert res.llf == pytest.approx(inner.llf)
    assert res.bse["x"] == pytest.approx(inner.bse["x"])
    pd.testing.assert_frame_equal(res.thresholds, inner.thresholds)
    assert "4 at 1 and 3 at 5" in " ".join(str(res.summary()).split())
    shrunk = im.ordinal("y ~ x + iso(w)", data, link=link).fit(shrink=True)
    assert (shrunk.predict().to_numpy() > 0).all()


# Up to w = 0 the levels are 1 and 2, and beyond it they are 2, 3 and 4.
PARTED = pd.DataFrame({"w": [0] * 8 + [1] * 30, "y": np.repeat([1, 2, 2, 3, 4], [3, 5, 8, 12, 10])})


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    ("term", "message"), [("iso(w)", "perfectly at '1/2'"), ("w", "separation by 'w'")]
)
@pytest.mark.parametrize("debias", [False, True])
def test_a_step_can_part_two_thresholds_without_fitting_any_row(link, term, message, debias):
    with pytest.warns(PerfectSeparationWarning, match=message):
        res = im.ordinal(f"y ~ {term}", PARTED, link=link).fit(debias=debias)
    shares = pd.crosstab(PARTED.w, PARTED.y, normalize="index")
    np.testing.assert_allclose(res.predict({"w": [0, 1]}), shares, atol=1e-9)
    assert res.converged
    assert res.llf == pytest.approx(log_likelihood(res, PARTED))


def test_the_thresholds_that_stay_are_those_of_the_rows_that_stay():
    with pytest.warns(PerfectSeparationWarning):
        res = im.ordinal("y ~ iso(w)", PARTED).fit()
    alone = im.ordinal("y ~ 1", PARTED[PARTED.w == 1]).fit()
    pd.testing.assert_frame_equal(res.thresholds[1:], alone.thresholds)
    assert np.isnan(res.thresholds.std_error["1/2"])
    effect = res.terms["iso(w)"].contrast(0, 1).iloc[0]
    assert 0 < effect.lower < effect.upper == np.inf


def test_a_column_that_parts_the_thresholds_is_bounded_on_one_side():
    with pytest.warns(PerfectSeparationWarning):
        res = im.ordinal("y ~ w", PARTED).fit()
    lower, upper = res.conf_int(method="lr").loc["w"]
    assert upper == np.inf
    assert res.lr_test({"w": lower}).pvalue == pytest.approx(0.05, abs=1e-4)


def test_a_curve_that_orders_every_row():
    data = pd.DataFrame({"w": range(12), "y": np.repeat([1, 2, 3, 4], 3)})
    with pytest.warns(PerfectSeparationWarning, match="shrink=True"):
        res = im.ordinal("y ~ iso(w)", data).fit()
    assert res.converged
    np.testing.assert_allclose(res.predict(data), pd.get_dummies(data.y), atol=1e-12)
    assert res.thresholds.std_error.isna().all()
    assert im.ordinal("y ~ iso(w)", data).fit(shrink=True).thresholds.notna().all(axis=None)


def test_order_units_and_labels_change_nothing():
    data, formula = graded(2), "y ~ x + d + iso(w) + iso(v)"
    other = data.assign(x=1e6 * data.x, w=np.exp(data.w), y=data.y**2).sample(
        frac=1, random_state=0
    )
    first, second = (im.ordinal(formula, own).fit("HC3", debias=True) for own in (data, other))
    np.testing.assert_allclose(first.tvalues, second.tvalues, rtol=1e-6)
    np.testing.assert_allclose(first.thresholds, second.thresholds, rtol=1e-6)
    np.testing.assert_allclose(first.predict(), second.predict().sort_index(), atol=1e-8)


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC1", "debias": True}, {"shrink": True}])
def test_frequencies_are_repeated_rows(options):
    data, formula = graded(3, 150), "y ~ x + iso(w)"
    data.loc[:9, "times"] = 0
    weighted = im.ordinal(formula, data, freq_weights="times").fit(**options)
    repeated = im.ordinal(formula, data.loc[data.index.repeat(data.times)]).fit(**options)
    for name in ("params", "bse", "thresholds", "llf", "bic", "llnull"):
        np.testing.assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-6)


def test_a_level_for_every_row():
    data = graded(4, 150)
    data["y"] = (data.y + np.random.default_rng(0).random(150)).rank()
    res = im.ordinal("y ~ x + iso(w)", data).fit()
    assert res.converged
    assert res.llf == pytest.approx(log_likelihood(res, data))
    assert res.thresholds.estimate.is_monotonic_increasing
    assert (res.thresholds.std_error > 0).all()
