"""From a saved file back to results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from isomodels._additive.model import IsoModel
from isomodels._design import design_from_record
from isomodels._formula.scope import capture_context
from isomodels._results.model import Model
from isomodels._single_index.model import SingleIndexModel
from isomodels._storage.archive import PathLike, damaged, read_record

_KINDS: dict[str, type[Model]] = {"isoreg": IsoModel, "single_index": SingleIndexModel}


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

    def under(folder: str) -> dict[str, Any]:
        return {k.removeprefix(folder): v for k, v in arrays.items() if k.startswith(folder)}

    try:
        design = design_from_record(meta["design"], under("design/"), context)
        return _KINDS[meta["kind"]]._from_design(design)._restore(meta["fit"], under("fit/"))
    except (LookupError, TypeError) as error:
        raise damaged(path, repr(error)) from error
