import ast
import subprocess
import sys
from pathlib import Path

import isomodels as im


def test_the_users_filters_apply_to_the_first_warning_of_a_process():
    script = 'import isomodels as im; im.isoreg("y ~ iso(w)", {"w": [1, 2], "y": [1, 2]}).fit()'
    command = [sys.executable, "-W", "error", "-c", script]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 1
    assert "EstimationWarning: The fit leaves no residual degrees" in run.stderr


def test_the_slow_libraries_leave_the_users_filter_in_front():
    script = """
import warnings, isomodels as im
res = im.isoreg("mpg ~ weight + iso(year)", im.datasets.load("cars")).fit()
warnings.simplefilter("always", UserWarning)
mine = warnings.filters[0]
res.summary(), res.t_test("weight = 0"), res.model.fit("HAC", {"maxlags": 1}), res.plot()
ahead = warnings.filters[: warnings.filters.index(mine)]
print([entry for entry in ahead if issubclass(entry[2], UserWarning) and entry[1] is None])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"


def imports_of_statsmodels(node):
    """Yield the line of each import of statsmodels that runs outside `keep_filters`."""
    if isinstance(node, ast.With) and "keep_filters" in ast.unparse(node.items[0]):
        return
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import | ast.ImportFrom) and " statsmodels" in ast.unparse(node):
        yield node.lineno
    for child in ast.iter_child_nodes(node):
        yield from imports_of_statsmodels(child)


def test_every_import_of_statsmodels_keeps_the_filters():
    unguarded = [
        f"{path.name}:{line}"
        for path in Path(im.__file__).parent.rglob("*.py")
        for line in imports_of_statsmodels(ast.parse(path.read_text("utf-8")))
    ]
    assert unguarded == []
