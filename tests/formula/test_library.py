"""The names that formulaic doesn't promise. If one fails, mend `_formula/library.py`."""

import ast
import importlib
import operator
from pathlib import Path

import numpy as np
import pytest

import isomodels as im
from isomodels._formula import library


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("materializers.types", "FactorValues"),
        ("parser", "DefaultFormulaParser.get_terms"),
        ("parser", "DefaultOperatorResolver.operators"),
        ("parser.types", "Operator.to_terms"),
        ("parser.types", "OrderedSet"),
        ("transforms", "TRANSFORMS"),
        ("transforms.contrasts", "Contrasts.get_coding_column_names"),
        ("transforms.contrasts", "Contrasts.get_coding_matrix"),
        ("transforms.contrasts", "Contrasts.get_factor_format"),
        ("transforms.contrasts", "CustomContrasts"),
        ("transforms.contrasts", "TreatmentContrasts"),
    ],
)
def test_formulaic_still_has(module, name):
    assert operator.attrgetter(name)(importlib.import_module(f"formulaic.{module}"))


def test_the_parser_still_tells_each_kind_of_factor():
    expansion = library.expand("y ~ 2:f(a) + . + b**2", ["y", "c"])
    factors = {(f.code, f.kind, f.from_dot) for term in expansion.right for f in term}
    assert factors >= {("2", "literal", False), ("f(a)", "python", False), ("c", "lookup", True)}
    assert expansion.idle_powers == [("b", 2)]


@pytest.mark.parametrize(
    ("name", "options", "keys"),
    [
        ("scale", {}, library.scale_state(0, 1, 1)),
        ("poly", {}, library.poly_state([], [])),
        ("bs", {"df": 4}, ["lower_bound", "upper_bound", "knots"]),
    ],
)
def test_transforms_still_keep_their_state_under_these_keys(name, options, keys):
    state = {}
    assert library.is_stateful(library.TRANSFORMS[name])
    library.TRANSFORMS[name](np.arange(9.0), _state=state, **options)
    assert set(state) == set(keys)


def test_results_still_carry_their_marks():
    basis = library.TRANSFORMS["bs"](np.arange(9.0), df=4, include_intercept=True)
    values, marks = library.split_marks(basis)
    assert (type(values), marks.redundant, marks.categorical) == (dict, 0, False)


def test_no_other_module_imports_formulaic():
    importers = {
        path.name
        for path in Path(im.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom) and " formulaic" in ast.unparse(node)
    }
    assert importers == {"library.py"}
