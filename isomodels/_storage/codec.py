"""Writing columns, indexes and plain values as JSON and arrays, and reading them back.

Text, whole numbers, finite floats, booleans and None stand for themselves. Anything else is a
list whose first item is a tag that names its type.

A *tree* is a nest of dicts and lists, and is written as JSON's own objects and lists. A leaf that
JSON lacks becomes {"$array": name} or {"$value": tagged list}.
"""

from __future__ import annotations

import functools
import importlib
import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isomodels._storage.parts import BUILDERS, UnsavableError, take_apart

Arrays = dict[str, NDArray[Any]]
Tree = dict[str, Any]


class Encoder:
    """Turns values into what JSON can hold, and collects in `arrays` the arrays among them."""

    def __init__(self, folder: str = "") -> None:
        # The arrays that have no name of their own are numbered within the folder.
        self._folder = folder and f"{folder}/"
        self.arrays: Arrays = {}

    def encode(self, value: Any) -> Any:
        """Write any value of a type that the format has."""
        if _stands_for_itself(value):
            return value
        if _is_plain_array(value):
            key = f"{self._folder}array{len(self.arrays)}"
            self.arrays[key] = value
            return ["array", key]
        tag, *parts = take_apart(value)
        return [tag, *map(self.encode, parts)]

    def encode_tree(self, value: Any, path: str = "") -> Any:
        """Write a tree. Each array in it is named by its path, as in ``curves/0/values``."""
        if _is_plain_array(value):
            self.arrays[path] = value
            return {"$array": path}
        folder = path and f"{path}/"
        if type(value) is list:
            return [self.encode_tree(item, f"{folder}{place}") for place, item in enumerate(value)]
        if type(value) is dict and all(map(_is_plain_key, value)):
            return {key: self.encode_tree(item, folder + key) for key, item in value.items()}
        if type(value) in (np.float64, np.int64, np.bool_):
            value = value.item()
        return value if _stands_for_itself(value) else {"$value": self.encode_data(value, path)}

    def encode_data(self, value: Any, name: str) -> Any:
        """Write a column, and name it in the error if it can't be written."""
        try:
            return self.encode(value)
        except UnsavableError as error:
            raise ValueError(f"In {name!r}: {error}") from None

    def encode_variable(self, value: Any) -> Any:
        """Write a caller's variable. Of a function or other object, only its address is kept."""
        n_arrays = len(self.arrays)
        try:
            return self.encode(value)
        except UnsavableError:
            # Nothing refers to the arrays of a container that was only partly written.
            for key in list(self.arrays)[n_arrays:]:
                del self.arrays[key]
            return ["import", *_address(value)]


def _is_plain_array(value: Any) -> bool:
    # NumPy would pickle an array of Python objects ("O") or of its variable-width text ("T").
    return isinstance(value, np.ndarray) and value.dtype.kind not in "OT"


def _is_plain_key(key: Any) -> bool:
    """Tell whether a key can be part of a file's name in the archive."""
    return type(key) is str and key.isascii() and key.isidentifier()


def _stands_for_itself(value: Any) -> bool:
    """Tell whether JSON holds a value as it is, type and all."""
    if isinstance(value, np.generic):
        return False
    if type(value) is float:
        return math.isfinite(value)
    return value is None or isinstance(value, bool | int | str)


def _address(value: Any) -> tuple[str | None, str | None]:
    """Return the module that an object can be imported from, and its name there.

    A module has the empty name. Either part is None where there is none.
    """
    if isinstance(value, ModuleType):
        return value.__name__, ""
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", None)
    # A method's address would lose the object that it is bound to.
    is_method = not isinstance(getattr(value, "__self__", None), ModuleType | None)
    if name is None or is_method:
        return None, name
    module = getattr(value, "__module__", None)
    if module is None and isinstance(value, np.ufunc):
        module = "numpy" if hasattr(np, name) else "scipy.special"
    return module, name


class Decoder:
    """Reads what `Encoder` wrote. `context` holds the variables of the code that is loading."""

    def __init__(self, arrays: Mapping[str, Any], context: Mapping[str, Any]) -> None:
        self.arrays = arrays
        self.context = context

    def decode(self, item: Any) -> Any:
        """Read any value."""
        if not isinstance(item, list):
            return item
        tag, *parts = item
        if tag == "array":
            return np.asarray(self.arrays[parts[0]])
        return BUILDERS[tag](*map(self.decode, parts))

    def decode_tree(self, item: Any) -> Any:
        """Read a tree."""
        if isinstance(item, list):
            return [self.decode_tree(part) for part in item]
        if not isinstance(item, dict):
            return item
        if "$array" in item:
            return np.asarray(self.arrays[item["$array"]])
        if "$value" in item:
            return self.decode(item["$value"])
        return {key: self.decode_tree(part) for key, part in item.items()}

    def decode_variable(self, item: Any, name: str) -> Any:
        """Read a caller's variable, finding a function in the context or else in its module."""
        if not (isinstance(item, list) and item[0] == "import"):
            return self.decode(item)
        _, module, path = item
        at_hand = self.context.get(name)
        # A module is known by its own name, whatever the loading code has under the formula's.
        is_module = path == ""
        if not is_module and at_hand is not None and (path is None or callable(at_hand)):
            return at_hand
        if module is not None:
            attributes = path.split(".") if path else []
            try:
                return functools.reduce(getattr, attributes, importlib.import_module(module))
            except (ImportError, AttributeError):
                if isinstance(at_hand, ModuleType):
                    return at_hand
        raise ValueError(
            f"The saved formula needs {name!r}, which the file does not hold. Define or import "
            "it under that name before loading."
        )


def tree_to_record(tree: Tree, path: str = "") -> tuple[Tree, Arrays]:
    """Return a tree as what JSON can hold, and the arrays that it names."""
    encoder = Encoder(path)
    return encoder.encode_tree(tree, path), encoder.arrays


def tree_from_record(meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> Tree:
    """Undo `tree_to_record`."""
    tree: Tree = Decoder(arrays, {}).decode_tree(meta)
    return tree
