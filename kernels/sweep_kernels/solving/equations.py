"""A system's equations at many points, each with its own parameters and time."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import summed
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.frame import EPSILON
from sweep_kernels.symbolic.structure import term_sizes
from sweep_kernels.symbolic.system import System, per_system

# Newton's method leaves about 1e-15. Anything looser would let a slow drift hide behind a fast exchange.
_BALANCED = 1e-12


class Local(NamedTuple):
    """A bundle. `terms` is the size that each of `values` would have if nothing in it cancelled."""

    values: Floats
    terms: Floats
    jacobian: Floats


def local(system: System, point: Floats, parameters: Floats, time: Floats) -> Local:
    n, found = len(point), _formulas(system, True)(np.vstack([point, parameters, time]))
    return Local(found[:n], found[n : 2 * n], found[2 * n :].reshape(n, n, -1))


def values_at(system: System, point: Floats, parameters: Floats, time: Floats) -> Floats:
    return _formulas(system, False)(np.vstack([point, parameters, time]))


@per_system
def _formulas(system: System, slopes: bool) -> Formulas:
    entries = (entry for line in system.jacobian for entry in line)
    more = [*term_sizes(system.equations), *entries] if slopes else []
    return Formulas([*system.equations, *more], [*system.states, *system.parameters, system.time])


def allowed_imbalance(system: System, point: Floats, there: Local, blur: Floats | float) -> Floats:
    """How far each equation may be from rest, if each state is off by its rounding and its `blur`."""
    effects = np.abs(there.jacobian) * (16 * EPSILON * np.abs(point) + blur)
    effects = np.where(effects < np.inf, effects, 0.0).swapaxes(0, 1)
    return np.asarray(_BALANCED * (there.terms + system.is_map * np.abs(point)) + summed(effects))
