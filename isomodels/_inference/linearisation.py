"""A fit as a linear model in [B, X], where B spans the faces that the curves lie on.

S, Xb, Xs and Xo are as in the manual's page on inference for coefficients.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from isomodels._inference.influence import (
    LOST_SHARE,
    Influence,
    PlainInfluence,
    ProjectedColumns,
    inverted,
)
from isomodels._inference.scores import Scores
from isomodels._linalg.absorbing import AbsorbingProjector
from isomodels._linalg.bases import Basis, Blocks, ratio
from isomodels._linalg.projection import Projector
from isomodels._linalg.span import cross
from isomodels._solver.loss import Derivatives
from isomodels._solver.problem import Fit
from isomodels._types import Floats, Ints

# A residual is rounding error below this share of the predictor's spread, which is as far as the
# solver goes, or below this share of the predictor's size, which is as far as arithmetic goes.
_SOLVER_ERROR = 1e-10
_ARITHMETIC_ERROR = 1e-15


class Linearisation:
    """The working weights, scores and projections of a fit.

    `x` and `bases` replace the fit's own, to treat some of its curves as linear columns.
    """

    def __init__(self, fit: Fit, x: Floats | None = None, bases: list[Basis] | None = None) -> None:
        problem = fit.problem
        self.fit = fit
        self.x = problem.x if x is None else x
        self._bases = bases
        # The number of columns of x that B holds already: the constant, or none.
        self.n_constant = int(problem.constant)
        self.n_obs = float(problem.counts.sum())
        if problem.family.least_squares:
            found = Derivatives(problem.weight * (problem.y - fit.eta), problem.weight)
        else:
            finite_rows = replace(problem, weight=fit.finite_weight)
            found = fit.limiting_loss.information(finite_rows, fit.finite_eta, fit.extra)
        # The Hessian in the rows' predictors is diag(weight), less the coupling if there is one.
        self.scores, self.weight, self.coupling = found.score, found.curvature, found.coupling
        self._score_residuals = found.score_residuals

    def projector(self, bases: list[Basis], x: Floats | None = None) -> Projector:
        """Return the projection on some bases, and on `x`, that the information defines."""
        # A step in a gap is free, though the optimum is flat there. Absorbed effects span it.
        bases = [*bases, *(gaps.stretches for gaps in self.fit.problem.gaps if gaps.dummies)]
        if (levels := self.fit.problem.levels) is not None:
            return AbsorbingProjector(bases, levels.within(self.weight), x)
        return Projector(bases, self.weight, x, coupling=self.coupling)

    def information(self, left: Floats, right: Floats) -> Floats:
        """Return `left.T @ H @ right`, where H is the Hessian in the rows' predictors."""
        products = cross(left, self.weight, right)
        if self.coupling is not None:
            products -= left.T @ self.coupling.times(right)
        return products

    def residuals(self, projector: Projector, columns: Floats) -> Floats:
        """Project some columns out. With no level, any constant may be left, so it is removed."""
        left = projector.residuals(columns)
        if not self.fit.problem.loss.has_level and self.weight.any():
            left -= self.weight @ left / self.weight.sum()
        return left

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
            rounding=self.rounding,
            coupling=self.coupling,
            score_residuals=self._score_residuals,
        )

    @property
    def n_slopes(self) -> int:
        """The number of linear columns besides the constant."""
        return int(self.x.shape[1]) - self.n_constant

    def with_constant(self, bases: list[Basis]) -> list[Basis]:
        """Return the bases, or the constant if there are none and the model has one."""
        if bases or not (self.n_constant or self.fit.problem.anchors):
            return bases
        return [Blocks(np.zeros(len(self.x), dtype=np.intp), 1)]

    @cached_property
    def blocks(self) -> Projector:
        """The projection on B, or the smoother if some curves have a penalty on their roughness."""
        if self._bases is not None:
            return self.projector(self.with_constant(self._bases))
        projector = self.projector(self.with_constant(self.fit.problem.bases(self.fit.state.faces)))
        span, rows = projector.span, []
        for term_index, root in self._roots.items():
            rows.append(np.zeros((len(root), span.size)))
            rows[-1][:, span.slices[term_index]] = root
        return projector.penalised(np.vstack(rows)) if rows else projector

    @cached_property
    def _roots(self) -> dict[int, Floats]:
        """The root of each quadratic penalty in its face's coefficients, under its term's index."""
        penalties, faces = self.fit.problem.node_penalties.items(), self.fit.state.faces
        return {index: part.root_on(faces[index]) for index, part in penalties if len(part.root)}

    @cached_property
    def _shrinkage(self) -> Floats:
        """The degrees of freedom, between 0 and 1, that each row of the penalties takes away."""
        root, slopes = self.blocks.root, slice(self.n_constant, None)
        through_curves = np.einsum("ij,ji->i", root, self.blocks.solve(root.T))
        roughness = root @ self.blocks.coefficients(self.x[:, slopes])
        through_slopes = np.einsum(
            "ij,ij->i", roughness @ self.plain.mix[slopes, slopes], roughness
        )
        return np.asarray(through_curves + through_slopes)

    def shrinkage_of(self, term_index: int) -> float | None:
        """Return the degrees of freedom that a term's roughness penalty takes; None without one."""
        if term_index not in self._roots:
            return None
        terms = np.repeat(list(self._roots), [len(root) for root in self._roots.values()])
        return float(self._shrinkage[terms == term_index].sum())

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

    @property
    def _nothing_is_left(self) -> bool:
        """Whether Xb is zero, because there are no slopes or because B fits every row."""
        if not self.n_slopes:
            return True
        return not len(self.blocks.root) and self.blocks.rank >= int(np.count_nonzero(self.weight))

    @cached_property
    def x_blocks(self) -> Floats:
        """Xb: the columns after projecting out B."""
        if self._nothing_is_left:
            return np.zeros(self.x.shape)
        return self.residuals(self.blocks, self.x)

    @cached_property
    def _projected(self) -> ProjectedColumns | None:
        """Xb without its rows, or None if the model needs them for its covariance."""
        has_level = self.n_constant and self.fit.problem.loss.has_level
        is_orthogonal = self.blocks.coupling is None and not len(self.blocks.root)
        if not (has_level and is_orthogonal) or self._nothing_is_left:
            return None
        projected = ProjectedColumns(self.blocks, self.x[:, 1:])
        return projected if np.isfinite(projected.coef).all() else None

    def slope_information(self) -> Floats:
        """Return the information in Xb, without the constant's row and column."""
        if self._projected is not None:
            return self._projected.information
        columns = self.x_blocks[:, self.n_constant :]
        return self.information(columns, columns)

    @cached_property
    def x_smooth(self) -> Floats:
        """Xs: the columns after projecting out S."""
        return self.residuals(self.projector(self.smooth_bases), self.x)

    @cached_property
    def x_orthogonal(self) -> Floats:
        """Xo: the columns after projecting out S and then B."""
        return self.residuals(self.blocks, self.x_smooth)

    @property
    def n_infinite_steps(self) -> int:
        """The number of parameters that have run off to infinity."""
        ends = self.fit.infinite_ends
        n_ends = sum(int((end > 0).any()) + int((end < 0).any()) for end in ends)
        return n_ends + len(self.fit.recessions)

    @cached_property
    def rank(self) -> float:
        """The number of parameters: linear columns, steps both finite and infinite, and extras.

        A penalised spline counts for its effective degrees of freedom.
        """
        n_determined = self.n_slopes - self.plain.lost.shape[1] if self.weight.any() else 0
        rank: float = self.blocks.rank + n_determined + self.n_infinite_steps
        rank += len(self.fit.extra) - self.fit.problem.loss.n_fixed_extras
        if len(self.blocks.root):
            rank -= float(self._shrinkage.sum())
        return min(rank, len(self.x))

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom."""
        return max(self.n_obs - self.rank, 0.0)

    @cached_property
    def pearson(self) -> float:
        """Pearson's chi-square, which is the residual sum of squares for least squares."""
        return float(self.scores @ ratio(self.scores, self.weight))

    @property
    def pearson_residuals(self) -> Floats:
        """The Pearson residual of one observation in each row, at unit scale."""
        return ratio(self.scores, np.sqrt(self.weight * self.fit.problem.counts))

    @cached_property
    def rounding(self) -> float:
        """The most that rounding error alone could add to `pearson`, for each observation."""
        problem, total = self.fit.problem, self.weight.sum()
        if not (problem.family.least_squares and total):
            # Here a residual on the link scale has no units, and the solver stops a little sooner.
            return float((10 * _SOLVER_ERROR) ** 2 * total / self.n_obs)
        centred = problem.y - self.weight @ problem.y / total
        spread = self.weight @ centred**2
        size = self.weight @ problem.y**2 + self.weight @ problem.offset**2
        return float(_SOLVER_ERROR**2 * spread + _ARITHMETIC_ERROR**2 * size) / self.n_obs

    @cached_property
    def is_perfect(self) -> bool:
        """Whether the residuals are zero but for rounding."""
        return self.row_scores.is_perfect

    @property
    def scale(self) -> float:
        """The dispersion."""
        if self.fit.problem.family.unit_scale:
            return 1.0
        rule = self.fit.problem.family.scale_rule
        if isinstance(rule, float):
            return rule
        total = self.fit.deviance if rule == "dev" else self.pearson
        return total / self.df_scale if self.df_scale else np.nan

    @cached_property
    def df_scale(self) -> float | None:
        """The degrees of freedom behind the dispersion; None where it is known."""
        fit = self.fit
        if fit.problem.family.unit_scale or isinstance(fit.problem.family.scale_rule, float):
            return None
        # A row that is fitted at an end of the mean's range says nothing about the dispersion.
        n_infinite = float(fit.problem.counts @ np.isinf(fit.eta))
        return max(self.df_resid - max(n_infinite - self.n_infinite_steps, 0.0), 0.0)

    def scaled_rise(self, restricted: Fit) -> float:
        """Return how far another fit's (penalised) deviance lies above this one's, over the scale.

        It is NaN if the scale must be estimated, and the fit is perfect.
        """
        if self.df_scale is not None and (self.is_perfect or not self.scale):
            return np.nan
        return max(restricted.objective - self.fit.objective, 0.0) / self.scale

    def through_blocks(self, shares: Floats) -> Floats:
        """Return the influence on `shares @ eta` that comes through the curves alone."""
        return self.blocks.representer(shares)

    def influence(self, instruments: Floats) -> Influence:
        """Return the influence of the estimate that makes `instruments.T @ scores` zero."""
        size, total = self.x.shape[1], self.weight.sum()
        if not (total and np.isfinite(instruments[0]).all()):
            return Influence(np.zeros(self.x.shape), np.zeros((size, size)), np.eye(size))
        slopes = slice(self.n_constant, None)
        jacobian = self.information(instruments, self.x)[slopes, slopes]
        if not (self.n_constant and self.fit.problem.loss.has_level):
            return Influence(instruments, *inverted(jacobian, total, size, None))
        # The level is the mean predictor over the finite rows, less the columns' part in it.
        shares = self.fit.finite_weight / self.fit.finite_weight.sum()
        rows, level_moves = instruments.copy(order="K"), -shares @ self.x
        if self.weight is self.fit.problem.weight:
            rows[:, 0] = 1.0
        else:
            rows[:, 0] = total * self.through_blocks(shares)
            level_moves += shares @ self.x_blocks
        return Influence(rows, *inverted(jacobian, total, size, level_moves[1:]))

    @cached_property
    def plain(self) -> Influence:
        """The influence of the fit's own estimate."""
        if self._projected is None:
            return self.influence(self.x_blocks)
        return PlainInfluence(self._projected, self.fit.finite_weight)

    @cached_property
    def orthogonal(self) -> Influence:
        """The influence of the debiased estimate."""
        return self.influence(self.x_orthogonal)

    def slope_leverages(self, rows: Ints | slice) -> Floats:
        """Return what the linear columns add to the leverage that B gives some rows."""
        slopes = slice(self.n_constant, None)
        columns, inverse = self.plain.rows[rows, slopes], self.plain.mix[slopes, slopes]
        return np.asarray(np.einsum("ij,ij->i", columns @ inverse, columns) * self.weight[rows])

    @cached_property
    def leverages(self) -> Floats:
        """The diagonal of the hat matrix of [B, X]. B's part in it ignores any coupling."""
        blocks = self.blocks
        if self.coupling is not None:
            blocks = Projector(blocks.span.bases, self.weight).penalised(blocks.root)
        return blocks.leverages() + self.slope_leverages(slice(None))

    def debiasing_step(self) -> Floats:
        """Return one step along the orthogonal score, which the curves' errors don't tilt."""
        scores, fit = self.scores, self.fit
        if fit.problem.family.has_trials:
            # Firth's adjustment. For a logit it adds leverage * (1/2 - mean) to the residual.
            bend = fit.problem.family.mean_slopes(fit.finite_eta)[1]
            scores = scores + np.nan_to_num(self.scale) * self.leverages * bend / 2
        influence = self.orthogonal
        return np.asarray(scores @ influence.rows @ influence.mix)

    def least_share_left(self, residuals: Floats) -> tuple[float, Floats]:
        """Find the combination of X that keeps the least of its variance in X's `residuals`.

        Returns that share, and the combination.
        """
        nothing_lost, total = (1.0, np.zeros(self.x.shape[1])), self.weight.sum()
        if not (total and self.fit.problem.cones and self.n_slopes):
            return nothing_lost
        slopes = slice(self.n_constant, None)
        centred = self.x - self.weight @ self.x / total
        variances, axes = np.linalg.eigh(self.information(centred, centred)[slopes, slopes])
        varying = variances > LOST_SHARE * total
        if not varying.any():
            return nothing_lost
        whitening = axes[:, varying] / np.sqrt(variances[varying])
        kept = self.information(residuals, residuals)[slopes, slopes]
        shares, combinations = np.linalg.eigh(whitening.T @ kept @ whitening)
        worst = np.concatenate([np.zeros(self.n_constant), whitening @ combinations[:, 0]])
        return float(shares[0]), worst


class ObservedLinearisation(Linearisation):
    """A linearisation that is weighted by the observed information, not by the expected."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(fit)
        curvature = fit.problem.family.derivatives(fit.problem.y, fit.finite_eta)[1]
        self.weight = fit.finite_weight * curvature
