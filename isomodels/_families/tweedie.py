"""Tweedie's family, for amounts that are often exactly zero, such as claims or rainfall."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from isomodels._families.base import Family, LogLink, bounded_exp
from isomodels._families.gamma import Gamma
from isomodels._families.quasi_poisson import QuasiPoisson
from isomodels._types import Floats

_EXAMPLE = "family=sm.families.Tweedie(var_power=1.5)"


class Tweedie(LogLink):
    """Sums of a Poisson number of Gamma amounts, with variance `scale * mean**var_power`."""

    name = "tweedie"
    ratio_name = "ratio of means"
    floor = 0.0
    response_rule = "cannot be negative"
    settings = ("var_power",)

    def __init__(self, var_power: float = np.nan) -> None:
        self.var_power = var_power

    @property
    def label(self) -> str:
        return f"{self.name} {self.var_power:g}"

    def configured(self, settings: Mapping[str, Any]) -> Family:
        if "var_power" not in settings:
            raise ValueError(f"Tweedie's family needs its power. Write {_EXAMPLE}, for example.")
        power = float(settings["var_power"])
        if not 1 <= power <= 2:
            raise ValueError(
                f"Tweedie's var_power must lie between 1 and 2; got {power:g}. Write {_EXAMPLE}, "
                "for example."
            )
        # At its two ends the family is one that has a name and formulas of its own.
        return {1.0: QuasiPoisson(), 2.0: Gamma()}.get(power, Tweedie(power))

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        low, high = 1 - self.var_power, 2 - self.var_power
        positive = y > 0
        log_y = np.log(y + ~positive)
        # In terms of log(mean / y), nothing cancels as the power nears 1 or 2.
        excess = (eta - log_y).clip(-300, 300)
        shape = np.expm1(high * excess) / high - np.expm1(low * excess) / low
        return 2 * np.where(positive, np.exp(high * log_y) * shape, bounded_exp(high * eta) / high)

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        observed = y * bounded_exp((1 - self.var_power) * eta)
        expected = self.information(eta)
        curvature = (self.var_power - 1) * observed + (2 - self.var_power) * expected
        return observed - expected, curvature

    def information(self, eta: Floats) -> Floats:
        return bounded_exp((2 - self.var_power) * eta)

    def _claims(self, mean: Floats, weight: Floats, scale: float) -> tuple[Floats, float]:
        """Return the expected number of amounts in each sum, and the Gamma shape of one."""
        high = 2 - self.var_power
        return weight * mean**high / (high * scale), high / (self.var_power - 1)

    def saturated(self, y: Floats, weight: Floats, scale: float) -> Floats:
        # The density is the series of Dunn and Smyth (2005). At a mean of zero, a zero is certain.
        result, positive = np.zeros(len(y)), y > 0
        number, shape = self._claims(y[positive], weight[positive], scale)
        result[positive] = _log_series(number, shape) - (1 + shape) * number - np.log(y[positive])
        return result

    def draw(self, mean: Floats, weight: Floats, scale: float, rng: np.random.Generator) -> Floats:
        number, shape = self._claims(mean, weight, max(scale, 1e-9))
        size = np.divide(mean, number * shape, out=np.ones(len(mean)), where=number > 0)
        return rng.gamma(rng.poisson(number) * shape, size)


def _log_series(number: Floats, shape: float) -> Floats:
    """Return the log of the sum over j >= 1 of z**j / (j! Gamma(j shape)).

    Here z is `number * (number * shape)**shape`. The terms form a bell around j = `number`, so a
    wide bell is summed at every few terms, which is exact to rounding.
    """
    log_z = np.log(number) + shape * np.log(number * shape)
    width = np.sqrt(number / (1 + shape))
    stride = np.maximum(np.floor(width / 2), 1)
    total = np.full(len(number), -np.inf)
    for step in range(-40, 41):
        j = np.maximum(np.rint(number), 1) + step * stride
        valid = j >= 1
        j = np.where(valid, j, 1.0)
        term = j * log_z - special.gammaln(j + 1) - special.gammaln(j * shape)
        total = np.logaddexp(total, np.where(valid, term, -np.inf))
    return np.asarray(total + np.log(stride))
