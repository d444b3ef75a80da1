"""Trees of arrays as the rows of one table, with a column for each set."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Floats
from sweep_kernels.gpu.arrays import DeviceArray
from sweep_kernels.symbolic.arrays import Item, is_mask, items_of, traced
from sweep_kernels.symbolic.graph import Node
from sweep_kernels.tracing.trace import Trace
from sweep_kernels.trees import arrays_in, mapped


class Form(NamedTuple):
    """Of an array, without its axis of sets."""

    shape: tuple[int, ...]
    is_mask: bool


def forms_of(tree: Any) -> tuple[Form, ...]:
    return tuple(Form(array.shape[:-1], _holds_masks(array)) for array in arrays_in(tree))


def _holds_masks(array: Any) -> bool:
    if isinstance(array, DeviceArray):
        return array.is_mask
    return array.dtype == bool if isinstance(array, np.ndarray) else any(map(is_mask, array.items.flat))


def items_in(tree: Any) -> list[Item]:
    return [item for array in arrays_in(tree) for item in items_of(array).flat]


def in_new_cells(trace: Trace, tree: Any) -> tuple[list[Node], Any]:
    """A cell for each row, and the traced tree that reads them."""
    cells: list[Node] = []

    def read(array: Any) -> Any:
        cells.extend(new_cells := [trace.cell() for _ in range(math.prod(array.shape[:-1]))])
        masks = _holds_masks(array)
        return traced((trace.read(cell, masks) for cell in new_cells), (*array.shape[:-1], 1))

    return cells, mapped(read, tree)


def as_rows(array: Any, sets: int) -> Floats:
    whole = array if array.shape[-1] == sets else np.broadcast_to(array, (*array.shape[:-1], sets))
    return whole.reshape(math.prod(array.shape[:-1]), sets)


def arrays_from(table: Any, forms: tuple[Form, ...]) -> Iterator[Any]:
    end = 0
    for shape, holds_masks in forms:
        rows = table[end : (end := end + math.prod(shape))].reshape(*shape, table.shape[1])
        if isinstance(rows, DeviceArray):
            yield replace(rows, is_mask=holds_masks)
        else:
            yield rows > 0 if holds_masks else rows
