"""Auxiliary integrations: short orbits from given points, always with step control."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.evaluate import ldexp
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.equations import values_at
from sweep_kernels.solving.frame import Frame, Problem, scaled
from sweep_kernels.solving.iterating import is_small_map, iterated
from sweep_kernels.solving.watching import rows_watched, survey
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.integrations import INTEGRATION_NOTES, Integration, Windows, integrate, rows_of
from sweep_kernels.stepping.recipe import Recipe
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.tasks import new_lanes
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.thresholds import TIGHT_RTOL
from sweep_kernels.tracing.trace import is_tracing

# Time goes no further, so that it cannot overflow.
LAST_TIME = 1e200
_CEILING = 1e290
# A period is measured in at least so many steps, so that no state turns twice in one.
_STEPS_A_CYCLE = 32


class Segment(NamedTuple):
    """A bundle. `state` and `tangent` are NaN if it fell short. `low` and `high` are seen at steps."""

    state: Floats
    low: Floats
    high: Floats
    area: Floats
    tangent: Floats


class Section(NamedTuple):
    """A bundle: the plane through `base` that is across `normal`. See `watching.Rows`."""

    base: Floats
    normal: Floats
    armed: Floats
    gate: Floats


class Visits(NamedTuple):
    """A bundle by (visit, ..., set), and NaN where there were no more. Ranges are of the whole way there.

    `steps` has one number for each set.
    """

    span: Floats
    state: Floats
    low: Floats
    high: Floats
    steps: Floats


@per_system
def recipe_for(system: System, solver: Solver, tangent: bool, watched: bool = False) -> Recipe:
    """One order of series serves both the user's tolerance and the tight one, which saves compiling two."""
    between = solver._replace(rtol=math.sqrt(solver.rtol * TIGHT_RTOL))
    return between.recipe(system, tangent, survey if watched else None)._replace(ranges=True)


def true_values(stored: Floats, exponents: Floats) -> Floats:
    return ldexp(stored, -exponents) if is_tracing() or exponents.any() else stored


def integrate_from(
    problem: Problem,
    frame: Frame,
    point: Floats,
    span: Floats,
    rtol: Floats | float,
    wanted: Sequence[int],
    windows: Windows = Windows(),  # noqa: B008
    tangent: Floats | None = None,
    watch: Mapping[int, Floats | float] | None = None,
) -> Integration:
    """`watch` gives the rows of `watching` that say what to look out for."""
    system, solver = problem.system, problem.solver.controlled()
    given: dict[int, Floats | float] = {
        at.TIME: frame.time,
        at.UNTIL: np.minimum(frame.time + span, LAST_TIME),
        at.LOWEST: -math.inf,
        at.CEILING: _CEILING,
    }
    if not system.is_map:
        given |= {at.LIMIT: frame.most_steps, at.HORIZON: frame.time + span, at.RTOL: rtol}
        given |= {at.LONGEST: frame.longest, rows_of(system, at.PEAK)[0]: np.fmax(frame.peak, np.abs(point))}
    if tangent is not None:
        given[rows_of(system, at.TANGENT)[0]] = tangent
    recipe = recipe_for(system, solver, tangent is not None, watch is not None)
    return launch(
        problem,
        solver,
        recipe,
        np.vstack([point, frame.parameters]),
        given | dict(watch or {}),
        wanted,
        windows,
    )


def launch(
    problem: Problem,
    solver: Solver,
    recipe: Recipe,
    inputs: Floats,
    given: Mapping[int, Floats | float],
    wanted: Sequence[int],
    windows: Windows,
    leaps: bool = False,
) -> Integration:
    """An integration on new lanes, which look out for nothing but what `given` asks."""
    watched = rows_watched(problem.system)
    idle, extra_rows = (
        ({watched.armed: math.inf, watched.measuring: 0.0}, watched.end - watched.armed)
        if recipe.watcher
        else ({}, 0)
    )
    lanes = partial(
        new_lanes, problem.system, solver, recipe, extra_rows=extra_rows, notes=INTEGRATION_NOTES, leaps=leaps
    )
    return integrate(
        problem.system, recipe, lanes, inputs, {**idle, **given}, wanted, windows, problem.cancel
    )


def _has_arrived(frame: Frame, span: Floats, status: Floats, time: Floats) -> Mask:
    return cast(Mask, (status == at.PAUSED) & (time >= frame.time + span))


def evolve(
    problem: Problem,
    frame: Frame,
    point: Floats,
    span: Floats,
    rtol: Floats | float,
    tangent: Floats | None = None,
) -> Segment:
    if is_small_map(problem.system) and tangent is None:
        return Segment._make([*iterated(problem.system, frame, point, span, False), point[:0]])
    fields: tuple[int, ...] = (at.STATE, at.SCALE_EXPONENT, at.LOW, at.HIGH, at.SUM)
    fields += () if tangent is None else (at.TANGENT, at.TANGENT_EXPONENT)
    wanted = [at.STATUS, at.TIME, at.GROWTH, *rows_of(problem.system, *fields)]
    found = integrate_from(problem, frame, point, span, rtol, wanted, tangent=tangent).rows
    state, exponent, low, high, area, *carried = np.split(found[3:], len(fields))
    tangent = state[:0] if tangent is None else true_values(carried[0], carried[1] - found[2])
    return _if_arrived(frame, span, found, Segment(true_values(state, exponent), low, high, area, tangent))


