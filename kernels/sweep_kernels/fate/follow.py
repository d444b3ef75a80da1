"""Following the orbits themselves, with a tangent vector, and noting each leg."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, dot, part
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.clocks import common_period, values_of
from sweep_kernels.fate.history import History, extended, no_history
from sweep_kernels.solving.frame import Frame, Rig, conserved_directions
from sweep_kernels.solving.trips import LAST_TIME, launch, recipe_for, true_values
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import discrete_rows
from sweep_kernels.stepping.flights import Flight, Legs, rows_of
from sweep_kernels.stepping.underflow import TOO_SMALL
from sweep_kernels.symbolic.totals import totals_of

_NOTED = (at.LOW, at.HIGH, at.SUM, at.STATE, at.DEPTH, at.TANGENT, at.TANGENT_DEPTH)


class Orbits(NamedTuple):
    """A bundle. `lanes` has the rows of each orbit's lane, less its parameters, and `sets` its place.

    The orbit `began` at `initial`, and was at `early` after its first leg. `reference` is each state's first
    size, and `level` the logarithm of the tangent's length. For `tick` and `longest`, see `Clocks`.
    """

    sets: Ints
    lanes: Floats
    parameters: Floats
    began: Floats
    initial: Floats
    early: Floats
    reference: Floats
    level: Floats
    rough: Mask
    tick: Floats
    longest: Floats
    turns: Floats
    totals: Floats
    history: History

    def field(self, which: int) -> Floats:
        n = len(self.initial)
        return self.lanes[at.FIRST_FIELD + which * n :][:n]

    @property
    def state(self) -> Floats:
        return true_values(self.field(at.STATE), self.field(at.DEPTH))

    @property
    def time(self) -> Floats:
        return self.lanes[at.TIME]  # type: ignore[no-any-return]

    @property
    def steps(self) -> Floats:
        return self.lanes[at.STEPS]  # type: ignore[no-any-return]


def new_orbits(rig: Rig, inputs: Floats, time: Floats, tick: Floats, longest: Floats) -> Orbits:
    system, n, sets = rig.system, rig.size, inputs.shape[1]
    state, parameters = inputs[:n], inputs[n:]
    turns = [common_period(values_of(system, own, parameters), rig.max_period) for _, own in system.angles]
    totals = [np.nan_to_num(values_of(system, own, parameters), nan=np.inf) for own in totals_of(system)]
    orbits = Orbits(
        sets=np.arange(sets),
        lanes=np.zeros((at.FIRST_FIELD + at.PARAMETERS * n, sets)),
        parameters=parameters,
        began=time,
        initial=state,
        early=state,
        reference=np.abs(state),
        level=np.zeros(sets),
        rough=np.zeros(sets, bool),
        tick=tick,
        longest=longest,
        turns=np.reshape(turns, (len(turns), sets)),
        totals=np.reshape(
            [np.where(np.isfinite(own).all(axis=0), own, 0.0) for own in totals], (-1, n, sets)
        ),
        history=no_history(n, sets),
    )
    orbits.lanes[at.TIME] = time
    orbits.lanes[at.CEILING] = np.minimum(limits.CEILING * np.fmax(orbits.reference.max(axis=0), 1.0), 1e300)
    orbits.field(at.STATE)[:], orbits.field(at.PEAK)[:] = state, orbits.reference
    orbits.field(at.TANGENT)[:] = generic_direction(orbits.reference)
    return orbits


def generic_direction(sizes: Floats) -> Floats:
    return sizes / (np.arange(len(sizes))[:, None] + 1.618)


def populations(rig: Rig, orbits: Orbits) -> Mask:
    """The states that keep their sign and can get rare, and so count by their own size."""
    multiplicative, grouped = (
        np.array(own)[:, None] for own in (rig.system.multiplicative, rig.system.grouped)
    )
    return np.asarray(rig.acting & (multiplicative | (grouped & (orbits.field(at.FLOOR) == 0))))


def sizes_so_far(rig: Rig, orbits: Orbits) -> Floats:
    """Each state's peak, but for an angle its radian."""
    peak = orbits.field(at.PEAK).copy() if rig.angles else orbits.field(at.PEAK)
    for i, turn in zip(rig.angles, orbits.turns, strict=True):
        peak[i] = np.where(turn < np.inf, turn / (2 * math.pi), peak[i])
    return peak


def plain_frame(rig: Rig, orbits: Orbits) -> Frame:
    """In which each state is measured by its peak."""
    peak = sizes_so_far(rig, orbits)
    scale = np.where(peak > 0, peak, 1.0)
    return Frame(
        parameters=orbits.parameters,
        time=orbits.time if rig.clocked else np.zeros_like(orbits.time),
        scale=scale,
        free=np.broadcast_to(rig.acting, peak.shape),
        population=populations(rig, orbits),
        dust=limits.DUST_OF_SCALE * scale,
        turns=orbits.turns,
        totals=orbits.totals,
        peak=peak,
        longest=np.minimum(orbits.longest, rig.solver.controlled(rig.system).longest),
        most_steps=8 * orbits.steps + 4096,
    )


