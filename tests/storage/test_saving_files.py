"""The saved file: its format, its faults, and files that earlier versions wrote."""

import io
import json
import os
import pickle
import stat
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from designs import simulated
from statsmodels.tools.sm_exceptions import EstimationWarning

import isomodels as im
from isomodels._storage.archive import read_record, write_record


@pytest.fixture(scope="module")
def res():
    return im.isoreg("y ~ x1 + g + iso(w)", simulated(n=40)).fit("cluster", {"groups": "year"})


@pytest.fixture
def path(res, tmp_path):
    res.save(tmp_path / "fit.isomodel")
    return tmp_path / "fit.isomodel"


def rewrite(path, change):
    """Apply a change to the document and the arrays, and give the file valid checksums."""
    meta, arrays = read_record(path)
    del meta["arrays"]
    change(meta, arrays)
    write_record(path, meta, arrays)


def test_the_file_is_json_and_plain_arrays_of_the_columns_in_use(res, path):
    with zipfile.ZipFile(path) as archive:
        meta = json.loads(archive.read("model.json"), parse_constant=pytest.fail)
        assert archive.namelist() == ["model.json", *(f"{name}.npy" for name in meta["arrays"])]
    assert (meta["format"], meta["version"], meta["kind"]) == ("isomodels", 2, "isoreg")
    assert set(meta["design"]["columns"]) == {"y", "x1", "g", "w"}
    with np.load(path, allow_pickle=False) as arrays:
        assert all(arrays[name].dtype.kind in "biuf" for name in meta["arrays"])
        assert arrays["fit/params"].tolist() == res.params.tolist()


@pytest.mark.parametrize("content", [b"", b"y,x\n1,2\n", pickle.dumps({"a": 1})])
def test_another_kind_of_file(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=r"fit\.isomodel' is damaged, or isn't a model"):
        im.load(path)


def test_another_archive_and_no_file(tmp_path):
    np.savez(tmp_path / "other.npz", a=[1])
    with pytest.raises(ValueError, match="isn't a model"):
        im.load(tmp_path / "other.npz")
    with pytest.raises(FileNotFoundError):
        im.load(tmp_path / "absent")


def test_any_cut_or_changed_byte_is_found_or_does_no_harm(path):
    write_record(path, {"kind": "small"}, {"a": np.arange(3), "b": np.ones(2)})
    whole = path.read_bytes()
    copies = [whole[:size] for size in range(0, len(whole), 7)]
    for place, byte in enumerate(whole):
        copies += [whole[:place] + bytes([byte ^ bits]) + whole[place + 1 :] for bits in (6, 128)]
    outcomes = set()
    for copy in copies:
        path.write_bytes(copy)
        try:
            meta, arrays = read_record(path)
        except ValueError as error:
            outcomes.add("damaged" if "is damaged" in str(error) else repr(error))
        else:
            outcomes.add((meta["kind"], *(tuple(array) for array in arrays.values())))
    assert outcomes == {"damaged", ("small", (0, 1, 2), (1, 1))}


@pytest.mark.parametrize(
    "change",
    [
        lambda meta, arrays: meta.update(format="other"),
        lambda meta, arrays: meta.update(version="1"),
        lambda meta, arrays: meta.update(kind="other"),
        lambda meta, arrays: meta.update(design=None),
        lambda meta, arrays: meta.pop("fit"),
        lambda meta, arrays: meta["design"].pop("columns"),
        lambda meta, arrays: meta["fit"]["errors"].update(other=1),
        lambda meta, arrays: arrays.pop("design/array0"),
        lambda meta, arrays: arrays.pop("fit/params"),
        lambda meta, arrays: meta.pop("data"),
        lambda meta, arrays: meta.update(data=False),
        lambda meta, arrays: meta["fit"].pop("solution"),
        lambda meta, arrays: arrays.pop("fit/solution/optimum/curves/0/coef"),
        lambda meta, arrays: arrays.update({"fit/solution/optimum/linear_predictor": np.ones(3)}),
    ],
)
def test_a_sound_archive_with_a_part_missing_or_wrong(path, change):
    rewrite(path, change)
    with pytest.raises(ValueError, match="damaged"):
        im.load(path)


def test_a_pickled_array_is_not_unpickled(path):
    rewrite(path, lambda meta, arrays: meta.update(arrays=[*arrays, "objects"]))
    np.save(buffer := io.BytesIO(), np.array([{}], dtype=object))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("objects.npy", buffer.getvalue())
    with pytest.raises(ValueError, match=r"damaged.*allow_pickle"):
        im.load(path)


def test_a_newer_version(path):
    rewrite(path, lambda meta, arrays: meta.update(version=3, design=None, arrays=None))
    with pytest.raises(ValueError, match=r"format version 3.*Upgrade isomodels"):
        im.load(path)


@pytest.mark.parametrize(
    ("array", "label"),
    [("params", "coefficients"), ("fittedvalues", "fitted values"), ("bse", "standard errors")],
)
def test_a_fit_that_differs_in_one_number_warns(path, array, label):
    def nudge(meta, arrays):
        arrays[f"fit/{array}"][-1] += 1e-3

    rewrite(path, nudge)
    with pytest.warns(EstimationWarning, match=rf"has other {label} \(1, by up to 0.001\) than"):
        im.load(path)


def test_a_spline_of_another_size_warns_though_no_coefficient_shows_it(path):
    def resize(meta, arrays):
        formula = meta["design"]["formula"]
        formula["text"] = formula["text"].replace("df=4", "df=9")

    im.isoreg("y ~ iso(w, smooth=True, df=4)", simulated(n=40)).fit().save(path)
    rewrite(path, resize)
    with pytest.warns(EstimationWarning, match="other fitted values"):
        im.load(path)


