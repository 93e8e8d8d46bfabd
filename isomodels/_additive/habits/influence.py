"""How much each row matters to the fit: leverages, studentised residuals and Cook's distances."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from isomodels._errors import ReadableErrors
from isomodels._inference.linearisation import Linearisation, ObservedLinearisation
from isomodels._linalg.bases import ratio
from isomodels._options import check_flag
from isomodels._regression.fitted import Fitted
from isomodels._types import Floats

# A leverage within this distance of 1 is 1.
_FULL_LEVERAGE = 1e-9


class RowInfluence(ReadableErrors):
    """The influence of each row, under statsmodels' names, as `get_influence` returns it.

    The measures are those of the linear model in the columns and the curves' steps, so they don't
    allow for the steps moving when a row is left out. A row that is alone on a step has leverage
    1, and NaN for the others. With frequency weights, each measure is that of one observation.

    Attributes
    ----------
    hat_matrix_diag : numpy.ndarray
        The leverages.
    resid_studentized, resid_studentized_internal, resid_studentized_external : numpy.ndarray
        The residuals over their standard errors. The last takes the scale from the other rows.
    resid_press : numpy.ndarray
        The residual that each row would have if it were left out.
    cooks_distance : tuple
        Cook's distances, and their p-values.
    dffits, dffits_internal : tuple
        The change in each row's fit, in standard errors, and the usual threshold.
    dfbeta, dfbetas : numpy.ndarray
        Each row's effect on each coefficient; the second is in standard errors.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
    >>> round(float(res.get_influence().hat_matrix_diag.sum()), 6) == res.df_model + 1
    True
    """

    def __init__(self, fitted: Fitted, observed: bool) -> None:
        self._fitted = fitted
        expected = fitted.estimate.optimum
        problem, df = expected.fit.problem, expected.df_resid
        self._least_squares = problem.family.least_squares
        linear = expected
        if observed and not self._least_squares:
            linear = ObservedLinearisation(expected.fit)
        leverages = linear.leverages / problem.counts
        left = np.where(1 - leverages > _FULL_LEVERAGE, 1 - leverages, np.nan)

        pearson = expected.pearson_residuals
        has_scale = expected.df_scale is None or not expected.is_perfect
        scale = expected.scale if has_scale else np.nan
        internal = pearson / np.sqrt(scale * left)
        scale_without = np.full(len(left), scale)
        if expected.df_scale is not None:
            rest = scale * expected.df_scale - pearson**2 / left
            enough = (rest > 0) & (expected.df_scale > 1)
            scale_without = np.where(enough, rest, np.nan) / (expected.df_scale - 1)
        external = pearson / np.sqrt(scale_without * left)

        odds = leverages.clip(min=0) / left
        cooks = internal**2 * odds / (expected.rank or np.nan)
        threshold = 2 * np.sqrt(expected.rank / expected.n_obs)
        changes = self._coefficient_changes(linear, pearson / left)
        if self._least_squares:
            by_row = expected.plain.rows @ (expected.plain.mix @ fitted.coordinates.to_params.T)
            errors = np.sqrt(np.outer(scale_without, expected.weight @ by_row**2))
        else:
            errors = fitted.estimate.cov.errors_of(fitted.coordinates.to_params)

        placed = self._on_all_rows
        self.hat_matrix_diag = placed(leverages, 0.0)
        self.resid_studentized = self.resid_studentized_internal = placed(internal)
        self.resid_studentized_external = placed(external)
        self.resid_press = placed((problem.y - problem.family.mean(expected.fit.eta)) / left)
        self.cooks_distance = placed(cooks), placed(special.fdtrc(expected.rank, df, cooks))
        self.dffits_internal = placed(internal * np.sqrt(odds)), threshold
        self.dffits = placed(external * np.sqrt(odds)), threshold
        self.dfbeta = placed(changes)
        self.dfbetas = placed(changes / np.where(errors > 0, errors, np.nan))

    def _coefficient_changes(self, linear: Linearisation, deleted_residuals: Floats) -> Floats:
        """Return, by one Newton step, how far each row moves each of the user's coefficients."""
        to_params, influence = self._fitted.coordinates.to_params, linear.plain
        root_weights = np.sqrt(ratio(linear.weight, linear.fit.problem.counts))
        changes = influence.rows @ (influence.mix @ to_params.T)
        changes *= (root_weights * deleted_residuals)[:, None]
        changes[:, self._fitted.estimate.cov.undetermined(to_params)] = np.nan
        return changes

    def _on_all_rows(self, values: Floats, without_weight: float = np.nan) -> Floats:
        result = np.full((len(self._fitted.design.endog), *values.shape[1:]), without_weight)
        result[self._fitted.live] = values
        return result

    def summary_frame(self) -> pd.DataFrame:
        """Return the measures with a row for each row of the data, under statsmodels' headings.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.get_influence().summary_frame().columns[:4].tolist()
        ['dfb_Intercept', 'dfb_weight', 'cooks_d', 'standard_resid']
        """
        design = self._fitted.design
        columns = {f"dfb_{name}": self.dfbetas[:, j] for j, name in enumerate(design.exog_names)}
        columns["cooks_d"] = self.cooks_distance[0]
        columns["standard_resid"] = self.resid_studentized
        columns["hat_diag"] = self.hat_matrix_diag
        columns["dffits_internal"] = self.dffits_internal[0]
        if self._least_squares:
            columns["student_resid"] = self.resid_studentized_external
            columns["dffits"] = self.dffits[0]
        return pd.DataFrame(columns, design.index)


class Diagnostics:
    """statsmodels' way to the measures of influence."""

    _fitted: Fitted

    def get_influence(self, observed: bool = True) -> RowInfluence:
        """Return each row's leverage, studentised residual and effect on the coefficients.

        Each step of a curve counts as a column, and is held where it is. After debiasing, the
        measures are still those of the plain fit.

        Parameters
        ----------
        observed : bool
            Whether a GLM's rows are weighted by the observed information, or by the expected.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> bool(res.get_influence().cooks_distance[0].max() < 1)
        True
        """
        check_flag("observed", observed)
        if self._fitted.estimate.instrumented:
            raise ValueError(
                "These measures of influence hold for least squares, and not for an instrumented "
                "estimate. To see what some rows do, fit again without them, with subset=."
            )
        return RowInfluence(self._fitted, observed)