def follow(
    rig: Rig, orbits: Orbits, until: Floats | float, steps: float, legs: Legs, tangent: bool
) -> Orbits:
    """On to the time `until`, or until they have taken so many `steps` in all, or to a mishap.

    Without a `tangent`, which costs more than the orbit itself, the legs' growth is NaN.
    """
    if tangent and (unseeded := np.isnan(orbits.level)).any():
        _seed_tangents(rig, orbits, unseeded)
    flight = _flown(rig, orbits, until, steps, legs, tangent)
    after = orbits._replace(lanes=flight.rows, rough=orbits.rough | (flight.rows[at.ROUGH] != 0))
    times, doublings = flight.notes[:, 0], flight.notes[:, 1]
    low, high, area, end, depth, *carried = np.split(flight.notes[:, 2:], len(_NOTED), axis=1)
    sizes = np.maximum(-low, high)
    np.fmax(after.field(at.PEAK), sizes.max(axis=0), out=after.field(at.PEAK))
    levels = np.full_like(times, np.nan)
    if tangent:
        levels = doublings * math.log(2) + _log_length(rig, after, sizes, end, depth, *carried)
    durations = np.diff(times, axis=0, prepend=orbits.time[None])
    growth = np.diff(levels, axis=0, prepend=orbits.level[None])
    latest = History(durations, growth, low, high, area, end, depth, flight.legs)
    after = after._replace(
        history=extended(orbits.history, latest, after.lanes[at.STATUS] == at.PAUSED),
        reference=np.where(orbits.reference > 0, orbits.reference, after.field(at.PEAK)),
    )
    if len(orbits.history.duration):
        return after._replace(level=levels[-1])
    # States that began at zero may since have moved, so the tangent is seeded anew.
    return after._replace(level=np.full_like(orbits.level, np.nan), early=after.state)


def _flown(
    rig: Rig, orbits: Orbits, until: Floats | float, steps: float, legs: Legs, tangent: bool
) -> Flight:
    system, solver, fields = rig.system, rig.solver, at.FIRST_FIELD + at.PARAMETERS * rig.size
    recipe = (
        solver.recipe(system, tangent)._replace(ranges=True)
        if solver.dt
        else recipe_for(system, solver, tangent)
    )
    given: dict[int, Floats | float]
    if len(orbits.history.duration):
        if recipe.has_tasks and not recipe.order:
            # The last round may have had a series.
            for row in (orbits.lanes[at.TASK], orbits.lanes[at.METHOD]):
                row[row == at.TAYLOR] = at.PLAIN
        given = {0: orbits.lanes[:fields], discrete_rows(system).start: orbits.lanes[fields:]}
        given |= {at.STATUS: at.RUNNING, at.ROUGH: 0.0}
    else:
        given = {rows_of(system, own)[0]: orbits.field(own) for own in (at.DEPTH, at.PEAK, at.TANGENT)}
        given |= {at.TIME: orbits.time, at.CEILING: orbits.lanes[at.CEILING]}
    given |= {at.UNTIL: np.minimum(until, LAST_TIME), at.LIMIT: steps}
    given |= {} if system.is_map else {at.LONGEST: np.minimum(orbits.longest, solver.longest)}
    legs = legs._replace(noted=[at.TIME, at.GROWTH, *rows_of(system, *_NOTED)], restarts_ranges=True)
    inputs, wanted = (
        np.vstack([orbits.field(at.STATE), orbits.parameters]),
        [*range(fields), *discrete_rows(system)],
    )
    return launch(rig, solver, recipe, inputs, given, wanted, legs, leaps=not system.events)


def _log_length(
    rig: Rig,
    orbits: Orbits,
    sizes: Floats,
    state: Floats,
    depth: Floats,
    tangent: Floats,
    tangent_depth: Floats,
) -> Floats:
    """Of tangents by (leg, state, set), with each state measured against its own peak.

    A population in a trough is measured against its present size. That changes no long-run rate, and
    takes out swings that would drown one.
    """
    peak, own = sizes_so_far(rig, orbits), populations(rig, orbits) & (state != 0) & (sizes > TOO_SMALL)
    parts = np.abs(np.where(own, tangent / state * sizes, tangent)) * np.where(peak > 0, 1 / peak, 0.0)
    if depth.any():
        parts = true_values(parts, np.where(own, np.maximum(tangent_depth - depth, -at.LIFT), tangent_depth))
    found = np.log(parts.max(axis=1))
    return np.where(np.abs(found) < np.inf, found, np.nan)


def _seed_tangents(rig: Rig, orbits: Orbits, chosen: Mask) -> None:
    """In no special direction, but within the orbit's face and totals. One dies at a critical point."""
    own, places = part(orbits, chosen), slice(None) if chosen.all() else np.flatnonzero(chosen)
    sizes = own.history.size(0)
    state, depth = own.field(at.STATE), own.field(at.DEPTH)
    on_face = (np.array(rig.system.multiplicative)[:, None] | rig.system.nonnegative) & (state == 0)
    reach = np.minimum(np.maximum(np.abs(state), sizes), sizes_so_far(rig, own))
    reach[rig.angles] = sizes_so_far(rig, own)[rig.angles]
    reach = np.where(on_face | ~rig.acting, 0.0, reach)
    direction = generic_direction(np.ones_like(reach))
    for total in conserved_directions(plain_frame(rig, own)._replace(scale=reach)) if len(own.totals) else ():
        direction -= dot(direction, total) * total
    tangent, zeros = direction * reach, np.zeros_like(reach)
    orbits.field(at.TANGENT)[:, places], orbits.field(at.TANGENT_DEPTH)[:, places] = tangent, 0.0
    orbits.lanes[at.GROWTH, places] = 0.0
    orbits.level[places] = _log_length(
        rig, own, sizes[None], state[None], depth[None], tangent[None], zeros[None]
    )[0]
