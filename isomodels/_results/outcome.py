"""What the tests other than Wald's return."""

from __future__ import annotations

from dataclasses import dataclass

from isomodels._inference.hypothesis import Outcome


@dataclass(frozen=True, repr=False)
class TestResult:
    """The outcome of a likelihood-ratio, empirical-likelihood or term test.

    Attributes
    ----------
    statistic, pvalue : float
        The statistic, and the chance of one as large if the hypothesis holds.
    df_num, df_denom : float or None
        The degrees of freedom of the reference distribution, where it has them.

    Examples
    --------
    >>> import isomodels as im
    >>> res = im.isoreg("inlf ~ kidslt6 + iso(exper, link='logit')", im.datasets.load("mroz")).fit()
    >>> res.lr_test("kidslt6 = 0")
    <Likelihood-ratio test of kidslt6 = 0: statistic=..., p=..., df_num=1>
    """

    __test__ = False  # Keeps pytest from collecting it, for its name, in a user's test module.

    _title: str
    statistic: float
    pvalue: float
    df_num: int | None = None
    df_denom: float | None = None

    def __repr__(self) -> str:
        parts = {"statistic": self.statistic, "p": self.pvalue}
        parts |= {name: df for name in ("df_num", "df_denom") if (df := getattr(self, name))}
        return f"<{self._title}: {', '.join(f'{k}={v:.6g}' for k, v in parts.items())}>"


def titled(title: str, outcome: Outcome) -> TestResult:
    """Return an outcome under a title that says what was tested."""
    numbers = float(outcome.statistic), float(outcome.pvalue)
    return TestResult(title, *numbers, outcome.df_num, outcome.df_denom)
