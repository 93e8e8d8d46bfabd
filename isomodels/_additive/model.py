"""The additive model: a linear part, shape terms, and a family."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

from isomodels._additive.instruments.identification import (
    check_excluded,
    check_first_stage,
    read_instruments,
)
from isomodels._additive.notes import additive_troubles
from isomodels._additive.results import IsoResults
from isomodels._design import Design, build_design, design_from_arrays
from isomodels._families.scale import with_scale
from isomodels._formula.scope import capture_context
from isomodels._inference.dispersion import (
    Choice,
    read_dispersion,
    solve_with_dispersion,
    with_dispersion,
)
from isomodels._inference.errors import Errors, read_errors, with_reference
from isomodels._inference.estimate import Estimate
from isomodels._inference.instruments.columns import Instruments
from isomodels._inference.instruments.estimator import (
    first_stage_form,
    instrumented_estimate,
    instrumented_fit,
)
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.penalties.shrinkage import read_shrink
from isomodels._options import check_flag
from isomodels._regression.fitted import Fitted
from isomodels._regression.model import RegressionModel, read_limits
from isomodels._regression.saving.solution import Solution
from isomodels._results.model_data import HoldsData
from isomodels._solver.problem import Fit, Problem
from isomodels._warn import warn


class IsoModel(RegressionModel, HoldsData):
    """A regression with linear columns and monotone terms, given as arrays.

    For a formula, use `isoreg`.

    Parameters
    ----------
    endog : array_like
        The response; or, for a binomial model, two columns of successes and failures.
    exog : array_like or None
        The linear columns. A constant is added unless there is one.
    iso : array_like, optional
        A column for each monotone term.
    increasing : bool, "auto" or a list of them
        The direction of every term, or of each.
    family, link, weights, freq_weights, offset, exposure, subset, missing
        As in `isoreg`.

    Examples
    --------
    >>> import isomodels as im
    >>> im.IsoModel([1, 3, 2, 6], None, iso=[10, 20, 30, 40]).fit().fittedvalues.round(6).tolist()
    [1.0, 2.5, 2.5, 6.0]
    """

    _TAKES_EFFECTS = True
    _TAKES_INSTRUMENTS = True

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        iso: Any = None,
        increasing: Any = True,
        family: Any = None,
        link: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        design = design_from_arrays(
            endog,
            exog,
            iso=iso,
            increasing=increasing,
            family=family,
            link=link,
            weights=weights,
            freq_weights=freq_weights,
            offset=offset,
            exposure=exposure,
            subset=subset,
            missing=missing,
        )
        self._bind(design)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        family: Any = None,
        link: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
    ) -> Self:
        """Set up a regression in which some effects are known only by their shape.

        `isoreg` and `IsoModel.from_formula` are the same function.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x + iso(w1) + iso(w2, increasing=False)"``. The shape terms are ``iso``,
            ``convex`` and ``concave``. ``[p ~ z]`` makes ``p`` endogenous, with the instrument
            ``z``. A formula is Python code: run only those that you trust.
        data : DataFrame or mapping
            A pandas or polars frame, or columns by name. It is never changed.
        family, link : str, optional
            "gaussian" (link "identity"), "binomial" ("logit", "probit" or "cloglog"), "poisson"
            ("log"), "gamma", "negative_binomial" or "quasipoisson" (all "log"), or "quasibinomial";
            or a statsmodels family, `Tweedie` among them. A link alone implies its family.
        weights : str or array_like, optional
            Precision weights, which are inversely proportional to each row's variance. For a
            binomial proportion, they are the numbers of trials.
        freq_weights : str or array_like, optional
            How many observations each row stands for.
        offset, exposure : str or array_like, optional
            The offset, and the log of the exposure, are added to the linear predictor.
        subset : array_like, optional
            A mask or index labels for the rows to use.
        missing : {"drop", "raise"}
            What to do about a row that lacks a value.
        eval_env : int or mapping
            Where to look for names that aren't columns. The default, 0, is among the caller's
            variables, and 1 is among those of its caller. A mapping gives the variables itself.

        Returns
        -------
        IsoModel
            Call its `fit`.

        Examples
        --------
        >>> import isomodels as im
        >>> cars = im.datasets.load("cars")
        >>> curves = "iso(weight, increasing=False) + iso(horsepower, increasing=False)"
        >>> print(im.isoreg(f"mpg ~ year + {curves}", cars).fit().params["year"].round(4))
        0.7659
        """
        design = build_design(
            formula,
            data,
            context=capture_context(eval_env),
            family=family,
            link=link,
            weights=weights,
            freq_weights=freq_weights,
            offset=offset,
            exposure=exposure,
            subset=subset,
            missing=missing,
        )
        return cls._from_design(design)

    def _bind(self, design: Design) -> None:
        super()._bind(design)
        self._instruments = read_instruments(design, self._live, self._coordinates, self._sample)

    def fit(
        self,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        debias: bool = False,
        shrink: bool | float = False,
        dispersion: str | float | None = None,
        use_t: bool | None = None,
        scale: str | float | None = None,
        tol: float | None = None,
        maxiter: int | None = None,
    ) -> IsoResults:
        """Find the exact least-squares or maximum-likelihood fit.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster", "HAC", "smooth"}
            The kind of standard errors, as in statsmodels. It applies to the curves too. "smooth"
            is the estimate of Cheng (2009). For a panel there are also "hac-panel", and
            "hac-groupsum", which is the estimate of Driscoll and Kraay (1998).
        cov_kwds : dict, optional
            For "cluster": ``groups``, ``use_correction`` and ``df_correction``. For "HAC":
            ``maxlags``, ``kernel`` and ``use_correction``. "hac-panel" takes those with ``groups``
            or ``time``, and "hac-groupsum" with ``time``. For any: ``use_t``.
        debias : bool
            Whether to remove the bias that the coefficients have when the linear columns are
            correlated with the shape terms' variables. The curves are then fitted again. An
            instrumented estimate has no such bias, and this changes nothing in it.
        shrink : bool or float
            Whether to draw in the ends of every monotone curve, by a penalty on its range. Such
            curves predict better, and have no infinite ends. A number multiplies the penalty.
        dispersion : {"ml", "adjusted"} or float, optional
            How a negative binomial's alpha is chosen: by maximum likelihood, with Cox and Reid's
            adjustment for the parameters fitted, or as this number. The default is "adjusted"
            if the model has a shape term, and otherwise "ml".
        use_t : bool, optional
            Whether Wald tests use t and F, rather than the normal and chi-square. By default they
            do in a family whose scale is estimated.
        scale : {"X2", "dev"} or float, optional
            How the scale is found: from Pearson's statistic or the deviance, over `df_resid`, or
            as this number. A Poisson or binomial model then becomes its quasi family, which has
            no likelihood.
        tol : float, optional
            The largest `kkt_violation` that counts as converged.
        maxiter : int, optional
            The most rounds that the solver may take.

        Returns
        -------
        IsoResults

        Examples
        --------
        >>> import isomodels as im
        >>> model = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars"))
        >>> model.fit("cluster", {"groups": "year"}, debias=True).converged
        True
        """
        errors = read_errors(cov_type, cov_kwds, self._design, self._live)
        errors = with_reference(errors, use_t, self._design.family, scale)
        check_flag("debias", debias)
        limits, design = read_limits(tol, maxiter), self._design
        choice = read_dispersion(dispersion, design.family, has_curves=bool(design.terms))
        fitted = self._solve(errors, bool(debias), limits, read_shrink(shrink), choice, scale)
        for message, category in additive_troubles(fitted):
            warn(message, category)
        return IsoResults(self, fitted)

    def _solve(
        self,
        errors: Errors,
        debias: bool,
        limits: dict[str, Any],
        shrink: float,
        dispersion: Choice,
        scale: str | float | None,
        saved: Solution | None = None,
    ) -> Fitted:
        family = with_scale(self._sample.family, scale)
        problem = replace(self._problem(), family=family, **limits)
        if saved is None:
            fit = solve_with_dispersion(problem, dispersion, shrink, self._check_identified)
        else:
            fit = saved.optimum(problem)
        if self._instruments is None:
            estimate = self._estimate(fit, errors, debias, saved)
        elif saved is None:
            estimate = self._instrumented(fit, problem, self._instruments, errors, shrink)
        else:
            first = first_stage_form(Linearisation(fit), self._instruments)
            estimate = instrumented_estimate(fit, first, errors)
        estimate, alpha = with_dispersion(estimate, dispersion)
        sample = replace(self._sample, family=estimate.fit.problem.family)
        return Fitted(self._design, self._live, sample, self._coordinates, estimate, limits, alpha)

    def _instrumented(
        self, pilot: Fit, problem: Problem, instruments: Instruments, errors: Errors, shrink: float
    ) -> Estimate:
        """Go from the least-squares fit to the instrumented one, which needs no debiasing."""
        linear = Linearisation(pilot)
        self._check_identified(pilot.problem, linear)
        first = first_stage_form(linear, instruments)
        check_first_stage(self._design, self._coordinates, pilot.problem, first)
        check_excluded(self._design, self._live, pilot.problem, first)
        solve = partial(solve_with_dispersion, choice=None, shrink=shrink)
        return instrumented_estimate(instrumented_fit(pilot, first, problem, solve), first, errors)

    def _restore(
        self, meta: Mapping[str, Any], arrays: Mapping[str, Any], *, same_design: bool
    ) -> IsoResults:
        errors = self._restore_errors(meta, arrays)
        shrink, dispersion = meta.get("shrink", 0.0), meta.get("dispersion")
        options = meta["debias"], dict(meta["limits"]), shrink, dispersion, meta.get("scale")
        fitted = self._solve(errors, *options, Solution.saved(meta, arrays, self._coordinates))
        return IsoResults(self, fitted)


isoreg = IsoModel.from_formula
