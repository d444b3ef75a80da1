"""Cycles, and the fixed points of maps and forced flows: from proposals to verdicts."""

from typing import NamedTuple

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, every, largest, some
from sweep_kernels.compiler.evaluate import log
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.attraction import draws_in
from sweep_kernels.fate.gates import Candidates, passed
from sweep_kernels.fate.measure import Measures, measure_cycle, measures_of_point, repeats_within
from sweep_kernels.fate.orbits import generic_direction
from sweep_kernels.fate.propose import Returns, find_returns, no_returns
from sweep_kernels.fate.results import UNDECIDED, Attractor, no_attractor
from sweep_kernels.fate.snapshots import Snapshot
from sweep_kernels.solving.evolving import evolve, strobed
from sweep_kernels.solving.frame import Problem, noise, offset, scaled
from sweep_kernels.solving.iterating import is_small_map
from sweep_kernels.solving.linearising import Linear, growth_of
from sweep_kernels.solving.matrices import Modes, modes_of
from sweep_kernels.solving.newton import refined
from sweep_kernels.solving.return_map import linearised
from sweep_kernels.tracing.control import holds, looped, only, untraced

# Each search goes this many times as far as the last.
_FURTHER = 4
# Before its last look, an orbit's search has this share of the steps that it has taken.
_SHARE_OF_STEPS, _FEWEST_STEPS = 0.125, 32


class Recurrence(NamedTuple):
    """A bundle, from each orbit's last search; see `Returns`."""

    closest: Floats
    doubling: Mask


class _Search(NamedTuple):
    """It has gone so many `periods`, and has `tried` the spans up to that one."""

    found: Attractor
    tried: Floats
    returns: Returns
    periods: Floats


class _Cycle(NamedTuple):
    """A candidate. For `repeats`, see `repeats_within`."""

    linear: Linear
    modes: Modes
    growth: Floats
    measures: Measures
    repeats: Floats


def find_cycle(problem: Problem, snapshot: Snapshot) -> tuple[Attractor, Recurrence]:
    """Search ahead for returns, further and further, and try each."""
    zeros = np.zeros_like(snapshot.age)
    first = _Search(
        no_attractor(snapshot.start),
        zeros,
        no_returns(snapshot),
        zeros + (problem.max_period if is_small_map(problem.system) else 1),
    )
    found, _, returns, _ = looped(np.ones_like(zeros, bool), _searched_further, first, problem, snapshot)
    return found, Recurrence(returns.closest, returns.doubling)


def _searched_further(search: _Search, problem: Problem, snapshot: Snapshot) -> tuple[Mask, _Search]:
    periods = np.minimum(_FURTHER * search.periods, problem.max_period)
    enough = max(
        limits.SAME_POINT, 0 if problem.system.is_map else limits.SAME_TOLERANCES * problem.solver.rtol
    )
    budget = snapshot.steps * np.where(snapshot.is_last, 1.0, _SHARE_OF_STEPS) + _FEWEST_STEPS
    thrifty = snapshot._replace(frame=snapshot.frame._replace(most_steps=budget))
    returns = find_returns(problem, thrifty, search.returns, periods, problem.solver.rtol, enough)
    spans = _worth_trying(problem, snapshot, returns, exact := returns.closest <= enough)
    found, tried = looped(some(spans > search.tried), _tried_next, search[:2], problem, snapshot, spans)
    is_over = exact | np.isnan(returns.state[0]) | (is_stretching(snapshot) & (not problem.system.is_map))
    return (found.regime == UNDECIDED) & ~is_over & (periods < problem.max_period), _Search(
        found, tried, returns, periods
    )


def _tried_next(
    carried: tuple[Attractor, Floats], problem: Problem, snapshot: Snapshot, spans: Floats
) -> tuple[Mask, tuple[Attractor, Floats]]:
    span = np.where(spans > carried[1], spans, np.inf).min(axis=0)
    found = _confirmed(problem, snapshot, span)
    return (found.regime == UNDECIDED) & some(spans > span), (found, span)


def is_stretching(snapshot: Snapshot) -> Mask:
    return snapshot.stretching > np.where(snapshot.is_last, limits.SURELY_STRETCHING, limits.STRETCHING)


def _worth_trying(problem: Problem, snapshot: Snapshot, returns: Returns, exact: Mask) -> Floats:
    """Spans by (turn, set), or 0. An orbit that stretches is periodic only if it is exactly on a repeller."""
    wait = limits.PERIODS_TO_WAIT * returns.spans
    spans = np.where(
        (snapshot.is_last | (snapshot.age >= wait)) & ~exact & ~is_stretching(snapshot), returns.spans, 0.0
    )
    spans[0] = np.where(exact, returns.spans[-1], spans[0])
    return spans


def _neutral(problem: Problem) -> float:
    return limits.NEUTRAL_MAP if problem.system.is_map else limits.NEUTRAL_FLOW


def _confirmed(problem: Problem, snapshot: Snapshot, span: Floats) -> Attractor:
    first = linearised(problem, snapshot.frame, snapshot.start, span)
    growth = np.where(problem.clocked | (span >= limits.CHATTER * snapshot.age), growth_of(first), np.nan)
    closed, point = _closure(problem, snapshot, first)
    closed &= (growth >= -_neutral(problem)) | ((growth < limits.FIRMLY_STABLE) & problem.system.is_map)
    on_it, hopeful = closed & (growth <= _neutral(problem)), ~closed & (growth < limits.REPELLING)
    if problem.system.is_map:
        on_it |= holds(
            closed & ~on_it & ~snapshot.inexact, untraced(_has_landed, on_it), problem, snapshot, span
        )
    first = first._replace(point=np.where(on_it, point, first.point))
    return only(
        on_it | hopeful, _verified, problem, snapshot, first, growth, on_it, otherwise=no_attractor(point)
    )


