"""Integrations: lanes are filled from arrays, followed until they stop, and read back into arrays."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.internals.references import by_reference
from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, kernel
from sweep_kernels.gpu.arrays import empty_beside
from sweep_kernels.gpu.device import gpu_for
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import LOADED, Lanes, field, restart_ranges
from sweep_kernels.stepping.on_gpu import Drivers, Following, followed_on, schedule_warp
from sweep_kernels.stepping.recipe import Recipe
from sweep_kernels.stepping.scheduling import schedule
from sweep_kernels.symbolic.system import System
from sweep_kernels.tracing.control import served
from sweep_kernels.trees import ARRAYS

# A lane's notes: when it began, the time and the steps at which it is to end, and its windows so far.
_BEGAN, _UNTIL, _LIMIT, _WINDOWS, INTEGRATION_NOTES = range(5)


class CancelledError(Exception):
    """Another thread has asked for the work to end."""


class Windows(NamedTuple):
    """An integration ends after `most` windows. At the end of each, the rows `noted` are noted.

    A window ends after so many `steps`, after each set's `duration`, or at a watcher's event.
    """

    most: int = 1
    noted: Sequence[int] = ()
    steps: Floats | float = math.inf
    duration: Floats | float = math.inf
    restarts_ranges: bool = False


class Integration(NamedTuple):
    """`rows` is (row, set), and `notes` (window, row, set). Those past a set's `windows` repeat its last."""

    rows: Floats
    notes: Floats
    windows: Floats


class _Route(NamedTuple):
    given_rows: Ints
    constant_rows: Ints
    constants: Floats
    wanted_rows: Ints
    noted_rows: Ints
    most_windows: int
    restarts_ranges: bool


class _Job(NamedTuple):
    """`found` has a `Integration`'s parts, one under the other."""

    lanes: Lanes
    route: _Route
    given: Floats
    found: Floats


def rows_of(system: System, *fields: int) -> list[int]:
    n = len(system.states)
    return [at.FIRST_FIELD + which * n + i for which in fields for i in range(n)]


def integrate(
    system: System,
    recipe: Recipe,
    new_lanes: Callable[[], Lanes],
    inputs: Floats,
    given: Mapping[int, Floats | float],
    wanted: Sequence[int],
    windows: Windows,
    cancel: Bytes,
) -> Integration:
    """`given` sets rows, from the one that is its key on, once a set's `inputs` are loaded.

    The tangent is zero unless it is given. It ends at the rows UNTIL and LIMIT, or where the orbit does.
    A set whose UNTIL is NaN stays where it is.
    """
    given = {**given, at.WINDOW_STEPS: windows.steps, at.WINDOW_TIME: windows.duration}
    arrays = {first: value for first, value in given.items() if isinstance(value, ARRAYS)}
    constants = {first: value for first, value in given.items() if first not in arrays}
    route = _Route(
        np.array(
            [k + i for k, array in arrays.items() for i in range(math.prod(array.shape[:-1]))], np.int64
        ),
        np.array(list(constants), np.int64),
        np.array(list(constants.values()), np.float64),
        np.array(wanted, np.int64),
        np.array(windows.noted, np.int64),
        windows.most,
        windows.restarts_ranges,
    )
    count, height, kept = len(inputs), len(wanted) + windows.most * len(windows.noted) + 1, threading.local()

    def service(numbers: Floats, cancel: Bytes) -> Floats:
        # A compiled procedure comes here again and again.
        lanes = vars(kept).pop("lanes", None) or new_lanes()
        lanes.progress[LOADED] = 0
        job = _Job(lanes, route, numbers[count:], empty_beside(numbers, height))
        followed_on(gpu_for(numbers.shape[1]), system, recipe, _DRIVERS, job, numbers[:count], cancel)
        if cancel[0]:
            raise CancelledError
        kept.lanes = lanes
        return job.found

    numbers = np.vstack([inputs, *arrays.values()])
    found = served(service, numbers, height, cancel, is_on_gpu=True)
    notes = found[len(wanted) : -1].reshape(windows.most, len(windows.noted), inputs.shape[1])
    return Integration(found[: len(wanted)], notes, found[-1])


@kernel
def _integrate(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, inputs, cancel, shared, _start, _resume)


@helper
def _start(job: _Job, lane: int, column: int) -> None:
    lanes, route, block, notes = job.lanes, job.route, job.lanes.block, job.lanes.notes
    block[at.GROWTH, lane] = 0.0
    for i in range(lanes.size):
        block[field(lanes, at.TANGENT) + i, lane] = 0.0
    for k in range(len(route.given_rows)):
        block[route.given_rows[k], lane] = job.given[k, column]
    for k in range(len(route.constant_rows)):
        block[route.constant_rows[k], lane] = route.constants[k]
    for i in range(lanes.size):
        restart_ranges(lanes, lane, i)
    if math.isnan(block[at.UNTIL, lane]):
        block[at.STATUS, lane] = at.PAUSED
    notes[lane, _BEGAN], notes[lane, _UNTIL] = block[at.TIME, lane], block[at.UNTIL, lane]
    notes[lane, _LIMIT], notes[lane, _WINDOWS] = block[at.LIMIT, lane], 0.0
    _begin_window(job, lane)


@helper
def _begin_window(job: _Job, lane: int) -> None:
    block, notes = job.lanes.block, job.lanes.notes
    block[at.LIMIT, lane] = min(block[at.STEPS, lane] + block[at.WINDOW_STEPS, lane], notes[lane, _LIMIT])
    end = notes[lane, _BEGAN] + (notes[lane, _WINDOWS] + 1) * block[at.WINDOW_TIME, lane]
    block[at.UNTIL, lane] = end if end < notes[lane, _UNTIL] else notes[lane, _UNTIL]


@helper
def _resume(job: _Job, lane: int, column: int) -> bool:
    lanes, route, block, found = job.lanes, job.route, job.lanes.block, job.found
    window, wanted, noted = int(lanes.notes[lane, _WINDOWS]), len(route.wanted_rows), len(route.noted_rows)
    lanes.notes[lane, _WINDOWS] = window + 1
    goes_on = (
        window + 1 < route.most_windows
        and block[at.STATUS, lane] <= at.EVENT
        and block[at.TIME, lane] < lanes.notes[lane, _UNTIL]
        and block[at.STEPS, lane] < lanes.notes[lane, _LIMIT]
    )
    for later in range(window, window + 1 if goes_on else route.most_windows):
        for k in range(noted):
            found[wanted + later * noted + k, column] = block[route.noted_rows[k], lane]
    if not goes_on:
        for k in range(wanted):
            found[k, column] = block[route.wanted_rows[k], lane]
        found[len(found) - 1, column] = window + 1
        return False
    for i in range(lanes.size if route.restarts_ranges else 0):
        restart_ranges(lanes, lane, i)
    _begin_window(job, lane)
    return True


@helper
def _integrate_warp(work: Following, first: int, end: int) -> None:
    schedule_warp(by_reference(work), first, end, _start, _resume)


_DRIVERS = Drivers(_integrate, _integrate_warp)
