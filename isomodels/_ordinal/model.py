"""The cumulative-link model: thresholds, a linear part and shape terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from isomodels._design import Design, build_design
from isomodels._families.cumulative import LINKS
from isomodels._formula.scope import capture_context
from isomodels._inference.errors import Errors, read_errors, with_reference
from isomodels._inference.estimate import Estimate
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.penalties.shrinkage import read_shrink, solve_shrunk
from isomodels._inference.penalties.smoothness import with_smoothness
from isomodels._options import check_flag
from isomodels._ordinal.debiasing import debiased
from isomodels._ordinal.fitted import OrdinalFitted
from isomodels._ordinal.loss import OrdinalLoss
from isomodels._ordinal.notes import ordinal_troubles
from isomodels._ordinal.results import OrdinalResults
from isomodels._regression.model import RegressionModel, read_limits
from isomodels._regression.saving.solution import Solution
from isomodels._results.model_data import HoldsData
from isomodels._warn import warn


class OrdinalModel(RegressionModel, HoldsData):
    """A regression for an ordered response, as `ordinal` returns it.

    Its `endog` holds each row's level, counted from 0.

    Examples
    --------
    >>> import isomodels as im
    >>> im.ordinal("PID ~ age + iso(selfLR)", im.datasets.load("anes96"))
    <OrdinalModel: PID ~ age + iso(selfLR)>
    """

    _OWN_LEVEL = True

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        link: Any = "logit",
        weights: Any = None,
        freq_weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
    ) -> Self:
        """Set up a regression for an ordered response, with effects known only by their shape.

        The model is ``P(y <= k) = F(threshold[k] - eta)``, where eta is the sum of the formula's
        terms. So a positive effect makes higher levels more likely. There is no intercept, since
        the thresholds take its place.

        Parameters
        ----------
        formula : str
            As in `isoreg`. The response is an ordered Categorical, whole numbers, or any column
            with its order listed, as in ``C(grade, levels=['low', 'mid', 'high'])``. A level that
            has no rows is left out, with a warning.
        data : DataFrame or mapping
            A pandas or polars frame, or columns by name. It is never changed.
        link : {"logit", "probit", "cloglog"}
            F is the logistic or the normal distribution function, or ``1 - exp(-exp(t))``.
        weights : str or array_like, optional
            Each multiplies its row's log-likelihood. With sampling weights, use robust errors.
        freq_weights : str or array_like, optional
            How many observations each row stands for.
        subset, missing, eval_env
            As in `isoreg`.

        Returns
        -------
        OrdinalModel
            Call its `fit`.

        Examples
        --------
        >>> import isomodels as im
        >>> formula = "PID ~ age + educ + iso(selfLR) + iso(income)"
        >>> print(im.ordinal(formula, im.datasets.load("anes96")).fit().params["educ"].round(4))
        0.145
        """
        design = build_design(
            formula,
            data,
            context=capture_context(eval_env),
            family=LINKS[0],
            link=link,
            weights=weights,
            freq_weights=freq_weights,
            subset=subset,
            missing=missing,
            absorb_intercept=True,
        )
        return cls._from_design(design)

    def _bind(self, design: Design) -> None:
        super()._bind(design)
        if self._coordinates.level is None:
            constant = design.quoted(self._coordinates.to_params[:, 0].nonzero()[0])
            raise ValueError(
                f"The model is not identified: {constant} can make a constant on the fitted rows, "
                "and the thresholds are one already. Drop a column."
            )
        (latent,) = (family.latent for family in LINKS if family == design.family)
        self._loss = OrdinalLoss.of(latent, self._sample.y, self._sample.weight)
        self._sample = replace(self._sample, loss=self._loss)

    @property
    def family(self) -> Any:
        """None, since statsmodels has no family for an ordered response."""
        return None

    def fit(
        self,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        debias: bool = False,
        shrink: bool | float = False,
        use_t: bool | None = None,
        tol: float | None = None,
        maxiter: int | None = None,
    ) -> OrdinalResults:
        """Find the exact maximum-likelihood fit.

        Parameters
        ----------
        cov_type, cov_kwds, debias, shrink, use_t, tol, maxiter
            As in `IsoModel.fit`. Every covariance rests on the observed information, as those of
            statsmodels' ``OrderedModel`` do.

        Returns
        -------
        OrdinalResults

        Examples
        --------
        >>> import isomodels as im
        >>> model = im.ordinal("PID ~ age + iso(selfLR)", im.datasets.load("anes96"), link="probit")
        >>> model.fit("HC1", debias=True).converged
        True
        """
        errors = read_errors(cov_type, cov_kwds, self._design, self._live)
        errors = with_reference(errors, use_t, self._design.family, None)
        check_flag("debias", debias)
        fitted = self._solve(errors, bool(debias), read_limits(tol, maxiter), read_shrink(shrink))
        for message, category in ordinal_troubles(fitted):
            warn(message, category)
        return OrdinalResults(self, fitted)

    def _solve(
        self, errors: Errors, debias: bool, limits: dict[str, Any], shrink: float
    ) -> OrdinalFitted:
        problem = with_smoothness(replace(self._problem(), **limits))
        fit = solve_shrunk(problem, shrink, self._check_identified)
        optimum = Linearisation(fit)
        self._check_identified(optimum.fit.problem, optimum)
        moved = debiased(optimum) if debias else None
        estimate = Estimate.build(optimum, errors, debias=debias, debiased=moved)
        return self._fitted(estimate, limits)

    def _fitted(self, estimate: Estimate, limits: dict[str, Any]) -> OrdinalFitted:
        parts = self._design, self._live, self._sample, self._coordinates
        return OrdinalFitted(*parts, estimate, limits)

    def _restore(
        self, meta: Mapping[str, Any], arrays: Mapping[str, Any], *, same_design: bool
    ) -> OrdinalResults:
        errors = self._restore_errors(meta, arrays)
        debias, limits = meta["debias"], dict(meta["limits"])
        if (saved := Solution.saved(meta, arrays, self._coordinates)) is None:
            return OrdinalResults(self, self._solve(errors, debias, limits, meta["shrink"]))
        fit = saved.optimum(replace(self._problem(), **limits))
        return OrdinalResults(
            self, self._fitted(self._estimate(fit, errors, debias, saved), limits)
        )


ordinal = OrdinalModel.from_formula
