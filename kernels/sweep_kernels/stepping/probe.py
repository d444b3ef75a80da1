"""A spare block for side trips: following one set's orbit, or its neighbours, without moving its lane."""

import math
from typing import NamedTuple

from sweep_kernels.compiler.jit import Floats, helper, run
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.records import Column, Matrix, new_record
from sweep_kernels.pointwise import Point, linearise, new_point
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import Lanes, Solver, compile_task, field, new_lanes, true_state
from sweep_kernels.stepping.programs import unchecked_map_program
from sweep_kernels.symbolic.system import System, per_system

_WALKER, _LOCATOR = 0, 1
_MOST_ITERATIONS = 60


class Trip:
    """How lanes are launched, the latest step of a walk, and an event found within that step."""

    carries_tangent: bool
    rtol: float
    first_step: float
    most_steps: float
    t0: float
    t1: float
    x0: Column
    x1: Column
    t: float
    x: Column
    rate: Column
    jacobian: Matrix
    # An event is a zero of `weights . x - level`, or of `weights . rate`.
    weights: Column
    level: float


class Probe(NamedTuple):
    lanes: Lanes
    step: int
    tangent_step: int
    longest: float
    is_map: bool
    point: Point
    trip: Trip


def new_probe(system: System, solver: Solver) -> Probe:
    recipe = solver.basic(system)._replace(ranges=True)
    lanes = new_lanes(system, solver, recipe)
    lanes.block[at.LOWEST], lanes.block[at.CEILING] = -math.inf, 1e290
    step, carrying = (
        _compile_map(system, tangent)
        if system.is_map
        else compile_task(system, recipe._replace(tangent=tangent), at.PLAIN).address
        for tangent in (False, True)
    )
    return Probe(lanes, step, carrying, solver.longest, system.is_map, new_point(system), new_record(Trip))


@per_system
def _compile_map(system: System, tangent: bool) -> int:
    return compile_program(unchecked_map_program(system, tangent))


@helper
def set_pace(probe: Probe, rtol: float, carries_tangent: bool) -> None:
    probe.trip.rtol, probe.trip.carries_tangent = rtol, carries_tangent


@helper
def adopt(probe: Probe, source: Lanes, lane: int, count: int) -> None:
    """Give the probe's first `count` lanes the set that is in `lane`, with the same solver settings."""
    block, n = probe.lanes.block, source.size
    for i in range(probe.point.parameter_count):
        line = field(source, at.PARAMETERS) + i
        probe.point.cells[n + i] = source.block[line, lane]
        for copy in range(count):
            block[line, copy] = source.block[line, lane]
    for copy in range(0 if probe.is_map else count):
        block[at.LONGEST, copy] = min(source.block[at.LONGEST, lane], probe.longest)
        for i in range(n):
            block[field(source, at.PEAK) + i, copy] = source.block[field(source, at.PEAK) + i, lane]
            block[field(source, at.FLOOR) + i, copy] = source.block[field(source, at.FLOOR) + i, lane]
    probe.trip.rtol, probe.trip.first_step = source.block[at.RTOL, lane], source.block[at.STEP, lane]
    probe.trip.most_steps, probe.trip.carries_tangent = 1000.0, False


@helper
def launch(probe: Probe, lane: int, time: float, state: Floats, until: float) -> None:
    lanes, block = probe.lanes, probe.lanes.block
    for i in range(lanes.size):
        block[field(lanes, at.STATE) + i, lane] = state[i]
        block[field(lanes, at.LOW) + i, lane] = block[field(lanes, at.HIGH) + i, lane] = state[i]
        block[field(lanes, at.TANGENT) + i, lane] = block[field(lanes, at.SUM) + i, lane] = 0.0
        block[field(lanes, at.DEPTH) + i, lane] = block[field(lanes, at.TANGENT_DEPTH) + i, lane] = 0.0
    block[at.TIME, lane], block[at.UNTIL, lane] = time, until
    block[at.STEP, lane], block[at.RTOL, lane] = probe.trip.first_step, probe.trip.rtol
    block[at.STEPS, lane], block[at.LIMIT, lane] = 0.0, probe.trip.most_steps
    block[at.GROWTH, lane], block[at.STATUS, lane] = 0.0, at.RUNNING


@helper
def extend(probe: Probe, lane: int, span: float) -> None:
    """Set a lane that has landed going again."""
    probe.lanes.block[at.UNTIL, lane] += span
    probe.lanes.block[at.STATUS, lane] = at.RUNNING


