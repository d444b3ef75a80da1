"""Lotka-Volterra form, recognised from the equations: each is its own state times something affine."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.polynomials import degrees, expand
from sweep_kernels.symbolic.graph import Vector, node
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.system import System, per_system

# Each further species doubles the number of equilibria.
MOST_SPECIES = 12

Faces = tuple[tuple[int, ...], ...]


class Community(NamedTuple):
    """N_i (r_i + sum_j a_ij N_j) is a flow's rate, or a map's change in one step."""

    growth: Vector
    interactions: tuple[Vector, ...]

    @property
    def coefficients(self) -> Vector:
        """Row by row, with each growth rate after its species' interactions."""
        lines = zip(self.interactions, self.growth, strict=True)
        return tuple(entry for line, rate in lines for entry in (*line, rate))


@per_system
def community_of(system: System) -> Community | None:
    if not system.autonomous or max(degrees(system.equations, system.states)) > 2:
        return None
    expanded = [expand(equation, system.states) for equation in system.equations]
    if any(i not in term for i, terms in enumerate(expanded) for term in terms):
        return None
    zero, species = node(0.0), range(len(expanded))
    return Community(
        tuple(expanded[i].get((i,), zero) - float(system.is_map) for i in species),
        tuple(tuple(expanded[i].get((min(i, j), max(i, j)), zero) for j in species) for i in species),
    )


@cache
def faces_of(count: int, only_interior: bool = False) -> Faces:
    """Every choice of species present: the fewest first, and among those the last species first."""
    sizes = range(count * only_interior, count + 1)
    return tuple(face for k in sizes for face in reversed(list(itertools.combinations(range(count), k))))


def coefficient_table(system: System, community: Community, inputs: Floats) -> Floats:
    """Shape (sets, 2, n, n + 1): the matrix [A r], and the sizes of its entries' terms."""
    n = len(system.states)
    values = _coefficient_formulas(system, community)(inputs[n:])
    return np.ascontiguousarray(values.T).reshape(-1, 2, n, n + 1)


@per_system
def _coefficient_formulas(system: System, community: Community) -> Formulas:
    return Formulas([*community.coefficients, *term_sizes(community.coefficients)], system.parameters)
