"""The last maxima of each state of a flow, from the second half of a run."""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.internals.references import by_reference
from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, kernel
from sweep_kernels.compiler.program import row, rows
from sweep_kernels.compiler.repeating import only_where
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt, Watch
from sweep_kernels.stepping.bound import Bound, Updates, first_free_row
from sweep_kernels.stepping.effort import EFFORT_NOTES, begin_effort, next_check, within_effort
from sweep_kernels.stepping.interpolants import Polynomial, derivative, root, value
from sweep_kernels.stepping.lanes import Lanes, field, has_reached, restart_ranges, termination, true_state
from sweep_kernels.stepping.near_hyperplanes import near_hyperplanes
from sweep_kernels.stepping.parting import unless_parted
from sweep_kernels.stepping.recheck import rechecked
from sweep_kernels.stepping.scheduling import schedule
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.tasks import followed, new_lanes
from sweep_kernels.stepping.tolerance import NEGLIGIBLE
from sweep_kernels.stepping.underflow import unscaled
from sweep_kernels.symbolic.graph import Node, Vector, any_of, equal, larger, node, smaller, total, where
from sweep_kernels.symbolic.system import System

_STEADY = 1e-6
# Of the slope's fall across a peak. The error in a maximum is the square of this.
_FLAT = 1e-7
# A long series is looked at in this many pieces, each about as long as another method's step.
_PIECES = 3
_ROUNDING_NOISE, _TOLERANCES_OF_NOISE = 1e-12, 10.0


class Maxima(NamedTuple):
    """`values` is (set, point, state), oldest first and then NaN. A settled state fills them all."""

    values: Floats
    endings: Bytes
    limits: Bytes


class _Job(NamedTuple):
    lanes: Lanes
    # A row that is 1 in the second half. Each state's new maximum follows, or NaN, then whether it rises,
    # and then the highest of that rise or the lowest of that fall.
    watching: int
    t_max: float
    max_steps: float
    counts: Ints
    found: Maxima


def find_maxima(system: System, solver: Solver, points: int, inputs: Floats, cancel: Bytes) -> Maxima:
    def find(system: System, solver: Solver, inputs: Floats) -> Maxima:
        follow = partial(_find, system, points, cancel)
        return rechecked(follow, system, solver, inputs, lambda found: found.endings)

    return near_hyperplanes(unless_parted(find, solver, cancel), system, inputs, ["values"], solver.t_max)


def _find(system: System, points: int, cancel: Bytes, solver: Solver, inputs: Floats) -> Maxima:
    sets, n = inputs.shape[1], len(system.states)
    found = Maxima(np.full((sets, points, n), np.nan), *np.zeros((2, sets), np.uint8))
    recipe = solver.recipe(system, watcher=_watch)._replace(ranges=True)
    lanes = new_lanes(system, solver, recipe, extra_rows=1 + 3 * n, notes=EFFORT_NOTES)
    counts = np.zeros((sets, n), np.int64)
    job = _Job(lanes, first_free_row(system), solver.t_max, solver.step_limit(system), counts, found)
    followed(system, recipe, lanes, sets, lambda: _follow(job, inputs, cancel))
    oldest = np.where(counts > points, counts, 0)[:, None, :]
    return found._replace(
        values=np.take_along_axis(found.values, (oldest + np.arange(points)[:, None]) % points, 1)
    )


def _watch(bound: Bound, attempt: Attempt) -> Watch:
    """A peak counts once the state has risen to it, and fallen from it, by more than the integrator's noise.

    So the top of a jump is one too, and a wobble in a fast state is none.
    """
    n, watching = bound.size, first_free_row(bound.system)
    old, slopes = rows(watching + 1 + n, 2 * n), list(zip(*_slopes(bound, attempt), strict=True))
    turns = [[(before > 0.0) & (after <= 0.0) for before, after in pairwise(samples)] for samples in slopes]

    def peaks() -> Vector:
        return unscaled(bound, tuple(map(_peak, attempt.path.polynomials(), slopes, turns)), 0.0)

    tops = only_where(any_of(turn for of_state in turns for turn in of_state), peaks, (0.0,) * n)
    paths, pieces = attempt.path.polynomials()[:n], len(turns[0])
    ends = [tuple(value(path, k / pieces) for path in paths) for k in range(1, pieces)] + [attempt.state]
    ends = [unscaled(bound, end, 0.0) for end in ends]
    share = _ROUNDING_NOISE if attempt.accepted is None else _TOLERANCES_OF_NOISE * row(at.RTOL)
    found, rising, extremes, twice = [node(math.nan)] * n, list(old[:n]), list(old[n:]), []
    for i, slack in enumerate(attempt.slack or (node(NEGLIGIBLE),) * n):
        for turn, end in zip(turns[i], ends, strict=True):
            top, noise = where(turn, tops[i], end[i]), share * abs(extremes[i]) + _TOLERANCES_OF_NOISE * slack
            up = (rising[i] > 0.0) | (top > extremes[i] + noise)
            highest = larger(top, extremes[i])
            falls = up & (end[i] < highest - noise)
            twice.append(falls & equal(found[i], found[i]))
            found[i] = where(falls & (row(watching) > 0.0), highest, found[i])
            rising[i] = where(up & ~falls, 1.0, 0.0)
            extremes[i] = where(falls, end[i], where(up, highest, smaller(end[i], extremes[i])))

    def updates(_: Node) -> Updates:
        kept = attempt.kept((*found, *rising, *extremes), (node(math.nan),) * n + old)
        return dict(enumerate(kept, watching + 1))

    twice += [total(where(turn, 1.0, 0.0) for turn in of_state) > 1.0 for of_state in turns]
    return Watch(any_of(equal(x, x) for x in found), updates, any_of(twice) if pieces > 1 else None)