@helper
def fly(probe: Probe, count: int) -> bool:
    """Run the first `count` lanes to a stop, and say whether they all arrived."""
    block = probe.lanes.block
    run(probe.tangent_step if probe.trip.carries_tangent else probe.step, block, count, 2**62)
    arrived = True
    for lane in range(count):
        arrived &= block[at.STATUS, lane] == at.PAUSED and block[at.TIME, lane] == block[at.UNTIL, lane]
    return arrived


@helper
def read(lanes: Lanes, which: int, lane: int, into: Floats) -> None:
    """True values, which may have underflowed."""
    for i in range(lanes.size):
        into[i] = (
            true_state(lanes, lane, i) if which == at.STATE else lanes.block[field(lanes, which) + i, lane]
        )


@helper
def start_walk(probe: Probe, time: float, state: Floats, until: float) -> None:
    launch(probe, _WALKER, time, state, until)
    probe.lanes.block[at.STATUS, _WALKER] = at.PAUSED


@helper
def stride(probe: Probe) -> bool:
    """Take the walk's next step, from (t0, x0) to (t1, x1). False if it has arrived or cannot go on."""
    block, trip = probe.lanes.block, probe.trip
    trip.t0 = block[at.TIME, _WALKER]
    read(probe.lanes, at.STATE, _WALKER, trip.x0)
    while block[at.TIME, _WALKER] == trip.t0:
        if trip.t0 >= block[at.UNTIL, _WALKER] or block[at.STEPS, _WALKER] >= trip.most_steps:
            return False
        block[at.STATUS, _WALKER] = at.RUNNING
        run(probe.step, block, 1, 1)
        if block[at.STATUS, _WALKER] > at.PAUSED:
            return False
        block[at.STATUS, _WALKER] = at.PAUSED
    trip.t1 = block[at.TIME, _WALKER]
    read(probe.lanes, at.STATE, _WALKER, trip.x1)
    return True


@helper
def recall_step(probe: Probe, source: Lanes, lane: int) -> None:
    """Take the latest step of another block's lane as the one to search for events."""
    probe.trip.t0, probe.trip.t1 = source.block[at.LAST_TIME, lane], source.block[at.TIME, lane]
    read(source, at.LAST_STATE, lane, probe.trip.x0)
    read(source, at.STATE, lane, probe.trip.x1)


@helper
def watch_state(probe: Probe, i: int) -> None:
    """Make the event a zero of state `i`, or of its rate."""
    probe.trip.level = 0.0
    for j in range(probe.lanes.size):
        probe.trip.weights[j] = 1.0 if j == i else 0.0


@helper
def _event(probe: Probe, time: float, state: Floats, of_rate: bool) -> tuple[float, float]:
    """The event function and its slope."""
    trip, n = probe.trip, probe.lanes.size
    linearise(probe.point, time, state, trip.rate, trip.jacobian)
    position, speed, acceleration = -trip.level, 0.0, 0.0
    for i in range(n):
        if trip.weights[i] != 0:
            position += trip.weights[i] * state[i]
            speed += trip.weights[i] * trip.rate[i]
            for j in range(n):
                acceleration += trip.weights[i] * trip.jacobian[i, j] * trip.rate[j]
    return (speed, acceleration) if of_rate else (position, speed)


@helper
def locate(probe: Probe, of_rate: bool, precision: float) -> None:
    """Put in (t, x) the event that lies in the latest step, to `precision` times the step's length.

    Each trial integrates from the step's start, so the answer is as accurate as the method itself.
    """
    trip = probe.trip
    before, after = _event(probe, trip.t0, trip.x0, of_rate)[0], _event(probe, trip.t1, trip.x1, of_rate)[0]
    early, late = trip.t0, trip.t1
    # If the step also starts on a zero, the other is found by coming from the far end.
    guess = early + (late - early) * before / (before - after) if abs(before) > 1e-9 * abs(after) else late
    for _ in range(_MOST_ITERATIONS):
        trip.t = guess if early <= guess <= late else 0.5 * (early + late)
        launch(probe, _LOCATOR, trip.t0, trip.x0, trip.t)
        probe.lanes.block[at.STEP, _LOCATOR] = trip.t1 - trip.t0
        probe.lanes.block[at.LIMIT, _LOCATOR] = _MOST_ITERATIONS
        if trip.t > trip.t0:
            run(probe.step, probe.lanes.block, _LOCATOR + 1, 2**62)
        probe.lanes.block[at.STATUS, _LOCATOR] = at.PAUSED
        read(probe.lanes, at.STATE, _LOCATOR, trip.x)
        value, slope = _event(probe, trip.t, trip.x, of_rate)
        if (value < 0) == (after < 0):
            late = trip.t
        else:
            early = trip.t
        guess = trip.t - value / slope
        if value == 0 or min(late - early, abs(guess - trip.t)) <= precision * (trip.t1 - trip.t0):
            return