def _if_arrived(frame: Frame, span: Floats, rows: Floats, segment: Segment) -> Segment:
    has_arrived = _has_arrived(frame, span, rows[0], rows[1])
    return Segment._make(np.where(has_arrived, field, np.nan) for field in segment)


def log_stretch(problem: Problem, frame: Frame, point: Floats, span: Floats, tangent: Floats) -> Floats:
    """The logarithm of the tangent's length at the end, which may be far beyond the floats. Or NaN."""
    wanted = [at.STATUS, at.TIME, at.GROWTH, *rows_of(problem.system, at.TANGENT, at.TANGENT_EXPONENT)]
    found = integrate_from(problem, frame, point, span, problem.solver.rtol, wanted, tangent=tangent).rows
    parts, exponents = found[3:].reshape(2, problem.size, -1)
    length = (np.log(np.abs(scaled(frame, parts))) + (found[2] - exponents) * math.log(2)).max(axis=0)
    return np.where(_has_arrived(frame, span, found[0], found[1]), length, np.nan)


def evolve_and_measure(problem: Problem, frame: Frame, point: Floats, span: Floats) -> tuple[Segment, Floats]:
    """With a flow's extremes located between its steps. Also each state's maxima, if `span` is a period."""
    if problem.system.is_map:
        return evolve(problem, frame, point, span, TIGHT_RTOL), np.zeros_like(point)
    watched, zeros = rows_watched(problem.system), np.zeros_like(point)
    tallies: dict[int, Floats | float] = {watched.measuring: 1.0}
    tallies[watched.top] = np.vstack([point, point, zeros, zeros, point])
    frame = frame._replace(longest=np.minimum(frame.longest, span / _STEPS_A_CYCLE))
    wanted = [
        at.STATUS,
        at.TIME,
        *rows_of(problem.system, at.STATE, at.SCALE_EXPONENT, at.SUM),
        *range(watched.top, watched.heading),
    ]
    found = integrate_from(problem, frame, point, span, TIGHT_RTOL, wanted, watch=tallies).rows
    state, exponent, area, high, low, reversals = np.split(found[2:], 6)
    segment = Segment(true_values(state, exponent), low, high, area, state[:0])
    return _if_arrived(frame, span, found, segment), np.ceil(0.5 * reversals)


def across_the_flow(problem: Problem, frame: Frame, base: Floats) -> Section:
    normal = scaled(frame, values_at(problem.system, base, frame.parameters, frame.time))
    normal = scaled(frame, normal / np.abs(normal).max(axis=0))
    return Section(base, normal, frame.time, np.full_like(frame.time, np.inf))


def crossings(
    problem: Problem,
    frame: Frame,
    point: Floats,
    span: Floats,
    rtol: Floats | float,
    section: Section,
    most: int,
) -> Visits:
    """The first `most` times that a flow passes the section, within the time `span`."""
    watched, n = rows_watched(problem.system), problem.size
    given: dict[int, Floats | float] = {
        watched.armed: section.armed,
        watched.gate: section.gate,
        watched.base: np.vstack([section.base, section.normal, scaled(frame, np.ones(1))]),
        **{watched.turn + i: turn for i, turn in zip(problem.angles, frame.turns, strict=True)},
    }
    noted = [at.STATUS, *range(watched.crossed_at, watched.base), *rows_of(problem.system, at.LOW, at.HIGH)]
    steps, notes, count = integrate_from(
        problem, frame, point, span, rtol, [at.STEPS], Windows(most, noted), watch=given
    )
    happened = (notes[:, 0] == at.EVENT) & (np.arange(most)[:, None] < count)
    spans = np.where(happened, notes[:, 1] - frame.time, np.nan)
    state = np.where(happened[:, None], notes[:, 2 : 2 + n], np.nan)
    return Visits(spans, state, notes[:, 2 + n : 2 + 2 * n], notes[:, 2 + 2 * n :], steps[0])


def strobed(
    problem: Problem,
    frame: Frame,
    point: Floats,
    interval: Floats,
    rtol: float,
    most: int,
    span: Floats | None = None,
) -> Visits:
    """After each of `most` intervals, or of those within the `span`, with no ranges."""
    windows = Windows(
        most, [at.TIME, *rows_of(problem.system, at.STATE, at.SCALE_EXPONENT)], duration=interval
    )
    span = (most if span is None else np.rint(span / interval)) * interval
    steps, notes, _ = integrate_from(problem, frame, point, span, rtol, [at.STEPS], windows)
    spans = np.arange(1, most + 1)[:, None] * interval
    state = true_values(notes[:, 1 : 1 + problem.size], notes[:, 1 + problem.size :])
    state = np.where((notes[:, 0] == frame.time + spans)[:, None], state, np.nan)
    return Visits(spans, state, state[:0], state[:0], steps[0])
