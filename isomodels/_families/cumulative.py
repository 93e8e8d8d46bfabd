"""An ordered response, for which P(y <= k) = F(threshold k - eta) and F is a binomial link."""

from __future__ import annotations

import numpy as np

from isomodels._families.base import LinkOnly
from isomodels._families.binomial import Binomial, Cloglog, Logit, Probit
from isomodels._types import Floats


class Cumulative(LinkOnly):
    """The mean is the chance of a level above a threshold at zero."""

    name = "ordinal"
    has_levels = True

    def __init__(self, latent: Binomial, link_label: str, ratio_name: str | None) -> None:
        self.latent, self.link_name = latent, latent.link_name
        self.link_label, self.ratio_name = link_label, ratio_name

    def cases(self, *, robust: bool) -> tuple[str, ...]:
        return ("ordinal", "robust ordinal") if robust else ("ordinal",)

    def mean(self, eta: Floats) -> Floats:
        finite = np.isfinite(eta)
        log_above = self.latent.log_chances(-np.where(finite, eta, 0.0))[1]
        return np.where(finite, np.exp(log_above), np.heaviside(eta, 0.0))

    def link(self, mean: Floats) -> Floats:
        return -self.latent.link(1 - mean)

    def mean_slopes(self, eta: Floats) -> tuple[Floats, Floats]:
        density, bend = self.latent.mean_slopes(-eta)
        return density, -bend


LINKS = (
    Cumulative(Logit(), "log-odds of a higher {}", "odds ratio"),
    Cumulative(Probit(), "probit of a higher {}", None),
    # A rise in eta lowers the hazard of stopping at each level.
    Cumulative(Cloglog(), "latent scale of {}", "inverse hazard ratio"),
)
