"""The monotone single-index model: y = link(x'a) + error, with the link unknown."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from isomodels._additive.model import IsoModel
from isomodels._design import Design, build_design, design_from_arrays
from isomodels._formula.scope import capture_context
from isomodels._inference.resample import check_resampling
from isomodels._linalg.whitening import CollinearError
from isomodels._options import check_choice, check_count, check_flag
from isomodels._results.model import Model
from isomodels._single_index.fitted import IndexData, IndexFitted, IndexOptions
from isomodels._single_index.inference.clusters import read_groups
from isomodels._single_index.link_curve import LinkCurve
from isomodels._single_index.notes import METHODS, NO_LIMIT_LAW, troubles
from isomodels._single_index.results import SingleIndexResults
from isomodels._single_index.saving import with_solution
from isomodels._single_index.solver.problem import IndexProblem
from isomodels._storage.codec import tree_from_record
from isomodels._types import Floats, Ints
from isomodels._warn import warn


class SingleIndexModel(Model):
    """A response that is an unknown monotone function of one index, given as arrays.

    For a formula, use `single_index`.

    Parameters
    ----------
    endog : array_like
        The response, which may be 0/1.
    exog : array_like
        Two or more columns. Leave out the constant, since the model has no intercept.
    increasing, weights, subset, missing
        As in `single_index`.

    Examples
    --------
    >>> import numpy as np
    >>> import isomodels as im
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(2000, 2))
    >>> y = (x @ [0.6, 0.8]) ** 3 + rng.normal(size=2000)
    >>> im.SingleIndexModel(y, x).fit().params.round(1).tolist()
    [0.6, 0.8]
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        increasing: bool = True,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
    ) -> None:
        check_flag("increasing", increasing)
        design = design_from_arrays(
            endog, exog, weights=weights, subset=subset, missing=missing, absorb_intercept=True
        )
        self._bind(design)
        self._orient(increasing)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        increasing: bool = True,
        weights: Any = None,
        subset: Any = None,
        missing: str = "drop",
        eval_env: int | Mapping[str, Any] = 0,
    ) -> Self:
        """Set up the model y = link(x'a) + error, for a monotone link and a of unit length.

        With a 0/1 response, this is binary choice with no assumed link. `single_index` and
        `SingleIndexModel.from_formula` are the same function.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x1 + x2 + C(g)"``, with two or more columns, one of them continuous.
            There is no intercept. A formula is Python code: run only those that you trust.
        data : DataFrame or mapping
            A pandas or polars frame, or columns by name. It is never changed.
        increasing : bool
            Whether the link rises. A falling link gives the same fit with every sign reversed.
        weights : str or array_like, optional
            Precision weights.
        subset : array_like, optional
            A mask or index labels for the rows to use.
        missing : {"drop", "raise"}
            What to do about a row that lacks a value.
        eval_env : int or mapping
            Where to look for names that aren't columns. The default, 0, is among the caller's
            variables, and 1 is among those of its caller. A mapping gives the variables itself.

        Returns
        -------
        SingleIndexModel
            Call its `fit`.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.single_index("inlf ~ educ + exper + age", im.datasets.load("mroz")).fit()
        >>> (res.params > 0).tolist()
        [True, True, False]
        """
        check_flag("increasing", increasing)
        design = build_design(
            formula,
            data,
            context=capture_context(eval_env),
            weights=weights,
            subset=subset,
            missing=missing,
            absorb_intercept=True,
        )
        model = cls._from_design(design)
        model._orient(increasing)
        return model

    def _bind(self, design: Design) -> None:
        super()._bind(design)
        if design.terms:
            raise ValueError(
                f"A single-index model takes no shape term such as {design.terms[0].name}: its "
                "link function is the monotone part. Write the variable plainly, or use isoreg."
            )
        weight = np.ones(len(design.endog)) if design.weights is None else design.weights
        live: Ints | slice = slice(None) if weight.all() else weight.nonzero()[0]
        y, exog, weight = design.endog[live], design.exog[live], weight[live]
        # The solver squares both, and dividing by a power of two loses nothing.
        y_unit, weight_unit = _power_of_two(y), _power_of_two(weight)
        self._check_identified(y, exog)
        try:
            problem = IndexProblem.from_columns(exog, y / y_unit, weight / weight_unit)
        except CollinearError as error:
            raise _not_identified(
                f"the columns {design.quoted(error.columns)} are collinear on the fitted rows, "
                "given the constant that the link carries. Drop one."
            ) from None
        self._data = IndexData(design, live, problem, y_unit, weight_unit)

    def _orient(self, increasing: bool) -> None:
        """Fit a falling link as a rising one, of the columns with their signs changed."""
        if not increasing:
            self._data = replace(self._data, problem=replace(self._data.problem, sign=-1))

    def _check_identified(self, y: Floats, exog: Floats) -> None:
        n_rows, size = exog.shape
        if size < 2:
            found = f"only {self._design.quoted([0])}" if size else "none"
            raise _not_identified(
                f"an index needs two or more columns, and there is {found}. For a monotone "
                "function of one variable, use isoreg('y ~ iso(x)', data)."
            )
        if n_rows <= size:
            raise _not_identified(f"{size} columns need more than {n_rows} rows. Drop some.")
        if y.min() == y.max():
            raise _not_identified(
                f"the response {self.endog_names!r} is constant on the fitted rows, so every "
                "direction fits it. Use rows on which it varies."
            )
        if (constant := np.flatnonzero((exog == exog[0]).all(axis=0))).size:
            raise _not_identified(
                f"{self._design.quoted(constant[:1])} is constant on the fitted rows, and the link "
                "already carries the level. Drop it."
            )

    def fit(
        self,
        method: str = "score",
        *,
        debias: bool = False,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        n_boot: int = 199,
        seed: int = 0,
        n_jobs: int = 1,
    ) -> SingleIndexResults:
        """Estimate the direction and the link. Standard errors wait until they are asked for.

        Parameters
        ----------
        method : {"score", "efficient", "ls"}
            "score" suits most data. It makes the residuals uncorrelated with the columns (Otsu,
            Takahata and Xu 2019). "efficient" is more precise where the link's slope varies much.
            "ls" finds a local minimum of the sum of squares, and has no standard errors.
        debias : bool
            Whether to remove the bias that skewed or dependent columns can cause. It arises when
            the columns' means are curved functions of the index. "ls" can't be debiased.
        cov_type : {"bootstrap", "sandwich"}, optional
            The default is a bootstrap of the rows. The sandwich is quicker, but its errors can be
            too small.
        cov_kwds : dict, optional
            ``{"groups": ...}`` names clusters, by a column name or a label for each row. Every
            test and interval then allows for them, or is refused.
        n_boot, seed, n_jobs : int
            The bootstrap's resamples, seed and workers. `n_jobs` doesn't change the answer.

        Returns
        -------
        SingleIndexResults

        Examples
        --------
        >>> import isomodels as im
        >>> model = im.single_index("mpg ~ weight + year", im.datasets.load("cars"))
        >>> model.fit("efficient", debias=True).converged
        True
        """
        check_choice("method", method, METHODS)
        check_flag("debias", debias)
        if cov_type == "cluster":
            raise ValueError("For clusters, pass cov_kwds={'groups': ...} and leave out cov_type.")
        check_choice("cov_type", cov_type, (None, "bootstrap", "sandwich"))
        check_count("n_boot", n_boot, 2)
        check_resampling(n_boot=n_boot, seed=seed, n_jobs=n_jobs)
        if method != "ls":
            cov_type = cov_type or "bootstrap"
        elif debias:
            raise ValueError("debias=True changes a score. Use method='score' or 'efficient'.")
        elif cov_type is not None:
            raise ValueError(NO_LIMIT_LAW)
        options = IndexOptions(method, bool(debias), cov_type, int(n_boot), int(seed), int(n_jobs))
        clusters = read_groups(cov_kwds, self._design, self._data.live)
        return self._report(IndexFitted.estimate(self._data.clustered(clusters), options))

    def _report(self, fitted: IndexFitted) -> SingleIndexResults:
        """Warn of whatever needs care in a new fit, and return its results."""
        for message, category in troubles(fitted):
            warn(message, category)
        return SingleIndexResults(self, fitted)

    def _link_curve(self, fitted: IndexFitted) -> LinkCurve:
        """Regress the response isotonically on the fitted index, to get the link's intervals."""
        data, (index, slack) = self._data, fitted.knots()
        weights = data.problem.sample.weight / data.problem.sample.weight.mean()
        model = IsoModel.from_formula(
            f"y ~ iso(index, increasing={data.problem.sign > 0}) - 1",
            {"y": data.design.endog[data.live], "index": index},
            family="binomial" if data.binary else "gaussian",
            weights=weights,
            eval_env={},
        )
        # The model says nothing of the variance, except that a 0/1 response's follows its mean.
        known_variance = data.binary and weights.min() == weights.max()
        if (clusters := fitted.data.problem.clusters) is not None:
            results = model.fit("cluster", {"groups": clusters})
        else:
            results = model.fit("nonrobust" if known_variance or not fitted.df_resid else "HC1")
        return LinkCurve(results.terms["iso(index)"], slack)

    def _restore(
        self, meta: Mapping[str, Any], arrays: Mapping[str, Any], *, same_design: bool
    ) -> SingleIndexResults:
        self._orient(meta["increasing"])
        clusters = arrays["groups"].astype(np.intp) if "groups" in arrays else None
        if clusters is not None and clusters.shape != self._data.problem.sample.y.shape:
            raise TypeError("the clusters don't match the rows")
        data = self._data.clustered(clusters)
        options, params = IndexOptions(**meta["options"]), arrays["params"]
        if not same_design:
            # The saved direction belongs to other columns.
            return self._report(IndexFitted.estimate(data, options))
        if params.shape != (len(self.exog_names),):
            raise TypeError("the coefficients don't match the columns")
        strong = tuple(meta.get("strong_columns", ()))
        fitted = IndexFitted(data, options, params, meta["converged"], meta["n_iter"], strong)
        if "solution" not in meta:
            return SingleIndexResults(self, fitted)
        fitted, draws = with_solution(fitted, tree_from_record(meta["solution"], arrays))
        results = SingleIndexResults(self, fitted)
        if draws is not None:
            results._draws = draws
        return results


def _power_of_two(values: Floats) -> float:
    """Return the largest power of two that doesn't exceed the values' greatest size."""
    return math.ldexp(0.5, math.frexp(float(np.abs(values).max()))[1])


def _not_identified(problem: str) -> ValueError:
    return ValueError(f"The direction is not identified: {problem}")


single_index = SingleIndexModel.from_formula
