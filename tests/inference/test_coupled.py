"""Inference under a loss that couples its rows and has no level.

Poisson counts given their total are multinomial. So a Poisson model with its intercept profiled out
must say just what the Poisson model itself says of slopes and of differences along a curve.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import isomodels as im
from isomodels._bands.bands import Bands
from isomodels._bands.targets import Targets
from isomodels._inference.estimate import Estimate
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.penalties.shrinkage import solve_shrunk
from isomodels._inference.penalties.smoothness import with_smoothness
from isomodels._linalg.coupling import Coupling
from isomodels._solver.loss import Derivatives, FamilyLoss, Loss


@dataclass(frozen=True)
class Shares(Coupling):
    means: np.ndarray

    def times(self, columns):
        return np.outer(self.means, self.means @ columns / self.means.sum())


class Multinomial(Loss):
    has_level = False
    open_sides = FamilyLoss.open_sides

    def evaluate(self, problem, eta, near):
        y, weight = problem.y, problem.weight
        level = np.log(weight @ y) - special.logsumexp(eta, b=weight)
        return float(weight @ problem.family.deviance(y, eta + level)), np.array([level])

    def derivatives(self, problem, eta, extra):
        means = problem.weight * np.exp(eta + extra[0])
        score = problem.weight * problem.y - means

        def score_residuals(columns):
            return score[:, None] * (columns - means @ columns / means.sum())

        return Derivatives(score, means, Shares(means), score_residuals)


def both_models(term, cov_type, *, debias=False, shrink=False, empty_end=False):
    rng = np.random.default_rng(1)
    w, v = rng.random((2, 300))
    x = w + rng.normal(size=300) / 2
    y = rng.poisson(np.exp(x / 2 + w + v**2)) * (w > 0.08 * empty_end)
    data = pd.DataFrame({"y": y, "x": x, "w": w, "v": v, "g": np.arange(300) % 40})
    model = im.isoreg(f"y ~ x + {term} + iso(v)", data, family="poisson")
    cov_kwds = {"groups": "g"} if cov_type == "cluster" else None
    poisson = model.fit(cov_type, cov_kwds, debias=debias, shrink=shrink)._fitted.estimate
    problem = with_smoothness(replace(poisson.fit.problem, loss=Multinomial(), penalties=()))
    optimum = Linearisation(solve_shrunk(problem, float(shrink)))
    return model._design, poisson, Estimate.build(optimum, poisson.errors, debias=debias)


@pytest.mark.parametrize(
    ("term", "cov_type", "options", "atol"),
    [
        ("iso(w)", "nonrobust", {}, 1e-6),
        ("iso(w)", "HC1", {"debias": True}, 1e-6),
        ("iso(w)", "HC3", {}, 1e-6),
        ("convex(w)", "cluster", {}, 1e-6),
        ("iso(w)", "nonrobust", {"shrink": True}, 1e-6),
        ("iso(w, smooth='auto')", "nonrobust", {}, 1e-6),
        # Firth's penalty is then that of the profile likelihood, which isn't quite the same.
        ("iso(w)", "nonrobust", {"empty_end": True}, 0.005),
    ],
)
def test_profiling_out_the_level_changes_nothing(term, cov_type, options, atol):
    design, poisson, profiled = both_models(term, cov_type, **options)
    np.testing.assert_allclose(profiled.coef[1:], poisson.coef[1:], rtol=1e-6)
    np.testing.assert_allclose(profiled.cov.matrix[1:, 1:], poisson.cov.matrix[1:, 1:], rtol=1e-6)
    assert profiled.optimum.rank == pytest.approx(poisson.optimum.rank)

    points = design.points[0]
    order = np.argsort(points.keys[-1])
    start, end = points.take(order[[60, 100]]), points.take(order[[200, 290]])
    found, expected = (Bands.of(each, design.terms, design.points) for each in (profiled, poisson))
    # With a level, HC3's leverages in the fixed basis hold that level's share too.
    atol = 0.005 if cov_type == "HC3" else atol
    for targets in (
        Targets(np.zeros((2, 2)), {0: end}, {0: start}),
        Targets(np.zeros((2, 2)), {0: end}),
    ):
        limits = found.wald(targets, 0.05).limits
        np.testing.assert_allclose(limits, expected.wald(targets, 0.05).limits, atol=atol)
    statistic = found.score_test(1).statistic
    assert statistic == pytest.approx(expected.score_test(1).statistic, rel=0.02)
