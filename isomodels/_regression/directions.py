"""The note on a curve whose stated direction the data contradict."""

from __future__ import annotations

import numpy as np

from isomodels._inference.hypothesis import two_sided
from isomodels._linalg.bases import Blocks, expand
from isomodels._linalg.ordering import distinct
from isomodels._regression.fitted import Fitted
from isomodels._types import Floats, Ints

# The chance of a note on an assumption where that assumption just holds.
NOTE_LEVEL = 0.001


def _centred_ranks(codes: Ints, counts: Floats, weight: Floats) -> Floats:
    """Return the midranks of some numbered values, as shares, less their weighted mean."""
    shares = np.bincount(codes, counts) / counts.sum()
    ranks = (shares.cumsum() - shares / 2)[codes]
    return np.asarray(ranks - weight @ ranks / weight.sum())


def _trend_opposes(fitted: Fitted, term_index: int, sign: int) -> bool:
    """Say whether a line in the variable's ranks, in place of the curve, has the other sign."""
    estimate, points = fitted.estimate, fitted.sample.points[term_index]
    linear, fit = estimate.optimum, estimate.optimum.fit
    problem, weight = fit.problem, linear.weight
    curve = expand(problem.cones[term_index].rows, fit.state.faces[term_index].values())
    # The scores that the rows would have without this curve.
    partial = linear.scores + weight * curve
    group = np.zeros(len(points), dtype=np.intp) if points.group is None else points.group
    levels = Blocks(group, int(group.max()) + 1)
    _, codes = problem.cones[term_index].numbered() or distinct(points.columns[0])
    ranks = sign * _centred_ranks(codes, problem.counts, weight)
    if points.group is None and ranks @ partial >= 0:
        return False

    bases = problem.bases(fit.state.faces)
    bases[term_index] = levels
    x = problem.x if estimate.first_stage is None else problem.x - estimate.first_stage.unexplained
    column = linear.projector(bases, x[:, linear.n_constant :]).residuals(ranks[:, None])
    if not weight @ column[:, 0] ** 2 > 1e-10 * (weight @ ranks**2):
        return False
    # The larger variance guards against a model that is wrong about its own.
    scores = linear.row_scores
    assumed = estimate.errors.meat(scores, column)[0, 0]
    observed = scores.outer_products(column, 1 / problem.counts)[0, 0]
    margin = two_sided(2 * NOTE_LEVEL, estimate.df) * np.sqrt(max(assumed, observed))
    return bool(column[:, 0] @ partial < -margin)


def contradicted_directions(fitted: Fitted) -> list[str]:
    """Return a note for each curve whose stated direction the data clearly oppose."""
    if fitted.estimate.has_no_variance or not fitted.estimate.optimum.weight.any():
        return []
    notes = []
    for term_index, term in enumerate(fitted.design.terms):
        spec, rises = term.spec, term.spec.increasing[0]
        along_one_line = len(term.variables) == 1 and spec.pairs is None and spec.peak is None
        if not along_one_line or rises in (None, "auto"):
            continue
        if _trend_opposes(fitted, term_index, 1 if rises else -1):
            stated, seen = ("rise", "falls") if rises else ("fall", "rises")
            notes.append(
                f"The data contradict the direction of {term.name}. It is constrained to {stated}, "
                f"but {fitted.design.family.raised} {seen} with {term.variables[0].name}, so the "
                f"curve misses that trend. Use increasing={not rises}, or increasing='auto'."
            )
    return notes
