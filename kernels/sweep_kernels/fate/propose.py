"""When does an orbit come back near where it was? Each such time is a candidate for a cycle."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.outlook import Outlook
from sweep_kernels.solving.frame import Rig, scaled
from sweep_kernels.solving.iterating import advanced, is_small_map
from sweep_kernels.solving.trips import across_the_flow, crossings, strobed
from sweep_kernels.symbolic.graph import Node, Vector, apply, equal, larger, node, symbol, total, where
from sweep_kernels.symbolic.system import System, per_system

# The closest return so far, and the spans of the first near record and of the last three.
_NO_RETURNS = (math.inf, 0.0, 0.0, 0.0, 0.0)


class Returns(NamedTuple):
    """A bundle. `spans` has the times of some near record returns, in order, and 0 where there are none.

    A search that was `cut_short` ran out of steps.
    """

    closest: Floats
    spans: Floats
    cut_short: Mask

    @property
    def doubling(self) -> Mask:
        """Whether each of the last three took twice as long as the one before."""
        return np.asarray((np.abs(self.spans[-2:] / self.spans[-3:-1] - 2) < 0.02).all(axis=0))


class _Start(NamedTuple):
    """What a return is measured by. A population `counts` by its own size: 1 if it grows, 2 always."""

    point: Vector
    weights: Vector
    counts: Vector
    turns: Vector
    enough: Vector


def find_returns(rig: Rig, look: Outlook, laps: int, rtol: float, enough: float) -> Returns:
    """Within so many `laps`, until one is near `enough`.

    With a clock, distances are scaled ones. Without, they are relative to the size of the loop.
    """
    frame, start, ones = look.frame, look.start, np.ones_like(look.age)
    known = [
        start,
        frame.free / frame.scale,
        frame.population * (2.0 - look.fading),
        frame.turns,
        enough * ones,
    ]
    if is_small_map(rig.system):
        tally = _searching(rig.system)(
            np.vstack([*known, frame.parameters, frame.time, look.tick, laps * ones])
        )
        return Returns(tally[0], tally[1:], ones == 0)
    if rig.clocked:
        spans, extents = np.arange(1, laps + 1)[:, None] * look.tick, np.tile(ones, (laps, 1))
        states = strobed(rig, frame, start, look.tick, rtol, laps)
    else:
        section, most = across_the_flow(rig, frame, start), limits.CROSSINGS_A_LOOP * laps
        spans, states, low, high = crossings(rig, frame, start, np.inf * ones, rtol, section, most)
        extents = np.minimum(scaled(frame, np.maximum(high - start, start - low)).max(axis=1), np.pi)
    tally = np.outer(_NO_RETURNS, ones)
    for visit in np.flatnonzero(~np.isnan(states[:, 0]).all(axis=1)):
        tally = _noting(rig.system)(np.vstack([*known, tally, states[visit], spans[visit], extents[visit]]))
    return Returns(tally[0], tally[1:], np.isnan(states[-1, 0]))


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
    start, tally, state, rest = _new_start(system), *map(_symbols, (len(_NO_RETURNS), len(system.states), 2))
    return Formulas(_noted(system, start, tally, state, *rest), [*sum(start, ()), *tally, *state, *rest])


@per_system
def _searching(system: System) -> Formulas:
    """A small map's whole search."""
    start, (tick, laps), n = _new_start(system), _symbols(2), len(system.states)

    def iterated(carried: Vector) -> tuple[Node, Vector]:
        state, old, span = (
            advanced(system, carried[:n], system.time + carried[-1]),
            carried[n:-1],
            carried[-1] + 1.0,
        )
        on_tick = equal(apply("floor", span / tick) * tick, span)
        tally = _noted(system, start, old, state, span, node(1.0))
        tally = (
            tally
            if system.autonomous
            else tuple(where(on_tick, *pair) for pair in zip(tally, old, strict=True))
        )
        return (tally[0] > start.enough[0]) & (span < laps * tick), (*state, *tally, span)

    found = while_any(laps > 0.0, (*start.point, *_NO_RETURNS, 0.0), iterated)[n:-1]
    return Formulas(found, [*sum(start, ()), *system.parameters, system.time, tick, laps])
