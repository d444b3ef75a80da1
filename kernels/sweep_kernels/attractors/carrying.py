"""Starting each set where the last one ended."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.attractors.identity import in_phase
from sweep_kernels.attractors.region import Region, keeps_sign, onto_conserved_levels
from sweep_kernels.attractors.scene import Scene, Study
from sweep_kernels.bundles import dot, first_of
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.starts import usual_sizes
from sweep_kernels.fate.orbits import generic_direction
from sweep_kernels.solving.evolving import Section, crossings, strobed
from sweep_kernels.solving.frame import Frame, whole_turns, wrapped
from sweep_kernels.stepping.integrations import CancelledError
from sweep_kernels.thresholds import TIGHT_RTOL
from sweep_kernels.tracing.control import only

# Of the way to the initial state. It is far above rounding, and far within any basin that a grid can show.
_NUDGE = 1e-5
# So many bits of a state are handed on. That is far finer than the nudge, and far coarser than its errors.
_BITS = 22
# For one period.
_MOST_STEPS = 1e6


class Ends(NamedTuple):
    """A bundle: each orbit's `state` at its `time`, or NaN if it has none.

    On a cycle it has a `cycle_time` and that range. They are otherwise NaN.
    """

    state: Floats
    time: Floats
    cycle_time: Floats
    low: Floats
    high: Floats


def carried_starts(study: Study, before: Floats, ends: Ends, inputs: Floats) -> Floats:
    """`inputs`, starting from the `ends` of the sets `before`.

    Time starts again, so a forced orbit first finishes its period, and what only counts or tells the time
    is set back. An equilibrium or a cycle nearly always gives the same bits, whatever orbit found it.
    """
    try:
        with np.errstate(all="ignore"):
            states, scene = _at_phase_zero(study, study.scene(before), ends), study.scene(inputs)
            is_handed_on = study.judged & np.isfinite(states).all(axis=0)
            states = np.where(is_handed_on, _nudged(study, scene, states), inputs[: study.size])
    except CancelledError:
        return inputs
    return study.started_at(scene, states)


def _at_phase_zero(study: Study, scene: Scene, ends: Ends) -> Floats:
    problem, state, zeros = study.problem, study.reduced_states(scene, ends.state), np.zeros_like(ends.time)
    peak = np.fmax(scene.frame.peak, np.abs(state))
    frame = scene.frame._replace(time=ends.time, peak=peak, most_steps=zeros + _MOST_STEPS)
    frame, state = in_phase(problem, scene._replace(frame=frame), state, zeros, zeros, TIGHT_RTOL)
    cycles = (ends.cycle_time > scene.forcing_period) & (ends.high > ends.low).any(axis=0)
    for is_forced in (False, True):
        chosen = cycles & (scene.forcing_period < np.inf) & ((scene.forcing_period > 0) == is_forced)
        state = only(chosen, _marked_point, study, frame, state, ends, is_forced, otherwise=state)
    return (state - whole_turns(problem, frame.turns, state))[: study.size]


def _marked_point(study: Study, frame: Frame, state: Floats, ends: Ends, is_forced: bool) -> Floats:
    """One that depends on the cycle alone: the furthest of its returns, in no special direction."""
    problem, most = study.problem, study.problem.max_period
    width = np.zeros_like(state)
    width[: study.size] = np.where(study.judged, np.nan_to_num(ends.high - ends.low), 0.0)
    if is_forced:
        visits = strobed(problem, frame, state, frame.forcing_period, TIGHT_RTOL, most, ends.cycle_time)
    else:
        # The first state that swings passes the middle of its range.
        middle = np.zeros_like(state)
        middle[: study.size] = np.nan_to_num(0.5 * (ends.low + ends.high))
        normal = np.where(first_of(width > _NUDGE * np.abs(middle)), 1.0, 0.0)
        section = Section(middle, normal, frame.time, np.full_like(frame.time, np.inf))
        visits = crossings(problem, frame, state, ends.cycle_time, TIGHT_RTOL, section, most)
    direction = generic_direction(np.where(width > 0, 1 / width, 0.0))
    reach = dot(direction[:, None], wrapped(problem, frame, visits.state).swapaxes(0, 1))
    found = np.take_along_axis(visits.state, np.nan_to_num(reach, nan=-np.inf).argmax(axis=0)[None, None], 0)[
        0
    ]
    return np.where(np.isnan(found), state, found)


def _nudged(study: Study, scene: Scene, ends: Floats) -> Floats:
    """Off any state that has turned unstable: a lost species is brought back, and any symmetry is broken."""
    initial = scene.inputs[: study.size]
    mantissas, exponents = np.frexp(ends + _NUDGE * (initial - ends))
    ends = np.ldexp(np.rint(np.ldexp(mantissas, _BITS)), exponents - _BITS)
    # A species that was never there stays absent. But x' = r x - x^3, started at rest, has no species.
    is_a_species = keeps_sign(study, scene) & (study.written.nonnegative | (initial != 0).any(axis=0))
    sizes = np.where(is_a_species, np.abs(ends), usual_sizes(np.maximum(np.abs(initial), np.abs(ends))))
    room = Region(np.where(is_a_species, 0.0, -sizes), sizes)
    return onto_conserved_levels(study, scene, room, ends + _NUDGE * generic_direction(sizes))
