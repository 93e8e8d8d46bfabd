"""`smooth="auto"` against dense formulas and Clarabel, and on the data that could upset it."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from oracles import solve_conic
from scipy import interpolate, linalg, special

import isomodels as im
from isomodels._shapes import build_cone
from isomodels._types import Points

FAMILIES = ["gaussian", "binomial", "poisson", "gamma", "quasipoisson", "negative_binomial"]


def draw(seed, family="gaussian", n=150):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"w": rng.lognormal(size=n), "v": rng.uniform(-1, 1, n)})
    data["x"], data["g"] = data.v + rng.normal(size=n), rng.choice(["a", "b"], n)
    data["k"], data["weight"] = rng.integers(5, size=n), rng.integers(1, 4, n)
    data["eta"] = 0.5 * data.x + np.tanh(2 * np.log(data.w)) + data.v**2 + 0.1 * data.k - 0.5
    mean = np.exp(data.eta)
    data["y"] = {
        "gaussian": data.eta + 0.5 * rng.normal(size=n),
        "binomial": rng.binomial(1, special.expit(data.eta)),
        "poisson": rng.poisson(mean),
        "gamma": rng.gamma(3, mean / 3),
    }.get(family, rng.poisson(rng.gamma(2, mean / 2)))
    return data


def spline_matrices(spec, w):
    """Return a spline's values, limits and roughness root by definition, given only its knots."""
    cone = build_cone(spec, Points((w,)), np.ones(len(w)))
    spline = interpolate.BSpline(cone.knots, np.eye(len(cone.knots) - cone.degree - 1), cone.degree)
    breaks, (nodes, weights) = np.unique(cone.knots), special.roots_legendre(2)
    widths = np.diff(breaks)[:, None]
    at = breaks[:-1, None] + widths * (nodes + 1) / 2
    root = np.sqrt(widths**3 * weights / 2).reshape(-1, 1) * spline(at.ravel(), 2)
    limits = []
    if spec.kind != "iso":
        limits.append(spline(breaks, 2) * (1 if spec.kind == "convex" else -1))
    if spec.peak is not None:
        peak = (spec.peak - w.min()) / np.ptp(w)
        limits += [spline(breaks[breaks <= peak], 1), -spline(breaks[breaks >= peak], 1)]
    elif spec.increasing[0] is not None:
        limits.append(spline(breaks, 1) * (1 if spec.increasing[0] else -1))
    limits = np.vstack(limits)
    return spline((w - w.min()) / np.ptp(w)), limits / abs(limits).max(axis=1)[:, None], root


def matrices(res, data):
    """Return the whole model's columns, limits and penalty root, at the strengths it chose."""
    fitted = res._fitted
    parts = [(np.column_stack([np.ones(len(data)), data.x]), np.zeros((0, 2)), np.zeros((0, 2)))]
    strengths = fitted.estimate.fit.problem.penalties[0].strengths
    for spec, points, sizes in zip(
        fitted.sample.specs, fitted.sample.points, strengths, strict=True
    ):
        w = points.columns[0]
        if not spec.smooth:
            dummies = 1.0 * (w[:, None] == np.unique(w))
            steps = np.diff(np.eye(dummies.shape[1]), axis=0)
            parts.append((dummies, steps, steps[:0]))
        groups = np.zeros(len(w)) if points.group is None else points.group
        for group, strength in zip(np.unique(groups), sizes, strict=False):
            values, limits, root = spline_matrices(spec, w[groups == group])
            columns = np.zeros((len(w), values.shape[1]))
            columns[groups == group] = values
            parts.append((columns, limits, np.sqrt(strength) * root))
    values, limits, roots = zip(*parts, strict=True)
    return np.hstack(values), linalg.block_diag(*limits), linalg.block_diag(*roots)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", FAMILIES[:3])
