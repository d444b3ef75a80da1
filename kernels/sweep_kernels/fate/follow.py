"""Following the orbits themselves, with a tangent vector, and noting each window."""

import math
from functools import partial

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import dot
from sweep_kernels.compiler.evaluate import log
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.history import History, extended
from sweep_kernels.fate.orbits import (
    CONTROL,
    Orbits,
    generic_direction,
    lane_from,
    lane_rows,
    plain_frame,
    populations,
    sizes_so_far,
)
from sweep_kernels.solving.evolving import LAST_TIME, launch, recipe_for, true_values
from sweep_kernels.solving.frame import Problem, conserved_directions
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.integrations import Integration, Windows, rows_of
from sweep_kernels.stepping.recipe import Recipe, with_rough_tangent
from sweep_kernels.stepping.underflow import TOO_SMALL
from sweep_kernels.tracing.control import either, only

_NOTED, _OF_A_TANGENT = (
    (at.LOW, at.HIGH, at.SUM, at.STATE, at.SCALE_EXPONENT),
    (at.TANGENT, at.TANGENT_EXPONENT),
)
# The parts of a lane that a new orbit is given. The rest are set as it starts.
_GIVEN = ("time", "ceiling", "scale_exponent", "tangent", "peak")
_SEEDED = ("tangent", "tangent_exponent", "doublings")


def follow(
    problem: Problem,
    orbits: Orbits,
    until: Floats | float,
    steps: Floats | float,
    windows: Windows,
    tangent: bool,
) -> Orbits:
    """On to the time `until`, or until they have taken so many `steps` in all, or to a termination.

    Without a `tangent`, which costs more than the orbit itself, the windows' growth is NaN.
    """
    if tangent and len(orbits.history.duration):
        lane, old = orbits.lane, (*(getattr(orbits.lane, name) for name in _SEEDED), orbits.level)
        *seeded, level = only(np.isnan(orbits.level), _new_tangent, problem, orbits, otherwise=old)
        orbits = orbits._replace(lane=lane._replace(**dict(zip(_SEEDED, seeded, strict=True))), level=level)
    integration = _each_as_it_needs(problem, orbits, until, steps, windows, tangent)
    lane, times, doublings = (
        lane_from(problem.system, integration.rows),
        integration.notes[:, 0],
        integration.notes[:, 1],
    )
    low, high, area, end, scale_exponent, *carried = np.split(
        integration.notes[:, 2:], len(_NOTED + _OF_A_TANGENT * tangent), axis=1
    )
    sizes = np.maximum(-low, high)
    lane = lane._replace(peak=np.fmax(lane.peak, sizes.max(axis=0)))
    after, levels = orbits._replace(lane=lane), np.full_like(times, np.nan)
    if tangent:
        levels = doublings * math.log(2) + _log_length(problem, after, sizes, end, scale_exponent, *carried)
    durations, growth = (
        series - np.concatenate([first[None], series[:-1]])
        for series, first in ((times, orbits.time), (levels, orbits.level))
    )
    latest = History(durations, growth, low, high, area, end, scale_exponent, integration.windows)
    return after._replace(
        history=extended(problem, orbits.history, latest, lane.status == at.PAUSED, tangent),
        reference=np.where(orbits.reference > 0, orbits.reference, lane.peak),
        was_rough=orbits.was_rough | (lane.rough != 0),
        # States that began at zero may since have moved, so the first tangent is not kept.
        level=levels[-1] + (0.0 if len(orbits.history.duration) else np.nan),
    )


def _each_as_it_needs(
    problem: Problem,
    orbits: Orbits,
    until: Floats | float,
    steps: Floats | float,
    windows: Windows,
    tangent: bool,
) -> Integration:
    """A tangent that has plainly grown goes on with less accuracy."""
    system, solver, given = problem.system, problem.solver, (problem, orbits, until, steps, windows)
    exact = (
        solver.recipe(system, tangent)._replace(ranges=True)
        if solver.dt
        else recipe_for(system, solver, tangent)
    )
    if (rough := with_rough_tangent(system, exact, solver.rtol)) is exact or not len(orbits.history.duration):
        return _integrated(*given, exact)
    is_plain = orbits.level > np.maximum(limits.SURELY_STRETCHING, limits.PLAIN_GROWTH * orbits.lane.steps)
    return either(is_plain, partial(_integrated, recipe=rough), partial(_integrated, recipe=exact), *given)


