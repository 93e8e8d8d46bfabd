"""The saved file: its format, its faults, and files that earlier versions wrote."""

import io
import json
import os
import pickle
import stat
import zipfile

import numpy as np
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
    assert (meta["format"], meta["version"], meta["kind"]) == ("isomodels", 1, "isoreg")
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
            outcomes.add((meta["kind"], *(tuple(own) for own in arrays.values())))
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
    rewrite(path, lambda meta, arrays: meta.update(version=2, design=None, arrays=None))
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade isomodels"):
        im.load(path)


def test_a_fit_that_comes_out_otherwise_warns(path):
    rewrite(path, lambda meta, arrays: arrays["fit/params"].fill(1))
    with pytest.warns(EstimationWarning, match="other coefficients"):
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
