"""A family as statsmodels spells it, for scripts that read a model's `family`."""

from __future__ import annotations

from typing import Any

import numpy as np

from isomodels._families.base import Family
from isomodels._warn import keep_filters


def as_statsmodels(family: Family) -> Any:
    """Return statsmodels' family with the same link and variance function.

    A setting that is left for the fit to estimate, such as alpha, is NaN.
    """
    with keep_filters():
        from statsmodels.genmod import families

    def find(module: Any, name: str) -> Any:
        # Capitals sort first, so the class is found before any deprecated alias of it.
        return next(getattr(module, key) for key in sorted(dir(module)) if key.lower() == name)

    link = find(families.links, family.link_name)()
    settings = {name: getattr(family, name, np.nan) for name in family.settings}
    return find(families, family.name.removeprefix("quasi").replace("_", ""))(link, **settings)
