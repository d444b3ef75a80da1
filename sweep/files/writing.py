"""Output files that appear whole or not at all."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep.errors import InputError

PARTIAL_NAME = re.compile(r"\.[0-9a-f]{32}\.partial")
_NO_ROOM = {
    errno.ENOSPC: "Free some space, or give a folder on another disk.",
    errno.EDQUOT: "Free some of your quota, or give a folder on another disk.",
    errno.EFBIG: "Raise the limit on the size of a file (ulimit -f), or give a folder on another disk.",
}


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is complete and on the disk."""
    partial = partial_beside(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
    except OSError as error:
        _report_no_room(path, error)
        raise InputError(f"{path} cannot be written ({error.strerror}). Give another folder.") from None
    try:
        yield partial
        sync(partial)
        # A private file stays private. Some file systems have no modes.
        with suppress(OSError):
            shutil.copymode(path, partial)
        partial.replace(path)
    except OSError as error:
        _report_no_room(path, error)
        raise
    finally:
        partial.unlink(missing_ok=True)


def _report_no_room(path: Path, error: OSError) -> None:
    if error.errno in _NO_ROOM:
        failure = OSError(f"{path} cannot be written ({os.strerror(error.errno)}). {_NO_ROOM[error.errno]}")
        failure.errno = error.errno
        raise failure from None


def write_file(path: Path, content: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)


def partial_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.partial")


def sync(path: Path, mode: int = os.O_RDWR) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
