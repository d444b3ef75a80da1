"""Cycles, and the fixed points of maps and forced flows: from proposals to verdicts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, largest, part, put
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.attraction import draws_in
from sweep_kernels.fate.gates import Candidates, passed
from sweep_kernels.fate.measure import measure_lap, repeats_within
from sweep_kernels.fate.orbits import Orbits
from sweep_kernels.fate.outlook import Outlook
from sweep_kernels.fate.propose import Returns, find_returns
from sweep_kernels.fate.results import Verdicts
from sweep_kernels.solving.frame import TIGHT_RTOL, Rig, noise, offset, scaled
from sweep_kernels.solving.iterating import is_small_map
from sweep_kernels.solving.linearising import Linear, growth_of, linearised, modes_of
from sweep_kernels.solving.newton import refined
from sweep_kernels.solving.trips import strobed, trip

# Each search goes this many times as far as the last.
_FURTHER = 4
# Before its last look, an orbit's search has this share of the steps that it has taken.
_SHARE_OF_STEPS, _FEWEST_STEPS = 0.125, 32


class Recurrence(NamedTuple):
    """A bundle, from each orbit's last search; see `Returns`."""

    closest: Floats
    doubling: Mask


def find_cycles(rig: Rig, orbits: Orbits, look: Outlook) -> tuple[list[Verdicts], Recurrence]:
    """Search ahead for returns, further and further, and try each. The recurrence is for all of `orbits`."""
    count, laps, verdicts = len(orbits.sets), 0, list[Verdicts]()
    recurrence = Recurrence(np.full(count, np.inf), np.zeros(count, bool))
    tried, found = np.zeros(count), np.zeros(count, bool)
    exact = max(limits.SAME_POINT, 0 if rig.system.is_map else limits.SAME_TOLERANCES * rig.solver.rtol)
    while len(look.sets):
        laps = rig.max_period if is_small_map(rig.system) else min(_FURTHER * max(laps, 1), rig.max_period)
        budget = look.steps * np.where(look.is_last, 1.0, _SHARE_OF_STEPS) + _FEWEST_STEPS
        thrifty = look._replace(frame=look.frame._replace(most_steps=budget))
        returns = find_returns(rig, thrifty, laps, rig.solver.rtol, exact)
        put(recurrence, look.sets, (returns.closest, returns.doubling))
        for spans in _worth_trying(rig, look, returns, returns.closest <= exact):
            if (chosen := (spans > tried[look.sets]) & ~found[look.sets]).any():
                tried[look.sets[chosen]] = spans[chosen]
                for own in _confirmed(rig, orbits, part(look, chosen), spans[chosen]):
                    verdicts.append(own)
                    found[own.sets] = True
        over = (
            (returns.closest <= exact) | returns.cut_short | (is_stretching(look) & (not rig.system.is_map))
        )
        look = part(look, ~(found[look.sets] | over) & (laps < rig.max_period))
    return verdicts, recurrence


def is_stretching(look: Outlook) -> Mask:
    return look.stretching > np.where(look.is_last, limits.SURELY_STRETCHING, limits.STRETCHING)


def _worth_trying(rig: Rig, look: Outlook, returns: Returns, exact: Mask) -> Floats:
    """Spans by (turn, set), or 0. An orbit that stretches is periodic only if it is exactly on a repeller."""
    wait = np.maximum(limits.LAPS_TO_WAIT * returns.spans, rig.system.is_map * limits.ITERATIONS_TO_WAIT)
    spans = returns.spans * ((look.is_last | (look.age >= wait)) & ~exact & ~is_stretching(look))
    spans[0] = np.where(exact, returns.spans[-1], spans[0])
    return spans


def _neutral(rig: Rig) -> float:
    return limits.NEUTRAL_MAP if rig.system.is_map else limits.NEUTRAL_FLOW


def _confirmed(rig: Rig, orbits: Orbits, look: Outlook, span: Floats) -> Iterator[Verdicts]:
    first = linearised(rig, look.frame, look.start, span)
    growth = np.where(rig.clocked | (span >= limits.CHATTER * look.age), growth_of(first), np.nan)
    closed = (growth >= -_neutral(rig)) | ((growth < limits.FIRMLY_STABLE) & rig.system.is_map)
    if closed.any():
        closes, point = _closure(rig, look, first)
        closed &= closes
        on_it = closed & (growth <= _neutral(rig))
        if rig.system.is_map and (repelling := closed & ~on_it & ~look.inexact).any():
            on_it[repelling] = _has_landed(rig, orbits, part(look, repelling), span[repelling])
        yield from _closed(rig, part(look, on_it), part(first._replace(point=point), on_it), growth[on_it])
    hopeful = ~closed & (growth < limits.REPELLING)
    if rig.system.is_map:
        # One that has all but closed will soon need no refining.
        hopeful &= look.is_last | (look.age >= limits.ITERATIONS_TO_WAIT)
    if not hopeful.any():
        return
    # Without a clock, a spiral's focus passes for a cycle of no size.
    extent = np.inf if rig.clocked else 0.25 * largest(scaled(look.frame, first.high - first.low))
    reach = np.minimum(extent, np.full_like(span, limits.NEAR))
    yield from _attracting(
        rig, part(look, hopeful), part(first, hopeful), reach[hopeful], part(first.pace, hopeful)
    )


