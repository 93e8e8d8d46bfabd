"""From a saved file back to results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from isomodels._additive.model import IsoModel
from isomodels._additive.results import IsoResults
from isomodels._cox.model import CoxModel
from isomodels._cox.results import CoxResults
from isomodels._design.saving.record import clusters_on_kept_rows, design_from_record
from isomodels._design.saving.without_rows import outline_from_record
from isomodels._errors import readable_errors
from isomodels._formula.scope import capture_context
from isomodels._ordinal.model import OrdinalModel
from isomodels._ordinal.results import OrdinalResults
from isomodels._regression.saving.solution import OtherNodesError
from isomodels._results.base import Results
from isomodels._results.model import Model
from isomodels._results.without_rows import model_without_rows, results_without_rows
from isomodels._single_index.model import SingleIndexModel
from isomodels._single_index.results import SingleIndexResults
from isomodels._storage.archive import PathLike, Record, damaged, read_record, section
from isomodels._storage.codec import tree_from_record
from isomodels._types import Floats
from isomodels._warn import warn

_MODELS: list[tuple[type[Model], type[Results]]] = [
    (IsoModel, IsoResults),
    (CoxModel, CoxResults),
    (OrdinalModel, OrdinalResults),
    (SingleIndexModel, SingleIndexResults),
]
_KINDS = {results._KIND: (model, results) for model, results in _MODELS}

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
        They predict, summarise and test as the saved ones did. If they were saved with
        ``data=False``, whatever needs the rows raises a ValueError.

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
    record = read_record(path)
    if (kind := str(record[0].get("kind"))) not in _KINDS:
        raise damaged(path, f"its kind is {kind!r:.40}; if a newer isomodels saved it, upgrade")
    try:
        with_rows = record[0]["version"] == 1 or record[0]["data"]
        return _with_rows(record, context) if with_rows else _without_rows(record, context)
    except (LookupError, TypeError, AttributeError) as error:
        raise damaged(path, repr(error)) from error


def _with_rows(record: Record, context: Mapping[str, Any]) -> Results:
    """Rebuild the design, and put the saved solution on it. Format 1 has none, and is refitted."""
    design, same_design = design_from_record(*section(record, "design"), context)
    meta, arrays = section(record, "fit")
    model = _KINDS[record[0]["kind"]][0]._from_design(design)
    options = {key: value for key, value in meta.items() if key != "solution"}
    if not same_design:
        if "groups" in arrays:
            arrays["groups"] = clusters_on_kept_rows(design, arrays["groups"])
        results = model._restore(options, arrays, same_design=False)
        warn(_OTHER_DESIGN, "EstimationWarning")
        return results
    if record[0]["version"] > 1 and "solution" not in meta:
        raise KeyError("solution")
    try:
        results = model._restore(meta, arrays, same_design=True)
    except OtherNodesError:
        results = model._restore(options, arrays, same_design=True)
    _warn_if_moved(results._record()[1], arrays, design.endog)
    return results


def _without_rows(record: Record, context: Mapping[str, Any]) -> Any:
    model_class, results_class = _KINDS[record[0]["kind"]]
    model = model_without_rows(
        model_class, outline_from_record(*section(record, "design"), context)
    )
    outline = tree_from_record(*section(record, "outline"))
    return results_without_rows(results_class, model, outline, record)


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
