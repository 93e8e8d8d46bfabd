"""Newton steps on a fixed set of faces: exact when they are few, iterative when they are many."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from isomodels._solver.problem import State
from isomodels._solver.span import Span
from isomodels._types import Floats, Mask

# Steps of different terms can be collinear. This ridge, relative to the diagonal, pulls towards the
# current point and not towards zero, so it picks the shortest step and leaves the optimum alone.
_RIDGE = 1e-9


def unit_diagonal(gram: Floats) -> Floats:
    """Scale cross-products in place to a unit diagonal, and return the columns' lengths."""
    squares = gram.diagonal()
    largest = squares.max(initial=0) or 1.0
    lengths: Floats = np.sqrt(np.where(squares > 1e-30 * largest, squares, largest))
    gram /= lengths
    gram /= lengths[:, None]
    return lengths


def _constraint_rows(state: State, chosen: Mask, size: int) -> Floats:
    """Return the chosen slacks as rows of a matrix."""
    rows, done, seen = np.zeros((chosen.sum(), size)), 0, 0
    for face, own in zip(state.faces, state.slices(), strict=True):
        count = len(face.slack(face.coef))
        mine = chosen[seen : seen + count]
        if mine.any():
            rows[done : done + mine.sum(), own] = face.slack(np.eye(len(face.coef)))[mine]
        done, seen = done + mine.sum(), seen + count
    return rows


def exact_step(state: State, gram: Floats, gradient: Floats, least: float) -> tuple[Floats, Mask]:
    """Minimise the quadratic model over the faces, keeping every slack non-negative.

    Few of the inequalities bind, so this solves the dual, a non-negative least-squares problem in
    those found violated so far. Returns the step and the inequalities that bind.
    """
    from scipy.optimize import nnls

    lengths = unit_diagonal(gram)
    size, ridge = len(lengths), _RIDGE
    while True:
        gram.flat[:: size + 1] += ridge
        factor, failed = linalg.lapack.dpotrf(gram, lower=1)
        if not failed:
            break
        if ridge > 1:
            raise np.linalg.LinAlgError("The fit overflowed; rescale the response or the weights.")
        ridge *= 100

    def divide(values: Floats, transposed: int) -> Floats:
        return np.asarray(linalg.lapack.dtrtrs(factor, values, lower=1, trans=transposed)[0])

    current = state.flat()
    here = factor.T @ (current * lengths)
    seen = np.zeros(len(state.slack(current)), dtype=bool)
    order, normals = np.zeros(0, dtype=np.intp), np.zeros((size, 0))
    multipliers, step = np.zeros(0), np.zeros(size)
    # The second pass centres the ridge on the first's answer, which squares its small error.
    for _ in range(2):
        free = divide(gradient / lengths + ridge * step * lengths, 0)
        while True:
            if len(order):
                multipliers = nnls(normals, -(here + free), maxiter=30 * len(order) + 100)[0]
            step = divide(free + normals @ multipliers, 1) / lengths
            violated = (state.slack(current + step) < -least / 2) & ~seen
            if not violated.any():
                break
            seen |= violated
            new = divide((_constraint_rows(state, violated, size) / lengths).T, 0)
            normals = np.hstack([normals, new / np.linalg.norm(new, axis=0)])
            order = np.append(order, violated.nonzero()[0])
    binding = np.zeros(len(seen), dtype=bool)
    binding[order[multipliers > 0]] = True
    return step, binding


def conjugate_gradients(
    span: Span, weight: Floats, gradient: Floats, rtol: float, maxiter: int
) -> tuple[Floats, bool]:
    """Solve the normal equations without forming them; also say whether `rtol` was met."""
    from scipy.sparse.linalg import LinearOperator, cg

    squares = span.diagonal(weight)
    scale = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))

    def product(coef: Floats) -> Floats:
        return np.asarray(scale * span.sums(weight * span.apply(scale * coef)) + 1e-13 * coef)

    operator = LinearOperator((span.size, span.size), matvec=product, dtype=float)
    solution, unfinished = cg(operator, scale * gradient, rtol=rtol, maxiter=maxiter)
    return scale * solution, not unfinished
