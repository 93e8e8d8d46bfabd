"""The exact Newton step on a fixed set of faces, by a dense factorisation."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from isomodels._linalg.cholesky import ridged_factor
from isomodels._solver.problem import State
from isomodels._types import Floats, Ints, Mask

# Up to this many inequalities, adding them one at a time is quicker than pivoting in blocks.
_FEW = 24
# Pivoting gives up after this many exchanges in a row that leave no fewer signs wrong.
_PATIENCE = 6


def _constraint_rows(state: State, chosen: Mask) -> Floats:
    """Return the chosen slacks as the rows of a matrix, with a column for each coefficient."""
    rows = np.zeros((np.count_nonzero(chosen), state.size))
    first_row = first_slack = 0
    for face, columns in zip(state.faces, state.slices, strict=True):
        marked = chosen[first_slack : first_slack + face.n_slacks]
        if count := int(np.count_nonzero(marked)):
            rows[first_row : first_row + count, columns] = face.slack_rows(marked)
        first_row, first_slack = first_row + count, first_slack + len(marked)
    return rows


def _block_pivoting(products: Floats, slack: Floats, binding: Mask) -> Floats | None:
    """Find multipliers m >= 0 with slack + products @ m >= 0, one of each pair being zero.

    This is block principal pivoting (Júdice and Pires 1994), from a guess at those that bind. It
    takes a few factorisations, but returns None if it cycles or the inequalities are dependent.
    """
    fewest_wrong, stalls = len(slack) + 1, 0
    while stalls < _PATIENCE:
        multipliers, kept = np.zeros(len(slack)), binding.nonzero()[0]
        if len(kept):
            system = products.take(kept, axis=0).take(kept, axis=1)
            factor, solved, failed = lapack.dposv(system.T, -slack[kept], lower=1, overwrite_a=1)
            if failed or factor.diagonal().min() < 1e-6:
                return None
            multipliers[kept] = solved
        wrong = np.where(binding, multipliers, slack + products @ multipliers) < 0
        n_wrong = int(np.count_nonzero(wrong))
        if not n_wrong:
            return multipliers
        stalls = 0 if n_wrong < fewest_wrong else stalls + 1
        fewest_wrong = min(fewest_wrong, n_wrong)
        binding = binding ^ wrong
    return None


class _WorkingSet:
    """The inequalities that a step has violated so far, where the Hessian is the identity."""

    def __init__(self, size: int) -> None:
        # Each one's index among all the slacks, its normal of unit length, and its multiplier.
        self.indices = np.zeros(0, dtype=np.intp)
        self.normals, self.multipliers = np.zeros((0, size)), np.zeros(0)
        self._products = np.zeros((0, 0))

    def add(self, indices: Ints, normals: Floats) -> None:
        """Take in more inequalities, with the guess that they bind."""
        normals /= np.sqrt(np.einsum("ij,ij->i", normals, normals))[:, None]
        self.indices = np.concatenate([self.indices, indices])
        self.normals = np.concatenate([self.normals, normals])
        self.multipliers = np.concatenate([self.multipliers, np.ones(len(indices))])

    def correction(self, target: Floats) -> Floats:
        """Return the shortest move that takes a point to where all the inequalities hold."""
        from scipy.optimize import nnls

        count, found = len(self.indices), None
        if count > _FEW:
            self._extend_products()
            found = _block_pivoting(self._products, self.normals @ target, self.multipliers > 0)
        if found is None and count:
            found = nnls(self.normals.T, -target, maxiter=30 * count + 100)[0]
        if found is not None:
            self.multipliers = found
        return self.multipliers @ self.normals

    def _extend_products(self) -> None:
        """Bring the normals' inner products up to date, keeping those that are known."""
        known, count = len(self._products), len(self.normals)
        if known == count:
            return
        products = np.empty((count, count))
        products[:known, :known] = self._products
        products[known:] = self.normals[known:] @ self.normals.T
        products[:known, known:] = products[known:, :known].T
        self._products = products


def exact_step(
    state: State, hessian: Floats, gradient: Floats, least_slack: float, relative_ridge: float
) -> tuple[Floats, Mask]:
    """Return the step that is best for the quadratic model, and the inequalities that bind it.

    Every slack must stay non-negative, but few bind. So this solves the dual, a non-negative
    least-squares problem in the inequalities that have been found violated so far.
    """
    factor, ridge = ridged_factor(hessian, relative_ridge)

    def whiten(values: Floats) -> Floats:
        return np.asarray(lapack.dtrtrs(factor, values, lower=1)[0])

    def unwhiten(values: Floats) -> Floats:
        return np.asarray(lapack.dtrtrs(factor, values, lower=1, trans=1)[0])

    current, working = state.flat(), _WorkingSet(state.size)
    whitened_current, step = current @ factor, np.zeros(state.size)
    # The second pass centres the ridge on the first's answer, which squares its small error.
    for _ in range(2):
        free_step = whiten(gradient + ridge * step)
        while True:
            step = unwhiten(free_step + working.correction(whitened_current + free_step))
            violated = state.slack(current + step) < -least_slack / 2
            violated[working.indices] = False
            if not violated.any():
                break
            working.add(violated.nonzero()[0], whiten(_constraint_rows(state, violated).T).T)
    binding = np.zeros(len(violated), dtype=bool)
    binding[working.indices[working.multipliers > 0]] = True
    return step, binding
