"""Failures that are not the input's fault, in words that say what to do."""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from sweep.errors import InputError

_Result = TypeVar("_Result")
_FULL = {
    errno.ENOSPC: "the disk is full. Free some space.",
    errno.EDQUOT: "your quota is used up, of bytes or of files. Free some, or ask for more.",
    errno.EFBIG: "a file is over the size that this process may write. Raise `ulimit -f`.",
}
_PASSING = (errno.ESTALE, errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ETIMEDOUT)
# Seconds before each further try.
_PAUSES = (0.2, 1.0)
_WRONG_PLACE = (FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError)


class RunError(RuntimeError):
    """A run cannot go on. The message names the cause and the mend."""


class StorageError(RunError, OSError):
    """The store cannot be read or written."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Left to itself, Dask's tblib cannot rebuild a class of two built-in bases, and sends an `Exception`.
        return type(self), self.args, self.__dict__


def is_transient(error: Exception) -> bool:
    """Whether a failed write is worth another try."""
    return not isinstance(error, PermissionError) and getattr(error, "errno", None) not in _FULL


def is_passing(error: Exception) -> bool:
    """As when another machine has just renamed a file over the one that is being read."""
    return getattr(error, "errno", None) in _PASSING


def persistently(work: Callable[[], _Result], may_pass: Callable[[Exception], bool] = is_passing) -> _Result:
    for pause in _PAUSES:
        try:
            return work()
        except Exception as error:
            if not may_pass(error):
                raise
        time.sleep(pause)
    return work()


def storage_failure(location: str, error: Exception) -> StorageError:
    cause, number = (
        getattr(error, "strerror", None) or str(error) or type(error).__name__,
        getattr(error, "errno", None),
    )
    if number in _FULL:
        return StorageError(f"Cannot write to {location}: {_FULL[number]}")
    return StorageError(f"Cannot use {location}: {cause.rstrip('.')}. Check the path, and your access to it.")


@contextmanager
def storage_errors(location: str, before_work: bool = True) -> Iterator[None]:
    """Before any work, a place that does not exist or may not be used is a mistake in the input."""
    try:
        yield
    except RunError:
        raise
    except InputError as error:
        if before_work:
            raise
        raise StorageError(str(error)) from None
    except OSError as error:
        if before_work and (isinstance(error, _WRONG_PLACE) or error.errno == errno.EROFS):
            raise InputError(str(storage_failure(location, error))) from error
        raise storage_failure(location, error) from error
