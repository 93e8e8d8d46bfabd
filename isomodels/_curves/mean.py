"""The mean response along one curve, with the rest of the model held at a single row."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from isomodels._bands.targets import Targets
from isomodels._curves.curve import Curve
from isomodels._design import Design, Rows
from isomodels._design.typical import columns_in, shared_columns, typical_row
from isomodels._inference.level_effects import LevelEffects
from isomodels._inference.validity import require
from isomodels._messages import listed
from isomodels._types import Floats, Points


@dataclass(frozen=True)
class MeanCurve:
    """One term's curve on the scale of the response."""

    curve: Curve
    design: Design
    # The user's values of the other variables.
    at: Any
    # Takes the model's linear columns to the solver's.
    whiten: Callable[[Floats], Floats]
    # The row at which the rest of the model is held.
    row: Rows
    # The fit's absorbed effects, if it has any.
    effects: LevelEffects | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls,
        curve: Curve,
        design: Design,
        at: Any,
        whiten: Callable[[Floats], Floats],
        effects: LevelEffects | None = None,
    ) -> MeanCurve:
        """Hold the other variables at `at`, or else at their medians and commonest levels."""
        if shared := shared_columns(design.spec, curve._term_index):
            raise ValueError(
                f"{listed(shared)} appears both in {curve._term.name} and in another term, so the "
                "rest of the model can't be held fixed. Use get_prediction on rows of your own."
            )
        row = typical_row(design, at)
        for term_index, points in enumerate(row.points):
            Curve(design.terms[term_index], curve._bands, term_index)._refuse_unseen(points)
        return cls(curve, design, at, whiten, row, effects=effects)

    def in_group(self, group: int | None) -> MeanCurve:
        """Return the mean in one group of `by=`, which the rest of the model may read too."""
        by = self.design.spec.formula.shapes[self.curve._term_index].by
        if group is None or by is None or self.curve._term.by is None:
            return self
        if by.column is None:
            raise ValueError(
                f"The mean can't be drawn for each value of by={by.text}. Make it a column of "
                "the data, or use get_prediction on rows of your own."
            )
        at = self.at if isinstance(self.at, Mapping) else {}
        if self.at is not None and not isinstance(self.at, Mapping):
            at = {name: self.at[name] for name in self.design.spec.inputs if name in self.at}
        label = self.curve._term.by.decode([group])[0]
        return self.of(self.curve, self.design, {**at, by.column: label}, self.whiten, self.effects)

    def _targets(self, points: Points) -> Targets:
        repeated = np.zeros(len(points), dtype=np.intp)
        every = {k: at.take(repeated) for k, at in enumerate(self.row.points)}
        every[self.curve._term_index] = points
        return Targets(self.whiten(self.row.exog)[repeated], every)

    @property
    def range(self) -> tuple[float, float]:
        """The limits of the mean, which it reaches only where the predictor is infinite."""
        return self.design.family.mean_range

    def label(self, response: str) -> str:
        """Return the name of the mean, for an axis."""
        return f"{'Probability' if self.design.family.has_trials else 'Mean'} of {response}"

    def _as_means(self, eta: Floats) -> Floats:
        offset = 0.0 if self.row.offset is None else self.row.offset[0]
        return self.curve._estimate.fit.problem.family.mean(eta + offset + self._effect)

    @cached_property
    def _effect(self) -> float:
        """The effects of the levels that `at` names, and the average effect of each other set."""
        fit, total = self.curve._estimate.fit, 0.0
        if self.effects is None or fit.problem.levels is None:
            return total
        named = set() if self.at is None else set(self.at.keys())
        calls, sets = self.design.spec.formula.effects, fit.problem.levels.sets
        for call, blocks, values, (level,) in zip(
            calls, sets, self.effects.values, self.row.levels, strict=True
        ):
            if not columns_in(self.design.spec, list(call.variables)) <= named:
                total += np.average(values[blocks.labels], weights=fit.centring_weight)
            elif level < 0:
                raise ValueError(
                    f"at gives a level of {call.name!r} that wasn't fitted. Choose another."
                )
            else:
                total += values[level]
        return float(total)

    def __call__(self, points: Points) -> Floats:
        """Return the mean at some points of the curve."""
        return self._as_means(self.curve._bands.values(self._targets(points)))

    def method(self, *, joint: bool) -> str:
        """Return the method of the intervals, or refuse them if none is valid."""
        require("prediction", self.curve._estimate, ())
        return self.curve._bands.choose("wald" if joint else None, range(len(self.row.points)))

    def limits(self, points: Points, alpha: float, *, joint: bool = False) -> Floats:
        """Return a row of two limits for the mean at each point, as `summary_frame` gives them."""
        targets, method = self._targets(points), self.method(joint=joint)
        return self._as_means(self.curve._bands.limits(targets, alpha, method, joint=joint))
