"""The tests of whole terms that the results of a model with additive curves offer."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from isomodels._bands.bands import Bands
from isomodels._design import Design
from isomodels._inference.hypothesis import Outcome, unknown_name
from isomodels._inference.validity import require
from isomodels._options import check_choice
from isomodels._results.outcome import TestResult, titled
from isomodels._results.wald import WaldResults

NULLS = ("flat", "linear", "shape")
_CLAIMS = {"flat": "is flat", "linear": "is linear", "shape": "has its shape"}
_METHOD_NAMES = {"simulate": "simulated", "score": "score"}


class TermTests(WaldResults, ABC):
    """Tests of a term as a whole, and a table of them."""

    _design: Design
    _bands: Bands

    @abstractmethod
    def _simulated_test(self, term_index: int, null: str, resampling: dict[str, int]) -> Outcome:
        """Simulate the likelihood ratio of a shape term under the null."""

    def test_term(
        self,
        name: str,
        null: str = "flat",
        *,
        n_boot: int = 999,
        seed: int = 0,
        n_jobs: int = 1,
        method: str = "simulate",
    ) -> TestResult:
        """Test that a term has no effect, that it is a straight line, or that it has its shape.

        Parameters
        ----------
        name : str
            A key of `terms`. A linear term gets the Wald test that its coefficients are zero.
        null : {"flat", "linear", "shape"}
            The hypothesis. "flat" is that the term has no effect, and "linear" that it is a
            straight line. "shape" is that it has the stated shape, which is tested against a spline
            with no constraint.
        n_boot, seed, n_jobs : int
            The number of simulations, their seed, and the number of workers.
        method : {"simulate", "score"}
            "simulate" compares the likelihood ratio with those of samples drawn under the
            hypothesis. With robust errors, it draws them by a wild bootstrap. "score" is the quick
            test that `summary` shows, and is only for a flat curve.

        Returns
        -------
        TestResult

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.test_term("iso(year)", null="linear", n_boot=99).pvalue
        0.01
        """
        check_choice("null", null, NULLS)
        check_choice("method", method, _METHOD_NAMES)
        names = [term.name for term in self._design.terms]
        columns = self._design.linear_terms.get(name)
        if columns and null == "flat":
            rows = np.eye(len(self._names))[list(columns)]
            return titled(f"Wald test that {name} is zero", self._wald(rows)(np.zeros(len(rows))))
        if name not in names:
            raise unknown_name(name, names, "shape term")
        term_index = names.index(name)
        if method == "score" and null != "flat":
            raise ValueError("method='score' tests only null='flat'. Use method='simulate'.")
        require(method, self._bands.estimate, [term_index])
        if method == "score":
            return titled(f"Score test that {name} is flat", self._bands.score_test(term_index))
        term = self._design.terms[term_index]
        levels = any(variable.kind == "level" for variable in term.variables)
        if null == "linear" and (levels or term.spec.peak is not None):
            raise ValueError(
                f"A straight line is no special case of {name}, which has "
                f"{'levels' if levels else 'a peak'}, so it can't be the null. Use null='flat' or "
                "'shape'."
            )
        resampling = {"n_boot": n_boot, "seed": seed, "n_jobs": n_jobs}
        outcome = self._simulated_test(term_index, null, resampling)
        return titled(f"Simulated test that {name} {_CLAIMS[null]}", outcome)

    def anova(
        self, *, n_boot: int = 999, seed: int = 0, n_jobs: int = 1, method: str = "simulate"
    ) -> pd.DataFrame:
        """Test each term for having no effect, given all the others.

        Parameters
        ----------
        n_boot, seed, n_jobs, method
            As in `test_term`.

        Returns
        -------
        pandas.DataFrame
            A row for each term but the intercept, with columns statistic, pvalue and method.

        Examples
        --------
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> res.anova(n_boot=99)["method"].to_dict()
        {'weight': 'Wald', 'iso(year)': 'simulated'}
        """
        check_choice("method", method, _METHOD_NAMES)
        methods = {
            name: "Wald"
            for name, columns in self._design.linear_terms.items()
            if self._spreads[list(columns)].any()
        }
        methods |= {term.name: _METHOD_NAMES[method] for term in self._design.terms}
        tests = [
            self.test_term(name, n_boot=n_boot, seed=seed, n_jobs=n_jobs, method=method)
            for name in methods
        ]
        table = [(test.statistic, test.pvalue) for test in tests]
        frame = pd.DataFrame(table, list(methods), ["statistic", "pvalue"], dtype=float)
        return frame.assign(method=list(methods.values()))
