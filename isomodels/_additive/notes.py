"""The notes under the summary of an additive model."""

from __future__ import annotations

import numpy as np

from isomodels._additive.alpha_notes import alpha_notes, alpha_troubles
from isomodels._additive.instruments.summary import instrument_troubles
from isomodels._additive.misfit import wrong_dispersion
from isomodels._additive.panel_notes import dropped_for_effects, short_panel
from isomodels._regression.directions import contradicted_directions
from isomodels._regression.fitted import Fitted
from isomodels._regression.notes import bias, curve_notes, runaways, shrinking_remedy
from isomodels._regression.troubles import Trouble, troubles


def additive_troubles(fitted: Fitted) -> list[Trouble]:
    """Return the warnings of a fit."""
    return troubles(fitted, [*alpha_troubles(fitted), *instrument_troubles(fitted)])


def _infinite_rows(fitted: Fitted) -> list[str]:
    ends = [
        f"{count:,} at exactly {int(side > 0)}"
        for side in (-np.inf, np.inf)
        if (count := np.count_nonzero(fitted.estimate.fit.eta == side))
    ]
    note = (
        f"Some rows are fitted at an end of the mean's range ({' and '.join(ends)}). They are "
        "infinite on the link scale, and have no weight in the standard errors."
    )
    return [note + shrinking_remedy(fitted)] if ends else []


# Each gives the notes of one kind that apply to a fit, and they are printed in this order.
_CHECKS = (
    dropped_for_effects,
    _infinite_rows,
    runaways,
    contradicted_directions,
    wrong_dispersion,
    short_panel,
    bias,
    alpha_notes,
    curve_notes,
)


def notes(fitted: Fitted) -> list[str]:
    """Return the notes for the summary, beginning with the fit's warnings."""
    warnings = [message for message, _ in additive_troubles(fitted)]
    return warnings + [note for check in _CHECKS for note in check(fitted)]
