"""The same models, written from the definition of each shape for general-purpose solvers.

A term is a pair of matrices: `values @ theta` is its effect on the rows, and the shape is
`limits @ theta >= 0`. Only the places of a spline's knots are taken from the package.
"""

from dataclasses import dataclass, replace
from itertools import product

import cvxpy as cp
import numpy as np
from oracles import is_feasible, least_linear, minimise_smooth, solve_conic
from scipy import interpolate, linalg, optimize, special, stats

from isomodels._shapes import build_cone
from isomodels._types import Points, ShapeSpec


def _ordered(codes, size, pairs):
    eye = np.eye(size)
    return eye[codes], np.reshape([eye[high] - eye[low] for low, high in pairs], (-1, size))


def _steps(term, w):
    levels, codes = np.unique(w, return_inverse=True)
    peak = term.peak if term.peak is not None else np.inf if term.increasing[0] else -np.inf
    pairs = [(i, i + 1) for i in range(len(levels) - 1) if levels[i + 1] <= peak]
    pairs += [(i + 1, i) for i in range(len(levels) - 1) if levels[i] >= peak]
    return _ordered(codes, len(levels), pairs)


def _partial(term, labels):
    levels = sorted({level for pair in term.pairs for level in pair})
    pairs = [[levels.index(level) for level in pair] for pair in term.pairs]
    values, limits = _ordered([levels.index(label) for label in labels], len(levels), pairs)
    return values, limits if term.increasing[0] else -limits


def _surface(term, w):
    points, codes = np.unique(w * np.where(term.increasing, 1, -1), axis=0, return_inverse=True)
    below = (points[:, None] <= points).all(axis=2) & ~np.eye(len(points), dtype=bool)
    return _ordered(codes.ravel(), len(points), np.argwhere(below & ~(below @ below)))


def _curved(term, w):
    """A level and a slope for each gap, which keeps close values from spoiling the scaling."""
    levels = np.unique(w)
    values = np.column_stack([np.ones(len(w)), (w[:, None] - levels[:-1]).clip(0, np.diff(levels))])
    slopes = np.eye(len(levels))[1:]
    limits = [np.diff(slopes, axis=0) * (1 if term.kind == "convex" else -1)]
    if term.increasing[0] is not None:
        limits.append(slopes * (1 if term.increasing[0] else -1))
    return values, np.vstack(limits)


def _smooth(term, w):
    if np.ptp(w) == 0:
        return np.ones((len(w), 1)), np.zeros((0, 1))
    spec = ShapeSpec(term.kind, term.increasing, None, term.peak, True, term.df)
    cone = build_cone(spec, Points((w,)), np.ones(len(w)))
    size = len(cone.knots) - cone.degree - 1
    spline = interpolate.BSpline(cone.knots, np.eye(size), cone.degree)
    # The derivative that the shape limits is a broken line, so its sign shows at the knots.
    knots, limits = np.unique(cone.knots), [np.zeros((0, size))]
    if term.kind != "iso" and cone.degree > 1:
        limits.append(spline(knots, 2) * (1 if term.kind == "convex" else -1))
    if term.peak is not None:
        peak = (term.peak - w.min()) / np.ptp(w)
        limits += [spline(knots[(knots <= peak) & (peak > 0)], 1)]
        limits += [-spline(knots[(knots >= peak) & (peak < 1)], 1)]
    elif term.increasing[0] is not None:
        limits.append(spline(knots, 1) * (1 if term.increasing[0] else -1))
    limits = np.vstack(limits)
    return spline((w - w.min()) / np.ptp(w)), limits / np.abs(limits).max(axis=1, keepdims=True)


def matrices(term, data):
    if term.by is not None:
        masks = [(data[term.by] == group).to_numpy() for group in data[term.by].unique()]
        parts = [matrices(replace(term, by=None), data[mask]) for mask in masks]
        values, limits = (linalg.block_diag(*blocks) for blocks in zip(*parts, strict=True))
        return values[np.argsort(np.concatenate([np.flatnonzero(m) for m in masks]))], limits
    w = data[term.variables].to_numpy()
    if len(term.variables) > 1:
        return _surface(term, w)
    if term.pairs is not None:
        return _partial(term, w[:, 0])
    return (_smooth if term.df else _steps if term.kind == "iso" else _curved)(term, w[:, 0])


def directed(case):
    """Yield the case with each "auto" settled in every way."""
    options = []
    for term in case.terms:
        ways = [(True, False) if way == "auto" else (way,) for way in term.increasing]
        options.append([replace(term, increasing=choice) for choice in product(*ways)])
    for terms in product(*options):
        yield replace(case, terms=list(terms))


def deviance_and_score(family, y, eta):
    """Return each row's deviance, and its slope times -1/2."""
    if family == "gaussian":
        return (y - eta) ** 2, y - eta
    if family == "gamma":
        return 2 * (y * np.exp(-eta) - np.log(y) + eta - 1), y * np.exp(-eta) - 1
    if family == "poisson":
        return 2 * (special.xlogy(y, y) - y * eta - y + np.exp(eta)), y - np.exp(eta)
    law = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}[family]
    eta = eta.clip(-600, 25) if family == "cloglog" else eta
    low, high, density = law.logcdf(eta), law.logsf(eta), law.logpdf(eta)
    deviance = -2 * (y * low + (1 - y) * high + special.entr(y) + special.entr(1 - y))
    return deviance, y * np.exp(density - low) - (1 - y) * np.exp(density - high)


