"""Output files that appear whole or not at all."""

import errno
import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep.errors import InputError

PARTIAL_NAME = re.compile(r"\.[0-9a-f]{32}\.partial")
_MARK_LENGTH = 16
_NO_ROOM = {
    errno.ENOSPC: "Free some space, or give a folder on another disk.",
    errno.EDQUOT: "Free some of your quota, or give a folder on another disk.",
    errno.EFBIG: "Raise the limit on the size of a file (ulimit -f), or give a folder on another disk.",
}


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is complete and on the disk.

    What a killed process had begun to write for that path is removed.
    """
    partial, begun = partial_beside(path), False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for abandoned in path.parent.glob(f"{partial.name[: _MARK_LENGTH + 1]}*.partial"):
            abandoned.unlink(missing_ok=True)
        partial.touch()
        begun = True
        yield partial
        sync(partial)
        # A private file stays private. Some file systems have no modes.
        with suppress(OSError):
            shutil.copymode(path, partial)
        partial.replace(path)
    except OSError as error:
        if error.errno in _NO_ROOM:
            cause, mend = os.strerror(error.errno), _NO_ROOM[error.errno]
            failure = OSError(f"{path} cannot be written ({cause}). {mend}")
            failure.errno = error.errno
            raise failure from None
        if not begun:
            raise InputError(f"{path} cannot be written ({error.strerror}). Give another folder.") from None
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


def write_file(path: Path, content: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)


def partial_beside(path: Path) -> Path:
    """It starts with a digest of the name, which may itself be as long as the file system allows."""
    mark = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:_MARK_LENGTH]
    return path.with_name(f".{mark}{uuid.uuid4().hex[_MARK_LENGTH:]}.partial")


def sync(path: Path, mode: int = os.O_RDWR) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
