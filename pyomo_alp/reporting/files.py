"""Replacing a file only once the new one is complete."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the error that writing would, so that nobody learns of a typing slip after hours of solving."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "This is a folder. Give the name of a file", str(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "The folder of this file does not exist. Create it first", str(path))
    if not os.access(target, os.W_OK) if target.exists() else not os.access(target.parent, os.W_OK):
        raise PermissionError(errno.EACCES, "This file may not be written. Choose another", str(path))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path to write to. It takes the place of `path` if the block ends without an error."""
    check_writable(path)
    if Path(path).exists() and not Path(path).is_file():  # a pipe or a device, which must stay what it is
        yield Path(path)
        return
    target = Path(os.path.realpath(path))  # a link stays a link
    temporary = target.with_name(f".alp-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
