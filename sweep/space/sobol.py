"""Sobol samples that can be read at any position, so that no one has to hold a whole sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sweep.errors import InputError
from sweep.model.fields import is_whole_number, range_of
from sweep.space.laws import Law, is_distribution, law_of

DIMENSION = "set"
_BITS = 30
_ROW = 1024
_LOOKED_THROUGH = 2**22


@dataclass(frozen=True)
class Sampled:
    """One value's column of a Sobol sample. `numpy.asarray` gives its numbers.

    Point i is `shift` XOR the `directions` picked by the bits of i's Gray code, scaled to the range. With a
    `law` the range is 0 to 1, and the value is that quantile.
    """

    low: float
    high: float
    size: int
    seed: int
    column: int
    shift: int = field(repr=False)
    directions: tuple[int, ...] = field(repr=False)
    law: Law | None = None

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> "Sampled":
        law = Law(fields["law"][0], tuple(fields["law"][1])) if "law" in fields else None
        return cls(**{**fields, "directions": tuple(fields["directions"]), "law": law})

    def fields(self) -> dict[str, Any]:
        """Plain data. A range is described as it was in version 0.1."""
        found = {name: own for name, own in vars(self).items() if name != "law"}
        law = {"law": [self.law.name, list(self.law.numbers)]} if self.law else {}
        return found | {"directions": list(self.directions)} | law

    @property
    def least(self) -> float:
        """Or a bound, for a sample too large to look through."""
        if self.law is None:
            return self.low
        shares = (
            replace(self, law=None).between(0, self.size) if self.size <= _LOOKED_THROUGH else np.zeros(1)
        )
        return float(self.law.quantiles(shares.min(keepdims=True))[0])

    def __len__(self) -> int:
        return self.size

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.between(0, self.size), dtype)

    def between(self, start: int, stop: int) -> NDArray[np.float64]:
        # The map from index to point is linear under XOR, so a point is its row's XOR its place's.
        rows = self._unshifted(np.arange(start - start % _ROW, stop, _ROW)) ^ self.shift
        points = (rows[:, None] ^ self._unshifted(np.arange(_ROW))).ravel()[start % _ROW :][: stop - start]
        return self._scaled(points)

    def at(self, indices: NDArray[np.int64]) -> NDArray[np.float64]:
        rows, which = np.unique(indices.ravel() // _ROW * _ROW, return_inverse=True)
        points = self._unshifted(rows)[which] ^ self._unshifted(np.arange(_ROW))[indices.ravel() % _ROW]
        return self._scaled(points ^ self.shift).reshape(indices.shape)

    def _scaled(self, points: NDArray[np.int64]) -> NDArray[np.float64]:
        values = np.asarray(points * 2.0**-_BITS * (self.high - self.low) + self.low)
        return self.law.quantiles(values) if self.law else values

    def _unshifted(self, indices: NDArray[np.int64]) -> NDArray[np.int64]:
        picked = ((indices ^ (indices >> 1))[:, None] >> np.arange(len(self.directions))) & 1
        return np.asarray(np.bitwise_xor.reduce(picked * np.array(self.directions, np.int64), axis=1))


def sample(ranges: Mapping[str, Any], size: int, seed: int = 0) -> dict[str, Sampled]:
    """`size` scrambled Sobol points in the box `ranges`, to merge into `values` along the dimension `set`.

    Each range is (low, high), or a frozen `scipy.stats` distribution, whose quantiles the points then pick.
    The points are those of `scipy.stats.qmc.Sobol(len(ranges), rng=seed)`. They cover the box most
    evenly when `size` is a power of two.
    """
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError("The sample has no ranges. Give at least one name with its (low, high).")
    laws = {name: law_of(name, given) for name, given in ranges.items() if is_distribution(given)}
    bounds = {
        name: (0.0, 1.0) if name in laws else range_of("sample", name, own) for name, own in ranges.items()
    }
    size, seed = _whole("size", size, 1, 2**_BITS), _whole("seed", seed, 0, 2**63 - 1)
    shifts, directions = _generators(len(bounds), size, seed)
    return {
        name: Sampled(
            low, high, size, seed, column, shifts[column], tuple(directions[column]), laws.get(name)
        )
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
