"""Where each set of a new sweep is in an old one.

A set is looked up along each old dimension apart, so the tables are as long as the axes and not as the grid.
A guess only counts if every input there has the same bits.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.space.blocks import Block, Listed, Space, dims_of
from sweep.space.rounding import rounding_of
from sweep.space.sobol import DIMENSION, Sampled

NOWHERE = -1

_Indices = dict[str, NDArray[np.int64]]


class _Table:
    """The places along some old dimensions, by a digest of the values that vary along just those."""

    def __init__(self, old: Space, dims: Sequence[str], names: Sequence[str]) -> None:
        self._dims, self._names, self._shape = dims, names, [old.sizes[dim] for dim in dims]
        region = tuple(slice(0, size if dim in dims else 1) for dim, size in old.sizes.items())
        digests = self._digests(old.block(region).values()).ravel()
        self._order = np.argsort(digests, kind="stable")
        self._sorted = digests[self._order]

    def _digests(self, values: Mapping[str, NDArray[np.float64]]) -> NDArray[np.uint64]:
        def mixed(so_far: NDArray[np.uint64], name: str) -> NDArray[np.uint64]:
            return (so_far ^ (so_far >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15) + _bits(values[name])

        return reduce(mixed, self._names[1:], _bits(values[self._names[0]]))

    def guess(self, values: Mapping[str, NDArray[np.float64]]) -> _Indices:
        ranks = np.searchsorted(self._sorted, self._digests(values)).clip(max=len(self._sorted) - 1)
        places = np.unravel_index(self._order[ranks].ravel(), self._shape)
        return {dim: own.reshape(ranks.shape) for dim, own in zip(self._dims, places, strict=True)}


class Matcher:
    """`dims` are the old sweep's, in the order of its store."""

    def __init__(self, old: Space, dims: Sequence[str], new: Space) -> None:
        self._old, self._dims, self._rows = old, dims, [name for name in old.rows if name in new.rows]
        shared = {name: dims_of(column) for name, column in old.columns.items() if name in new.columns}
        # A larger sample begins with the smaller one.
        self._by_position = any(
            isinstance(old.columns[name], Sampled) and isinstance(new.columns[name], Sampled)
            for name in shared
        )
        self._tables, unresolved = [], set()
        for dim in (dim for dim in old.sizes if not (dim == DIMENSION and self._by_position)):
            if names := [name for name, along in shared.items() if along == (dim,)]:
                self._tables.append(_Table(old, [dim], names))
            else:
                unresolved.add(dim)
        if names := [name for name in self._rows if unresolved.intersection(shared[name])]:
            together = [dim for dim in old.sizes if any(dim in shared[name] for name in names)]
            names = [name for name in self._rows if shared[name] and set(shared[name]) <= set(together)]
            self._tables.append(_Table(old, together, names))

    def places(self, block: Block) -> NDArray[np.int64]:
        """For each of its sets, the old one's number in C order, or `NOWHERE`."""
        values, sizes = block.values(), self._old.sizes
        indices: _Indices = {dim: np.zeros((1,) * len(block.shape), np.int64) for dim in sizes}
        if self._by_position:
            span, shape = block.spans[DIMENSION], [-1 if dim == DIMENSION else 1 for dim in block.spans]
            indices[DIMENSION] = (
                np.arange(span.start, span.stop).clip(max=sizes[DIMENSION] - 1).reshape(shape)
            )
        for table in self._tables:
            indices |= table.guess(values)
        theirs, same = self._old.at(indices), np.ones(block.shape, bool)
        for name in self._rows:
            same &= _bits(theirs[name]) == _bits(values[name])
        strides = (math.prod(sizes[later] for later in self._dims[k + 1 :]) for k in range(len(self._dims)))
        numbers = sum(indices[dim] * stride for dim, stride in zip(self._dims, strides, strict=True))
        return np.where(same, numbers, NOWHERE).ravel()


def _bits(values: NDArray[Any]) -> NDArray[np.uint64]:
    return np.asarray(values, np.float64).view(np.uint64)


def near_misses(old: Space, new: Space) -> Iterator[tuple[str, int]]:
    """The axes with values that differ from old ones by rounding alone, and how many each has."""
    for name, ours in new.columns.items():
        theirs = old.columns.get(name)
        if isinstance(ours, Listed) and isinstance(theirs, Listed) and ours.dims == theirs.dims == (name,):
            known = np.sort(theirs.array)
            after = np.searchsorted(known, ours.array).clip(max=len(known) - 1)
            gaps = np.minimum(*(np.abs(known[own] - ours.array) for own in (after, after - 1)))
            if count := int(((gaps > 0) & (gaps <= rounding_of(ours.array))).sum()):
                yield name, count
