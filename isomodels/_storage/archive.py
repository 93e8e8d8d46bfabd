"""The saved-model file: a zip archive of one JSON document and plain arrays. Nothing is pickled."""

from __future__ import annotations

import io
import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

FORMAT, VERSION = "isomodels", 1
_DOCUMENT = "model.json"
_FAULTS = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(KeyError, TypeError, ValueError),
)

Record = tuple[dict[str, Any], dict[str, Any]]
PathLike = str | os.PathLike[str]


def write_record(path: PathLike, meta: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write the file beside its place and then move it there, so that it is never half written."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Can't save to {str(path)!r}: its folder doesn't exist.")
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    document = {"format": FORMAT, "version": VERSION, "arrays": list(arrays), **meta}
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(_DOCUMENT, json.dumps(document, indent=1))
                for name, array in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            # The file holds the data, so replacing it must not widen who may read it.
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def damaged(path: PathLike, reason: object) -> ValueError:
    """Return the error for a file that can't be understood."""
    return ValueError(
        f"{str(path)!r} is damaged, or isn't a model that isomodels saved ({reason})."
    )


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)


def read_record(path: PathLike) -> Record:
    """Return the document and the arrays, after checking the version and every checksum."""
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                meta = json.loads(archive.read(_DOCUMENT))
                if not isinstance(meta, dict) or meta.get("format") != FORMAT:
                    raise ValueError("it names another format")
                version = meta["version"]
                if type(version) is not int or version < 1:
                    raise ValueError(f"its version is {version!r}")
                if version <= VERSION:
                    # The archive's own list of members has no checksum, and could lose one unseen.
                    return meta, {name: _read_array(archive, name) for name in meta["arrays"]}
        except _FAULTS as error:
            raise damaged(path, error) from error
    raise ValueError(
        f"{str(path)!r} has format version {version}, and this isomodels reads versions up to "
        f"{VERSION}. Upgrade isomodels to open it."
    )
