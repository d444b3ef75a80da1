"""When one state overtakes another.

A state leads once it is ahead by more than the arithmetic's noise, and a reversal is a change of leader.
Lanes count them, and stop only so that the first can be located.
"""

import math
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.internals.references import by_reference
from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel
from sweep_kernels.compiler.program import row
from sweep_kernels.compiler.repeating import only_where
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt, Watch
from sweep_kernels.stepping.bound import Bound, Updates, first_free_row
from sweep_kernels.stepping.dense import dense_rows, handed_over, state_at
from sweep_kernels.stepping.effort import EFFORT_NOTES, begin_effort, goes_on_or_fails, next_check
from sweep_kernels.stepping.lanes import Lanes, field, has_reached, termination
from sweep_kernels.stepping.near_hyperplanes import near_hyperplanes
from sweep_kernels.stepping.parting import unless_parted
from sweep_kernels.stepping.recheck import ends_by_itself, rechecked, take_truth
from sweep_kernels.stepping.scheduling import schedule
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.tasks import followed, new_lanes
from sweep_kernels.stepping.underflow import LARGEST_SCALED
from sweep_kernels.symbolic.graph import Node, any_of, equal, node, where
from sweep_kernels.symbolic.system import System

# Each pair's rows: the sign of its gap when last clear, its reversals, and whether the first may be due.
_LEADER, _COUNT, _CROSSED, _ROWS_A_PAIR = range(4)
_ROUNDING_NOISE = 1e-12
_TOLERANCES_OF_NOISE = 30.0
_BISECTIONS = 44


class Reversals(NamedTuple):
    """`first` and `counts` are (set, pair)."""

    first: Floats
    counts: Floats
    endings: Bytes
    limits: Bytes
    rough: Bytes


class _Job(NamedTuple):
    lanes: Lanes
    first_row: int
    first_dense_row: int
    is_map: bool
    t_max: float
    max_steps: float
    found: Reversals


def find_reversals(system: System, solver: Solver, inputs: Floats, cancel: Bytes) -> Reversals:
    def find(variant: System, solver: Solver, inputs: Floats) -> Reversals:
        follow, mend = partial(_find, variant, cancel), partial(_cross_check, solver.dt or 0.0)
        found = rechecked(follow, variant, solver, inputs, _in_doubt, mend)
        written = [j < len(system.states) for _, j in combinations(range(len(variant.states)), 2)]
        return found._replace(
            first=found.first.compress(written, 1), counts=found.counts.compress(written, 1)
        )

    return near_hyperplanes(unless_parted(find, solver, cancel), system, inputs, span=solver.t_max)


def _in_doubt(found: Reversals) -> Bytes:
    return found.rough | found.endings


def _find(system: System, cancel: Bytes, solver: Solver, inputs: Floats) -> Reversals:
    sets, pairs = inputs.shape[1], math.comb(len(system.states), 2)
    found = Reversals(np.full((sets, pairs), np.nan), np.zeros((sets, pairs)), *np.zeros((3, sets), np.uint8))
    # Taylor's steps are so long that a gap could turn twice in one, unseen.
    recipe = solver.recipe(system, watcher=_watch)._replace(order=0)
    extra_rows = _ROWS_A_PAIR * pairs + dense_rows(recipe, len(system.states))
    lanes = new_lanes(system, solver, recipe, extra_rows=extra_rows, notes=EFFORT_NOTES)
    first_row, limit = first_free_row(system), solver.step_limit(system)
    job = _Job(lanes, first_row, first_row + _ROWS_A_PAIR * pairs, system.is_map, solver.t_max, limit, found)
    followed(system, recipe, lanes, sets, lambda: _follow(job, inputs, cancel))
    found.first[found.counts == 0] = np.nan
    return found


def _cross_check(dt: float, found: Reversals, columns: np.ndarray, truth: Reversals) -> None:
    close = np.isclose(found.first[columns], truth.first, rtol=0, atol=dt, equal_nan=True)
    agrees = np.all(close & (found.counts[columns] == truth.counts), axis=1) & (found.endings[columns] == 0)
    real = ends_by_itself(truth.endings) | (truth.endings == at.FAILED) & ~agrees
    take_truth(found, columns, truth, real)
    artefacts = columns[~agrees & ~real]
    found.first[artefacts], found.counts[artefacts], found.endings[artefacts] = np.nan, 0, at.FAILED
    found.limits[artefacts] = at.DT_LIMIT


