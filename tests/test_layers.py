"""Imports point one way, and the seams hold. Every import counts, however late or indirect."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import isomodels as im
from isomodels._families import FAMILIES

PACKAGE = Path(im.__file__).parent

# Each folder or file may import only from those before it.
SHARED = [
    "_types",
    "_messages",
    "_instead",
    "_errors",
    "_options",
    "_warn",
    "_progress",
    "_remains",
    "datasets",
    "distributions",
    "_linalg",
    "_families",
    "_shapes",
    "_frames",
    "_formula",
    "_storage",
    "_design",
    "_solver",
    "_inference",
    "_bands",
    "_plots",
    "_curves",
    "_results",
    "_regression",
]
MODELS = [
    "_additive",
    "_cox",
    "_ordinal",
    "_single_index",
]
ORDER = [*SHARED, *MODELS, "_load", "sklearn", "__init__", "__main__"]


def read_modules(package):
    """Return the syntax tree of each module, under its path as a tuple of names."""
    return {
        path.relative_to(package).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
        for path in package.rglob("*.py")
    }


def imported_names(module, tree):
    """Yield the dotted name, as a list, of everything that a module imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = ["isomodels", *module[: -node.level]] if node.level else []
            start += node.module.split(".") if node.module else []
            yield from ([*start, alias.name] for alias in node.names)


def import_graph(modules):
    """Return, for each module, the modules of the package that it imports."""

    def holder(name):
        for length in range(len(name), -1, -1):
            for candidate in tuple(name[:length]), (*name[:length], "__init__"):
                if candidate in modules:
                    return candidate
        raise LookupError(name)

    graph = {}
    for module, tree in modules.items():
        names = imported_names(module, tree)
        graph[module] = {holder(name[1:]) for name in names if name[0] == "isomodels"} - {module}
    return graph


def faults(package):
    graph = import_graph(read_modules(package))
    if unplaced := {module[0] for module in graph} - set(ORDER):
        return [f"{name} has no place in the order" for name in sorted(unplaced)]
    found = [
        f"{'/'.join(module)} imports {'/'.join(other)}"
        for module, others in graph.items()
        for other in others
        if ORDER.index(other[0]) > ORDER.index(module[0])
    ]
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        found.append(f"a circle: {error.args[1]}")
    return found


@pytest.fixture(scope="module")
def modules():
    return read_modules(PACKAGE)


def test_imports_point_one_way():
    assert faults(PACKAGE) == []


@pytest.mark.parametrize(
    ("files", "fault"),
    [
        ({"_new/thing.py": ""}, "_new has no place"),
        ({"_linalg/a.py": "def f():\n import isomodels._solver.b", "_solver/b.py": ""}, "imports"),
        ({"_linalg/deep/a.py": "from ..._solver import b", "_solver/b.py": ""}, "imports"),
        ({"_linalg/a.py": "import isomodels as im"}, "imports __init__"),
        ({"_solver/a.py": "from . import b", "_solver/b.py": "from .a import f"}, "a circle"),
    ],
)
def test_the_check_sees_each_kind_of_fault(files, fault, tmp_path):
    for name, text in {"__init__.py": "", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert fault in faults(tmp_path)[0]


def outside(folder, modules):
    """Yield each node of every module that lies outside a folder, with its module's name."""
    for module, tree in modules.items():
        if module[0] != folder:
            yield from (("/".join(module), node) for node in ast.walk(tree))


def classes_in(folder, modules):
    trees = [tree for module, tree in modules.items() if module[0] == folder]
    return {node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)}


@pytest.mark.parametrize("folder", ["_families", "_shapes"])
def test_no_other_folder_asks_for_the_class_of_a_family_or_a_cone(folder, modules):
    classes = classes_in(folder, modules)
    asking = [
        f"{name}: {ast.unparse(node)}"
        for name, node in outside(folder, modules)
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) == "isinstance"
        and classes & set(re.findall(r"\w+", ast.unparse(node.args[1])))
    ]
    assert asking == []


def test_no_other_folder_compares_a_family_by_name(modules):
    names = {name for family in FAMILIES for name in (family.name, family.link_name)}
    comparing = [
        f"{name}: {ast.unparse(node)}"
        for name, node in outside("_families", modules)
        if isinstance(node, ast.Compare)
        and any(isinstance(part, ast.Constant) and part.value in names for part in ast.walk(node))
    ]
    assert comparing == []
