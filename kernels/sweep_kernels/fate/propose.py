"""When does an orbit come back near where it was? Each such time is a candidate for a cycle."""

import math
from itertools import accumulate
from typing import NamedTuple, cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, every
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.fate.snapshots import Snapshot
from sweep_kernels.solving.frame import Problem, scaled
from sweep_kernels.solving.iterating import advanced, is_small_map
from sweep_kernels.solving.return_map import next_returns, returns_a_period
from sweep_kernels.symbolic.graph import Node, Vector, apply, equal, larger, node, symbol, total, where
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.tracing.control import looped, only

# Those of the first near record, and of the last three.
_SPANS = 4
# In the first integrations, and in each later one. The very first return is often exact.
_FIRST_VISITS, _LATER_VISITS = (2, 6), 24


class Returns(NamedTuple):
    """A bundle. `spans` has the times of some near record returns, in order, and 0 where there are none.

    After so many `visits` and `steps`, the search has come to `state` in the time `elapsed`, by way of `low`
    and `high`. The state is NaN if it can go no further.
    """

    closest: Floats
    spans: Floats
    visits: Floats
    steps: Floats
    state: Floats
    elapsed: Floats
    low: Floats
    high: Floats

    @property
    def doubling(self) -> Mask:
        """Whether each of the last three took twice as long as the one before."""
        return every(np.abs(self.spans[-2:] / self.spans[-3:-1] - 2) < 0.02)


def no_returns(snapshot: Snapshot) -> Returns:
    zeros, start = np.zeros_like(snapshot.age), snapshot.start
    return Returns(zeros + np.inf, np.stack([zeros] * _SPANS), zeros, zeros, start, zeros, start, start)


class _Start(NamedTuple):
    """What a return is measured by. A population `counts` by its own size: 1 if it grows, 2 always."""

    point: Vector
    weights: Vector
    counts: Vector
    turns: Vector
    enough: Vector


def find_returns(
    problem: Problem, snapshot: Snapshot, returns: Returns, periods: Floats, rtol: float, enough: float
) -> Returns:
    """Go on with a search up to so many `periods` in all, or until a return is near `enough`.

    With a clock, distances are scaled ones. Without, they are relative to the size of the loop.
    """
    frame, counts = snapshot.frame, snapshot.frame.population * (2.0 - snapshot.fading)
    known = np.vstack(
        [snapshot.start, frame.free / frame.scale, counts, frame.turns, np.full_like(periods, enough)]
    )
    if is_small_map(problem.system):
        tally = _searching(problem.system)(
            np.vstack([known, frame.parameters, frame.time, snapshot.forcing_period, periods])
        )
        return returns._replace(closest=tally[0], spans=tally[1:], state=np.full_like(snapshot.start, np.nan))
    given = problem, snapshot, known, periods * returns_a_period(problem), rtol
    for earlier, count in zip(accumulate((0, *_FIRST_VISITS)), _FIRST_VISITS, strict=False):
        is_due = _goes_on(returns, *given[2:4]) & (returns.visits == earlier)
        returns = only(
            is_due, lambda *args: _searched_on(*args)[1], returns, *given, count, otherwise=returns
        )
    return looped(_goes_on(returns, *given[2:4]), _searched_on, returns, *given, _LATER_VISITS)


def _goes_on(returns: Returns, known: Floats, goal: Floats) -> Mask:
    return cast(Mask, (returns.closest > known[-1]) & (returns.visits < goal) & ~np.isnan(returns.state[0]))


