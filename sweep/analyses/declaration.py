"""What an analysis declares. The runner, the store and the command line work from this alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.model import Model
from sweep.settings import OF_INTEGRATION, Settings

Results = dict[str, NDArray[Any]]

# Besides classes, a store's summary tallies these.
COUNTED = ("period", "stable_count", "attractor_count")


@dataclass(frozen=True)
class Variable:
    """One result. `dims` are its own dimensions, which follow the swept ones.

    In a store that an earlier release began, only so many of its classes are `listed`.
    """

    name: str
    long_name: str
    dims: tuple[str, ...] = ()
    dtype: str = "float64"
    classes: type[IntEnum] | None = None
    listed: int | None = None

    @classmethod
    def of_classes(
        cls, name: str, long_name: str, classes: type[IntEnum], dims: tuple[str, ...] = ()
    ) -> "Variable":
        return cls(name, long_name, dims, "uint8", classes)

    @property
    def members(self) -> list[IntEnum]:
        return list(self.classes or ())[: self.listed]

    def as_stored(self, values: Any) -> NDArray[Any]:
        """A class that is not listed becomes the first."""
        found = np.asarray(values, self.dtype)
        return found if self.listed is None else found * (found < self.listed)

    @property
    def fill_value(self) -> float | complex:
        """What stands where nothing has been computed: NaN, or the largest unsigned integer."""
        dtype = np.dtype(self.dtype)
        if dtype.kind == "u":
            return int(np.iinfo(dtype.name).max)
        return complex(np.nan, np.nan) if dtype.kind == "c" else np.nan

    @property
    def attributes(self) -> dict[str, Any]:
        if self.classes is None:
            return {"long_name": self.long_name}
        return {
            "long_name": self.long_name,
            "flag_values": [int(member) for member in self.members],
            "flag_meanings": " ".join(member.name.lower() for member in self.members),
        }


@dataclass(frozen=True)
class Coordinate:
    """Labels along one of an analysis's own dimensions. The one named after `dim` is its index."""

    name: str
    dim: str
    long_name: str
    values: tuple[str, ...] | tuple[float, ...]


@dataclass(frozen=True)
class Schema:
    """What an analysis yields for one model.

    Every own dimension needs a coordinate, which gives its length. `seconds_per_set` is a rough
    guess that only sizes the chunks, so it must not depend on the machine. An analysis that pays much for
    each batch asks for `batch_sets`, and threads then take small chunks together.
    """

    variables: tuple[Variable, ...]
    coordinates: tuple[Coordinate, ...]
    seconds_per_set: float
    attributes: Mapping[str, Any] = field(default_factory=dict)
    batch_sets: int = 1


@dataclass(frozen=True)
class Batch:
    """The sets of one chunk.

    `inputs` is C-contiguous, with one column a set, and a row for each of the model's states (the
    initial value) and then each parameter. Analyses leave it unchanged. Another thread sets
    `cancel[0]` to make the kernels return early, after which their results are to be thrown away.
    `fixed` lists the rows that have one value throughout the sweep.
    """

    inputs: NDArray[np.float64]
    cancel: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(1, np.uint8))
    fixed: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return int(self.inputs.shape[1])


@dataclass(frozen=True)
class Analysis:
    """`declare` raises `InputError` if the model or settings do not suit, and compiles nothing.

    `compute` returns an array of shape (sets, *own dimensions) for each variable. It is called from
    many threads, compiles on first use, and gives a set the same bits whatever its batch. It reads no
    `settings` but those named, so results may be reused where only others differ.
    """

    declare: Callable[[Model, Settings], Schema]
    compute: Callable[[Model, Settings, Batch], Results]
    settings: tuple[str, ...] = OF_INTEGRATION
    runs_on_gpu: bool = False


def state_coordinate(model: Model) -> Coordinate:
    return Coordinate("state", "state", "state variable", model.states)