def _closure(rig: Rig, look: Outlook, lap: Linear) -> tuple[Mask, Floats]:
    """Whether the orbit itself comes back, to within rounding, and its point with dying states at zero."""
    frame, size, width = look.frame, np.abs(lap.point), lap.high - lap.low
    share = limits.CLOSED_MAP if rig.system.is_map else limits.CLOSED_FLOW
    rounding = noise(rig, frame, lap.span) if rig.system.is_map else TIGHT_RTOL
    tolerance = share * np.where(frame.population, np.minimum(width, 10 * size), width) + rounding * size
    open_ = ~(np.abs(lap.gap) * frame.scale <= tolerance)
    faint = np.maximum(np.abs(lap.low), np.abs(lap.high)) <= 10 * limits.FADED * frame.peak
    dying = faint & (np.abs(lap.point + lap.gap * frame.scale) < size)
    return np.asarray((~open_ | dying).all(axis=0)), np.where(open_, 0.0, lap.point)


def _has_landed(rig: Rig, orbits: Orbits, look: Outlook, span: Floats) -> Mask:
    """Whether a map was on this repeller early. Later, only an accident of rounding could put it there.

    But a single cohort, whose empty age classes change from year to year, is on a face all the same.
    """
    states = strobed(rig, look.frame, look.start, np.ones_like(span), TIGHT_RTOL, int(span.max()))
    frame, early = look.frame._replace(time=orbits.began[look.sets]), np.full_like(span, limits.EARLY)
    early = trip(rig, frame, part(orbits.initial, look.sets), early, TIGHT_RTOL).state
    apart = np.abs(offset(rig, frame, states, early)).max(axis=1)
    cohort = (look.frame.free & (look.start == 0)).any(axis=0) & (look.stretching < -limits.STRETCHING)
    return np.asarray((apart <= limits.NEGLIGIBLE).any(axis=0) | (cohort & rig.system.nonnegative))


def _closed(rig: Rig, look: Outlook, cycle: Linear, growth: Floats) -> Iterator[Verdicts]:
    """For orbits that are on their cycle already."""
    if not len(look.sets):
        return
    lap = measure_lap(rig, look, cycle)
    repeats = repeats_within(rig, look, cycle, lap, np.zeros_like(growth))
    once, again = repeats == 1, repeats > 1
    yield passed(
        rig, part(look, once), part(Candidates(cycle.point, cycle.span, growth, lap, lap.pace), once)
    )
    shorter = cycle._replace(span=cycle.span / repeats)
    yield from _closed(rig, part(look, again), part(shorter, again), (growth / repeats)[again])


def _attracting(rig: Rig, look: Outlook, guess: Linear, reach: Floats, pace: Floats) -> Iterator[Verdicts]:
    """Refine, measure, cut to the least period, and test. `pace` is the orbit's own, over its first lap."""
    if not len(look.sets):
        return
    places, cycle = refined(rig, look.frame, guess, look.start, reach, look.is_last)
    modes = modes_of(cycle.matrix)
    if not (stable := np.log(modes.fastest) < -_neutral(rig)).any():
        return
    places, cycle, modes = places[stable], part(cycle, stable), part(modes, stable)
    look, reach, pace, growth = part(look, places), reach[places], pace[:, places], np.log(modes.fastest)
    lap = measure_lap(rig, look, cycle)
    repeats = repeats_within(
        rig, look, cycle, lap, 100 * noise(rig, look.frame, cycle.span) / np.minimum(1, -growth)
    )
    drawn = repeats == 1
    drawn[drawn] = draws_in(rig, part(look, drawn), part(cycle, drawn), part(modes, drawn), lap.period[drawn])
    yield passed(rig, part(look, drawn), part(Candidates(cycle.point, cycle.span, growth, lap, pace), drawn))
    if (again := repeats > 1).any():
        look = part(look, again)
        shorter = linearised(rig, look.frame, part(cycle.point, again), (cycle.span / repeats)[again])
        yield from _attracting(rig, look, shorter, reach[again], part(pace, again))
