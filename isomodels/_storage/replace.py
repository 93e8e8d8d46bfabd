"""Replacing a file in one step, without ever widening who may read it."""

from __future__ import annotations

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]

_ANY_WRITER = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Open a draft that takes the place of `path` once it is complete.

    The draft lies beside the target, and has the target's permissions before anything is written
    to it. If writing fails, the draft is removed and the target stays as it was.
    """
    target = Path(path).expanduser().resolve()
    existing = _check_target(target, shown=repr(os.fspath(path)))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    # Whoever opens the draft can go on reading it, so it must be private from the first moment.
    mode = 0o666 if existing is None else 0o600
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if existing is not None:
                _copy_permissions(existing, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _check_target(target: Path, shown: str) -> os.stat_result | None:
    """Refuse a place that must not be written to, and return the status of any file there."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Can't save to {shown}: its folder doesn't exist.")
    if target.is_dir():
        raise IsADirectoryError(f"Can't save to {shown}: it is a folder. Add a name for the file.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Can't save to {shown}: its folder is read-only. Choose another.")
    if not target.exists():
        return None
    if not target.is_file():
        raise OSError(f"Can't save to {shown}: it isn't an ordinary file. Choose another name.")
    status = target.stat()
    # Renaming asks only for the folder's permission, and the superuser has access to everything.
    if not (status.st_mode & _ANY_WRITER and os.access(target, os.W_OK)):
        raise PermissionError(
            f"Can't save to {shown}: the file is read-only. Make it writable, or choose another "
            "name."
        )
    return status


def _copy_permissions(existing: os.stat_result, draft: Path) -> None:
    """Give the draft the mode of the file that it replaces and, where allowed, its owners."""
    mode = stat.S_IMODE(existing.st_mode)
    if hasattr(os, "chown"):
        with contextlib.suppress(OSError):
            os.chown(draft, -1, existing.st_gid)
            os.chown(draft, existing.st_uid, -1)
    if draft.stat().st_gid != existing.st_gid:
        # What one group was allowed must not pass to another.
        mode &= ~stat.S_IRWXG
    draft.chmod(mode)
