"""Bundles: named tuples of arrays, or of other bundles, in which the last axis runs over the sets.

Sums go term by term. NumPy would choose their order by the shape, and a set's bits would depend on its batch.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.trees import mapped

Mask: TypeAlias = NDArray[np.bool_]
_LONG_ROW = 32
_Sort = TypeVar("_Sort")
_Bundle = TypeVar("_Bundle", bound=tuple[Any, ...] | NDArray[Any])


def part(bundle: _Bundle, chosen: Mask | Ints | slice) -> _Bundle:
    """The sets that are chosen, by a mask or by their places. If a mask has them all, nothing is copied."""
    if not isinstance(chosen, slice) and chosen.dtype == bool:
        return bundle if chosen.all() else _taken(bundle, np.flatnonzero(chosen))
    return _taken(bundle, chosen)  # type: ignore[no-any-return]


def _taken(bundle: Any, places: NDArray[Any] | slice) -> Any:
    if isinstance(places, slice):
        return mapped(lambda array: array[..., places], bundle)
    return mapped(lambda array: array.take(places, -1, None, "clip"), bundle)


def put(bundle: Any, places: Mask | Ints, values: Any) -> None:
    if isinstance(bundle, np.ndarray):
        if bundle.ndim == 2 == np.ndim(values) and len(bundle) == len(values) < len(places) // _LONG_ROW:
            # NumPy indexes one axis several times as fast as two.
            for row, new in zip(bundle, values, strict=True):
                row[places] = new.astype(row.dtype, copy=False)
        else:
            bundle[..., places] = values
        return
    places = np.flatnonzero(places) if places.dtype == bool else places
    for field, new in zip(bundle, values, strict=True):
        put(field, places, new)


def joined(bundles: Sequence[_Bundle]) -> _Bundle:
    first: Any = bundles[0]
    if len(bundles) == 1:
        return bundles[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(bundles, axis=-1)  # type: ignore[return-value]
    return type(first)(*map(joined, zip(*bundles, strict=True)))  # type: ignore[no-any-return]


def spread(chosen: Mask, answers: Mask) -> Mask:
    """A mask over all the sets, from one over those chosen."""
    found = np.zeros(len(chosen), bool)
    found[chosen] = answers
    return found


def summed(terms: Iterable[Floats]) -> Floats:
    return reduce(np.add, terms)


def dot(a: Floats, b: Floats) -> Floats:
    """Over the first axis."""
    return summed(a * b)


def largest(values: Floats) -> Floats:
    """In size, over the first axis. NaN if any is."""
    return np.abs(values).max(axis=0)  # type: ignore[no-any-return]


def every(masks: Mask) -> Mask:
    """Over the first axis."""
    return masks.all(axis=0)  # type: ignore[return-value]


def some(masks: Mask) -> Mask:
    """Over the first axis."""
    return masks.any(axis=0)  # type: ignore[return-value]


def first_of(masks: Mask) -> Mask:
    """Along the first axis, only the first that holds."""
    earlier = accumulate((masks[k] for k in range(len(masks))), np.bitwise_or)
    return cast(Mask, masks & np.stack([np.ones_like(masks[0], bool), *map(np.invert, earlier)][:-1]))


def picked(values: Floats, masks: Mask) -> Floats:
    """Of `values` by (choice, ..., set), the one whose mask holds, or 0."""
    return reduce(lambda found, k: np.where(masks[k], values[k], found), range(len(masks)), 0.0)  # type: ignore[arg-type]


def by_pattern(flags: Mask) -> Iterator[tuple[tuple[int, ...], Mask]]:
    """For each distinct column of `flags` (flag, set): the flags that it has, and the sets that have it."""
    rows = np.flatnonzero(flags.any(axis=1) & ~flags.all(axis=1))
    varied, left = flags[rows], np.ones(flags.shape[1], bool)
    if not len(rows):
        yield tuple(np.flatnonzero(flags.any(axis=1)).tolist()), left
    # There are few as a rule, so this is quicker than sorting.
    while len(rows) and left[first := left.argmax()]:
        chosen = (varied == varied[:, first, None]).all(axis=0)
        left &= ~chosen
        yield tuple(np.flatnonzero(flags[:, first]).tolist()), chosen


def by_sort(flags: Mask, sort_of: Callable[[tuple[int, ...]], _Sort]) -> dict[_Sort, Mask]:
    """The sets of each sort, which many patterns of flags may share."""
    sorts: dict[_Sort, Mask] = {}
    for pattern, chosen in by_pattern(flags):
        sort = sort_of(pattern)
        sorts[sort] = sorts.get(sort, False) | chosen
    return sorts


def in_slices(count: int, most: int) -> Iterator[slice]:
    """Even ones, of at most so many sets."""
    pieces = -(-count // max(most, 1))
    yield from (slice(count * k // pieces, count * (k + 1) // pieces) for k in range(pieces))
