"""Sobol samples that can be read at any position, so that no one has to hold a whole sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sweep.errors import InputError
from sweep.model.fields import is_whole_number, range_of

DIMENSION = "set"
_BITS = 30
_ROW = 1024


@dataclass(frozen=True)
class Sampled:
    """One value's column of a Sobol sample. `numpy.asarray` gives its numbers.

    Point i is `shift` XOR the `directions` picked by the bits of i's Gray code, scaled to the range.
    """

    low: float
    high: float
    size: int
    seed: int
    column: int
    shift: int = field(repr=False)
    directions: tuple[int, ...] = field(repr=False)

    def __len__(self) -> int:
        return self.size

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.between(0, self.size), dtype)

    def between(self, start: int, stop: int) -> NDArray[np.float64]:
        # The map from index to point is linear under XOR, so a point is its row's XOR its place's.
        rows = self._unshifted(np.arange(start - start % _ROW, stop, _ROW)) ^ self.shift
        points = (rows[:, None] ^ self._unshifted(np.arange(_ROW))).ravel()[start % _ROW :][: stop - start]
        return np.asarray(points * 2.0**-_BITS * (self.high - self.low) + self.low)

    def _unshifted(self, indices: NDArray[np.int64]) -> NDArray[np.int64]:
        picked = ((indices ^ (indices >> 1))[:, None] >> np.arange(len(self.directions))) & 1
        return np.asarray(np.bitwise_xor.reduce(picked * np.array(self.directions, np.int64), axis=1))


def sample(ranges: Mapping[str, tuple[float, float]], size: int, seed: int = 0) -> dict[str, Sampled]:
    """`size` scrambled Sobol points in the box `ranges`, to merge into `values` along the dimension `set`.

    The points are those of `scipy.stats.qmc.Sobol(len(ranges), rng=seed)`. They cover the box most
    evenly when `size` is a power of two.
    """
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError("The sample has no ranges. Give at least one name with its (low, high).")
    bounds = {name: range_of("sample", name, pair) for name, pair in ranges.items()}
    size, seed = _whole("size", size, 1, 2**_BITS), _whole("seed", seed, 0, 2**63 - 1)
    shifts, directions = _generators(len(bounds), size, seed)
    return {
        name: Sampled(low, high, size, seed, column, shifts[column], tuple(directions[column]))
        for column, (name, (low, high)) in enumerate(bounds.items())
    }


def _generators(columns: int, size: int, seed: int) -> tuple[list[int], list[list[int]]]:
    """SciPy's first point, and its direction numbers: points 2^k - 1 and 2^k differ by the k-th."""
    from scipy.stats import qmc

    engine = qmc.Sobol(columns, bits=_BITS, rng=seed)
    powers = [2**k for k in range(max(size - 1, 1).bit_length())]
    points = {}
    for index in sorted({*powers, *(power - 1 for power in powers)}):
        if index > engine.num_generated:
            engine.fast_forward(index - engine.num_generated)
        points[index] = (engine.random(1)[0] * 2**_BITS).astype(np.int64)
    return points[0].tolist(), np.transpose([points[power - 1] ^ points[power] for power in powers]).tolist()


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if not is_whole_number(value) or not least <= value <= most:
        raise InputError(f"The sample's {name} is {value!r}. Give a whole number from {least} to {most:,}.")
    return int(value)
