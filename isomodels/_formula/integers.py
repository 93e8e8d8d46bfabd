"""Arithmetic on whole numbers that doesn't wrap around.

NumPy's integers overflow in silence, and floats can't tell large IDs apart. So an operation that
could pass 64 bits is done in Python's integers, and becomes floats only if its end result is too
large. The operators are handled exactly. A function, which we can't see into, is checked by
calling it again on floats.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

# The operators under the names of their syntax nodes.
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "LShift": operator.lshift,
    "RShift": operator.rshift,
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "BitXor": operator.xor,
    "MatMult": operator.matmul,
}
# Past this many bits a number is infinite as a float, so there is no point in its digits.
_FLOAT_BITS = 1000
_UFUNCS = {np.add: "Add", np.subtract: "Sub", np.multiply: "Mult", np.power: "Pow"}


@dataclass(frozen=True, eq=False)
class _Wide:
    """An intermediate result that may not fit in 64 bits, held as Python's integers."""

    values: Any


def kind(value: Any) -> str:
    """Return NumPy's letter for the type of a number or of a column, or "" for anything else."""
    if isinstance(value, _Wide):
        return "i"
    if isinstance(value, int):
        return "b" if isinstance(value, bool) else "i"
    if isinstance(value, pd.DataFrame):
        kinds = {dtype.kind for dtype in value.dtypes}
        return kinds.pop() if len(kinds) == 1 else ""
    is_data = isinstance(value, pd.Series | pd.Index | np.ndarray | np.generic)
    return str(value.dtype.kind) if is_data else ""


def is_whole(value: Any) -> bool:
    """Tell whether a number or a column has an integer type."""
    return kind(value) in ("i", "u")


def as_floats(value: Any) -> Any:
    """Return a column of integers as floats, and anything else as it is."""
    if isinstance(value, _Wide):
        return _wide_as_floats(value.values)
    return value.astype(np.float64) if _is_whole_data(value) else value


def operate(name: str, left: Any, right: Any) -> Any:
    """Apply an operator. The result may go into another one, and must end in `finish`."""
    function = OPERATORS[name]
    both_whole = is_whole(left) and is_whole(right)
    if not both_whole or name == "Div" or (isinstance(left, int) and isinstance(right, int)):
        return function(finish(left), finish(right))
    if name == "MatMult":
        return checked_call(function, (finish(left), finish(right)), {})
    left_size, right_size = _largest(left), _largest(right)
    bits = _result_bits(name, left_size, right_size)
    if name == "Pow" and (bits > _FLOAT_BITS or _extremes(right)[0] < 0):
        return as_floats(left) ** as_floats(right)
    is_wide = isinstance(left, _Wide) or isinstance(right, _Wide)
    if bits < 62.9 and max(left_size, right_size) < 2**63 and not is_wide:
        return function(_as_int64(left), _as_int64(right))
    divides_by_zero = name in ("FloorDiv", "Mod") and np.any(as_floats(right) == 0)
    if bits > _FLOAT_BITS or divides_by_zero:
        return function(as_floats(left), as_floats(right))
    return _Wide(function(_as_python(left), _as_python(right)))


def finish(value: Any) -> Any:
    """Return the result of some operators as 64-bit integers if they fit, or else as floats."""
    if not isinstance(value, _Wide):
        return value
    values, (low, high) = value.values, _extremes(value)
    signed = low >= -(2**63) and high < 2**63
    if not (signed or (low >= 0 and high < 2**64)):
        return _wide_as_floats(values)
    if isinstance(values, int):
        return values
    if np.any(pd.isna(values)):
        return values.astype("Int64" if signed else "UInt64")
    return values.astype(np.int64 if signed else np.uint64)


def call_ufunc(function: np.ufunc, *args: Any, **options: Any) -> Any:
    """Call a NumPy ufunc, treating those that are operators as the operators."""
    if not options and len(args) == function.nin and any(map(is_whole, args)):
        if function is np.square:
            return finish(operate("Mult", args[0], args[0]))
        if function is np.reciprocal:
            return 1 / args[0]
        if function in _UFUNCS and all(map(is_whole, args)) and any(map(_is_whole_data, args)):
            return finish(operate(_UFUNCS[function], *args))
    return function(*args, **options)


