"""Following orbits through a stimulus, so that they can be judged by what they do afterwards."""

import numpy as np

from sweep_kernels.bundles import joined, part
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.clocks import Clocks
from sweep_kernels.fate.follow import follow
from sweep_kernels.fate.history import no_history
from sweep_kernels.fate.orbits import Orbits, new_orbits
from sweep_kernels.solving.frame import Rig
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.flights import Legs
from sweep_kernels.stepping.recipe import must_land
from sweep_kernels.stepping.starting import fewest_steps


def through_stimulus(rig: Rig, inputs: Floats, clocks: Clocks) -> Orbits:
    """Each at its calm, or where a mishap or the limit on steps ended it. Steps land on every landmark."""
    system, solver = rig.system, rig.solver
    orbits = new_orbits(rig, inputs, np.zeros_like(clocks.calm), clocks.tick, clocks.longest_early)
    steps, fewest = (
        solver.step_limit(system) * solver.patience,
        fewest_steps(system, must_land(system, False)),
    )
    ended = []
    while len(orbits.sets):
        own = part(clocks, orbits.sets)
        until = np.where(own.landmarks > orbits.time, own.landmarks, np.inf).min(axis=0, initial=np.inf)
        until = np.minimum(until, own.calm)
        longest = np.minimum(own.longest_early, (until - orbits.time) / fewest if fewest else np.inf)
        orbits = follow(rig, orbits._replace(longest=longest), until, steps, Legs(), tangent=False)
        going = (orbits.lane.status == at.PAUSED) & (orbits.time < own.calm) & (orbits.lane.steps < steps)
        ended.append(part(orbits._replace(history=no_history(rig.size, len(going))), ~going))
        orbits = part(orbits, going)
    orbits = joined(ended)
    return part(orbits, np.argsort(orbits.sets))


def carried_over(rig: Rig, earlier: Orbits, clocks: Clocks) -> Orbits:
    """The same orbits, about to start afresh in the settled system of `rig`."""
    grouped, old = np.array(rig.system.grouped)[:, None], earlier.lane
    inputs = np.vstack([earlier.state, earlier.parameters, clocks.limits])
    orbits = new_orbits(rig, inputs, earlier.time, clocks.tick, clocks.longest)
    lane = orbits.lane._replace(
        stored=np.where(grouped, old.stored, earlier.state),
        depth=np.where(grouped, old.depth, 0.0),
        # A species that the stimulus wiped out is absent from now on.
        peak=np.where(grouped & (old.stored == 0), 0.0, old.peak),
    )
    return orbits._replace(lane=lane, was_rough=earlier.was_rough, reference=earlier.reference)
