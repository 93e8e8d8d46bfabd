"""The average effect of each linear column on each level's probability."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from isomodels._ordinal.delta import Gradients
from isomodels._ordinal.fitted import OrdinalFitted
from isomodels._results.margins import Margins
from isomodels._types import Floats


class _Rows:
    """The fitted rows, with P(y > k) and its first two derivatives at each threshold."""

    def __init__(self, fitted: OrdinalFitted) -> None:
        fit = fitted.estimate.fit
        self.family, self.coef = fit.problem.family, fitted.estimate.coef
        self.margins = fit.eta[:, None] - fitted.thresholds.values
        self.shares = fit.problem.counts / fit.problem.counts.sum()

    def _slopes(self, margins: Floats) -> tuple[Floats, Floats]:
        finite = np.isfinite(margins)
        density, bend = self.family.mean_slopes(np.where(finite, margins, 0.0))
        density *= finite * self.shares[:, None]
        return density, density * bend

    def slope(self, row: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean derivative in a column whose coefficient is `row @ coef`.

        After it come its own derivatives in each row's predictor and in the coefficients.
        """
        first, second = self._slopes(self.margins)
        coefficient, total = row @ self.coef, first.sum(axis=0)
        return coefficient * total, coefficient * second, np.outer(row, total)

    def switch(self, row: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the same for the change as the column goes from 0 to 1."""
        coefficient = row @ self.coef
        on, off = (self.margins + ((end - values) * coefficient)[:, None] for end in (1, 0))
        change = self.shares @ (self.family.mean(on) - self.family.mean(off))
        on_slope, off_slope = self._slopes(on)[0], self._slopes(off)[0]
        by_coefficient = (1 - values) @ on_slope + values @ off_slope
        return change, on_slope - off_slope, np.outer(row, by_coefficient)


def _by_column(fitted: OrdinalFitted, dummy: bool) -> Iterator[tuple[Floats, Floats, Floats]]:
    rows, exog = _Rows(fitted), fitted.design.exog[fitted.live]
    for row, values in zip(fitted.coordinates.to_params, exog.T, strict=True):
        is_dummy = dummy and np.isin(values, (0, 1)).all()
        yield rows.switch(row, values) if is_dummy else rows.slope(row)


def level_margins(fitted: OrdinalFitted, *, dummy: bool) -> Margins:
    """Return the effects for each column in turn, with one for each level."""
    labels, layout = fitted.thresholds.labels, fitted.delta.profile.layout
    # P(y = k) is P(y > k - 1) less P(y > k).
    to_levels = np.diff(np.eye(len(labels)), axis=0)
    to_cuts = layout.cut_of == np.arange(layout.n_cuts)[:, None]
    parts = [
        (effect, by_eta, -to_cuts.astype(float) * by_eta.sum(axis=0), by_coef)
        for effect, by_eta, by_coef in _by_column(fitted, dummy)
    ]
    if not parts:
        raise ValueError("The model has no linear column. For the curves, use effects().")
    effects, *gradients = (
        np.hstack([part @ to_levels for part in kind]) for kind in zip(*parts, strict=True)
    )
    cov = fitted.delta.covariance(Gradients(*gradients))
    # A coefficient that ran off to infinity has no effect that could be stated.
    adrift = fitted.estimate.cov.undetermined(fitted.coordinates.to_params).repeat(len(labels))
    effects[adrift] = cov[adrift] = cov[:, adrift] = np.nan
    design = fitted.design
    names = [f"{column}: {label}" for column in design.exog_names for label in labels]
    return Margins(design.endog_name, names, effects, cov, fitted.estimate.df)
