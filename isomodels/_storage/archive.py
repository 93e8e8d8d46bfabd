"""The saved-model file: a zip archive of one JSON document and plain arrays. Nothing is pickled."""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from isomodels._storage.replace import PathLike, replacing

__all__ = ["PathLike", "Record", "damaged", "joined", "read_record", "section", "write_record"]

FORMAT = "isomodels"
VERSION = 2
_DOCUMENT = "model.json"
# What zipfile, json and NumPy raise when the bytes aren't what they expect.
_READING_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    KeyError,
    TypeError,
    ValueError,
)

# A description that JSON can hold, and the arrays that go with it.
Record = tuple[dict[str, Any], dict[str, Any]]


def joined(**sections: Record) -> Record:
    """Return one record in which each of several has a key, and a folder for its arrays."""
    arrays = {
        f"{folder}/{name}": array
        for folder, (_, own) in sections.items()
        for name, array in own.items()
    }
    return {folder: meta for folder, (meta, _) in sections.items()}, arrays


def section(record: Record, folder: str) -> Record:
    """Return one of the records that `joined` put together."""
    meta, arrays = record
    prefix = f"{folder}/"
    own = {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}
    return meta[folder], own


def write_record(path: PathLike, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write a description and its arrays to a file, which is never left half written."""
    document = {"format": FORMAT, "version": VERSION, "arrays": list(arrays), **meta}
    # Rows would take long to squeeze hard, and for little gain.
    effort = 1 if meta.get("data", True) else 9
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=effort) as archive,
    ):
        # Unlike `writestr`, `open` doesn't stamp the time, so one fit always gives the same bytes.
        with archive.open(_DOCUMENT, "w", force_zip64=True) as member:
            member.write(json.dumps(document, indent=1).encode())
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_record(path: PathLike) -> Record:
    """Return a file's description and arrays, after checking its version and every checksum."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                meta = _read_document(archive)
                if meta["version"] <= VERSION:
                    # The archive's own list of members has no checksum, and could lose one unseen.
                    return meta, {name: _read_array(archive, name) for name in meta["arrays"]}
        except _READING_ERRORS as error:
            raise damaged(path, error) from error
    raise ValueError(
        f"{os.fspath(path)!r} has format version {meta['version']}, and this isomodels reads "
        f"versions up to {VERSION}. Upgrade isomodels to open it."
    )


def damaged(path: PathLike, reason: object) -> ValueError:
    """Return the error for a file that can't be understood."""
    return ValueError(
        f"{os.fspath(path)!r} is damaged, or isn't a model that isomodels saved ({reason!s:.200})."
    )


def _read_document(archive: zipfile.ZipFile) -> dict[str, Any]:
    """Return the JSON document, once it is known to be ours and to state a version."""
    meta = json.loads(archive.read(_DOCUMENT))
    if not isinstance(meta, dict) or meta.get("format") != FORMAT:
        raise ValueError("it names another format")
    version = meta["version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its version is {version!r}")
    return meta


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
