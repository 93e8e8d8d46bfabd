"""From a saved file back to results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from isomodels._additive.model import IsoModel
from isomodels._design.record import clusters_on_kept_rows, design_from_record
from isomodels._errors import readable_errors
from isomodels._formula.scope import capture_context
from isomodels._ordinal.model import OrdinalModel
from isomodels._results.model import Model
from isomodels._single_index.model import SingleIndexModel
from isomodels._storage.archive import PathLike, damaged, read_record
from isomodels._types import Floats
from isomodels._warn import warn

_KINDS: dict[str, type[Model]] = {
    "isoreg": IsoModel,
    "ordinal": OrdinalModel,
    "single_index": SingleIndexModel,
}

# The saved arrays that a restored fit must agree with, and what a message calls each.
_COMPARED = {"params": "coefficients", "fittedvalues": "fitted values", "bse": "standard errors"}
# A difference counts once it passes both a share of the number's spread and a share of its size.
_TOLERANCE = 1e-6
_ROUNDING = 1e-12
_OTHER_DESIGN = (
    "The saved formula no longer gives the values that it was fitted on, because isomodels or a "
    "library now reads it differently. The model has been fitted again to today's values, so its "
    "numbers may differ from the saved ones. Check them, and save it again."
)


@readable_errors
def load(path: PathLike, *, eval_env: int | Mapping[str, Any] = 0) -> Any:
    """Read results that `save` wrote.

    The file holds no pickle, but its formula is Python code, and loading runs it. Open only files
    that you would trust as you would a script.

    Parameters
    ----------
    path : str or os.PathLike
        The file.
    eval_env : int or mapping
        Where to look for functions of your own that the formula calls. By default, among the
        caller's variables.

    Returns
    -------
    results
        They predict, summarise and test as the saved ones did.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import isomodels as im
    >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(path := pathlib.Path(folder, "cars.isomodel"))
    ...     im.load(path)
    <IsoResults: mpg ~ weight + iso(year)>
    """
    context = capture_context(eval_env)
    meta, arrays = read_record(path)
    try:
        design_arrays, fit_arrays = _in_folder("design/", arrays), _in_folder("fit/", arrays)
        design, same_design = design_from_record(meta["design"], design_arrays, context)
        if not same_design and "groups" in fit_arrays:
            fit_arrays["groups"] = clusters_on_kept_rows(design, fit_arrays["groups"])
        model = _KINDS[meta["kind"]]._from_design(design)
        results = model._restore(meta["fit"], fit_arrays, same_design=same_design)
        if same_design:
            _warn_if_moved(results._record()[1], fit_arrays, design.endog)
        else:
            warn(_OTHER_DESIGN, "EstimationWarning")
    except (LookupError, TypeError) as error:
        raise damaged(path, repr(error)) from error
    return results


def _in_folder(folder: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arrays in one folder of the archive, under their names within it."""
    return {
        name.removeprefix(folder): array
        for name, array in arrays.items()
        if name.startswith(folder)
    }


def _warn_if_moved(now: Mapping[str, Floats], saved: Mapping[str, Floats], endog: Floats) -> None:
    """Warn if the numbers of the restored fit differ from the saved ones by more than rounding."""
    errors = np.nan_to_num(saved.get("bse", 0.0), posinf=0.0)
    margins = {
        "params": _TOLERANCE * (np.abs(saved["params"]) + errors),
        "fittedvalues": _TOLERANCE * np.abs(endog - np.median(endog)).mean(),
        # The errors move with the weights of the last round, which are less exact than the fit.
        "bse": 100 * _TOLERANCE * errors,
    }
    changes = []
    for name, label in _COMPARED.items():
        # Early files lack the fitted values, and those of an index model the standard errors.
        if name not in saved:
            continue
        if now[name].shape != saved[name].shape:
            changes.append(f"another number of {label}")
            continue
        finite = np.isfinite(now[name]) & np.isfinite(saved[name])
        before = np.where(finite, saved[name], 0.0)
        distance = np.abs(np.where(finite, now[name], 0.0) - before)
        moved = distance > margins[name] + _ROUNDING * np.abs(before)
        if moved.any():
            changes.append(f"other {label} ({moved.sum():,}, by up to {distance[moved].max():.3g})")
    if changes:
        warn(
            f"The fit, worked out again from the saved data, has {' and '.join(changes)} than when "
            "it was saved. To get the saved numbers, load it with the versions of isomodels and "
            "its libraries that saved it.",
            "EstimationWarning",
        )