def _integrated(
    problem: Problem,
    orbits: Orbits,
    until: Floats | float,
    steps: Floats | float,
    windows: Windows,
    recipe: Recipe,
) -> Integration:
    system, lane, has_begun = problem.system, orbits.lane, len(orbits.history.duration)
    if len(lane.control) and not recipe.order:
        # The last round may have had a series.
        control, methods = lane.control.copy(), [at.TASK - CONTROL, at.METHOD - CONTROL]
        control[methods] = np.where(control[methods] == at.TAYLOR, at.PLAIN, control[methods])
        lane = lane._replace(control=control)
    parts = zip(lane._fields, lane_rows(system), lane, strict=True)
    given: dict[int, Floats | float] = {
        rows[0]: array for name, rows, array in parts if rows and (has_begun or name in _GIVEN)
    }
    given |= {at.STATUS: at.RUNNING, at.ROUGH: 0.0, at.UNPROVEN: 0.0} if has_begun else {}
    given |= {at.UNTIL: np.minimum(until, LAST_TIME), at.LIMIT: steps}
    given |= {} if system.is_map else {at.LONGEST: np.minimum(orbits.longest, at.LONGEST_STEP)}
    windows = windows._replace(
        noted=[at.TIME, at.GROWTH, *rows_of(system, *_NOTED, *_OF_A_TANGENT * recipe.tangent)],
        restarts_ranges=True,
    )
    inputs, wanted = (
        np.vstack([lane.stored, orbits.parameters]),
        [row for rows in lane_rows(system) for row in rows],
    )
    return launch(problem, problem.solver, recipe, inputs, given, wanted, windows, leaps=not system.events)


def _log_length(
    problem: Problem,
    orbits: Orbits,
    sizes: Floats,
    state: Floats,
    scale_exponent: Floats,
    tangent: Floats,
    tangent_exponent: Floats,
) -> Floats:
    """Of tangents by (window, state, set), with each state measured against its own peak.

    A population in a trough is measured against its present size. That changes no long-run rate, and
    takes out swings that would hide one.
    """
    peak, by_size = (
        sizes_so_far(problem, orbits),
        populations(problem, orbits) & (state != 0) & (sizes > TOO_SMALL),
    )
    parts = np.abs(np.where(by_size, tangent / state * sizes, tangent)) * np.where(peak > 0, 1 / peak, 0.0)
    parts = true_values(
        parts,
        np.where(by_size, np.maximum(tangent_exponent - scale_exponent, -at.SCALE_STEP), tangent_exponent),
    )
    found = log(parts.max(axis=1))
    return np.where(np.abs(found) < np.inf, found, np.nan)


def _new_tangent(problem: Problem, orbits: Orbits) -> tuple[Floats, ...]:
    """In no special direction, but within the orbit's face and conservation laws.

    One dies at a critical point.

    Gives what is `_SEEDED`, and the level.
    """
    sizes, peak, state, scale_exponent = (
        orbits.history.size(0),
        sizes_so_far(problem, orbits),
        orbits.lane.stored,
        orbits.lane.scale_exponent,
    )
    on_face = (np.array(problem.system.multiplicative)[:, None] | problem.system.nonnegative) & (state == 0)
    reach = np.minimum(np.maximum(np.abs(state), sizes), peak)
    reach[problem.angles] = peak[problem.angles]
    reach = np.where(on_face | ~problem.acting, 0.0, reach)
    direction = generic_direction(np.ones_like(reach))
    for law in conserved_directions(plain_frame(problem, orbits)._replace(scale=reach)):
        direction -= dot(direction, law) * law
    tangent, zeros = direction * reach, np.zeros_like(reach)
    [level] = _log_length(problem, orbits, *(x[None] for x in (sizes, state, scale_exponent, tangent, zeros)))
    return tangent, zeros, zeros[0], level
