"""Outputs such as log(x / (1 - x)), at samples in which a state has lost the digits that they need."""

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.extremes.on_attractors import outputs_at
from sweep_kernels.sampling.guarded import Samples
from sweep_kernels.sampling.sample import sample_as_given
from sweep_kernels.stepping.near_hyperplanes import near_hyperplanes
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.symbolic.distances import FAINT, in_distances, offsets_in
from sweep_kernels.symbolic.graph import Vector, any_of, where
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.system import System, observing, per_system


def has_cancelled(system: System, outputs: Vector, inputs: Floats, time: Floats) -> Mask:
    if not offsets_in(system, outputs):
        return np.zeros(len(time), bool)
    return np.asarray(outputs_at(system, _cancellation(system, outputs), inputs, time)[0] > 0)


@per_system
def _cancellation(system: System, outputs: Vector) -> Vector:
    pairs = zip(offsets := offsets_in(system, outputs), term_sizes(offsets), strict=True)
    return (where(any_of(abs(offset) < FAINT * size for offset, size in pairs), 1.0, 0.0),)


def sample_outputs(
    system: System, outputs: Vector, solver: Solver, inputs: Floats, times: Floats, cancel: Bytes
) -> Floats:
    """By (set, time, output), from a run that follows the distances in them."""

    def find(variant: System, starts: Floats) -> Samples:
        found, n = sample_as_given(times, cancel, variant, solver, starts), len(variant.states)
        columns = np.vstack([found.states.reshape(-1, n).T, np.repeat(starts[n:], len(times), axis=1)])
        values = outputs_at(variant, in_distances(variant, outputs), columns, np.tile(times, starts.shape[1]))
        return found._replace(states=values.T.reshape(-1, len(times), len(outputs)))

    return near_hyperplanes(find, observing(system, outputs), inputs).states
