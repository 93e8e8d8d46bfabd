"""A formula's columns, worked out without the package: by Python itself, and by patsy."""

import keyword
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import patsy

_SHAPE_CALL = re.compile(r"\b(iso|convex|concave)\(")
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)(?![\w.]*[(=](?!=))""")


@dataclass(frozen=True)
class Shape:
    """One shape term of a formula, with its variables' values and its options."""

    kind: str
    columns: tuple
    increasing: object = None
    order: list | None = None
    by: object = None
    peak: object = None
    smooth: object = False
    df: int | None = None
    link: str | None = None


def columns_used(formula, data):
    """Return the columns that a formula names."""
    names = {quoted or plain for quoted, plain in _NAME.findall(formula)}
    # In `day.dt.year` the column is `day`, but R's data also have columns such as `Solar.R`.
    names = {name if name in data else name.split(".")[0] for name in names}
    return [name for name in data if name in names]


def _as_python(code, data):
    """Wrap in _column() each name of a column that Python can't read."""

    def spell(match):
        name = match[1] or match[2]
        odd = name in data and (keyword.iskeyword(name) or not name.isidentifier())
        return f"_column({name!r})" if odd or match[1] else match[0]

    return _NAME.sub(spell, code)


def _widened(data):
    """Return a frame whose numbers are float64, so that no arithmetic overflows or loses digits."""
    return data.astype({name: float for name, kind in data.dtypes.items() if kind.kind in "iuf"})


def evaluate(code, data, **functions):
    """Return the value of an expression in the columns."""
    data = _widened(data[columns_used(code, data)])
    given = {"np": np, "pd": pd, "I": lambda value: value, "_column": data.get, **functions}
    return eval(_as_python(code, data), {**dict(data.items()), **given})


def summands(text):
    """Split one side of a formula at the plus signs that stand outside all brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "+" and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def response(formula, data):
    """Return the response and the number of trials, which is 1 but for `successes + failures`."""
    left = formula.split("~", 1)[0]
    first, *others = (np.asarray(evaluate(part, data), dtype=float) for part in summands(left))
    if not others:
        return first, np.ones(len(data))
    trials = first + others[0]
    return first / np.where(trials > 0, trials, 1), trials


def shapes(formula, data):
    """Return the shape terms, in the formula's order."""

    def maker(kind):
        default = {"increasing": True} if kind == "iso" else {}
        return lambda *columns, **options: Shape(kind, columns, **(default | options))

    makers = {kind: maker(kind) for kind in ("iso", "convex", "concave")}
    terms = summands(formula.split("~", 1)[1])
    return [evaluate(term, data, **makers) for term in terms if _SHAPE_CALL.match(term)]


def _scale(x):
    """Standardise as R and formulaic do, where patsy would divide by n."""
    return (x - x.mean()) / x.std(ddof=1)


def _powers(x, degree):
    """Return columns that span, with the intercept, what `poly` does."""
    powers = np.vander(_scale(x), degree + 1, increasing=True)[:, 1:]
    return powers - powers.mean(axis=0)


def linear_columns(formula, data):
    """Return the linear part as a frame, with the names that statsmodels would give."""
    terms = [term for term in summands(formula.split("~", 1)[1]) if not _SHAPE_CALL.match(term)]
    text = _as_python(" + ".join(["1", *terms]), data)
    data = _widened(data[columns_used(formula, data)])
    for name in data.select_dtypes("category"):
        data[name] = data[name].cat.remove_unused_categories()
    functions = {"np": np, "pd": pd, "poly": _powers, "scale": _scale, "_column": data.get}
    scope = patsy.EvalEnvironment([functions])
    return patsy.dmatrix(text, data, scope, NA_action="raise", return_type="dataframe")