@dataclass
class Programme:
    """Minimise the deviance of offset + values @ theta, with limits @ theta >= 0."""

    family: str
    y: np.ndarray
    weight: np.ndarray
    offset: np.ndarray
    values: np.ndarray
    limits: np.ndarray
    # Optional equations, as rows @ theta = targets.
    rows: np.ndarray | None = None
    targets: np.ndarray | None = None

    @classmethod
    def build(cls, case, data=None):
        data = case.live if data is None else data
        x = np.column_stack([np.ones(len(data)), data[case.linear].to_numpy(dtype=float)])
        parts = [(x, np.zeros((0, x.shape[1]))), *(matrices(term, data) for term in case.terms)]
        values, limits = zip(*parts, strict=True)
        columns = (data[name].to_numpy() for name in ("y", "weight", "shift"))
        return cls(case.family, *columns, np.hstack(values), linalg.block_diag(*limits))

    def on_rows(self, rows):
        names = "y", "weight", "offset", "values"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def deviance(self, theta):
        eta = self.offset + self.values @ theta
        return self.weight @ deviance_and_score(self.family, self.y, eta)[0]

    def _constraints(self, theta):
        limits = [self.limits @ theta >= 0] if len(self.limits) else []
        return limits + ([] if self.rows is None else [self.rows @ theta == self.targets])

    def by_clarabel(self):
        """Return the least deviance of a Gaussian, logit or Poisson model."""
        theta = cp.Variable(self.values.shape[1])
        eta, y = self.offset + self.values @ theta, self.y
        if self.family == "gaussian":
            loss = cp.sum_squares(cp.multiply(np.sqrt(self.weight), y - eta))
        else:
            cumulant = cp.logistic(eta) if self.family == "logit" else cp.exp(eta)
            loss = self.weight @ (cumulant - cp.multiply(y, eta))
        solve_conic(cp.Problem(cp.Minimize(loss), self._constraints(theta)))
        return self.deviance(theta.value)

    def least(self):
        conic = self.family in ("gaussian", "logit", "poisson")
        return self.by_clarabel() if conic else self.by_slsqp()

    def by_slsqp(self):
        """Return the least deviance that SciPy's sequential quadratic programming reaches."""

        def loss(theta):
            eta = self.offset + self.values @ theta
            deviance, score = deviance_and_score(self.family, self.y, eta)
            return self.weight @ deviance, -2 * (self.weight * score) @ self.values

        if self.rows is None:
            return minimise_smooth(loss, self.limits, self.limits[:0], np.zeros(0))
        return minimise_smooth(loss, self.limits, self.rows, self.targets)

    def certificate(self, eta):
        """Return how far a predictor is from the optimality conditions, and its deviance.

        The scores must be orthogonal to the fit, and minus a non-negative mix of the limits. Rows
        at an infinite end must equal their response, and then have neither score nor deviance.
        """
        finite = np.isfinite(eta)
        assert (self.y[~finite] == (eta[~finite] > 0)).all()
        deviance, score = deviance_and_score(self.family, self.y[finite], eta[finite])
        score = self.weight[finite] * score
        gradient = score @ self.values[finite]
        limits = np.vstack([self.limits, np.zeros(len(gradient))])
        left = optimize.nnls(-limits.T, gradient, maxiter=100 * len(limits))[1]
        return max(left, abs(score @ (eta - self.offset)[finite])), self.weight[finite] @ deviance

    def distance(self, eta):
        """Return how far the model's closure is from holding a predictor, by linear programming."""
        finite, size = np.isfinite(eta), self.values.shape[1]
        values, target = self.values[finite], (eta - self.offset)[finite]
        gap = -np.ones((len(values), 1))
        rows = np.block([[values, gap], [-values, gap], [-self.limits, 0 * self.limits[:, :1]]])
        bounds = np.concatenate([target, -target, np.zeros(len(self.limits))])
        cost, ranges = np.append(np.zeros(size), 1), [(None, None)] * size + [(0, None)]
        if not finite.all() and not self.runs_off(eta):
            return np.inf
        return least_linear(cost, rows, bounds, bounds=ranges)

    def runs_off(self, eta):
        """Say whether some direction carries the infinite rows off, and moves no other row."""
        finite = np.isfinite(eta)
        away = np.vstack([self.limits, self.values[~finite] * np.sign(eta[~finite, None])])
        least = np.append(np.zeros(len(self.limits)), np.ones((~finite).sum()))
        still = self.values[finite]
        still = still if self.rows is None else np.vstack([still, self.rows])
        return is_feasible(away.shape[1], -away, -least, still, np.zeros(len(still)), (None, None))


def least_deviance(case, eta):
    """Return the least deviance, over the open directions too.

    A general solver stops short of an infimum that lies at infinity. So where linear programming
    confirms that the rows with an infinite `eta` can be fitted exactly, they are left out.
    """
    least, finite = [], np.isfinite(eta)
    for own in directed(case):
        programme = Programme.build(own)
        if not finite.all() and programme.distance(eta) < 1e-6:
            programme = programme.on_rows(finite)
        least.append(programme.least() if len(programme.y) else 0.0)
    return min(least)


def optimality_gap(case, eta):
    """Return how far a predictor is from being feasible and optimal, and its deviance."""
    gaps = []
    for own in directed(case):
        programme = Programme.build(own)
        left, deviance = programme.certificate(eta)
        gaps.append(max(left / (1 + np.sqrt(abs(deviance))), programme.distance(eta)))
    return min(gaps), deviance


def is_identified(case):
    """Say, by linear programming, whether no combination of the columns has the terms' shape."""
    programme = Programme.build(case)
    size, zeros = programme.values.shape[1], np.zeros(len(programme.y))
    for column, sign in product(range(1, len(case.linear) + 1), (1, -1)):
        bounds = [(sign, sign) if place == column else (None, None) for place in range(size)]
        limits = -programme.limits, np.zeros(len(programme.limits))
        if is_feasible(size, *limits, programme.values, zeros, bounds):
            return False
    return True