def _watch(bound: Bound, attempt: Attempt) -> Watch:
    old, new, controlled = bound.state, attempt.state, attempt.accepted is not None
    share = _TOLERANCES_OF_NOISE * row(at.RTOL) if controlled else _ROUNDING_NOISE
    slack = attempt.slack or (node(0.0),) * bound.size
    blur = [
        share * abs(x) + _TOLERANCES_OF_NOISE * near + LARGEST_SCALED
        for x, near in zip(new, slack, strict=True)
    ]
    flows = not bound.system.is_map and not attempt.is_jump
    rates = attempt.path.slopes() if flows else ((node(0.0),) * bound.size,) * 2
    changes: dict[int, tuple[Node, Node | float]] = {}
    crossings, dips = [], []
    for pair, (i, j) in enumerate(combinations(range(bound.size), 2)):
        first = first_free_row(bound.system) + _ROWS_A_PAIR * pair
        leader, count = row(first + _LEADER), row(first + _COUNT)
        gap, noise = new[i] - new[j], blur[i] + blur[j]
        slopes, tied = [rate[i] - rate[j] for rate in rates], equal(leader, 0.0)
        if flows:
            # Out of a tie, a lead may be won and lost again within the very first step.
            leader = where(tied & equal(bound.time, 0.0), _sign(slopes[0], noise, 0.0), leader)
        before, after = leader * (old[i] - old[j]), leader * gap
        crossings.append(((before >= 0.0) | tied) & (after < 0.0) & equal(count, 0.0))
        changes[first + _LEADER] = _sign(gap, noise, leader), row(first + _LEADER)
        changes[first + _COUNT] = count + where(after < -noise, 1.0, 0.0), count
        changes[first + _CROSSED] = where(crossings[-1], 1.0, 0.0), 0.0
        # The gap's tangents at the two ends meet below zero, so it may have crossed twice in one step.
        falling, rising = -leader * slopes[0], leader * slopes[1]
        is_dip = before * rising + after * falling < falling * rising
        dips.append((falling > 0.0) & (rising > 0.0) & (before > noise) & (after > 0.0) & is_dip)
    dense = _dense_updates(bound, attempt, any_of(crossings)) if flows else {}
    return Watch(
        event=any_of(crossings),
        updates=lambda accepted: (
            dense | {index: where(accepted, *choice) for index, choice in changes.items()}
        ),
        veto=any_of(dips),
    )


def _dense_updates(bound: Bound, attempt: Attempt, needed: Node) -> Updates:
    first = first_free_row(bound.system) + _ROWS_A_PAIR * math.comb(bound.size, 2)

    def rows() -> Updates:
        return handed_over(bound, first, attempt.size, attempt.path.polynomials())

    return dict(enumerate(only_where(needed, lambda: tuple(rows().values()), (0.0,) * len(rows())), first))


def _sign(value: Node, noise: Node, unclear: Node | float) -> Node:
    return where(value > noise, 1.0, where(value < -noise, -1.0, unclear))


@helper
def _start(job: _Job, lane: int, column: int) -> None:
    block, state, line = job.lanes.block, field(job.lanes, at.STATE), job.first_row
    for i in range(job.lanes.size):
        for j in range(i + 1, job.lanes.size):
            a, b = block[state + i, lane], block[state + j, lane]
            tied = abs(a - b) <= _ROUNDING_NOISE * (abs(a) + abs(b))
            block[line + _LEADER, lane] = 0.0 if tied else math.copysign(1.0, a - b)
            block[line + _COUNT, lane] = block[line + _CROSSED, lane] = 0.0
            line += _ROWS_A_PAIR
    block[at.UNTIL, lane] = job.t_max
    begin_effort(job.lanes, lane)
    block[at.LIMIT, lane] = next_check(job.lanes, lane, job.max_steps)


@helper
def _crossing_time(job: _Job, lane: int, i: int, j: int) -> float:
    """By bisection on the step's polynomials. A jump has no length to search."""
    lanes, first = job.lanes, job.first_dense_row
    early, late = float(lanes.block[at.LAST_TIME, lane]), float(lanes.block[at.TIME, lane])
    if job.is_map or early == late:
        return late
    ahead = state_at(lanes, lane, first, i, late) > state_at(lanes, lane, first, j, late)
    for _ in range(_BISECTIONS):
        middle = 0.5 * (early + late)
        if (state_at(lanes, lane, first, i, middle) > state_at(lanes, lane, first, j, middle)) == ahead:
            late = middle
        else:
            early = middle
    return late


@helper
def _resume(job: _Job, lane: int, column: int) -> bool:
    block, found, pair = job.lanes.block, job.found, 0
    for i in range(job.lanes.size):
        for j in range(i + 1, job.lanes.size):
            line = job.first_row + _ROWS_A_PAIR * pair
            if block[line + _CROSSED, lane]:
                found.first[column, pair] = _crossing_time(job, lane, i, j)
            found.counts[column, pair], pair = block[line + _COUNT, lane], pair + 1
    found.rough[column] = block[at.ROUGH, lane] > 0
    found.endings[column], found.limits[column] = termination(job.lanes, lane)
    if found.endings[column] == 0 and not has_reached(job.lanes, lane, job.t_max):
        return goes_on_or_fails(
            job.lanes, lane, job.t_max, job.max_steps, found.endings, found.limits, column
        )
    return False


@kernel
def _follow(job: _Job, inputs: Floats, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, inputs, cancel, shared, _start, _resume)
