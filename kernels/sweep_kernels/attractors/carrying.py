"""Starting each set where the last one ended."""

import numpy as np

from sweep_kernels.attractors.identity import in_phase
from sweep_kernels.attractors.region import Region, keeps_sign, within_totals
from sweep_kernels.attractors.scene import Scene, Study
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.starts import usual_sizes
from sweep_kernels.fate.orbits import generic_direction
from sweep_kernels.solving.frame import whole_turns
from sweep_kernels.stepping.integrations import CancelledError

# Of the way to the initial state. It is far above rounding, and far within any basin that a grid can show.
_NUDGE = 1e-5
# For a part of one forcing period.
_MOST_STEPS = 1e6


def carried_starts(study: Study, before: Floats, ends: Floats, times: Floats, inputs: Floats) -> Floats:
    """`inputs`, starting from the `ends` that the sets `before` had at those `times`. NaN is no end.

    Time starts again, so a forced orbit first finishes its period, and what only counts or tells the time
    is set back.
    """
    try:
        with np.errstate(all="ignore"):
            ends, scene = _at_phase_zero(study, study.scene(before), ends, times), study.scene(inputs)
            initial = inputs[: study.size]
            ends = np.where(
                study.judged & np.isfinite(ends).all(axis=0), _nudged(study, scene, ends), initial
            )
    except CancelledError:
        return inputs
    return study.started_at(scene, ends)


def _at_phase_zero(study: Study, scene: Scene, ends: Floats, times: Floats) -> Floats:
    problem, state, zeros = study.problem, study.reduced_states(scene, ends), np.zeros_like(times)
    peak = np.fmax(scene.frame.peak, np.abs(state))
    frame = scene.frame._replace(time=times, peak=peak, most_steps=zeros + _MOST_STEPS)
    state = in_phase(problem, scene._replace(frame=frame), state, zeros, zeros, problem.solver.rtol)[1]
    return (state - whole_turns(problem, frame.turns, state))[: study.size]


def _nudged(study: Study, scene: Scene, ends: Floats) -> Floats:
    """Off any state that has turned unstable: a lost species is brought back, and any symmetry is broken."""
    initial = scene.inputs[: study.size]
    ends = ends + _NUDGE * (initial - ends)
    # A species that was never there stays absent. But x' = r x - x^3, started at rest, has no species.
    is_a_species = keeps_sign(study, scene) & (study.written.nonnegative | (initial != 0).any(axis=0))
    sizes = np.where(is_a_species, np.abs(ends), usual_sizes(np.maximum(np.abs(initial), np.abs(ends))))
    room = Region(np.where(is_a_species, 0.0, -sizes), sizes)
    return within_totals(study, scene, room, ends + _NUDGE * generic_direction(sizes))