def _slopes(bound: Bound, attempt: Attempt) -> list[Vector]:
    """At evenly spaced points of the step, both ends among them."""
    first, last = (slopes[: bound.size] for slopes in attempt.path.slopes())
    rates = list(map(derivative, attempt.path.polynomials()[: bound.size]))
    pieces = _PIECES if len(rates[0]) > 7 else 1
    return [first, *(tuple(value(rate, k / pieces) for rate in rates) for k in range(1, pieces)), last]


def _peak(polynomial: Polynomial, slopes: Vector, turns: list[Node]) -> Node:
    """In the piece of the step that turns. If it falls from the very start, the peak is there."""
    start, before, after = node(0.0), slopes[0], slopes[1]
    for k, turn in list(enumerate(turns))[1:]:
        start, before = where(turn, k / len(turns), start), where(turn, slopes[k], before)
        after = where(turn, slopes[k + 1], after)
    rate, scale = derivative(polynomial), 1.0 / (_FLAT * (before - after))
    inside, bracket = any_of(turns) & (before > 0.0), (start, start + 1 / len(turns))
    share = root(lambda s: value(rate, s) * scale, bracket, (before * scale, after * scale), inside)
    return larger(value(polynomial, where(inside, share, start)), value(polynomial, start))


@helper
def _start(job: _Job, lane: int, column: int) -> None:
    block = job.lanes.block
    block[job.watching, lane], n = 0.0, job.lanes.size
    for i in range(n):
        block[job.watching + 1 + n + i, lane] = 0.0
        block[job.watching + 1 + 2 * n + i, lane] = true_state(job.lanes, lane, i)
    block[at.UNTIL, lane] = 0.5 * job.t_max
    begin_effort(job.lanes, lane)
    block[at.LIMIT, lane] = next_check(job.lanes, lane, _last_step(job, lane))


@helper
def _last_step(job: _Job, lane: int) -> float:
    """Of this half of the run, which is measured in steps if there is no `t_max`."""
    return job.max_steps * (0.5 if job.t_max == math.inf and not job.lanes.block[job.watching, lane] else 1.0)


@helper
def _begin_watching(job: _Job, lane: int) -> None:
    block = job.lanes.block
    block[job.watching, lane], block[at.ROUGH, lane], block[at.UNTIL, lane] = 1.0, 0.0, job.t_max
    for i in range(job.lanes.size):
        restart_ranges(job.lanes, lane, i)


@helper
def _finish(job: _Job, lane: int, column: int, ending: int, limit: int) -> None:
    lanes, block, found = job.lanes, job.lanes.block, job.found
    found.endings[column], found.limits[column] = ending, limit
    for i in range(lanes.size):
        low, high = block[field(lanes, at.LOW) + i, lane], block[field(lanes, at.HIGH) + i, lane]
        # One that is still falling, with no maxima, has settled once it is negligible beside its past.
        size = max(-low, high) if job.counts[column, i] else block[field(lanes, at.PEAK) + i, lane]
        if ending or high - low <= _STEADY * size:
            for point in range(found.values.shape[1]):
                found.values[column, point, i] = math.nan if ending else true_state(lanes, lane, i)


@helper
def _resume(job: _Job, lane: int, column: int) -> bool:
    block = job.lanes.block
    ending, limit = termination(job.lanes, lane)
    if ending:
        _finish(job, lane, column, ending, limit)
        return False
    for i in range(job.lanes.size):
        peak = block[job.watching + 1 + i, lane]
        if not math.isnan(peak):
            job.found.values[column, job.counts[column, i] % job.found.values.shape[1], i] = peak
            job.counts[column, i] += 1
    time, steps = block[at.TIME, lane], block[at.STEPS, lane]
    if has_reached(job.lanes, lane, job.t_max) or (job.t_max == math.inf and steps >= job.max_steps):
        _finish(job, lane, column, at.FAILED if block[at.ROUGH, lane] else 0, limit)
        return False
    if not within_effort(job.lanes, lane, job.t_max, job.max_steps):
        _finish(job, lane, column, at.FAILED, at.MAX_STEPS_LIMIT)
        return False
    if not block[job.watching, lane] and (time >= 0.5 * job.t_max or steps >= _last_step(job, lane)):
        _begin_watching(job, lane)
    block[at.LIMIT, lane] = next_check(job.lanes, lane, _last_step(job, lane))
    return True


@kernel
def _follow(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, inputs, cancel, shared, _start, _resume)
