"""When does an orbit come back near where it was? Each such time is a candidate for a cycle."""

import math

from sweep_kernels.compiler.jit import Floats, helper, run
from sweep_kernels.fate.newton import scaled_rate
from sweep_kernels.fate.work import Case, Work, distance
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import field
from sweep_kernels.stepping.probe import extend, fly, launch, locate, read, start_walk, stride

NEAR = 0.1
# A loop may cross the section more than once.
_CROSSINGS_A_LOOP = 2


@helper
def find_returns(case: Case, state: Floats, most: int, longest: float, enough: float) -> None:
    """List the record approaches within `most` laps and the time `longest`, until one is `enough`.

    With a clock, distances are scaled ones. Without, they are relative to the size of the loop.
    """
    work = case.work
    work.return_count, work.closest, work.doubling = 0, math.inf, False
    if work.tick:
        _on_ticks(case, state, int(min(most, longest / work.tick)), enough)
    else:
        _on_section(case, state, _CROSSINGS_A_LOOP * most, longest, enough)


@helper
def _note(work: Work, span: float, apart: float) -> None:
    if not apart < 0.7 * work.closest:
        return
    work.closest, count = apart, work.return_count
    if apart <= NEAR:
        work.returns[count], work.return_count = span, count + 1
        work.doubling = count >= 2 and _is_double(span, work.returns[count - 1])
        work.doubling = work.doubling and _is_double(work.returns[count - 1], work.returns[count - 2])


@helper
def _relative_change(work: Work, later: Floats, earlier: Floats) -> float:
    """Of any population, unless it is fading away. Two troughs of different depths are not alike."""
    largest = 0.0
    for i in range(work.size):
        now, before = abs(later[i]), abs(earlier[i])
        if work.population[i] and (now > before or (now < before and not work.fading[i])):
            largest = max(largest, abs(now - before) / max(now, before))
    return largest


@helper
def _is_double(span: float, earlier: float) -> bool:
    return abs(span / earlier - 2) < 0.02


@helper
def _on_ticks(case: Case, state: Floats, laps: int, enough: float) -> None:
    work, probe = case.work, case.probe
    if work.is_map:
        launch(probe, 0, work.time, state, math.inf)
    else:
        start_walk(probe, work.time, state, work.time)
    for lap in range(laps):
        if work.is_map:
            run(probe.step, probe.lanes.block, 1, int(work.tick))
        else:
            extend(probe, 0, work.tick)
            if not fly(probe, 1):
                return
        if _is_further(case, state):
            continue
        read(probe.lanes, at.STATE, 0, work.b)
        _note(
            work,
            (lap + 1) * work.tick,
            max(distance(work, work.b, state), _relative_change(work, work.b, state)),
        )
        if work.closest <= enough:
            return


@helper
def _is_further(case: Case, state: Floats) -> bool:
    """Than the closest return so far. This is most laps, and needs no division to tell."""
    work, lanes = case.work, case.probe.lanes
    for i in range(work.size):
        if abs(lanes.block[field(lanes, at.STATE) + i, 0] - state[i]) > work.closest * work.scale[i]:
            return True
    return False


@helper
def _on_section(case: Case, state: Floats, crossings: int, longest: float, enough: float) -> None:
    """The section is the plane through `state`, across the flow."""
    work, probe, trip = case.work, case.probe, case.probe.trip
    if not scaled_rate(case, state, work.b) > 0:
        return
    trip.level = 0.0
    for i in range(work.size):
        trip.weights[i] = trip.rate[i] / work.scale[i] / work.scale[i]
        trip.level += trip.weights[i] * state[i]
    start_walk(probe, work.time, state, work.time + longest)
    side, extent = 0.0, 0.0
    while crossings > 0 and work.closest > enough and stride(probe):
        before, side = side, 0.0
        for i in range(work.size):
            side += trip.weights[i] * (trip.x1[i] - state[i])
        apart = distance(work, trip.x1, state)
        extent = max(extent, apart)
        if before < 0 <= side:
            crossings -= 1
            if apart <= min(1.0, work.closest) * extent + 2 * distance(work, trip.x0, trip.x1):
                locate(probe, False, 1e-9)
                _note(
                    work,
                    trip.t - work.time,
                    max(distance(work, trip.x, state) / extent, _relative_change(work, trip.x, state)),
                )