def checked_call(
    function: Any, args: tuple[Any, ...], options: dict[str, Any], *, is_custom: bool = False
) -> Any:
    """Call any function, and use floats for its integer columns if integers give a wrong answer.

    A library's function is checked only if it returns integers, and the user's always.
    """
    owner: Any = getattr(function, "__self__", None)
    given: list[Any] = [owner, *args, *options.values()]
    columns = [value for value in given if is_whole(value) and np.ndim(value)]
    if not columns:
        return function(*args, **options)

    def run(convert: Callable[[Any], Any]) -> Any:
        def prepare(value: Any) -> Any:
            return convert(value) if any(value is column for column in columns) else value

        target = getattr(prepare(owner), function.__name__) if is_whole(owner) else function
        return target(*map(prepare, args), **{key: prepare(v) for key, v in options.items()})

    def attempt(convert: Callable[[Any], Any]) -> Any:
        try:
            return run(convert)
        except Exception:  # noqa: BLE001 - the function may be anything, and may need integers
            return None

    try:
        # On copies, since the function may write to its argument.
        result = run(lambda column: column.copy())
    except ValueError as error:
        if "negative integer powers" not in str(error):
            raise
        return run(as_floats)
    if not (is_whole(result) or (is_custom and kind(result) in ("f", "b"))):
        return result
    with np.errstate(all="ignore"):
        from_floats = attempt(as_floats)
        if _agree(result, from_floats) is not False:
            return result
        # Either may be the wrong one, as floats round large IDs. A random function has no say.
        exact = attempt(_as_python)
        if _agree(result, exact) or not _agree(result, attempt(lambda column: column.copy())):
            return result
    if exact is None and max(map(_largest, columns)) > 2**53:
        return result
    return from_floats


def _agree(first: Any, second: Any) -> bool | None:
    """Tell whether two results are the same numbers; None if they can't be compared."""
    try:
        one, other = (_wide_as_floats(value) for value in (first, second))
    except (AttributeError, TypeError, ValueError, OverflowError):
        return None
    if np.shape(one) != np.shape(other):
        return None
    return bool(np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True))


def _is_whole_data(value: Any) -> bool:
    return is_whole(value) and not isinstance(value, int)


def _extremes(value: Any) -> tuple[int, int]:
    cells = np.ravel(value.values if isinstance(value, _Wide) else _plain_cells(value))
    cells = cells[~pd.isna(cells)] if cells.dtype.kind == "O" else cells
    return (int(cells.min()), int(cells.max())) if len(cells) else (0, 0)


def _plain_cells(value: Any) -> Any:
    nullable = isinstance(value, pd.Series) and not isinstance(value.dtype, np.dtype)
    return value.dropna().to_numpy() if nullable else np.asarray(value)


def _largest(value: Any) -> int:
    return max(map(abs, _extremes(value)))


def _result_bits(name: str, left: int, right: int) -> float:
    """Return a bound on the bits of an operator's result, given the sizes of its operands."""
    if name == "Pow":
        return math.log2(max(left, 1)) * min(right, 10 * _FLOAT_BITS)
    if name == "LShift":
        return left.bit_length() + min(right, 10 * _FLOAT_BITS)
    bound = {"Add": left + right, "Sub": left + right, "Mult": left * right}.get(name, 1)
    return math.log2(max(bound, 1))


def _as_int64(value: Any) -> Any:
    dtype = getattr(value, "dtype", None)
    if dtype is None or dtype.name in ("int64", "Int64"):
        return value
    return value.astype(np.int64 if isinstance(dtype, np.dtype) else "Int64")


def _as_python(value: Any) -> Any:
    if isinstance(value, _Wide):
        return value.values
    return int(value) if isinstance(value, int | np.generic) else value.astype(object)


def _wide_as_floats(values: Any) -> Any:
    if isinstance(values, int):
        return float(values)
    if isinstance(values, pd.Series):
        return pd.Series(values.to_numpy(dtype=np.float64, na_value=np.nan), values.index)
    return values.astype(np.float64)
