"""What the solver is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from isomodels._families.base import Family
from isomodels._linalg.bases import Basis, Permutation, expand, sum_onto
from isomodels._linalg.gaps import Gaps
from isomodels._linalg.span import Span
from isomodels._linalg.within import Levels
from isomodels._shapes.base import Face
from isomodels._solver.loss import FAMILY_LOSS, Loss
from isomodels._solver.penalty import NodePenalty, Penalty
from isomodels._solver.rows import Cones
from isomodels._solver.separation.runaway import runaway_splines
from isomodels._types import Floats, Mask

__all__ = ["TOL", "Cones", "Fit", "PassedOver", "Problem", "State"]

TOL = 1e-9


@dataclass(frozen=True)
class Problem:
    """An objective to minimise over eta = offset + x @ coef + one curve from each cone.

    The objective is the loss's deviance plus the penalties on the curves.
    """

    y: Floats
    # Columns of about unit mean square, and nearly orthogonal. Column-major order is fastest.
    x: Floats
    # Precision times frequency. A row of weight zero takes no part.
    weight: Floats
    offset: Floats
    family: Family
    cones: Cones
    # How many observations each row stands for. The optimum depends on `weight` alone.
    counts: Floats
    # Whether the first column of x is the constant.
    constant: bool = True
    # For each cone, shares over its nodes. If given, a curve enters less its average under them,
    # which is how a restriction reaches the level: the mean of the rows, or the value at a point.
    anchors: tuple[Floats, ...] | None = None
    # For each cone, every direction that `increasing="auto"` may choose; empty if there is none.
    choices: tuple[Cones, ...] = ()
    tol: float = TOL
    maxiter: int = 500
    loss: Loss = FAMILY_LOSS
    penalties: tuple[Penalty, ...] = ()
    # Where a step trades off with some levels' effects. The optimum is flat there.
    gaps: tuple[Gaps, ...] = ()

    @cached_property
    def node_penalties(self) -> dict[int, NodePenalty]:
        """The whole penalty on each curve that has one, under the index of its term."""
        totals = {}
        for term_index, cone in enumerate(self.cones):
            offered = (penalty.on(cone, term_index) for penalty in self.penalties)
            if parts := [part for part in offered if part is not None]:
                totals[term_index] = NodePenalty.total(parts)
        return totals

    @property
    def penalised(self) -> tuple[bool, ...]:
        """Whether each curve has a penalty."""
        return tuple(term_index in self.node_penalties for term_index in range(len(self.cones)))

    @property
    def levels(self) -> Levels | None:
        """The levels of any absorbed effects. A fit's `eta` holds them, and `predictor` doesn't."""
        return self.loss.absorbed

    @property
    def observations(self) -> Floats:
        """The number of observations in each row, of which a binomial trial is one."""
        return self.weight if self.family.has_trials else self.counts

    def predictor(self, state: State) -> Floats:
        """Return the linear predictor on every row."""
        eta = self.x @ state.coef
        eta += self.offset
        for term_index, (cone, face) in enumerate(zip(self.cones, state.faces, strict=True)):
            face.add_to(eta, cone.rows)
            if self.anchors is not None:
                eta -= face.collect(self.anchors[term_index]) @ face.coef
        return eta

    def deviance(self, eta: Floats) -> float:
        """Return the deviance of a finite predictor."""
        return self.loss.evaluate(self, eta, None)[0]

    def penalty(self, state: State) -> float:
        """Return the penalties on a state's curves, on the scale of the deviance."""
        penalties = self.node_penalties.items()
        return sum((part.deviance(state.faces[index].values()) for index, part in penalties), 0.0)

    def bases(self, faces: tuple[Face, ...]) -> list[Basis]:
        """Return the faces' bases on the rows."""
        return [face.basis_on(cone.rows) for cone, face in zip(self.cones, faces, strict=True)]

    def span(self, faces: tuple[Face, ...]) -> Span:
        """Return the matrix that takes a state's coefficients to the linear predictor."""
        shift = None
        if self.anchors is not None:
            shares = [
                face.collect(anchor) for face, anchor in zip(faces, self.anchors, strict=True)
            ]
            shift = np.concatenate([np.zeros(self.x.shape[1]), *shares])
        return Span(self.x, self.bases(faces), shift)

    def at_nodes(self, values: Floats, sign: int) -> Iterator[Floats]:
        """Sum scores (`sign` -1) or weights (+1) onto each cone's nodes, allowing for anchors.

        The sums come one cone at a time, to save memory. They may be `values` itself.
        """
        are_equal = sign > 0 and values[0] == values[-1] and values.min() == values.max()
        for term_index, cone in enumerate(self.cones):
            needs_no_sum = are_equal and isinstance(cone.rows, Permutation)
            sums = values if needs_no_sum else sum_onto(cone.rows, values)
            if self.anchors is not None:
                sums = sums + sign * values.sum() * self.anchors[term_index]
            yield sums


@dataclass(frozen=True)
class State:
    """A point on the way to the optimum: linear coefficients, and a face for each cone."""

    coef: Floats
    faces: tuple[Face, ...]

    def flat(self) -> Floats:
        """Return all the coefficients in one vector."""
        return np.concatenate([self.coef, *(face.coef for face in self.faces)])

    @property
    def size(self) -> int:
        """The length of that vector."""
        return len(self.coef) + sum(len(face.coef) for face in self.faces)

    @property
    def slices(self) -> list[slice]:
        """Where each face lies in that vector."""
        ends = accumulate((len(face.coef) for face in self.faces), initial=len(self.coef))
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def moved(self, flat: Floats) -> State:
        """Return the same faces with the coefficients in `flat`."""
        pairs = zip(self.faces, self.slices, strict=True)
        faces = tuple(face.moved(flat[columns]) for face, columns in pairs)
        return State(flat[: len(self.coef)], faces)

    def slack(self, flat: Floats) -> Floats:
        """Return the slacks of all the faces, for each column of `flat`."""
        pairs = zip(self.faces, self.slices, strict=True)
        return np.concatenate([flat[:0], *(face.slack(flat[columns]) for face, columns in pairs)])


