"""Failures that are not the input's fault, in words that say what to do."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from sweep.errors import InputError

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_WRONG_PLACE = (FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError)


class RunError(RuntimeError):
    """A run cannot go on. The message names the cause and the mend."""


class StorageError(RunError, OSError):
    """The store cannot be read or written."""


def is_transient(error: Exception) -> bool:
    return not isinstance(error, PermissionError) and getattr(error, "errno", None) not in _FULL


def storage_failure(location: str, error: Exception) -> StorageError:
    cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
    if getattr(error, "errno", None) in _FULL:
        return StorageError(f"Cannot write to {location}: the disk is full ({cause}). Free some space.")
    return StorageError(f"Cannot use {location}: {cause.rstrip('.')}. Check the path, and your access to it.")


@contextmanager
def storage_errors(location: str, before_work: bool = True) -> Iterator[None]:
    """Object stores' libraries have exceptions of their own, for missing credentials and the like.

    Before any work, a place that does not exist or may not be used is a mistake in the input.
    """
    try:
        yield
    except (InputError, RunError, Warning):
        raise
    except Exception as error:
        if before_work and (isinstance(error, _WRONG_PLACE) or getattr(error, "errno", None) == errno.EROFS):
            raise InputError(str(storage_failure(location, error))) from error
        if isinstance(error, OSError) or "://" in location:
            raise storage_failure(location, error) from error
        raise
