"""Saving, and what each kind of results supplies for it."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from typing import ClassVar

from isomodels._design import Design, design_to_record
from isomodels._design.saving.without_rows import outline_to_record
from isomodels._options import check_flag
from isomodels._results.layout import Content
from isomodels._results.without_rows import statistics_tree, summary_tree
from isomodels._storage.archive import PathLike, Record, joined, write_record
from isomodels._storage.codec import Tree, tree_to_record
from isomodels._types import Numbers


class Saving(ABC):
    """Results that can be written to a file, with their rows or without."""

    # The name under which this kind of model is saved.
    _KIND: ClassVar[str]
    # The attributes that a file with no rows holds as they are. None may have a value for each row.
    _STATISTICS: ClassVar[tuple[str, ...]]
    _design: Design

    @abstractmethod
    def _record(self) -> Record:
        """Return the options of the fit, and its coefficients, for the model's `_restore`."""

    @abstractmethod
    def _solution(self) -> Tree:
        """Return what spares `_restore` the search, which finds it under the key "solution"."""

    @abstractmethod
    def _outline(self) -> Tree:
        """Return what predictions, Wald tests and contrasts need, with nothing about any row."""

    @abstractmethod
    def _read_outline(self, outline: Tree) -> None:
        """Undo `_outline`, on results that have only their model and a stand-in for the design."""

    @abstractmethod
    def _summary_content(self) -> Content:
        """Return everything in the usual summary but the table of coefficients."""

    def _jumps(self, outline: Tree) -> list[list[Numbers]]:
        """Return, for each shape term and each of its variables, the values at which it jumps."""
        return []

    def _file(self, data: bool) -> Record:
        """Return the description and the arrays that a file holds."""
        fit, arrays = self._record()
        if data:
            fit["solution"], solution = tree_to_record(self._solution(), "solution")
            sections = {"design": design_to_record(self._design), "fit": (fit, arrays | solution)}
        else:
            # These are worked out in case they are wanted, and the summary has the fit's warnings.
            with warnings.catch_warnings(action="ignore"):
                outline = self._outline() | statistics_tree(self, self._STATISTICS)
                outline["summary"] = summary_tree(self._summary_content())
                design = outline_to_record(self._design, self._jumps(outline))
            arrays = {name: arrays[name] for name in ("params", "bse") if name in arrays}
            sections = {"design": design, "fit": (fit, arrays), "outline": tree_to_record(outline)}
        meta, arrays = joined(**sections)
        return {"kind": self._KIND, "data": data, **meta}, arrays

    def save(self, path: PathLike, *, data: bool = True) -> None:
        """Write the fitted model to a file that `isomodels.load` reads, with no need to refit.

        An existing file is replaced only once the new one is complete.

        Parameters
        ----------
        path : str or os.PathLike
            Where to write. Any suffix will do, and ``~`` is your home folder.
        data : bool
            Whether to include the columns that the model uses, in which case share the file as you
            would the data. Without them the file is small. It still predicts new rows, and gives
            the summary, Wald tests and contrasts. It does hold values of each curve's variable,
            and a Cox model's event times.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import isomodels as im
        >>> res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.save(pathlib.Path(folder, "cars.isomodel"), data=False)
        """
        check_flag("data", data)
        write_record(path, *self._file(bool(data)))