def _closure(problem: Problem, snapshot: Snapshot, measures: Linear) -> tuple[Mask, Floats]:
    """Whether the orbit itself comes back, to within rounding, and its point with dying states at zero."""
    frame, size, width = snapshot.frame, np.abs(measures.point), measures.high - measures.low
    share = limits.CLOSED_MAP if problem.system.is_map else limits.CLOSED_FLOW
    rounding = noise(problem, frame, measures.span) if problem.system.is_map else limits.TIGHT_RTOL
    tolerance = share * np.where(frame.population, np.minimum(width, 10 * size), width) + rounding * size
    open_ = ~(np.abs(measures.residual) * frame.scale <= tolerance)
    faint = np.maximum(np.abs(measures.low), np.abs(measures.high)) <= 10 * limits.FADED * frame.peak
    dying = faint & (np.abs(measures.point + measures.residual * frame.scale) < size)
    return every(~open_ | dying), np.where(open_, 0.0, measures.point)


def _has_landed(problem: Problem, snapshot: Snapshot, span: Floats) -> Mask:
    """Whether a map was on this repeller early. Later, only an accident of rounding could put it there.

    But a single cohort, whose empty age classes change from year to year, is on a face all the same.
    """
    frame, ones = snapshot.frame._replace(time=snapshot.frame.time - snapshot.age), np.ones_like(span)
    states = strobed(
        problem, frame, snapshot.initial, ones, limits.TIGHT_RTOL, limits.EARLY + int(span.max())
    ).state
    apart = np.abs(
        offset(problem, frame, np.concatenate([snapshot.initial[None], states]), snapshot.start)
    ).max(axis=1)
    time = np.where(some(is_there := apart <= limits.NEGLIGIBLE), is_there.argmax(axis=0), np.nan)
    seed = generic_direction(np.abs(snapshot.initial))
    doubt = evolve(
        problem, frame, snapshot.initial, np.where(time > 0, time, np.nan), limits.TIGHT_RTOL, seed
    ).tangent
    factor = largest(scaled(frame, doubt))
    by_rounding = (factor > limits.MOST_MAGNIFIED) | (
        (factor > 0) & (factor < limits.MOST_SHRUNK * largest(scaled(frame, seed)))
    )
    landed = (time <= limits.EARLY + span) & ~by_rounding
    cohort = some(snapshot.frame.free & (snapshot.start == 0)) & (snapshot.stretching < -limits.STRETCHING)
    return landed | (cohort & problem.system.nonnegative)


def _verified(problem: Problem, snapshot: Snapshot, first: Linear, growth: Floats, on_it: Mask) -> Attractor:
    """An orbit that is `on_it` already needs no refining, and no test of attraction."""
    # Without a clock, a spiral's focus passes for a cycle of no size.
    extent = np.inf if problem.clocked else 0.25 * largest(scaled(snapshot.frame, first.high - first.low))
    reach, zeros = np.minimum(extent, np.full_like(growth, limits.NEAR)), np.zeros_like(growth)
    cycle = _Cycle(first, Modes(zeros, zeros, zeros), growth, measures_of_point(first), zeros)
    cycle = looped(np.ones_like(on_it, bool), _cut_down, cycle, problem, snapshot, on_it, reach)
    linear, measures, is_least = cycle.linear, cycle.measures, cycle.repeats == 1
    drawn = (is_least & on_it) | holds(
        is_least & ~on_it, draws_in, problem, snapshot, linear, cycle.modes, measures.period
    )
    found = Candidates(
        linear.point, linear.span, cycle.growth, measures, np.where(on_it, measures.pace, first.pace), True
    )
    return only(drawn, passed, problem, snapshot, found, otherwise=no_attractor(snapshot.start))


def _cut_down(
    cycle: _Cycle, problem: Problem, snapshot: Snapshot, on_it: Mask, reach: Floats
) -> tuple[Mask, _Cycle]:
    """Refine it and measure it. If it is several periods of a shorter one, go on with one of those."""
    stable, cycle = only(~on_it, _refined, problem, snapshot, cycle, reach, otherwise=(on_it, cycle))
    linear, growth = cycle.linear, cycle.growth
    blur = np.where(on_it, 0.0, 100 * noise(problem, snapshot.frame, linear.span) / np.minimum(1, -growth))
    measures, repeats = only(
        stable, _measured, problem, snapshot, linear, blur, otherwise=(cycle.measures, np.zeros_like(blur))
    )
    span, growth = (x / np.maximum(repeats, 1.0) for x in (linear.span, growth))
    shorter = linear._replace(span=span)
    linear = only(
        (repeats > 1) & ~on_it, linearised, problem, snapshot.frame, linear.point, span, otherwise=shorter
    )
    return repeats > 1, _Cycle(linear, cycle.modes, growth, measures, repeats)


def _refined(problem: Problem, snapshot: Snapshot, cycle: _Cycle, reach: Floats) -> tuple[Mask, _Cycle]:
    """And whether it is stable."""
    converged, linear = refined(
        problem, snapshot.frame, cycle.linear, snapshot.start, reach, snapshot.is_last
    )
    modes = only(converged, modes_of, linear.matrix, otherwise=cycle.modes)
    growth = log(modes.fastest)
    return converged & (growth < -_neutral(problem)), cycle._replace(
        linear=linear, modes=modes, growth=growth
    )


def _measured(problem: Problem, snapshot: Snapshot, cycle: Linear, blur: Floats) -> tuple[Measures, Floats]:
    measures = measure_cycle(problem, snapshot, cycle)
    return measures, repeats_within(problem, snapshot, cycle, measures, blur)
