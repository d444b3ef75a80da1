"""Where RK4 was rough or came to grief, step control says whether the system or the step is to blame."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.stepping.lanes import Solver
from sweep_kernels.symbolic.system import System

_Found = TypeVar("_Found")


def _replace(found: Any, columns: Ints, truth: Any) -> None:
    found[columns] = truth


def rechecked(
    follow: Callable[[Solver, Floats], _Found],
    system: System,
    solver: Solver,
    inputs: Floats,
    in_doubt: Callable[[_Found], Any],
    mend: Callable[[_Found, Ints, _Found], None] = _replace,
) -> _Found:
    """What `follow` finds, after `mend(found, columns, truth)` has seen the doubtful sets' truth."""
    found = follow(solver, inputs)
    if solver.dt is not None and len(columns := np.flatnonzero(in_doubt(found))):
        mend(found, columns, follow(solver.controlled(system), inputs.take(columns, axis=1)))
    return found


def take_truth(found: tuple[Any, ...], columns: Ints, truth: tuple[Any, ...], chosen: NDArray[Any]) -> None:
    """In every array of `found`, for those of the `columns` that are `chosen`."""
    for ours, true in zip(found, truth, strict=True):
        ours[columns[chosen]] = true[chosen]
