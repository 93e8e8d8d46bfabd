"""The exact Newton step on a fixed set of faces, by a dense factorisation."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from isomodels._linalg.cholesky import ridged_factor
from isomodels._solver.problem import State
from isomodels._types import Floats, Mask

# Up to this many inequalities, adding them one at a time is quicker than pivoting in blocks.
_FEW = 24


def _constraint_rows(state: State, chosen: Mask, size: int) -> Floats:
    """Return the chosen slacks as rows of a matrix."""
    rows, done, seen = np.zeros((np.count_nonzero(chosen), size)), 0, 0
    for face, own in zip(state.faces, state.slices, strict=True):
        mine = chosen[seen : seen + face.n_slacks]
        if count := int(np.count_nonzero(mine)):
            rows[done : done + count, own] = face.slack_rows(mine)
        done, seen = done + count, seen + len(mine)
    return rows


def _pivot(products: Floats, slack: Floats, binding: Mask) -> Floats | None:
    """Find multipliers m >= 0 with slack + products @ m >= 0, one of each pair being zero.

    Block principal pivoting (Júdice and Pires 1994), from a guess at those that bind. It takes a
    few factorisations, but gives up (None) if it cycles or the inequalities are dependent.
    """
    fewest, chances = len(slack) + 1, 0
    while chances < 6:
        multipliers, kept = np.zeros(len(slack)), binding.nonzero()[0]
        if len(kept):
            own = products.take(kept, axis=0).take(kept, axis=1)
            factor, solved, failed = lapack.dposv(own.T, -slack[kept], lower=1, overwrite_a=1)
            if failed or factor.diagonal().min() < 1e-6:
                return None
            multipliers[kept] = solved
        wrong = np.where(binding, multipliers, slack + products @ multipliers) < 0
        if not (count := int(np.count_nonzero(wrong))):
            return multipliers
        fewest, chances = (count, 0) if count < fewest else (fewest, chances + 1)
        binding = binding ^ wrong
    return None


def exact_step(
    state: State, gram: Floats, gradient: Floats, least: float, relative_ridge: float
) -> tuple[Floats, Mask]:
    """Minimise the quadratic model over the faces, keeping every slack non-negative.

    Few of the inequalities bind, so this solves the dual, a non-negative least-squares problem in
    those found violated so far. Returns the step and the inequalities that bind.
    """
    from scipy.optimize import nnls

    factor, ridge = ridged_factor(gram, relative_ridge)

    def divide(values: Floats, transposed: int) -> Floats:
        return np.asarray(lapack.dtrtrs(factor, values, lower=1, trans=transposed)[0])

    current, size = state.flat(), len(gram)
    here = current @ factor
    seen = np.zeros(sum(face.n_slacks for face in state.faces), dtype=bool)
    order, normals, products = np.zeros(0, dtype=np.intp), np.zeros((0, size)), np.zeros((0, 0))
    multipliers, step = np.zeros(0), np.zeros(size)
    # The second pass centres the ridge on the first's answer, which squares its small error.
    for _ in range(2):
        free = divide(gradient + ridge * step, 0)
        while True:
            found = None
            if len(order) > _FEW:
                products = _extended(products, normals)
                found = _pivot(products, normals @ (here + free), multipliers > 0)
            if found is None and len(order):
                found = nnls(normals.T, -(here + free), maxiter=30 * len(order) + 100)[0]
            multipliers = multipliers if found is None else found
            step = divide(free + multipliers @ normals, 1)
            violated = ((state.slack(current + step) < -least / 2) & ~seen).nonzero()[0]
            if not len(violated):
                break
            chosen = np.zeros(len(seen), dtype=bool)
            chosen[violated] = seen[violated] = True
            new = divide(_constraint_rows(state, chosen, size).T, 0).T
            new /= np.sqrt(np.einsum("ij,ij->i", new, new))[:, None]
            normals, order = np.concatenate([normals, new]), np.concatenate([order, violated])
            multipliers = np.concatenate([multipliers, np.ones(len(violated))])
    binding = np.zeros(len(seen), dtype=bool)
    binding[order[multipliers > 0]] = True
    return step, binding


def _extended(products: Floats, rows: Floats) -> Floats:
    """Return rows @ rows.T, given the products of the first few."""
    known = len(products)
    if known == len(rows):
        return products
    result = np.empty((len(rows), len(rows)))
    result[:known, :known], result[known:] = products, rows[known:] @ rows.T
    result[:known, known:] = result[known:, :known].T
    return result