def test_an_index_model_whose_link_differs_warns(path):
    im.single_index("y ~ x1 + w", simulated(n=60)).fit(cov_type="sandwich").save(path)
    rewrite(path, lambda meta, arrays: arrays["fit/fittedvalues"].fill(0))
    with pytest.warns(EstimationWarning, match="other fitted values"):
        im.load(path)


def test_a_function_of_the_users_must_be_there_and_unchanged(path):
    data = simulated(n=40)
    res = im.isoreg("y ~ squash(x1) + iso(w)", data, eval_env={"squash": lambda x: x / 2}).fit()
    res.save(path)
    with pytest.raises(ValueError, match=r"needs 'squash'.*before loading"):
        im.load(path)
    with pytest.raises(ValueError, match="Has 'squash' changed"):
        im.load(path, eval_env={"squash": lambda x: x / 3})

    def load_beside(squash):
        return im.load(path)

    assert load_beside(lambda x: x / 2).predict(data).equals(res.predict(data))


def test_a_function_is_not_blamed_for_a_column_that_it_has_no_part_in(path):
    def change_x2(meta, arrays):
        arrays["design/probe"][:, 3] += 1

    variables = {"squash": lambda x: x / 2}
    im.isoreg("y ~ squash(x1) + x2 + iso(w)", simulated(n=40), eval_env=variables).fit().save(path)
    rewrite(path, change_x2)
    with pytest.warns(EstimationWarning, match="now reads it differently"):
        im.load(path, eval_env=variables)


@pytest.mark.parametrize("fault", [OSError("No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(path, monkeypatch, fault):
    def fail(*args, **options):
        raise fault

    before, other = path.read_bytes(), im.isoreg("y ~ iso(v)", simulated(n=40)).fit()
    monkeypatch.setattr(np, "save", fail)
    with pytest.raises(type(fault)):
        other.save(path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before


def test_a_missing_folder(res, tmp_path):
    with pytest.raises(FileNotFoundError, match="folder doesn't exist"):
        res.save(tmp_path / "absent" / "fit")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")
def test_saving_again_keeps_a_files_mode_and_links(res, path):
    path.chmod(0o600)
    (link := path.with_name("latest")).symlink_to(path)
    res.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_the_draft_has_the_targets_mode_while_it_is_written(res, path, monkeypatch, mode):
    modes, save = set(), np.save

    def watch(*args, **options):
        modes.update(stat.S_IMODE(file.stat().st_mode) for file in path.parent.glob(".*.tmp"))
        save(*args, **options)

    path.chmod(mode)
    monkeypatch.setattr(np, "save", watch)
    res.save(path)
    assert modes == {mode} == {stat.S_IMODE(path.stat().st_mode)}


def test_a_new_file_has_the_mode_of_any_other(path):
    (other := path.with_name("other")).touch()
    assert path.stat().st_mode == other.stat().st_mode


def test_a_read_only_file_or_a_folder_is_not_replaced(res, path):
    path.write_bytes(b"earlier")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match=r"fit\.isomodel': the file is read-only"):
        res.save(path)
    with pytest.raises(IsADirectoryError, match="Add a name for the file"):
        res.save(path.parent)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == b"earlier"


def test_a_tilde_is_the_home_folder(res, tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    res.save("~/fit")
    assert (tmp_path / "fit").is_file()
    assert im.load("~/fit").params.equals(res.params)


def arrow_index(values, kind=None):
    array = values if isinstance(values, pa.Array) else pa.array(values, kind)
    return pd.Index(pd.arrays.ArrowExtensionArray(array))


DAYS = pd.date_range("2024-03-25", periods=40)
ODD_INDEXES = {
    "dictionary": arrow_index(pa.array(list("abcd") * 10).dictionary_encode()),
    "dictionary with gaps": arrow_index(pa.array([3, None] * 20).dictionary_encode()),
    "decimal": arrow_index(range(40), pa.decimal128(5, 2)),
    "arrow text": arrow_index(["a", None] * 20, pa.large_string()),
    "arrow bytes": arrow_index([b"a", b"b"] * 20),
    "arrow integers": arrow_index([1, None] * 20, pa.uint8()),
    "arrow dates": arrow_index(DAYS.date),
    "arrow zoned times": arrow_index(DAYS.tz_localize("Europe/Oslo")),
    "arrow durations": arrow_index(DAYS - DAYS[0]),
    "nullable booleans": pd.Index(pd.array([True, None] * 20)),
    "sparse": pd.Index(pd.arrays.SparseArray([0.0, 1.5] * 20)),
    "complex": pd.Index(np.arange(40) * 1j),
    "tuples": pd.Index([(row, "a") for row in range(40)], tupleize_cols=False),
    "mixed": pd.Index([1, "1", 2.5, None] * 10),
    "intervals of days": pd.interval_range(DAYS[0].tz_localize("UTC"), periods=40),
    "business days": pd.bdate_range("2024-01-01", periods=40, freq="C", holidays=["2024-01-10"]),
}
ODD_INDEXES["levels"] = pd.MultiIndex.from_arrays(
    [ODD_INDEXES["dictionary"].array, DAYS.to_period()]
)


@pytest.mark.parametrize("name", ODD_INDEXES)
@pytest.mark.parametrize("subset", [None, np.arange(40) > 2], ids=["all", "subset"])
def test_an_odd_index_keeps_its_labels(tmp_path, name, subset):
    data = simulated(n=40).set_axis(ODD_INDEXES[name])
    res = im.isoreg("y ~ x1 + iso(w)", data, subset=subset).fit()
    res.save(tmp_path / "fit")
    labels, expected = im.load(tmp_path / "fit").resid.index, res.resid.index
    assert [str(label) for label in labels] == [str(label) for label in expected]
