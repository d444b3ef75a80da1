"""A batch of orbits, as it stands between two rounds."""

import math
from itertools import accumulate, pairwise, starmap
from typing import NamedTuple, cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate.clocks import turns_of, values_of
from sweep_kernels.fate.history import History, no_history
from sweep_kernels.solving.evolving import true_values
from sweep_kernels.solving.frame import Frame, Problem
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import discrete_rows
from sweep_kernels.stepping.integrations import rows_of
from sweep_kernels.symbolic.conservation_laws import conservation_laws_of
from sweep_kernels.symbolic.system import System, per_system

_SINGLE_ROWS = (at.TIME, at.STEPS, at.STATUS, at.STEP, at.GROWTH, at.CEILING, at.ROUGH)
_FIELDS = (at.STATE, at.SCALE_EXPONENT, at.TANGENT, at.TANGENT_EXPONENT, at.PEAK, at.FLOOR)
# The first of the rows that only step control and events use.
CONTROL = at.LAST_TIME


class Lane(NamedTuple):
    """A bundle: the rows that a lane needs to go on; see `layout`. A plain map lacks the last four."""

    time: Floats
    steps: Floats
    status: Floats
    step: Floats
    doublings: Floats
    ceiling: Floats
    rough: Floats
    stored: Floats
    scale_exponent: Floats
    tangent: Floats
    tangent_exponent: Floats
    peak: Floats
    floor: Floats
    last_state: Floats
    grace: Floats
    control: Floats
    discrete: Floats


@per_system
def lane_rows(system: System) -> tuple[list[int], ...]:
    """For each part of a `Lane`."""
    more = [
        *(rows_of(system, field) for field in (at.LAST_STATE, at.GRACE)),
        range(CONTROL, at.CLOSED),
        discrete_rows(system),
    ]
    plain = system.is_map and not system.events
    fields = (rows_of(system, field) for field in _FIELDS)
    return (*([row] for row in _SINGLE_ROWS), *fields, *([] if plain else list(rows) for rows in more))


def lane_from(system: System, table: Floats) -> Lane:
    return Lane._make(table[place] for place in _places(system))


@per_system
def _places(system: System) -> list[int | slice]:
    ends = list(accumulate(map(len, lane_rows(system))))[len(_SINGLE_ROWS) - 1 :]
    return [*range(len(_SINGLE_ROWS)), *starmap(slice, pairwise(ends))]


class Orbits(NamedTuple):
    """A bundle. `sets` has each orbit's place among the results.

    It `began` at `initial`. `reference` is each state's first size, and `level` the log of the tangent's
    length, or NaN if it needs a new one. For `forcing_period` and `longest` see `Clocks`, and for the next
    two `Frame`.
    """

    sets: Ints
    lane: Lane
    parameters: Floats
    began: Floats
    initial: Floats
    reference: Floats
    level: Floats
    was_rough: Mask
    forcing_period: Floats
    longest: Floats
    turns: Floats
    conservation_laws: Floats
    history: History

    @property
    def state(self) -> Floats:
        return true_values(self.lane.stored, self.lane.scale_exponent)

    @property
    def time(self) -> Floats:
        return self.lane.time


def new_orbits(
    problem: Problem, inputs: Floats, time: Floats, forcing_period: Floats, longest: Floats
) -> Orbits:
    system, n, sets = problem.system, problem.size, inputs.shape[1]
    state, parameters, sizes = inputs[:n], inputs[n:], np.abs(inputs[:n])
    lane = lane_from(system, np.zeros((sum(map(len, lane_rows(system))), sets)))._replace(
        time=time,
        ceiling=np.minimum(limits.CEILING * np.fmax(sizes.max(axis=0), 1.0), 1e300),
        stored=state,
        tangent=generic_direction(sizes),
        peak=sizes,
    )
    return Orbits(
        sets=np.arange(sets),
        lane=lane,
        parameters=parameters,
        began=time,
        initial=state,
        reference=sizes,
        level=np.zeros(sets),
        was_rough=np.zeros(sets, bool),
        forcing_period=forcing_period,
        longest=longest,
        turns=turns_of(system, parameters, problem.max_period),
        conservation_laws=conservation_weights(system, parameters),
        history=no_history(n, sets),
    )


def conservation_weights(system: System, parameters: Floats) -> Floats:
    """By (law, state, set). Where a weight is undefined, as when a parameter is zero, all are 0."""
    laws = [values_of(system, law, parameters) for law in conservation_laws_of(system)]
    defined = [np.where(np.isfinite(law).all(axis=0), law, 0.0) for law in laws]
    return np.reshape(defined, (len(laws), len(system.states), parameters.shape[1]))


def generic_direction(sizes: Floats) -> Floats:
    return sizes / (np.arange(len(sizes))[:, None] + 1.618)


def populations(problem: Problem, orbits: Orbits) -> Mask:
    """The states that keep their sign and can get rare, and so count by their own size."""
    multiplicative, in_siphon = (
        np.array(flags)[:, None] for flags in (problem.system.multiplicative, problem.system.in_siphon)
    )
    return cast(Mask, problem.acting & (multiplicative | (in_siphon & (orbits.lane.floor == 0))))


def sizes_so_far(problem: Problem, orbits: Orbits) -> Floats:
    """Each state's peak, but for an angle its radian."""
    peak = orbits.lane.peak.copy() if problem.angles else orbits.lane.peak
    for i, turn in zip(problem.angles, orbits.turns, strict=True):
        peak[i] = np.where(turn < np.inf, turn / (2 * math.pi), peak[i])
    return peak


def plain_frame(problem: Problem, orbits: Orbits) -> Frame:
    """In which each state is measured by its peak."""
    peak = sizes_so_far(problem, orbits)
    scale = np.where(peak > 0, peak, 1.0)
    return Frame(
        parameters=orbits.parameters,
        time=orbits.time if problem.clocked else np.zeros_like(orbits.time),
        scale=scale,
        free=np.broadcast_to(problem.acting, peak.shape),
        population=populations(problem, orbits),
        dust=limits.DUST_OF_SCALE * scale,
        turns=orbits.turns,
        conservation_laws=orbits.conservation_laws,
        peak=peak,
        longest=np.minimum(orbits.longest, at.LONGEST_STEP),
        most_steps=8 * orbits.lane.steps + 4096,
        forcing_period=orbits.forcing_period,
    )