def _searched_on(
    returns: Returns,
    problem: Problem,
    snapshot: Snapshot,
    known: Floats,
    goal: Floats,
    rtol: float,
    count: int,
) -> tuple[Mask, Returns]:
    """For so many more visits. `known` has the rows of a `_Start`."""
    start, low, high, time = snapshot.start, returns.low, returns.high, snapshot.frame.time + returns.elapsed
    frame = snapshot.frame._replace(time=time, most_steps=snapshot.frame.most_steps - returns.steps)
    numbers = returns.visits + np.arange(1, count + 1)[:, None]
    after = limits.STILL_ON_SECTION * returns.elapsed / np.maximum(returns.visits, 1.0)
    visits = next_returns(problem, frame, start, returns.state, after, rtol, count)
    spans, extents = numbers * snapshot.forcing_period, np.ones_like(numbers)
    if not problem.clocked:
        lows, highs = np.minimum(visits.low, low), np.maximum(visits.high, high)
        extents = np.minimum(scaled(frame, np.maximum(highs - start, start - lows)).max(axis=1), np.pi)
        spans, low, high = returns.elapsed + visits.span, lows[-1], highs[-1]
    counts = numbers <= problem.max_period * returns_a_period(problem)
    tally, states = (
        np.vstack([returns.closest, returns.spans]),
        np.where(counts[:, None], visits.state, np.nan),
    )
    for k in range(count):
        tally = _noting(problem.system)(
            np.concatenate([known, tally, states[k], spans[k, None], extents[k, None]])
        )
    steps = returns.steps + visits.steps
    found = Returns(tally[0], tally[1:], numbers[-1], steps, visits.state[-1], spans[-1], low, high)
    return _goes_on(found, known, goal), found


def _noted(system: System, start: _Start, tally: Vector, state: Vector, span: Node, extent: Node) -> Vector:
    """The tally after one more return. Two troughs of different depths are not alike."""
    gaps = [x - before for x, before in zip(state, start.point, strict=True)]
    for (i, _), turn in zip(system.angles, start.turns, strict=True):
        gaps[i] -= where(turn < math.inf, turn * apply("floor", gaps[i] / turn + 0.5), 0.0)
    apart = larger(*(abs(gap) * weight for gap, weight in zip(gaps, start.weights, strict=True))) / extent
    for now, before, counts in zip(map(abs, state), map(abs, start.point), start.counts, strict=True):
        matters = ((counts > 0.0) & (now > before)) | ((counts > 1.0) & (now < before))
        # The start has 0 for such a remnant, as of a dose long ago.
        matters &= (before > 0.0) | (now >= limits.OUT_OF_REACH)
        apart = larger(where(matters, abs(now - before) / larger(now, before), 0.0), apart)
    closest, first, *latest = tally
    is_record = (
        (apart < limits.RECORD * closest) & (closest > start.enough[0]) & (abs(total(gaps)) < math.inf)
    )
    near = is_record & (apart <= limits.NEAR)
    shifted = (where(near, new, old) for new, old in zip((*latest[1:], span), latest, strict=True))
    return where(is_record, apart, closest), where(near & equal(first, 0.0), span, first), *shifted


def _symbols(count: int) -> Vector:
    return tuple(symbol(None) for _ in range(count))


def _new_start(system: System) -> _Start:
    return _Start(*map(_symbols, (*[len(system.states)] * 3, len(system.angles), 1)))


@per_system
def _noting(system: System) -> Formulas:
    start, tally, state, rest = _new_start(system), *map(_symbols, (1 + _SPANS, len(system.states), 2))
    return Formulas(_noted(system, start, tally, state, *rest), [*sum(start, ()), *tally, *state, *rest])


@per_system
def _searching(system: System) -> Formulas:
    """A small map's whole search."""
    start, (forcing_period, periods), n = _new_start(system), _symbols(2), len(system.states)

    def iterated(carried: Vector) -> tuple[Node, Vector]:
        state, old, span = (
            advanced(system, carried[:n], system.time + carried[-1]),
            carried[n:-1],
            carried[-1] + 1.0,
        )
        is_whole = equal(apply("floor", span / forcing_period) * forcing_period, span)
        tally = _noted(system, start, old, state, span, node(1.0))
        tally = (
            tally
            if system.autonomous
            else tuple(where(is_whole, *pair) for pair in zip(tally, old, strict=True))
        )
        return (tally[0] > start.enough[0]) & (span < periods * forcing_period), (*state, *tally, span)

    found = while_any(periods > 0.0, (*start.point, math.inf, *[0.0] * _SPANS, 0.0), iterated)[n:-1]
    return Formulas(found, [*sum(start, ()), *system.parameters, system.time, forcing_period, periods])