@pytest.mark.parametrize(
    "terms",
    [
        "iso(w, smooth='auto') + convex(v, smooth='auto') + iso(k)",
        "concave(w, increasing=True, smooth='auto', df=8) + iso(k, smooth='auto')",
        "iso(w, smooth='auto', by=g) + iso(v, increasing=False, smooth='auto')",
        "iso(w, peak=2, smooth='auto')",
    ],
)
def test_the_optimum_is_clarabels(terms, family, seed):
    data = draw(seed, family)
    res = im.isoreg(f"y ~ x + {terms}", data, family=family, weights="weight").fit()
    values, limits, root = matrices(res, data)
    theta, y, weight = cp.Variable(values.shape[1]), data.y.to_numpy(), data.weight.to_numpy()
    eta = values @ theta
    if family == "gaussian":
        loss, saturated = cp.sum_squares(cp.multiply(np.sqrt(weight), y - eta)), 0
    else:
        cumulant = cp.logistic(eta) if family == "binomial" else cp.exp(eta)
        loss = 2 * weight @ (cumulant - cp.multiply(y, eta))
        saturated = 0 if family == "binomial" else 2 * weight @ (special.xlogy(y, y) - y)
    objective = cp.Minimize(loss + cp.sum_squares(root @ theta))
    least = solve_conic(cp.Problem(objective, [limits @ theta >= 0])) + saturated
    assert res.converged
    assert res._fitted.estimate.fit.objective == pytest.approx(least, rel=1e-6)
    np.testing.assert_allclose(res.predict(which="linear"), eta.value, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_strengths_maximise_the_restricted_likelihood(seed):
    data = draw(seed)
    res = im.isoreg("y ~ x + iso(w, smooth='auto') + convex(v, smooth='auto')", data).fit()
    values, _, root = matrices(res, data)
    fixed = linalg.orth(values @ linalg.null_space(root, 1e-9), 1e-7)
    contrasts = linalg.null_space(fixed.T)
    random = [
        contrasts.T @ values[:, block] @ np.linalg.pinv(root[:, block], 1e-9)
        for block in (slice(2, 17), slice(17, 32))
    ]

    def criterion(*factors):
        cov = sum(z @ z.T / factor for z, factor in zip(random, factors, strict=True))
        cov, left = cov + np.eye(len(cov)), contrasts.T @ data.y
        return np.linalg.slogdet(cov)[1] + len(cov) * np.log(left @ np.linalg.solve(cov, left))

    factors = 10.0 ** np.array([-3, -1, -0.2, 0, 0.2, 1, 3])
    least = min(criterion(first, second) for first in factors for second in factors)
    assert criterion(1, 1) < least + 1e-3


def test_the_degrees_of_freedom_and_errors_are_the_smoothers():
    data = draw(0).eval("y = y + 3 * v")
    model = im.isoreg("y ~ x + iso(v, smooth='auto')", data)
    res = model.fit()
    values, _, root = matrices(res, data)
    to_theta = np.linalg.pinv(np.vstack([values, root]), 1e-10)[:, : len(data)]
    hat = values @ to_theta
    # No constraint binds here, so the fit is a linear smoother.
    np.testing.assert_allclose(res.fittedvalues, hat @ data.y, atol=1e-7)
    assert res.df_resid == pytest.approx(len(data) - hat.trace())
    assert res.scale == pytest.approx(res.ssr / res.df_resid)
    assert res.bse["x"] == pytest.approx(np.sqrt(res.scale) * np.linalg.norm(to_theta[1]))
    jackknifed = to_theta[1] * res.resid / (1 - hat.diagonal())
    assert model.fit("HC3").bse["x"] == pytest.approx(np.linalg.norm(jackknifed))
    assert f" {hat.trace() - 2:.2f} " in str(res.summary())
    # Debiasing undoes the penalty's pull on the slope.
    unpenalised = np.linalg.lstsq(values, data.y, rcond=1e-10)[0][1]
    assert model.fit(debias=True).params["x"] == pytest.approx(unpenalised)


@pytest.mark.parametrize("family", FAMILIES)
def test_order_units_and_frequencies_change_nothing(family):
    data = draw(1, family)
    formula = "y ~ x + iso(w, increasing='auto', smooth='auto') + convex(v, smooth='auto') + iso(k)"
    res = im.isoreg(formula, data, family=family, freq_weights="weight").fit()
    repeated = data.loc[data.index.repeat(data.weight)].sample(frac=1, random_state=0)
    again = im.isoreg(formula, repeated.eval("w = 1e6 * w + 5"), family=family).fit()
    assert res.converged
    assert again.df_resid == pytest.approx(res.df_resid)
    np.testing.assert_allclose(again.tidy().iloc[:, 1:3], res.tidy().iloc[:, 1:3], rtol=1e-5)


def test_the_responses_units_change_nothing():
    data, formula = draw(2), "y ~ x + iso(w, smooth='auto')"
    res, scaled = (im.isoreg(formula, data.eval(f"y = {y}")).fit() for y in ("y", "1e-4 * y + 10"))
    assert scaled.tvalues["x"] == pytest.approx(res.tvalues["x"], rel=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_it_combines_with_the_other_options_and_is_saved(family, tmp_path):
    data = draw(3, family, n=400)
    formula = "y ~ x + iso(w, smooth='auto', by=g) + convex(v, smooth='auto') + iso(k)"
    res = im.isoreg(formula, data, family=family).fit("HC1", debias=True, shrink=True)
    assert res.converged
    assert abs(res.params["x"] - 0.5) < 4 * res.bse["x"]
    assert np.mean((res.predict(which="linear") - data.eta) ** 2) < 0.25 * data.eta.var()
    res.save(tmp_path / "auto.isomodel")
    loaded = im.load(tmp_path / "auto.isomodel")
    np.testing.assert_allclose(loaded.predict(data), res.fittedvalues)
    assert str(loaded.summary()) == str(res.summary())


@pytest.mark.parametrize("n_values", [1, 2, 3, 5, 14])
def test_few_values_and_little_noise_give_the_means(n_values):
    rng = np.random.default_rng(n_values)
    heights = (rng.exponential(size=n_values) * (rng.random(n_values) < 0.6)).cumsum()
    w = np.arange(n_values).repeat(50)
    data = {"w": w**2, "y": heights[w] + 0.01 * rng.normal(size=len(w))}
    res = im.isoreg("y ~ iso(w, smooth='auto')", data).fit()
    np.testing.assert_allclose(res.fittedvalues, heights[w], atol=0.01)
    assert res.df_model <= n_values - 1 + 1e-9


@pytest.mark.parametrize("outlier", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("shape", ["iso", "concave"])
def test_one_far_value_does_not_flatten_the_rest(shape, outlier):
    rng = np.random.default_rng(0)
    w = np.append(rng.uniform(size=499), outlier)
    truth = 1 - np.exp(-4 * w)
    res = im.isoreg(f"y ~ {shape}(w, smooth='auto')", {"w": w, "y": rng.normal(truth, 0.1)}).fit()
    assert res.converged
    assert np.sqrt(np.mean((res.fittedvalues - truth) ** 2)) < 0.025


def test_many_groups_share_a_smoothness():
    data = draw(0, n=800).assign(g=np.arange(800) % 20)
    res = im.isoreg("y ~ x + iso(w, smooth='auto', by=g)", data).fit()
    assert len(res._fitted.estimate.fit.problem.penalties[0].strengths[0]) == 1
    assert 40 < res.df_model < 120


def test_a_separated_logit_is_reported_and_shrink_keeps_it_finite():
    w = np.linspace(0, 1, 60)
    model = im.isoreg("y ~ iso(w, smooth='auto')", {"w": w, "y": w > 0.5}, family="binomial")
    with pytest.warns(UserWarning, match="fitted exactly"):
        np.testing.assert_allclose(model.fit().fittedvalues, w > 0.5)
    assert np.isfinite(model.fit(shrink=True).predict(which="linear")).all()


def test_what_is_not_valid_is_refused():
    res = im.isoreg("y ~ x + iso(w, smooth='auto')", draw(0)).fit()
    with pytest.raises(ValueError, match=r"smooth='auto'.*wald_test"):
        res.lr_test("x = 0")
    with pytest.raises(ValueError, match="smooth='auto'"):
        res.conf_int(method="bootstrap")
    with pytest.raises(ValueError, match="smooth='auto'"):
        res.terms["iso(w)"].conf_int(1.0, method="lr")
    with pytest.raises(ValueError, match="True, False, 'auto'"):
        im.isoreg("y ~ iso(w, smooth='reml')", draw(0))
    assert res.test_term("iso(w)", n_boot=19).pvalue == 0.05
