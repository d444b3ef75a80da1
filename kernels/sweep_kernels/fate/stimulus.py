"""Following orbits through a stimulus, so that they can be judged by what they do afterwards."""

import numpy as np

from sweep_kernels.bundles import joined, part
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.clocks import Clocks
from sweep_kernels.fate.follow import follow
from sweep_kernels.fate.history import no_history
from sweep_kernels.fate.orbits import Orbits, new_orbits
from sweep_kernels.solving.frame import Problem
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.integrations import Windows
from sweep_kernels.stepping.recipe import must_land
from sweep_kernels.stepping.starting import fewest_steps


def through_stimulus(problem: Problem, inputs: Floats, clocks: Clocks) -> Orbits:
    """Each at its calm, or where it terminated or ran out of steps. Steps land on every landmark."""
    system, solver = problem.system, problem.solver
    orbits = new_orbits(
        problem, inputs, np.zeros_like(clocks.calm), clocks.forcing_period, clocks.longest_early
    )
    steps, fewest = (
        solver.step_limit(system) * solver.patience,
        fewest_steps(system, must_land(system, False)),
    )
    ended = []
    while len(orbits.sets):
        subset = part(clocks, orbits.sets)
        until = np.where(subset.landmarks > orbits.time, subset.landmarks, np.inf).min(axis=0, initial=np.inf)
        until = np.minimum(until, subset.calm)
        longest = np.minimum(subset.longest_early, (until - orbits.time) / fewest if fewest else np.inf)
        orbits = follow(problem, orbits._replace(longest=longest), until, steps, Windows(), tangent=False)
        going = (orbits.lane.status == at.PAUSED) & (orbits.time < subset.calm) & (orbits.lane.steps < steps)
        ended.append(part(orbits._replace(history=no_history(problem.size, len(going))), ~going))
        orbits = part(orbits, going)
    orbits = joined(ended)
    return part(orbits, np.argsort(orbits.sets))


def carried_over(problem: Problem, earlier: Orbits, clocks: Clocks) -> Orbits:
    """The same orbits, about to start afresh in the settled system of `problem`."""
    in_siphon, old = np.array(problem.system.in_siphon)[:, None], earlier.lane
    inputs = np.vstack([earlier.state, earlier.parameters, clocks.limits])
    orbits = new_orbits(problem, inputs, earlier.time, clocks.forcing_period, clocks.longest)
    lane = orbits.lane._replace(
        stored=np.where(in_siphon, old.stored, earlier.state),
        scale_exponent=np.where(in_siphon, old.scale_exponent, 0.0),
        # A species that the stimulus wiped out is absent from now on.
        peak=np.where(in_siphon & (old.stored == 0), 0.0, old.peak),
    )
    return orbits._replace(lane=lane, was_rough=earlier.was_rough, reference=earlier.reference)
