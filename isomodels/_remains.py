"""Stand-ins for the parts of a fit that has lost its rows."""

from __future__ import annotations

import inspect
from typing import Any

NEEDS_ROWS = (
    "This needs the fitted rows, which save(data=False) or remove_data() has left out. The "
    "coefficients, their Wald tests and predict(data) are still there. For the rest, fit the "
    "model again, or load a file that was saved with its data."
)


class Remains:
    """Stands in for an object of some class, with its methods and only some of its attributes.

    To ask for any other attribute is to need the rows. So whatever can do without them goes on
    working, and everything else stops with one message.
    """

    def __init__(self, original_class: type = object, /, **attributes: Any) -> None:
        self._original_class = original_class
        vars(self).update(attributes)

    @staticmethod
    def of(original: Any, names: str, **replacements: Any) -> Any:
        """Return a stand-in that keeps the named attributes of an object."""
        kept = {name: getattr(original, name) for name in names.split()}
        return Remains(type(original), **kept, **replacements)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        method = inspect.getattr_static(self._original_class, name, None)
        if inspect.isfunction(method):
            return method.__get__(self)
        raise ValueError(NEEDS_ROWS)
