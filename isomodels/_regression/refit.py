"""The same estimate under another assumption about the errors."""

from __future__ import annotations

from typing import Any, Self

from isomodels._inference.penalties.shrinkage import shrink_option
from isomodels._regression.fitted import Fitted


class OtherCovariances:
    """statsmodels' way to change the covariance after the fit."""

    _fitted: Fitted
    model: Any

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **options: Any
    ) -> Self:
        """Return the same fit with another covariance, which its curves' intervals then use too.

        Parameters
        ----------
        cov_type, use_t
            As in `fit`.
        **options
            What `fit` takes in `cov_kwds`, such as ``groups`` or ``maxlags``.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.get_robustcov_results("cluster", groups="year").cov_type
        'cluster'
        """
        fitted, estimate = self._fitted, self._fitted.estimate
        # Only a model that takes these options can have set them.
        of_family = {
            "dispersion": fitted.dispersion and fitted.dispersion.choice,
            "scale": fitted.sample.family.scale_rule,
        }
        refitted: Self = self.model.fit(
            cov_type,
            options,
            debias=estimate.debiased,
            shrink=shrink_option(estimate.fit.problem),
            use_t=estimate.errors.use_t if use_t is None else use_t,
            **{name: value for name, value in of_family.items() if value is not None},
            **fitted.limits,
        )
        return refitted
