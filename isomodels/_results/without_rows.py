"""Results and models that were loaded from a file with no rows.

The results are of a subclass of their usual class, which reads its statistics and its summary from
the file. Its other members run as they always do, on stand-ins that have no rows.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cache
from typing import Any

from isomodels._remains import NEEDS_ROWS, Remains
from isomodels._results.layout import Content
from isomodels._storage.archive import Record
from isomodels._storage.codec import Tree


def statistics_tree(results: Any, names: Sequence[str]) -> Tree:
    """Return the value of each named attribute or, where it is refused, the reason."""
    values, refusals = {}, {}
    for name in names:
        try:
            values[name] = getattr(results, name)
        except ValueError as refusal:
            refusals[name] = str(refusal)
    return {"statistics": values, "refusals": refusals}


def summary_tree(content: Content) -> Tree:
    """Return the text that a summary puts around its coefficients."""
    left, right = ([list(fact) for fact in facts] for facts in (content.left, content.right))
    parts = {"left": left, "right": right, "tables": content.tables, "notes": content.notes}
    return {"title": content.title, **parts}


def _read_summary(saved: Tree) -> Content:
    left, right = ([(name, text) for name, text in saved[side]] for side in ("left", "right"))
    return Content(saved["title"], left, right, saved["tables"], saved["notes"])


class _Saved:
    """The members of results that come straight from the file."""

    _statistics: dict[str, Any]
    _refusals: dict[str, str]
    _saved_content: Content
    _saved_file: Record

    def _statistic(self, name: str) -> Any:
        if name not in self._statistics:
            raise ValueError(self._refusals.get(name, NEEDS_ROWS))
        return copy.deepcopy(self._statistics[name])

    def _summary_content(self, *choices: Any) -> Content:
        return copy.deepcopy(self._saved_content)

    def _file(self, data: bool) -> Record:
        if data:
            raise ValueError("This model was loaded without its rows. Save it with data=False.")
        meta, arrays = self._saved_file
        return {key: value for key, value in meta.items() if key != "arrays"}, arrays

    def remove_data(self) -> None:
        """Do nothing, since there are no rows to drop."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (type(self).__bases__[-1],), vars(self)


@cache
def _saved_class(usual: Any) -> Any:
    def reader(name: str) -> property:
        return property(lambda self: self._statistic(name), doc=getattr(usual, name).__doc__)

    members: dict[str, Any] = {name: reader(name) for name in usual._STATISTICS}
    members |= {"__module__": usual.__module__, "__doc__": usual.__doc__}
    return type(usual)(usual.__name__, (_Saved, usual), members)


def _blank(usual: type) -> Any:
    return object.__new__(_saved_class(usual))


def _needs_rows(*args: Any, **options: Any) -> Any:
    raise ValueError(NEEDS_ROWS)


def model_without_rows(model_class: type, design: Remains) -> Any:
    """Return a model that has its names and its formula, and can't be fitted."""
    model: Any = object.__new__(model_class)
    model._design, model.fit = design, _needs_rows
    return model


def results_without_rows(usual: type, model: Any, outline: Tree, file: Record) -> Any:
    """Return the results whose `_outline` this is. They keep the file's record, to save again."""
    results = _blank(usual)
    results.model, results._design, results._saved_file = model, model._design, file
    results._statistics, results._refusals = dict(outline["statistics"]), dict(outline["refusals"])
    results._saved_content = _read_summary(outline["summary"])
    results._read_outline(outline)
    return results
