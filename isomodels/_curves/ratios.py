"""Effects on the link scale as ratios, such as odds ratios, for the option `exp=True`."""

from __future__ import annotations

import numpy as np

from isomodels._families.base import Family
from isomodels._options import check_flag
from isomodels._types import Floats


def check_exp(exp: bool, family: Family) -> None:
    """Refuse ratios under a link whose exponential means nothing."""
    check_flag("exp", exp)
    if exp and family.ratio_name is None:
        raise ValueError(
            f"exp=True gives no ratio under the {family.link_name} link. Leave it out, or fit "
            "with link='logit' for odds ratios."
        )


def as_ratios(values: Floats) -> Floats:
    """Return the exponentials, which are infinite where they are too large to hold."""
    with np.errstate(over="ignore"):
        return np.exp(values)
