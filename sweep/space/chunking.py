"""How a space is cut into chunks, and how the chunks are shared among the parts of a job array."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sweep.space.blocks import Region


@dataclass(frozen=True)
class Chunking:
    """A regular grid of chunks, numbered in C order."""

    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @classmethod
    def of_at_most(cls, sets: int, shape: tuple[int, ...], whole: tuple[int, ...] = ()) -> Self:
        """Chunks that take the last dimensions whole, and cut the one before into even pieces.

        The axes `whole` are never cut, however many sets they have.
        """
        chunks, sets = list(shape), sets // math.prod(shape[axis] for axis in whole)
        for axis in (axis for axis in reversed(range(len(shape))) if axis not in whole):
            pieces = -(-shape[axis] // max(sets, 1))
            chunks[axis] = -(-shape[axis] // pieces)
            sets = sets // shape[axis]
        return cls(shape, tuple(chunks))

    @property
    def sets(self) -> int:
        return math.prod(self.shape)

    @property
    def count(self) -> int:
        return math.prod(self.counts)

    @property
    def counts(self) -> tuple[int, ...]:
        """Along each axis."""
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunks, strict=True))

    def position(self, index: int) -> tuple[int, ...]:
        position: list[int] = []
        for size, step in zip(reversed(self.shape), reversed(self.chunks), strict=True):
            index, place = divmod(index, -(-size // step))
            position.insert(0, place)
        return tuple(position)

    def region(self, index: int) -> Region:
        axes = zip(self.position(index), self.chunks, self.shape, strict=True)
        return tuple(slice(place * step, min((place + 1) * step, size)) for place, step, size in axes)

    def locate(self, sets: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For sets by their numbers in C order: their chunks, and their places in those at full size."""
        chunks, offsets = np.zeros_like(sets), np.zeros_like(sets)
        for axis, (size, step) in enumerate(zip(self.shape, self.chunks, strict=True)):
            place, offset = np.divmod(sets // math.prod(self.shape[axis + 1 :]) % size, step)
            chunks, offsets = chunks * -(-size // step) + place, offsets * step + offset
        return chunks, offsets

    def sets_in(self, index: int) -> int:
        return math.prod(span.stop - span.start for span in self.region(index))


@dataclass(frozen=True)
class Part:
    """Part `number` of `total`, counted from 1."""

    number: int = 1
    total: int = 1

    def indices(self, count: int) -> Iterator[int]:
        """One of every `total` neighbouring chunks, which spreads a slow region over all the parts.

        The place within each group moves about. A fixed place would fall into step with the grid's
        rows, and give one part a whole column.
        """
        for group, first in enumerate(range(0, count, self.total)):
            index = first + (self.number - 1 + scattered(group, self.total)) % self.total
            if index < count:
                yield index

    def sets_in(self, chunking: Chunking) -> int:
        return chunking.sets if self.total == 1 else sum(map(chunking.sets_in, self.indices(chunking.count)))


def scattered(step: int, count: int) -> int:
    """Places in range(count) that cover it evenly after any number of steps: turns of the golden ratio."""
    return (step * 0x9E3779B97F4A7C15 % 2**64) * count >> 64
