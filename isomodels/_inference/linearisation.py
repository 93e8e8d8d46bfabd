"""A fit as a linear model in [B, X], where B spans the faces that the curves lie on."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from isomodels._inference.covariance import Influence
from isomodels._inference.scores import Scores
from isomodels._linalg.bases import Basis, Blocks, ratio
from isomodels._linalg.projection import Projector
from isomodels._linalg.span import cross
from isomodels._solver.problem import Fit
from isomodels._types import Floats

# A combination of unit-variance columns is lost when less than this share of it is left.
_LOST = 1e-10


class Linearisation:
    """The working weights, scores and projections of a fit.

    `x` and `bases` replace the fit's own, to treat some of its curves as linear columns.
    """

    def __init__(self, fit: Fit, x: Floats | None = None, bases: list[Basis] | None = None) -> None:
        problem = fit.problem
        self.fit, self.x = fit, problem.x if x is None else x
        self._bases = bases
        # The number of columns of x that B holds already: the constant, or none.
        self.n_constant = int(problem.constant)
        self.n_obs = float(problem.counts.sum())
        if problem.family.least_squares:
            self.weight, self.scores = problem.weight, problem.weight * (problem.y - fit.eta)
        else:
            prior, eta = fit.finite_weight, fit.finite_eta
            self.weight = prior * problem.family.information(eta)
            self.scores = prior * problem.family.derivatives(problem.y, eta)[0]

    def projector(self, bases: list[Basis], x: Floats | None = None) -> Projector:
        """Return the projection on some bases, and on `x`, that the information defines.

        This and `information` are the only uses of the Hessian. A model whose Hessian isn't
        diagonal overrides both, and adds its operator and its score residuals to `row_scores`.
        """
        return Projector(bases, self.weight, x)

    def information(self, left: Floats, right: Floats) -> Floats:
        """Return `left.T @ H @ right`, where H is the Hessian in the rows' predictors."""
        return cross(left, self.weight, right)

    @property
    def row_scores(self) -> Scores:
        """The facts from which any kind of covariance is estimated."""
        return Scores(
            values=self.scores,
            weight=self.weight,
            counts=self.fit.problem.counts,
            n_obs=self.n_obs,
            df_resid=self.df_resid,
            scale=self.scale,
            scale_is_known=self.df_scale is None,
            leverages=lambda: self.leverages,
        )

    def with_constant(self, bases: list[Basis]) -> list[Basis]:
        """Return the bases, or the constant if there are none and the model has one."""
        if bases or not (self.n_constant or self.fit.problem.anchors):
            return bases
        return [Blocks(np.zeros(len(self.x), dtype=np.intp), 1)]

    @cached_property
    def blocks(self) -> Projector:
        """The projection on B."""
        bases = self.fit.problem.bases(self.fit.state.faces) if self._bases is None else self._bases
        return self.projector(self.with_constant(bases))

    def widened_faces(self) -> list[Basis]:
        """Return, on each cone's nodes, a basis that spans the curve of every optimum."""
        fit, problem = self.fit, self.fit.problem
        # Another optimum's generators have scores that add up to zero, but for the solver's
        # error. So those further from zero than `least` make up under 1% of it.
        unit = np.sqrt(max(fit.deviance, 1e-6 * float(problem.weight @ problem.y**2), 1e-300))
        error = max(fit.kkt_violation * np.sqrt(len(problem.y)), 1e-9)
        least = 100 * error * unit * np.sqrt(self.weight.mean())
        scores, weights = problem.at_nodes(self.scores, -1), problem.at_nodes(self.weight, 1)
        terms = zip(problem.cones, fit.state.faces, scores, weights, strict=True)
        return [cone.widen(face, score, weight, least) for cone, face, score, weight in terms]

    @cached_property
    def smooth_bases(self) -> list[Basis]:
        """S: smooth functions of the shape terms' variables, chosen without looking at y."""
        problem = self.fit.problem
        return self.with_constant([cone.smooth_basis(problem.counts) for cone in problem.cones])

    @cached_property
    def x_blocks(self) -> Floats:
        """Xb: the columns after projecting out B."""
        if self.blocks.rank >= np.count_nonzero(self.weight):
            return np.zeros(self.x.shape)
        return self.blocks.residuals(self.x) if self.x.shape[1] > self.n_constant else 0 * self.x

    @cached_property
    def x_smooth(self) -> Floats:
        """Xs: the columns after projecting out S."""
        return self.projector(self.smooth_bases).residuals(self.x)

    @cached_property
    def x_orthogonal(self) -> Floats:
        """Xo: the columns after projecting out S and then B."""
        return self.blocks.residuals(self.x_smooth)

    @property
    def n_infinite_steps(self) -> int:
        """The number of parameters that have run off to infinity."""
        ends = self.fit.infinite_ends
        n_ends = sum(int((end > 0).any()) + int((end < 0).any()) for end in ends)
        return n_ends + len(self.fit.recessions)

    @cached_property
    def rank(self) -> int:
        """The number of parameters: linear columns, and steps both finite and infinite."""
        lost = self.plain.lost.shape[1]
        slopes = (
            self.x.shape[1]
            - self.n_constant
            - (lost if self.weight.any() else lost - self.n_constant)
        )
        return min(self.blocks.rank + slopes + self.n_infinite_steps, len(self.x))

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom."""
        return max(self.n_obs - self.rank, 0.0)

    @cached_property
    def pearson(self) -> float:
        """Pearson's chi-square, which is the residual sum of squares for least squares."""
        return float(self.scores @ ratio(self.scores, self.weight))

    @property
    def scale(self) -> float:
        """The dispersion."""
        if self.fit.problem.family.unit_scale:
            return 1.0
        return self.pearson / self.df_scale if self.df_scale else np.nan

    @cached_property
    def df_scale(self) -> float | None:
        """The degrees of freedom behind the dispersion; None where it is known."""
        fit = self.fit
        if fit.problem.family.unit_scale:
            return None
        # A row that is fitted at an end of the mean's range says nothing about the dispersion.
        n_infinite = float(fit.problem.counts @ np.isinf(fit.eta))
        return max(self.df_resid - max(n_infinite - self.n_infinite_steps, 0.0), 0.0)

    def scaled_rise(self, restricted: Fit) -> float:
        """Return how far a restricted fit's objective lies above this one's, over the scale."""
        rise = max(restricted.objective - self.fit.objective, 0.0)
        return rise / self.scale if self.scale else np.inf if rise else 0.0

    def through_blocks(self, shares: Floats) -> Floats:
        """Return the influence on `shares @ eta` that comes through the curves alone."""
        sums = self.blocks.span.sums(shares)
        return self.blocks.span.apply(self.blocks.solve(sums[:, None])[:, 0])

    def influence(self, instruments: Floats) -> Influence:
        """Return the influence of the estimate that makes `instruments.T @ scores` zero."""
        size, n_constant, total = self.x.shape[1], self.n_constant, self.weight.sum()
        if not (total and np.isfinite(instruments[0]).all()):
            return Influence(np.zeros(self.x.shape), np.zeros((size, size)), np.eye(size))
        left, values, right = np.linalg.svd(
            self.information(instruments, self.x)[n_constant:, n_constant:]
        )
        kept = values > _LOST * total
        # The level is the mean predictor over the finite rows, less the columns' part in it.
        lift, rows = np.eye(size)[:, n_constant:], instruments
        mix = np.zeros((size, size))
        if n_constant:
            shares = self.fit.finite_weight / self.fit.finite_weight.sum()
            lift[0] = (shares @ self.x_blocks - shares @ self.x)[1:]
            rows = instruments.copy(order="K")
            mix[0, 0] = 1 / total
            uniform = self.weight is self.fit.problem.weight
            rows[:, 0] = 1.0 if uniform else total * self.through_blocks(shares)
        mix[n_constant:] = (left[:, kept] / values[kept]) @ right[kept] @ lift.T
        return Influence(rows, mix, lift @ right[~kept].T)

    @cached_property
    def plain(self) -> Influence:
        """The influence of the fit's own estimate."""
        return self.influence(self.x_blocks)

    @cached_property
    def orthogonal(self) -> Influence:
        """The influence of the debiased estimate."""
        return self.influence(self.x_orthogonal)

    @cached_property
    def leverages(self) -> Floats:
        """The diagonal of the hat matrix of [B, X]."""
        n_constant, plain = self.n_constant, self.plain
        slopes = plain.rows[:, n_constant:]
        own = (
            np.einsum("ij,ij->i", slopes @ plain.mix[n_constant:, n_constant:], slopes)
            * self.weight
        )
        return np.asarray(self.blocks.leverages() + own)

    def debiasing_step(self) -> Floats:
        """Return one step along the orthogonal score, which the curves' errors don't tilt."""
        scores, fit = self.scores, self.fit
        if fit.problem.family.has_trials:
            # Firth's adjustment. For a logit it adds leverage * (1/2 - mean) to the residual.
            bend = fit.problem.family.mean_slopes(fit.finite_eta)[1]
            scores = scores + np.nan_to_num(self.scale) * self.leverages * bend / 2
        influence = self.orthogonal
        return np.asarray(scores @ influence.rows @ influence.mix)

    def least_share_left(self, left: Floats) -> tuple[float, Floats]:
        """Return the least share of variance that a combination of X keeps in `left`, and which."""
        n_constant, total = self.n_constant, self.weight.sum()
        if not (total and self.fit.problem.cones and self.x.shape[1] > n_constant):
            return 1.0, np.zeros(self.x.shape[1])
        centred = self.x - self.weight @ self.x / total
        values, vectors = np.linalg.eigh(
            self.information(centred, centred)[n_constant:, n_constant:]
        )
        root = vectors[:, values > _LOST * total] / np.sqrt(values[values > _LOST * total])
        kept = self.information(left, left)[n_constant:, n_constant:]
        shares, combinations = np.linalg.eigh(root.T @ kept @ root)
        if not len(shares):
            return 1.0, np.zeros(self.x.shape[1])
        return float(shares[0]), np.concatenate([np.zeros(n_constant), root @ combinations[:, 0]])
