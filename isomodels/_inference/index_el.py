"""Empirical likelihood tests of a single-index direction, with the orthogonal score."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from isomodels._inference.el_dual import el_statistic
from isomodels._inference.index_scores import df_resid, exact_resid, orthogonal, tangent_columns
from isomodels._solver.index import score_weight
from isomodels._solver.index_link import Link, Sample, complement
from isomodels._types import Floats


@dataclass(frozen=True)
class Ratio:
    """-2 log R, with the counts that calibrate it."""

    statistic: float
    restrictions: int
    df_resid: int
    nobs: int

    def pvalue(self, calibration: str) -> float:
        """Refer the statistic to F, scaled by df_resid / nobs, or to chi-squared."""
        from scipy.special import chdtrc, fdtrc

        if self.df_resid <= 0:
            return math.nan
        if calibration == "chi2":
            return float(chdtrc(self.restrictions, self.statistic))
        scaled = self.statistic * self.df_resid / self.nobs / self.restrictions
        return float(fdtrc(self.restrictions, self.df_resid, scaled))


def orthogonal_ratio(sample: Sample, link: Link, free: Floats) -> Ratio:
    """Test a restricted fit, whose direction could make the moves in the columns of `free`."""
    tested = complement(np.column_stack((link.direction, free)))
    count = tested.shape[1]
    both = orthogonal(link, tangent_columns(sample, link, np.column_stack((tested, free))))
    columns, others = both[:, :count], both[:, count:]
    if free.size:
        # An error in the free coordinates moves each residual by the link's slope times their
        # columns, so that is the weight under which the tested columns must be orthogonal to them.
        root = np.sqrt(link.weights * score_weight(link))[:, None]
        columns = columns - others @ np.linalg.lstsq(others * root, columns * root, rcond=1e-9)[0]
    statistic = el_statistic(real_scores(link, columns))
    return Ratio(statistic, count, df_resid(link, free.shape[1]), len(link.index))


def real_scores(link: Link, columns: Floats) -> Floats:
    """Multiply whitened columns by the residuals, less any combination that is rounding error."""
    pull = link.weights * exact_resid(link)
    scores = columns * pull[:, None]
    values, vectors = np.linalg.eigh(scores.T @ scores)
    kept: Floats = scores @ vectors[:, values > 1e-14 * float(pull @ pull)]
    return kept
