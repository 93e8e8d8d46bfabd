"""A design with a sum of curves, as the arrays and cones that the solver takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from isomodels._design import Design
from isomodels._inference.errors import Errors, restore_errors
from isomodels._inference.estimate import Estimate
from isomodels._inference.identification import AbsorbedError, absorbed_columns
from isomodels._inference.linearisation import Linearisation
from isomodels._messages import listed
from isomodels._options import check_count
from isomodels._regression.gaps import absorbed_beside_gaps, find_gaps
from isomodels._regression.saving.solution import Solution
from isomodels._regression.within import within_columns
from isomodels._results.model import Model
from isomodels._solver.problem import Cones, Fit, Problem
from isomodels._solver.sample import Sample
from isomodels._types import Ints


def read_limits(tol: float | None, maxiter: int | None) -> dict[str, Any]:
    """Return those of `tol` and `maxiter` that the user set, as fields of a `Problem`."""
    limits: dict[str, Any] = {}
    if tol is not None:
        if isinstance(tol, bool) or not (isinstance(tol, Real) and 0 < tol < 1):
            raise ValueError(f"tol must lie between 0 and 1; got {tol!r}.")
        limits["tol"] = float(tol)
    if maxiter is not None:
        check_count("maxiter", maxiter)
        limits["maxiter"] = int(maxiter)
    return limits


class RegressionModel(Model):
    """A model whose predictor is a linear part plus a sum of curves."""

    # Whether the solver gets a constant even where the design has neither a constant nor a curve.
    _OWN_LEVEL: ClassVar[bool] = False

    def _bind(self, design: Design) -> None:
        super()._bind(design)
        n_rows = len(design.endog)
        counts = np.ones(n_rows) if design.freq_weights is None else design.freq_weights
        weight = counts if design.weights is None else counts * design.weights
        offset = np.zeros(n_rows) if design.offset is None else design.offset
        live: Ints | slice = slice(None) if weight.all() else weight.nonzero()[0]
        exog = design.exog[live]
        weight = weight[live]
        levels = None if design.effects is None else design.effects.levels.take(live)
        if levels is None:
            free_level = self._OWN_LEVEL or bool(design.terms)
            coordinates = self._find_coordinates(exog, weight, free_level=free_level)
            x = coordinates.whiten(exog)
        else:
            coordinates, x = within_columns(design, exog, levels.within(weight))
        self._live, self._coordinates = live, coordinates
        self._sample = Sample(
            design.endog[live],
            x,
            weight,
            offset[live],
            counts[live],
            design.family,
            coordinates.constant,
            tuple(term.spec for term in design.terms),
            tuple(at if isinstance(live, slice) else at.take(live) for at in design.points),
            levels,
        )

    def _problem(self) -> Problem:
        """Return the problem of the design's family, with every direction that is open."""
        design, sample = self._design, self._sample
        problem = sample.problem([self._cones(term) for term in range(len(design.terms))])
        return replace(problem, gaps=find_gaps(design, design.exog[self._live], sample, problem))

    def _estimate(
        self, fit: Fit, errors: Errors, debias: bool, saved: Solution | None = None
    ) -> Estimate:
        """Refuse a new optimum that isn't identified, and otherwise prepare its inference."""
        linear = Linearisation(fit)
        if saved is not None:
            return Estimate.build(linear, errors, debias=debias, debiased=saved.reported(fit))
        self._check_identified(fit.problem, linear)
        return Estimate.build(linear, errors, debias=debias)

    def _cones(self, term_index: int) -> Cones:
        try:
            return self._sample.options(term_index)
        except ValueError as error:
            raise ValueError(f"Can't fit {self._design.terms[term_index].name}: {error}") from None

    def _check_identified(self, problem: Problem, linear: Linearisation | None = None) -> None:
        exog = self._design.exog[self._live]
        if any(gaps.dummies for gaps in problem.gaps):
            columns = absorbed_beside_gaps(self._design, exog, problem)
        else:
            columns = absorbed_columns(problem, exog, self._coordinates, linear)
        if columns is None:
            return
        what = "a combination of " * (len(columns) > 1) + self._design.quoted(columns)
        terms = listed([term.name for term in self._design.terms], spell=str)
        raise AbsorbedError(
            f"The model is not identified: {what} itself has the shape of {terms}, so the data "
            "can't tell their effects apart. Drop it from the linear part.",
            columns.tolist(),
        )

    def _restore_errors(self, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> Errors:
        errors = restore_errors(meta["errors"], arrays)
        if errors.groups and len(errors.groups[0]) != len(self._sample.y):
            raise ValueError(
                "The saved formula now keeps other rows than it was fitted on, so the saved "
                "clusters don't line up with them. Fit the model again from the data."
            )
        return errors
