"""The one place where every error that leaves the package is cut to a readable length.

A message may quote a name, a formula or another library's error, any of which can be very long.
Rather than trust each `raise` to allow for that, the public functions shorten what passes out.
An error for a keyword or an attribute of statsmodels' also gets its advice here.
"""

from __future__ import annotations

import functools
import inspect
import re
import sys
from collections.abc import Callable, Iterable
from types import FrameType
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from isomodels._instead import for_attribute, for_keyword
from isomodels._messages import readable

P = ParamSpec("P")
R = TypeVar("R")

_CALLED_BY_USERS = ("__init__", "__call__")


def readable_errors(function: Callable[P, R]) -> Callable[P, R]:
    """Return a public function whose errors keep their type and traceback, but are short."""

    @functools.wraps(function)
    def public(*args: P.args, **options: P.kwargs) -> R:
        try:
            return function(*args, **options)
        except (ValueError, TypeError, RuntimeError) as error:
            if len(error.args) == 1 and isinstance(error.args[0], str):
                error.args = (readable(_with_advice(error.args[0], function.__name__, options)),)
            raise

    return public


def _with_advice(message: str, function: str, keywords: Iterable[str]) -> str:
    """Add what to use instead, if the message refuses one of statsmodels' keywords."""
    refused = re.search(r"[Uu]nexpected keyword (?:argument )?'(\w+)'", message)
    if refused and refused[1] in keywords and (advice := for_keyword(function, refused[1])):
        return f"{message[: refused.end()]}. {advice}"
    return message


def has_readable_errors(function: Any) -> bool:
    """Tell whether a function or method has been through `readable_errors`."""
    return getattr(function, "__globals__", None) is globals()


def caller_frame(depth: int, further: int) -> FrameType:
    """Return the frame that is `depth` calls above this function's caller, and then `further`.

    The frame that `readable_errors` adds to a public function isn't counted.
    """
    is_wrapper = sys._getframe(1 + depth).f_globals is globals()
    return sys._getframe(1 + depth + is_wrapper + further)


class ReadableErrors:
    """A base for each class that users hold, which puts its methods through `readable_errors`.

    Methods that come from a mixin are covered too. Those of a user's own subclass are left alone.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for owner in cls.__mro__:
            if owner.__module__.startswith("isomodels."):
                _wrap_public_methods(owner)

    # A type checker would take this to mean that every attribute exists.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if advice := for_attribute(type(self), name):
                raise AttributeError(f"{type(self).__name__} has no attribute {name!r}. {advice}")
            # This raises the original error again, which may have come from inside a property.
            return object.__getattribute__(self, name)


def _wrap_public_methods(owner: type) -> None:
    for name, member in list(vars(owner).items()):
        is_public = not name.startswith("_") or name in _CALLED_BY_USERS
        function = member.__func__ if isinstance(member, classmethod) else member
        if is_public and inspect.isfunction(function) and not has_readable_errors(function):
            wrapped = readable_errors(function)
            setattr(owner, name, wrapped if member is function else classmethod(wrapped))
