"""Flights: lanes are filled from arrays, followed until they stop, and read back into arrays."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.internals.references import by_reference
from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, kernel
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import Lanes, field, restart_ranges
from sweep_kernels.stepping.recipe import Recipe
from sweep_kernels.stepping.scheduling import schedule
from sweep_kernels.stepping.tasks import followed
from sweep_kernels.symbolic.system import System

# A lane's notes: when its flight began, and the time and the steps at which it is to end.
_BEGAN, _UNTIL, _LIMIT, FLIGHT_NOTES = range(4)


class CancelledError(Exception):
    """Another thread has asked for the work to end."""


class Legs(NamedTuple):
    """A flight ends after `most` legs. At the end of each, the rows `noted` are noted.

    A leg ends after so many `steps`, after each set's `duration`, or at a watcher's event.
    """

    most: int = 1
    noted: Sequence[int] = ()
    steps: float = math.inf
    duration: Floats | None = None
    restarts_ranges: bool = False


class Flight(NamedTuple):
    """`rows` is (row, set), and `notes` (leg, row, set). Legs past a set's own `legs` repeat its last."""

    rows: Floats
    notes: Floats
    legs: Ints


class _Job(NamedTuple):
    lanes: Lanes
    given_rows: Ints
    given: Floats
    constant_rows: Ints
    constants: Floats
    wanted_rows: Ints
    noted_rows: Ints
    leg_steps: float
    durations: Floats
    restarts_ranges: bool
    flight: Flight


def rows_of(system: System, *fields: int) -> list[int]:
    n = len(system.states)
    return [at.FIRST_FIELD + which * n + i for which in fields for i in range(n)]


def fly(
    system: System,
    recipe: Recipe,
    lanes: Lanes,
    inputs: Floats,
    given: Mapping[int, Floats | float],
    wanted: Sequence[int],
    legs: Legs,
    cancel: Bytes,
) -> Flight:
    """`given` sets rows, from the one that is its key on, once a set's `inputs` are loaded.

    The tangent is zero unless it is given. The flight ends at the rows UNTIL and LIMIT, or at a mishap.
    """
    sets = inputs.shape[1]
    arrays = {first: np.atleast_2d(own) for first, own in given.items() if isinstance(own, np.ndarray)}
    constants = {first: own for first, own in given.items() if first not in arrays}
    flight = Flight(
        np.empty((len(wanted), sets)), np.empty((legs.most, len(legs.noted), sets)), np.zeros(sets, np.int64)
    )
    job = _Job(
        lanes,
        np.array([first + k for first, own in arrays.items() for k in range(len(own))], np.int64),
        np.ascontiguousarray(np.concatenate([np.empty((0, sets)), *arrays.values()])),
        np.array(list(constants), np.int64),
        np.array(list(constants.values()), np.float64),
        np.array(wanted, np.int64),
        np.array(legs.noted, np.int64),
        float(legs.steps),
        np.empty(0) if legs.duration is None else np.ascontiguousarray(legs.duration),
        legs.restarts_ranges,
        flight,
    )
    inputs = np.ascontiguousarray(inputs)
    followed(system, recipe, lanes, lambda: _fly(job, inputs, cancel))
    if cancel[0]:
        raise CancelledError
    return flight


@kernel
def _fly(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, inputs, cancel, shared, _start, _resume)


@helper
def _start(job: _Job, lane: int, column: int) -> None:
    lanes, block, notes = job.lanes, job.lanes.block, job.lanes.notes
    block[at.GROWTH, lane] = 0.0
    for i in range(lanes.size):
        block[field(lanes, at.TANGENT) + i, lane] = 0.0
    for k in range(len(job.given_rows)):
        block[job.given_rows[k], lane] = job.given[k, column]
    for k in range(len(job.constant_rows)):
        block[job.constant_rows[k], lane] = job.constants[k]
    for i in range(lanes.size):
        restart_ranges(lanes, lane, i)
    notes[lane, _BEGAN], notes[lane, _UNTIL] = block[at.TIME, lane], block[at.UNTIL, lane]
    notes[lane, _LIMIT] = block[at.LIMIT, lane]
    _begin_leg(job, lane, column)


@helper
def _begin_leg(job: _Job, lane: int, column: int) -> None:
    block, notes = job.lanes.block, job.lanes.notes
    block[at.LIMIT, lane] = min(block[at.STEPS, lane] + job.leg_steps, notes[lane, _LIMIT])
    if len(job.durations):
        end = notes[lane, _BEGAN] + (job.flight.legs[column] + 1) * job.durations[column]
        block[at.UNTIL, lane] = min(end, notes[lane, _UNTIL])


@helper
def _resume(job: _Job, lane: int, column: int) -> bool:
    lanes, block, flight = job.lanes, job.lanes.block, job.flight
    leg, most = flight.legs[column], len(flight.notes)
    flight.legs[column] = leg + 1
    goes_on = (
        leg + 1 < most
        and block[at.STATUS, lane] <= at.EVENT
        and block[at.TIME, lane] < lanes.notes[lane, _UNTIL]
        and block[at.STEPS, lane] < lanes.notes[lane, _LIMIT]
    )
    for later in range(leg, leg + 1 if goes_on else most):
        for k in range(len(job.noted_rows)):
            flight.notes[later, k, column] = block[job.noted_rows[k], lane]
    if not goes_on:
        for k in range(len(job.wanted_rows)):
            flight.rows[k, column] = block[job.wanted_rows[k], lane]
        return False
    for i in range(lanes.size if job.restarts_ranges else 0):
        restart_ranges(lanes, lane, i)
    _begin_leg(job, lane, column)
    return True
