"""A system's equations at many points, each with its own parameters and time."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import summed
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.frame import EPSILON
from sweep_kernels.symbolic.graph import Node
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.system import System, per_system

# Newton's method leaves about 1e-15. Anything looser would let a slow drift hide behind a fast exchange.
_BALANCED = 1e-12
# Up to so many states, writing the zeros is quicker than placing the rest among them.
_WRITTEN_IN_FULL = 6


class Local(NamedTuple):
    """A bundle. `terms` is the size that each of `values` would have if nothing in it cancelled."""

    values: Floats
    terms: Floats
    jacobian: Floats


def local(system: System, point: Floats, parameters: Floats, time: Floats) -> Local:
    n, found = len(point), _formulas(system, True)(np.vstack([point, parameters, time]))
    jacobian = found[2 * n :]
    if len(jacobian) < n * n:
        jacobian = np.zeros((n * n, found.shape[1]))
        jacobian[list(_entries(system))] = found[2 * n :]
    return Local(found[:n], found[n : 2 * n], jacobian.reshape(n, n, -1))


def values_at(system: System, point: Floats, parameters: Floats, time: Floats) -> Floats:
    return _formulas(system, False)(np.vstack([point, parameters, time]))


@per_system
def _entries(system: System) -> dict[int, Node]:
    """Of the Jacobian, by their places in it. A large one is mostly zeros, which are left out."""
    entries = enumerate(entry for line in system.jacobian for entry in line)
    return {k: entry for k, entry in entries if entry.value != 0 or len(system.states) <= _WRITTEN_IN_FULL}


@per_system
def _formulas(system: System, slopes: bool) -> Formulas:
    more = [*term_sizes(system.equations), *_entries(system).values()] if slopes else []
    return Formulas([*system.equations, *more], [*system.states, *system.parameters, system.time])


def allowed_imbalance(system: System, point: Floats, there: Local, blur: Floats | float) -> Floats:
    """How far each equation may be from rest, if each state is off by its rounding and its `blur`."""
    effects = np.abs(there.jacobian) * (16 * EPSILON * np.abs(point) + blur)
    effects = np.where(effects < np.inf, effects, 0.0).swapaxes(0, 1)
    return np.asarray(_BALANCED * (there.terms + system.is_map * np.abs(point)) + summed(effects))
