"""A space of parameter sets, and the numbers in one rectangular block of it."""

import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sweep.model.expressions import Expression
from sweep.space.sobol import DIMENSION, Sampled
from sweep_kernels.symbolic.graph import symbol


@dataclass(frozen=True, eq=False)
class Listed:
    """Numbers or labels that were given one by one."""

    dims: tuple[str, ...]
    array: NDArray[Any]


@dataclass(frozen=True)
class Derived:
    """An expression in the values named in `uses`, which between them vary along `dims`."""

    dims: tuple[str, ...]
    text: str
    uses: tuple[str, ...]


Column: TypeAlias = float | Listed | Sampled | Derived
Region: TypeAlias = tuple[slice, ...]

_scratch = threading.local()


def dims_of(column: Column) -> tuple[str, ...]:
    if isinstance(column, Listed | Derived):
        return column.dims
    return (DIMENSION,) if isinstance(column, Sampled) else ()


@dataclass(frozen=True)
class Space:
    """The product of the dimensions in `sizes`.

    `columns` has every state, parameter and free axis, each after those that it uses. `rows` orders those
    that the kernels get. `given` names those that are not defaults. `labels` are coordinates that the model
    does not use. Every column's dimensions are in the order of `sizes`.
    """

    sizes: Mapping[str, int]
    columns: Mapping[str, Column]
    rows: tuple[str, ...]
    given: tuple[str, ...]
    labels: Mapping[str, Listed]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    def behind(self, *names: str) -> "Space":
        """With only those columns, and those that they are worked out from."""
        needed, waiting = set[str](), list(names)
        while waiting:
            needed.add(own := waiting.pop())
            if isinstance(column := self.columns[own], Derived):
                waiting += set(column.uses) - needed
        return replace(self, columns={k: column for k, column in self.columns.items() if k in needed})

    def block(self, region: Region) -> "Block":
        spans = dict(zip(self.sizes, region, strict=True))
        columns = {
            name: replace(column, array=column.array[tuple(spans[dim] for dim in column.dims)])
            if isinstance(column, Listed)
            else column
            for name, column in self.columns.items()
        }
        return Block(spans, columns, self.rows)

    def at(self, indices: Mapping[str, NDArray[np.int64]]) -> dict[str, NDArray[np.float64]]:
        """Each column at indices along every dimension, which broadcast against each other."""
        values: dict[str, NDArray[np.float64]] = {}
        for name, column in self.columns.items():
            if isinstance(column, Derived):
                shape = np.broadcast_shapes(*(values[used].shape for used in column.uses))
                values[name] = _derived(name, column, values, shape)
            elif isinstance(column, Sampled):
                values[name] = column.at(indices[DIMENSION])
            else:
                places = tuple(indices[dim] for dim in dims_of(column))
                values[name] = np.asarray(column.array[places] if isinstance(column, Listed) else column)
        return values


class Earlier(NamedTuple):
    """Results for each set of a block, which are of use where an analysis is `held`."""

    results: dict[str, NDArray[Any]]
    held: dict[str, NDArray[np.bool_]]


@dataclass(frozen=True)
class Block:
    """A part of a space that holds only its own share of any list, and so is cheap to send.

    `earlier` fetches what an old store has for it.
    """

    spans: Mapping[str, slice]
    columns: Mapping[str, Column]
    rows: tuple[str, ...]
    earlier: Callable[[], Earlier] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.spans.values())

    @property
    def fixed(self) -> frozenset[int]:
        """The rows that vary along no dimension."""
        return frozenset(i for i, name in enumerate(self.rows) if not dims_of(self.columns[name]))

    def values(self) -> dict[str, NDArray[np.float64]]:
        """Each column, with length 1 along the dimensions in which it does not vary."""
        values: dict[str, NDArray[np.float64]] = {}
        sizes = tuple(zip(self.spans, self.shape, strict=True))
        for name, column in self.columns.items():
            dims = dims_of(column)
            shape = tuple([n if dim in dims else 1 for dim, n in sizes])
            if isinstance(column, Derived):
                numbers = _derived(name, column, values, shape)
            elif isinstance(column, Sampled):
                numbers = column.between(self.spans[DIMENSION].start, self.spans[DIMENSION].stop)
            else:
                numbers = column.array if isinstance(column, Listed) else np.array(column)
            values[name] = numbers.reshape(shape)
        return values

    def inputs(self, values: Mapping[str, NDArray[np.float64]]) -> NDArray[np.float64]:
        """`values` spread out to a row for each state and parameter, and a column for each set.

        The thread's next call reuses the memory. Fresh pages would cost more than the quickest analyses.
        """
        size = len(self.rows) * math.prod(self.shape)
        if len(getattr(_scratch, "memory", ())) < size:
            _scratch.memory = np.empty(size)
        return _stacked(self.rows, values, _scratch.memory[:size].reshape(len(self.rows), *self.shape))


def parse_value(name: str, text: str) -> Expression:
    return Expression(text, f"The value of {name}")


def _derived(
    name: str, column: Derived, values: Mapping[str, NDArray[np.float64]], shape: tuple[int, ...]
) -> NDArray[np.float64]:
    operands = _stacked(column.uses, values, np.empty((len(column.uses), *shape)))
    return _compiled(name, column)(operands).reshape(shape)


@lru_cache(maxsize=1024)
def _compiled(name: str, column: Derived) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
    from sweep_kernels.compiler.evaluate import Formulas

    scope = {used: symbol(used) for used in column.uses}
    return Formulas([parse_value(name, column.text).build(scope)], list(scope.values()))


def _stacked(
    names: tuple[str, ...], values: Mapping[str, NDArray[np.float64]], rows: NDArray[np.float64]
) -> NDArray[np.float64]:
    for row, name in enumerate(names):
        rows[row] = values[name]
    return rows.reshape(len(names), math.prod(rows.shape[1:]))
