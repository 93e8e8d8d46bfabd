"""The solver beyond the deviance of a family: penalties, coupled rows and extra parameters."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from oracles import solve_conic
from scipy import special
from solver.cases import random_case
from solver.reference import Programme

from isomodels._linalg.bases import as_sparse, width
from isomodels._linalg.coupling import Coupling
from isomodels._linalg.projection import Projector
from isomodels._solver import descent
from isomodels._solver import solve as solving
from isomodels._solver.loss import Derivatives, Loss
from isomodels._solver.penalty import NodePenalty, Penalty
from isomodels._solver.solve import alternate, other_directions, solve


@pytest.fixture(params=["dense", "coarse start", "iterative"])
def method(request, monkeypatch):
    if request.param == "coarse start":
        monkeypatch.setattr(descent, "_MANY_ROWS", 0)
    elif request.param == "iterative":
        monkeypatch.setattr(descent, "dense_limit", lambda n_rows: 0)


@dataclass(frozen=True)
class SquaredDifferences(Penalty):
    """A penalty on the second differences of the first term's nodes."""

    strength: float

    def root(self, size):
        return np.sqrt(self.strength) * np.diff(np.eye(size), 2, axis=0)

    def on(self, cone, term_index):
        return None if term_index else NodePenalty.quadratic(self.root(width(cone.rows)))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("seed", range(4))
def test_a_quadratic_penalty(seed, family, method):
    case = random_case(seed, ["smooth", "chain"], family, rows=(50, 90))
    case.data["y"] += 1
    penalty = SquaredDifferences(10.0 ** (seed - 1))
    problem = replace(case.problem(), penalties=(penalty,))
    fit, programme = solve(problem), Programme.build(case)

    theta = cp.Variable(programme.values.shape[1])
    start, size = len(case.linear) + 1, width(problem.cones[0].rows)
    roughness = penalty.root(size) @ theta[start : start + size]
    eta, y = programme.offset + programme.values @ theta, programme.y
    each = cp.square(y - eta) if family == "gaussian" else 2 * (cp.exp(eta) - cp.multiply(y, eta))
    objective = programme.weight @ each + cp.sum_squares(roughness)
    solve_conic(cp.Problem(cp.Minimize(objective), [programme.limits @ theta >= 0]))
    least = programme.deviance(theta.value) + roughness.value @ roughness.value
    assert fit.converged
    assert fit.objective == pytest.approx(least, rel=1e-7)
    assert fit.deviance == pytest.approx(programme.deviance(theta.value), rel=1e-4)


@dataclass(frozen=True)
class RankOne(Coupling):
    factor: np.ndarray

    def times(self, columns):
        return np.outer(self.factor, self.factor @ columns)


class Multinomial(Loss):
    """Poisson counts whose level is an extra parameter, so that the predictor has none."""

    def evaluate(self, problem, eta, near):
        y, weight = problem.y, problem.weight
        level = np.log(weight @ y) - special.logsumexp(eta, b=weight)
        return float(weight @ problem.family.deviance(y, eta + level)), np.array([level])

    def derivatives(self, problem, eta, extra):
        means = problem.weight * np.exp(eta + extra[0])
        coupling = RankOne(means / np.sqrt(means.sum()))
        return Derivatives(problem.weight * problem.y - means, means, coupling)


@pytest.mark.parametrize("seed", range(5))
def test_a_loss_with_coupled_rows_an_extra_parameter_and_no_level(seed, method):
    case = random_case(seed, ["auto", "convex"], "poisson", rows=(50, 90))
    case.data["y"] += 1
    expected, fit = solve(case.problem()), solve(replace(case.problem(), loss=Multinomial()))
    assert fit.converged
    assert fit.deviance == pytest.approx(expected.deviance, rel=1e-9)
    np.testing.assert_allclose(fit.eta + fit.extra[0], expected.eta, atol=1e-6)


@pytest.mark.parametrize("limit", [None, 1], ids=["dense", "iterative"])
def test_a_projection_under_the_whole_hessian(limit):
    problem = random_case(0, ["chain", "chain"], columns=(2, 3), rows=(80, 90)).problem()
    bases, weight = problem.bases(solve(problem).state.faces), problem.weight
    factor = weight / np.sqrt(weight.sum())
    projector = Projector(bases, weight, limit=limit, coupling=RankOne(factor))
    hessian = np.diag(weight) - np.outer(factor, factor)
    steps, x = np.hstack([as_sparse(basis).toarray() for basis in bases]), problem.x[:, 1:]
    coef = np.linalg.pinv(steps.T @ hessian @ steps, rtol=1e-10) @ steps.T @ hessian @ x
    left = projector.residuals(x)
    np.testing.assert_allclose(hessian @ left, hessian @ (x - steps @ coef), atol=1e-7)


@pytest.mark.parametrize("most", [64, 1], ids=["all", "one at a time"])
@pytest.mark.parametrize("family", ["gaussian", "logit"])
def test_the_other_directions_are_not_fitted_again(family, most, monkeypatch):
    monkeypatch.setattr(solving, "ALL_DIRECTIONS_UP_TO", most)
    fit = solve(random_case(3, ["auto"] * 3, family, rows=(60, 70)).problem())
    anew = list(other_directions(replace(fit, passed_over=())))
    monkeypatch.delattr(solving, "solve_directed")
    kept = list(other_directions(fit))
    assert len(kept) == (7 if most == 64 else 3)
    for restored, expected in zip(kept, anew, strict=True):
        assert restored.deviance == expected.deviance >= fit.deviance * (1 - 1e-9)
        np.testing.assert_allclose(restored.eta, expected.eta, atol=1e-9)


def test_alternating_stops_when_the_estimate_settles_and_owns_up_when_it_does_not():
    problem = random_case(0, ["chain"]).problem()

    def halve_the_response(fit):
        large = np.abs(fit.problem.y).max() > np.abs(problem.y).max() / 7
        return replace(fit.problem, y=fit.problem.y / 2) if large else None

    fit = alternate(problem, halve_the_response)
    assert fit.converged
    assert fit.deviance == pytest.approx(solve(replace(problem, y=problem.y / 8)).deviance)
    assert not alternate(problem, lambda fit: fit.problem).converged
