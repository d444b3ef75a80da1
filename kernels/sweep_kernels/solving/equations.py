"""A system's equations at many points, each with its own parameters and time; see `confined`."""

from typing import NamedTuple

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import summed
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.frame import EPSILON
from sweep_kernels.symbolic.confined import confined, modes_at_a_point
from sweep_kernels.symbolic.graph import Node, Vector, larger, substitute, symbol
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.sliding import fallen_in
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.tracing.trace import MOST_STATES

# Up to so many states, writing the zeros is quicker than placing the rest among them.
_WRITTEN_IN_FULL = MOST_STATES
# Each squares the distance from a curved surface, so these take it from a tenth to rounding.
_PROJECTIONS = 4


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
    entries = enumerate(entry for line in confined(system).jacobian for entry in line)
    return {k: entry for k, entry in entries if entry.value != 0 or len(system.states) <= _WRITTEN_IN_FULL}


@per_system
def _formulas(system: System, slopes: bool) -> Formulas:
    rates = confined(system).rates
    more = [*_terms(system), *_entries(system).values()] if slopes else []
    return Formulas([*rates, *more], [*system.states, *system.parameters, system.time])


def _terms(system: System) -> Vector:
    """The forces on a mass that is stuck still round, as soon as it moves."""
    sizes = term_sizes(confined(system).rates)
    return tuple(map(larger, term_sizes(system.equations), sizes)) if system.sliding else sizes


def collapse_at(system: System, point: Floats, parameters: Floats, time: Floats) -> Floats | None:
    """`Confined.collapse`, by (state, state, set). None if the flow is never confined."""
    if not confined(system).collapse:
        return None
    return _collapse(system)(np.vstack([point, parameters, time])).reshape(len(point), len(point), -1)


@per_system
def _collapse(system: System) -> Formulas:
    return Formulas(sum(confined(system).collapse, ()), [*system.states, *system.parameters, system.time])


def on_same_surface(system: System, old: Floats, new: Floats, parameters: Floats, time: Floats) -> Floats:
    """The `new` points, each put on the surface that the `old` one slides on, if there is one."""
    for _ in range(_PROJECTIONS if system.sliding else 0):
        new = _projection(system)(np.vstack([new, old, parameters, time]))
    return new


@per_system
def _projection(system: System) -> Formulas:
    sliding, modes, new = system.sliding, modes_at_a_point(system), tuple(symbol(None) for _ in system.states)
    assert sliding
    moved = fallen_in(system.states, sliding.height, sliding.way_back, sliding.blur)
    outputs = substitute(moved, modes | dict(zip(system.states, new, strict=True)))
    return Formulas(outputs, [*new, *system.states, *system.parameters, system.time])


def allowed_imbalance(system: System, point: Floats, there: Local, blur: Floats | float) -> Floats:
    """How far each equation may be from equilibrium, if each state is off by its rounding and its `blur`."""
    effects = np.abs(there.jacobian) * (16 * EPSILON * np.abs(point) + blur)
    effects = np.where(effects < np.inf, effects, 0.0).swapaxes(0, 1)
    return limits.BALANCED_TERMS * (there.terms + np.abs(point) if system.is_map else there.terms) + summed(
        effects
    )
