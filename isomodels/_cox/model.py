"""Cox's model: a baseline hazard in each stratum, a linear part and shape terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from isomodels._cox.fitted import CoxFitted
from isomodels._cox.follow_up import FollowUp, strata_options
from isomodels._cox.identification import check_comparable, check_formula
from isomodels._cox.loss import CoxLoss
from isomodels._cox.notes import cox_troubles
from isomodels._cox.results import CoxResults
from isomodels._cox.risk_sets import RiskSets
from isomodels._cox.separation import with_layers, with_separation
from isomodels._design import Design, build_design
from isomodels._families.hazard import BRESLOW, EFRON
from isomodels._formula.scope import capture_context
from isomodels._inference.errors import Errors, read_errors, with_reference
from isomodels._inference.estimate import Estimate, debiased_fit
from isomodels._inference.inflation import deflated_slopes
from isomodels._inference.linearisation import Linearisation
from isomodels._inference.penalties.shrinkage import read_shrink, solve_shrunk
from isomodels._inference.penalties.smoothness import with_smoothness
from isomodels._options import check_choice, check_flag
from isomodels._regression.model import RegressionModel, read_limits
from isomodels._regression.saving.solution import Solution
from isomodels._results.model_data import HoldsData
from isomodels._solver.problem import Fit
from isomodels._warn import warn

_TIES = {"efron": EFRON, "breslow": BRESLOW}
_COV_TYPES = ("nonrobust", "HC0", "HC1", "cluster")


class CoxModel(RegressionModel, HoldsData):
    """A regression for a survival time, as `cox` returns it.

    Examples
    --------
    >>> import isomodels as im
    >>> im.cox("time ~ iso(dose)", {"time": [9, 7, 8, 3], "dose": [0, 1, 1, 0]})
    <CoxModel: time ~ iso(dose)>
    """

    _OWN_LEVEL = True

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        status: Any = None,
        entry: Any = None,
        strata: Any = None,
        ties: str = "efron",
        weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
    ) -> Self:
        """Set up a proportional hazards model, with effects known only by their shape.

        A row's hazard is a baseline times exp(eta), where eta is the sum of the formula's terms. So
        a rising curve means earlier events. There is no intercept, since the baseline is one.

        Parameters
        ----------
        formula : str
            As in `isoreg`. The response is the time of the event, or of censoring.
        data : DataFrame or mapping
            A pandas or polars frame, or columns by name. It is never changed.
        status : str or array_like, optional
            1 or True where the time is that of an event, and 0 or False where the row was censored.
            By default every row ends in an event.
        entry : str or array_like, optional
            When each row came under observation. It is at risk for entry < t <= time, so a subject
            whose variables change takes a row for each period. By default it is at risk from the
            start, time 0 included.
        strata : str, list of str or array_like, optional
            Groups that each have a baseline of their own.
        ties : {"efron", "breslow"}
            The rule for events at the same time. Breslow's, which is statsmodels' default, pulls
            hazard ratios towards 1 when ties are many.
        weights : str or array_like, optional
            How much each row counts, in its own event and in every risk set. For sampling weights,
            use robust errors.
        offset, subset, missing, eval_env
            As in `isoreg`.

        Returns
        -------
        CoxModel
            Call its `fit`.

        Examples
        --------
        >>> import isomodels as im
        >>> rows = {"time": [9, 7, 8, 3, 5, 2, 4, 1], "dose": [0, 0, 1, 1, 0, 2, 2, 1]}
        >>> res = im.cox("time ~ iso(dose)", rows, status=[0, 1, 1, 1, 1, 1, 1, 1]).fit()
        >>> res.terms["iso(dose)"].contrast(0, 2, exp=True)["estimate"].round(1).tolist()
        [5.7]
        """
        check_choice("ties", ties, _TIES)
        context = capture_context(eval_env)
        check_formula(formula, context)
        design = build_design(
            formula,
            data,
            context=context,
            family=_TIES[ties],
            weights=weights,
            offset=offset,
            subset=subset,
            missing=missing,
            absorb_intercept=True,
            others={"status": status, "entry": entry, **strata_options(strata)},
        )
        model = cls._from_design(design)
        model._follow_up.warn_of_labels()
        return model

    def _bind(self, design: Design) -> None:
        super()._bind(design)
        self._follow_up = FollowUp.read(design)
        spells = self._follow_up.spells.take(self._live)
        loss = CoxLoss(RiskSets(spells), efron=design.family == EFRON)
        self._sample = replace(self._sample, y=spells.event.astype(float), loss=loss)
        check_comparable(design, self._sample, self._coordinates)

    @property
    def family(self) -> Any:
        """None, since statsmodels has no family for a survival time."""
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
    ) -> CoxResults:
        """Find the exact maximum of the partial likelihood.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}
            "HC0" is the robust estimate of Lin and Wei (1989). Where a subject has several rows,
            cluster on the subject instead.
        cov_kwds : dict, optional
            For "cluster", ``groups``. As in statsmodels' ``PHReg``, there is no correction for the
            number of clusters unless ``use_correction`` is True.
        debias, shrink, use_t, tol, maxiter
            As in `IsoModel.fit`.

        Returns
        -------
        CoxResults

        Examples
        --------
        >>> import isomodels as im
        >>> rows = {"time": [9, 7, 8, 3, 5, 2, 4, 1], "dose": [0, 0, 1, 1, 0, 2, 2, 1]}
        >>> im.cox("time ~ iso(dose)", rows).fit("HC0", shrink=True).converged
        True
        """
        errors = with_reference(self._errors(cov_type, cov_kwds), use_t, self._design.family, None)
        check_flag("debias", debias)
        fitted = self._solve(errors, bool(debias), read_limits(tol, maxiter), read_shrink(shrink))
        for message, category in cox_troubles(fitted):
            warn(message, category)
        return CoxResults(self, fitted)

    def _errors(self, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> Errors:
        spellings = {name.lower(): name for name in _COV_TYPES}
        check_choice("cov_type", spellings.get(str(cov_type).lower(), cov_type), _COV_TYPES)
        errors = read_errors(cov_type, cov_kwds, self._design, self._live)
        return replace(errors, use_correction=bool((cov_kwds or {}).get("use_correction")))

    def _solve(
        self, errors: Errors, debias: bool, limits: dict[str, Any], shrink: float
    ) -> CoxFitted:
        problem = with_smoothness(replace(self._problem(), **limits))
        fit = with_separation(solve_shrunk(problem, shrink, self._check_identified))
        optimum = Linearisation(fit)
        self._check_identified(fit.problem, optimum)
        moved = None
        if debias:
            moved = debiased_fit(optimum, deflated_slopes(optimum))
            moved = replace(moved, remote_rows=fit.remote_rows)
        return self._fitted(optimum, moved, errors, limits)

    def _fitted(
        self, optimum: Linearisation, debiased: Fit | None, errors: Errors, limits: dict[str, Any]
    ) -> CoxFitted:
        debiased = debiased and with_layers(debiased)
        estimate = Estimate.build(optimum, errors, debias=bool(debiased), debiased=debiased)
        parts = self._design, self._live, self._sample, self._coordinates
        return CoxFitted(*parts, estimate, limits, follow_up=self._follow_up)

    def _restore(
        self, meta: Mapping[str, Any], arrays: Mapping[str, Any], *, same_design: bool
    ) -> CoxResults:
        errors, limits = self._restore_errors(meta, arrays), dict(meta["limits"])
        if (saved := Solution.saved(meta, arrays, self._coordinates)) is None:
            return CoxResults(self, self._solve(errors, meta["debias"], limits, meta["shrink"]))
        fit = with_layers(saved.optimum(replace(self._problem(), **limits)))
        fitted = self._fitted(Linearisation(fit), saved.reported(fit), errors, limits)
        return CoxResults(self, fitted)


cox = CoxModel.from_formula
