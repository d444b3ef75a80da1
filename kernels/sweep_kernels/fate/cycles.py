"""Cycles, and the fixed points of maps and forced flows: from proposals to verdicts."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, every, largest, some
from sweep_kernels.compiler.evaluate import log
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.attraction import draws_in
from sweep_kernels.fate.gates import Candidates, passed
from sweep_kernels.fate.measure import Lap, measure_lap, point_as_lap, repeats_within
from sweep_kernels.fate.orbits import generic_direction
from sweep_kernels.fate.outlook import Outlook
from sweep_kernels.fate.propose import Returns, find_returns, no_returns
from sweep_kernels.fate.results import UNDECIDED, Attractor, no_attractor
from sweep_kernels.solving.frame import TIGHT_RTOL, Rig, noise, offset, scaled
from sweep_kernels.solving.iterating import is_small_map
from sweep_kernels.solving.linearising import Linear, growth_of, linearised
from sweep_kernels.solving.matrices import Modes, modes_of
from sweep_kernels.solving.newton import refined
from sweep_kernels.solving.trips import strobed, trip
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
    """It has gone so many `laps`, and has `tried` the spans up to that one."""

    found: Attractor
    tried: Floats
    returns: Returns
    laps: Floats


class _Cycle(NamedTuple):
    """A candidate. For `repeats`, see `repeats_within`."""

    linear: Linear
    modes: Modes
    growth: Floats
    lap: Lap
    repeats: Floats


def find_cycle(rig: Rig, look: Outlook) -> tuple[Attractor, Recurrence]:
    """Search ahead for returns, further and further, and try each."""
    zeros = np.zeros_like(look.age)
    first = _Search(
        no_attractor(look.start),
        zeros,
        no_returns(look),
        zeros + (rig.max_period if is_small_map(rig.system) else 1),
    )
    found, _, returns, _ = looped(np.ones_like(zeros, bool), _searched_further, first, rig, look)
    return found, Recurrence(returns.closest, returns.doubling)


def _searched_further(search: _Search, rig: Rig, look: Outlook) -> tuple[Mask, _Search]:
    laps = np.minimum(_FURTHER * search.laps, rig.max_period)
    enough = max(limits.SAME_POINT, 0 if rig.system.is_map else limits.SAME_TOLERANCES * rig.solver.rtol)
    budget = look.steps * np.where(look.is_last, 1.0, _SHARE_OF_STEPS) + _FEWEST_STEPS
    thrifty = look._replace(frame=look.frame._replace(most_steps=budget))
    returns = find_returns(rig, thrifty, search.returns, laps, rig.solver.rtol, enough)
    spans = _worth_trying(rig, look, returns, exact := returns.closest <= enough)
    found, tried = looped(some(spans > search.tried), _tried_next, search[:2], rig, look, spans)
    is_over = exact | np.isnan(returns.state[0]) | (is_stretching(look) & (not rig.system.is_map))
    return (found.regime == UNDECIDED) & ~is_over & (laps < rig.max_period), _Search(
        found, tried, returns, laps
    )


def _tried_next(
    carried: tuple[Attractor, Floats], rig: Rig, look: Outlook, spans: Floats
) -> tuple[Mask, tuple[Attractor, Floats]]:
    span = np.where(spans > carried[1], spans, np.inf).min(axis=0)
    found = _confirmed(rig, look, span)
    return (found.regime == UNDECIDED) & some(spans > span), (found, span)


def is_stretching(look: Outlook) -> Mask:
    return look.stretching > np.where(look.is_last, limits.SURELY_STRETCHING, limits.STRETCHING)


def _worth_trying(rig: Rig, look: Outlook, returns: Returns, exact: Mask) -> Floats:
    """Spans by (turn, set), or 0. An orbit that stretches is periodic only if it is exactly on a repeller."""
    wait = limits.LAPS_TO_WAIT * returns.spans
    spans = np.where((look.is_last | (look.age >= wait)) & ~exact & ~is_stretching(look), returns.spans, 0.0)
    spans[0] = np.where(exact, returns.spans[-1], spans[0])
    return spans


def _neutral(rig: Rig) -> float:
    return limits.NEUTRAL_MAP if rig.system.is_map else limits.NEUTRAL_FLOW


def _confirmed(rig: Rig, look: Outlook, span: Floats) -> Attractor:
    first = linearised(rig, look.frame, look.start, span)
    growth = np.where(rig.clocked | (span >= limits.CHATTER * look.age), growth_of(first), np.nan)
    closed, point = _closure(rig, look, first)
    closed &= (growth >= -_neutral(rig)) | ((growth < limits.FIRMLY_STABLE) & rig.system.is_map)
    on_it, hopeful = closed & (growth <= _neutral(rig)), ~closed & (growth < limits.REPELLING)
    if rig.system.is_map:
        on_it |= holds(closed & ~on_it & ~look.inexact, untraced(_has_landed, on_it), rig, look, span)
    first = first._replace(point=np.where(on_it, point, first.point))
    return only(on_it | hopeful, _verified, rig, look, first, growth, on_it, otherwise=no_attractor(point))


def _closure(rig: Rig, look: Outlook, lap: Linear) -> tuple[Mask, Floats]:
    """Whether the orbit itself comes back, to within rounding, and its point with dying states at zero."""
    frame, size, width = look.frame, np.abs(lap.point), lap.high - lap.low
    share = limits.CLOSED_MAP if rig.system.is_map else limits.CLOSED_FLOW
    rounding = noise(rig, frame, lap.span) if rig.system.is_map else TIGHT_RTOL
    tolerance = share * np.where(frame.population, np.minimum(width, 10 * size), width) + rounding * size
    open_ = ~(np.abs(lap.gap) * frame.scale <= tolerance)
    faint = np.maximum(np.abs(lap.low), np.abs(lap.high)) <= 10 * limits.FADED * frame.peak
    dying = faint & (np.abs(lap.point + lap.gap * frame.scale) < size)
    return every(~open_ | dying), np.where(open_, 0.0, lap.point)


def _has_landed(rig: Rig, look: Outlook, span: Floats) -> Mask:
    """Whether a map was on this repeller early. Later, only an accident of rounding could put it there.

    But a single cohort, whose empty age classes change from year to year, is on a face all the same.
    """
    frame, ones = look.frame._replace(time=look.frame.time - look.age), np.ones_like(span)
    states = strobed(rig, frame, look.initial, ones, TIGHT_RTOL, limits.EARLY + int(span.max())).state
    apart = np.abs(offset(rig, frame, np.concatenate([look.initial[None], states]), look.start)).max(axis=1)
    time = np.where(some(is_there := apart <= limits.NEGLIGIBLE), is_there.argmax(axis=0), np.nan)
    seed = generic_direction(np.abs(look.initial))
    doubt = trip(rig, frame, look.initial, np.where(time > 0, time, np.nan), TIGHT_RTOL, seed).tangent
    landed = (time <= limits.EARLY + span) & ~(largest(scaled(frame, doubt)) > limits.MOST_MAGNIFIED)
    cohort = some(look.frame.free & (look.start == 0)) & (look.stretching < -limits.STRETCHING)
    return landed | (cohort & rig.system.nonnegative)


def _verified(rig: Rig, look: Outlook, first: Linear, growth: Floats, on_it: Mask) -> Attractor:
    """An orbit that is `on_it` already needs no refining, and no test of attraction."""
    # Without a clock, a spiral's focus passes for a cycle of no size.
    extent = np.inf if rig.clocked else 0.25 * largest(scaled(look.frame, first.high - first.low))
    reach, zeros = np.minimum(extent, np.full_like(growth, limits.NEAR)), np.zeros_like(growth)
    cycle = _Cycle(first, Modes(zeros, zeros, zeros), growth, point_as_lap(first), zeros)
    cycle = looped(np.ones_like(on_it, bool), _cut_down, cycle, rig, look, on_it, reach)
    linear, lap, is_least = cycle.linear, cycle.lap, cycle.repeats == 1
    drawn = (is_least & on_it) | holds(
        is_least & ~on_it, draws_in, rig, look, linear, cycle.modes, lap.period
    )
    found = Candidates(
        linear.point, linear.span, cycle.growth, lap, np.where(on_it, lap.pace, first.pace), True
    )
    return only(drawn, passed, rig, look, found, otherwise=no_attractor(look.start))


def _cut_down(cycle: _Cycle, rig: Rig, look: Outlook, on_it: Mask, reach: Floats) -> tuple[Mask, _Cycle]:
    """Refine it and measure it. If it is several laps of a shorter one, go on with one of those."""
    stable, cycle = only(~on_it, _refined, rig, look, cycle, reach, otherwise=(on_it, cycle))
    linear, growth = cycle.linear, cycle.growth
    blur = np.where(on_it, 0.0, 100 * noise(rig, look.frame, linear.span) / np.minimum(1, -growth))
    lap, repeats = only(
        stable, _measured, rig, look, linear, blur, otherwise=(cycle.lap, np.zeros_like(blur))
    )
    span, growth = (own / np.maximum(repeats, 1.0) for own in (linear.span, growth))
    shorter = linear._replace(span=span)
    linear = only((repeats > 1) & ~on_it, linearised, rig, look.frame, linear.point, span, otherwise=shorter)
    return repeats > 1, _Cycle(linear, cycle.modes, growth, lap, repeats)


def _refined(rig: Rig, look: Outlook, cycle: _Cycle, reach: Floats) -> tuple[Mask, _Cycle]:
    """And whether it is stable."""
    converged, linear = refined(rig, look.frame, cycle.linear, look.start, reach, look.is_last)
    modes = only(converged, modes_of, linear.matrix, otherwise=cycle.modes)
    growth = log(modes.fastest)
    return converged & (growth < -_neutral(rig)), cycle._replace(linear=linear, modes=modes, growth=growth)


def _measured(rig: Rig, look: Outlook, cycle: Linear, blur: Floats) -> tuple[Lap, Floats]:
    lap = measure_lap(rig, look, cycle)
    return lap, repeats_within(rig, look, cycle, lap, blur)
