"""Compiling makes millions of objects, and searching them for garbage takes up to a third of its time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def keeping_garbage() -> Iterator[None]:
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
