"""Files of format 2, which every later version must open. Never write them again."""

import dataclasses
import json
import re
import runpy
from pathlib import Path

import pytest

import isomodels as im
from isomodels._bands.wald.basis import CurveBlock
from isomodels._bands.wald.variance import Variances
from isomodels._design import DesignSpec, Variable
from isomodels._inference.covariance import Covariance
from isomodels._load import _KINDS
from isomodels._solver.problem import Fit
from isomodels._storage.archive import read_record
from isomodels._types import ShapeSpec

FOLDER = Path(__file__).with_name("format2")
PINNED = json.loads((FOLDER / "numbers.json").read_text())
WRITER = runpy.run_path(str(FOLDER / "write_files.py"))
FILES = sorted(FOLDER.glob("*.isomodel"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_file_keeps_its_numbers(path):
    name, res = path.name.partition(".")[0], im.load(path)
    numbers = WRITER["numbers"](res)
    for key, expected in PINNED[name].items():
        # With the rows at hand, contrasts are worked out afresh, by a method that may improve.
        if key == "effects" and "small" not in path.name:
            numbers[key], expected = numbers[key][::4], expected[::4]  # noqa: PLW2901
        is_rounded = key == "effects" and name == "many-rows"
        tolerance = {"rel": 1e-4 if is_rounded else 1e-8, "abs": 1e-10}
        assert numbers[key] == pytest.approx(expected, nan_ok=True, **tolerance), key
    assert res.model.endog_names in res.summary().as_text()


def test_every_kind_of_model_has_a_file_with_rows_and_one_without():
    assert PINNED.keys() == WRITER["MODELS"].keys()
    found = {(meta["kind"], meta["data"]) for meta, _ in map(read_record, FILES)}
    assert found == {(kind, data) for kind in _KINDS for data in (True, False)}


def keys_in(tree):
    """Yield the format's own keys, and not those that are the user's names or a library's."""
    if isinstance(tree, list):
        for item in tree:
            yield from keys_in(item)
    elif isinstance(tree, dict):
        open_ended = {"columns", "constants", "extras", "extra_names", "transforms", "rows"}
        open_ended |= {"statistics", "refusals", "options", "errors", "$value"}
        for key, item in tree.items():
            yield key
            if key not in open_ended:
                yield from keys_in(item)


def test_the_manual_describes_every_key_of_the_files():
    page = (Path(__file__).parents[2] / "docs/file-format.md").read_text("utf-8")
    described = set(re.findall(r"[$\w]+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    written = {key for path in FILES for key in keys_in(read_record(path)[0])}
    assert written - described == set()


# A file states each field of these classes, or does without it on purpose.
FIELDS = {
    Fit: "problem state eta deviance converged n_iter kkt_violation infinite_ends recessions "
    "penalty extra limiting_loss passed_over far_effects remote_rows",
    DesignSpec: "formula constants inputs state summaries reading_other_rows linear terms family "
    "offsets fitted_floats as_released effects",
    CurveBlock: "hats columns means runs_off group_means",
    Variances: "cov inverse lost df cluster_df always_normal thinness why_missing least_scale",
    Covariance: "matrix lost floor max_restrictions",
    ShapeSpec: "kind increasing pairs peak smooth df settings penalised",
    Variable: "name kind labels dtype unit timezone width fitted",
}


@pytest.mark.parametrize("saved", FIELDS, ids=lambda saved: saved.__name__)
def test_no_new_field_takes_its_default_on_loading_unnoticed(saved):
    new = {field.name for field in dataclasses.fields(saved)} - set(FIELDS[saved].split())
    assert not new, "Save this field under a new key that old files may lack, and list it here."
