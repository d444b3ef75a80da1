"""Second runs, which say whether the system or the integrator is to blame for what the first one found."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.jit import Bytes, Floats, Ints
from sweep_kernels.stepping.layout import DIVERGED, NEGATIVE
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.symbolic.system import System

_FINER, _FINEST_RTOL = 1000.0, 1e-14


class Findings(Protocol):
    """A named tuple of arrays, each with one entry for each set."""

    @property
    def endings(self) -> Bytes: ...


_Found = TypeVar("_Found", bound=Findings)


def take_truth(found: Any, columns: Ints, truth: Any, chosen: NDArray[Any] | slice = slice(None)) -> None:
    """In every array of `found`, for those of the `columns` that are `chosen`."""
    for ours, true in zip(found, truth, strict=True):
        ours[columns[chosen]] = true[chosen]


def with_the_rest(
    parts: list[tuple[Ints, _Found]], find: Callable[[Floats], _Found], inputs: Floats
) -> _Found:
    """What has been found for some columns, and what `find` gives for the others, in the inputs' order."""
    if not parts:
        return find(inputs)
    left = np.ones(inputs.shape[1], bool)
    for columns, _ in parts:
        left[columns] = False
    every: list[tuple[Ints, Any]] = list(parts)
    if left.any():
        every.append((np.flatnonzero(left), find(inputs[:, left])))
    order = np.argsort(np.concatenate([columns for columns, _ in every]), kind="stable")
    fields = zip(*(found for _, found in every), strict=True)
    return cast(_Found, every[0][1]._make(np.concatenate(pieces)[order] for pieces in fields))


def finer(solver: Solver) -> Solver:
    """With a thousandth of the tolerance, and steps enough to go as far."""
    rtol = max(solver.rtol / _FINER, _FINEST_RTOL)
    return solver._replace(rtol=rtol, max_steps=int(solver.max_steps * (solver.rtol / rtol) ** (1 / 8)))


def ends_by_itself(endings: Bytes) -> NDArray[np.bool_]:
    """The endings that speak of the system, and not of the numerics."""
    return np.asarray((endings == DIVERGED) | (endings == NEGATIVE))


def confirmed(
    follow: Callable[[Solver, Floats], _Found], system: System, solver: Solver, inputs: Floats
) -> _Found:
    """What `follow` finds. Where step control says diverged or negative, a finer run has the last word."""
    found = follow(solver, inputs)
    controlled = not system.is_map and solver.dt is None and solver.rtol > _FINEST_RTOL
    if controlled and len(columns := np.flatnonzero(ends_by_itself(found.endings))):
        take_truth(found, columns, follow(finer(solver), inputs.take(columns, axis=1)))
    return found


def rechecked(
    follow: Callable[[Solver, Floats], _Found],
    system: System,
    solver: Solver,
    inputs: Floats,
    in_doubt: Callable[[_Found], Any],
    mend: Callable[[_Found, Ints, _Found], None] = take_truth,
) -> _Found:
    """As `confirmed`. Where RK4 is in doubt, `mend(found, columns, truth)` sees what step control finds."""
    found = confirmed(follow, system, solver, inputs)
    if solver.dt is not None and len(columns := np.flatnonzero(in_doubt(found))):
        truth = confirmed(follow, system, solver.controlled(), inputs.take(columns, axis=1))
        mend(found, columns, truth)
    return found
