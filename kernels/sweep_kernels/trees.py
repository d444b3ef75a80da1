"""Arguments and results: arrays, in tuples at any depth. Anything else is the same for all the sets."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sweep_kernels.gpu.arrays import DeviceArray
from sweep_kernels.symbolic.arrays import Traced

ARRAYS = (np.ndarray, Traced, DeviceArray)


def mapped(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    if isinstance(tree, ARRAYS):
        return function(tree, *others)
    if not isinstance(tree, tuple):
        return tree
    return tuple.__new__(type(tree), map(partial(mapped, function), tree, *others))


def arrays_in(tree: Any) -> Iterator[Any]:
    if isinstance(tree, ARRAYS):
        yield tree
    elif isinstance(tree, tuple):
        for branch in tree:
            yield from arrays_in(branch)


def with_arrays(tree: Any, arrays: Iterable[Any]) -> Any:
    left = iter(arrays)
    return mapped(lambda _: next(left), tree)