@dataclass(frozen=True)
class Fit:
    """The optimum of a problem."""

    # With the directions that were chosen.
    problem: Problem
    # The optimum on the finite rows.
    state: State
    # The linear predictor, infinite on rows that are fitted at an end of the mean's range.
    eta: Floats
    # The loss alone, without the penalties.
    deviance: float
    converged: bool
    n_iter: int
    kkt_violation: float
    # For each cone and node, 0 where the curve is finite, and otherwise the sign of its infinity
    # times a rank. Where infinities of both signs meet, the higher rank wins.
    infinite_ends: tuple[Floats, ...]
    # Far steps along directions that mix terms, to be added to `state` to reach the supremum.
    recessions: tuple[State, ...] = ()
    # The penalties at the optimum, on the scale of the deviance.
    penalty: float = 0.0
    # The loss's extra parameters at the optimum.
    extra: Floats = field(default_factory=lambda: np.zeros(0))
    # The loss that `state` minimises: the problem's, once the infinite ends have run off.
    limiting_loss: Loss = FAMILY_LOSS
    # The optimum in each of the other directions that `increasing="auto"` tried.
    passed_over: tuple[PassedOver, ...] = ()
    # What the far steps add to each absorbed level's effect.
    far_effects: Floats | None = None
    # Rows that the far steps carry off together with some extra parameters. They aren't fitted
    # exactly, so they keep their weight, and `eta` holds their far values.
    remote_rows: Mask | None = None

    @property
    def objective(self) -> float:
        """The quantity that was minimised."""
        return self.deviance + self.penalty

    @property
    def finite(self) -> Mask:
        """The rows that have weight and a finite predictor."""
        return np.asarray(np.isfinite(self.eta) & (self.problem.weight > 0))

    @property
    def finite_eta(self) -> Floats:
        """The predictor, with zero on the rows that aren't `finite`, so that arithmetic is safe."""
        return np.where(self.finite, self.eta, 0.0)

    @cached_property
    def runaway(self) -> tuple[list[int], Mask]:
        """The indices of the splines that have run away, and the rows at their far ends."""
        faces = self.state.faces
        return runaway_splines(self.problem, self.limiting_loss, faces, self.eta, self.extra)

    @cached_property
    def finite_weight(self) -> Floats:
        """The prior weights, with zero on the rows at an end: infinite, or a runaway spline's."""
        finite = np.isfinite(self.eta) & ~self.runaway[1]
        return self.problem.weight if finite.all() else self.problem.weight * finite

    @property
    def centring_weight(self) -> Floats:
        """The weights of the rows that the curves are centred on, where every curve is finite."""
        weight = self.finite_weight
        if self.remote_rows is not None:
            weight = weight * ~self.remote_rows
        for cone, ends in zip(self.problem.cones, self.infinite_ends, strict=True):
            # A loss that compares rows with each other can keep those beyond an infinite step.
            if ends.any() and not self.problem.loss.has_level:
                weight = weight * (expand(cone.rows, ends) == 0)
        return weight if weight.any() else self.problem.weight

    def centred(self) -> tuple[Floats, tuple[Floats, ...]]:
        """Return the linear coefficients and the curves, with the curves' means in the constant."""
        problem, weight = self.problem, self.centring_weight
        states = (self.state, *self.recessions)
        coef, curves = np.sum([state.coef for state in states], axis=0), []
        for term_index, mass in enumerate(replace(problem, anchors=None).at_nodes(weight, 1)):
            faces = [state.faces[term_index] for state in states]
            mean = sum(face.collect(mass) @ face.coef for face in faces) / weight.sum()
            values = faces[0].values() - mean
            for face in faces[1:]:
                values += face.values()
            curves.append(values)
            if problem.constant and problem.anchors is None:
                coef[0] += mean
        return coef, tuple(curves)


@dataclass(frozen=True)
class PassedOver:
    """A fit in directions that weren't chosen. There can be dozens, so it keeps no predictor."""

    outline: Fit
    # The rows whose predictor is -inf, and those where it is +inf, at a bit for each row.
    infinite_rows: NDArray[np.uint8]

    @classmethod
    def of(cls, fit: Fit) -> PassedOver:
        """Return what is needed to restore a fit."""
        infinite_rows = np.packbits([fit.eta == -np.inf, fit.eta == np.inf], axis=1)
        # Absorbed effects aren't in the state, so their predictor has to stay.
        eta = np.zeros(0) if fit.problem.levels is None else fit.eta
        return cls(replace(fit, eta=eta), infinite_rows)

    def restored(self) -> Fit:
        """Return the whole fit, as the optimum of a problem whose directions are settled."""
        problem = replace(self.outline.problem, choices=())
        if len(self.outline.eta):
            return replace(self.outline, problem=problem)
        eta = problem.predictor(self.outline.state)
        below, above = np.unpackbits(self.infinite_rows, axis=1, count=len(eta)).astype(bool)
        eta[below], eta[above] = -np.inf, np.inf
        return replace(self.outline, problem=problem, eta=eta)
