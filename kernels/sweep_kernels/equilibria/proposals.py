"""Points near every root, where the form of the equations allows: each branch by the method that suits it."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.branches import Branch, branches_of
from sweep_kernels.equilibria.homotopy import Homotopy
from sweep_kernels.equilibria.polynomials import Polynomial, coefficients_of, degree_of, numerator
from sweep_kernels.equilibria.real_roots import roots_of_each
from sweep_kernels.equilibria.resultant import Resultant
from sweep_kernels.equilibria.scanning import March
from sweep_kernels.symbolic.graph import any_of, node, where
from sweep_kernels.symbolic.quotients import is_plain
from sweep_kernels.symbolic.sizes import ROUNDING, term_sizes
from sweep_kernels.symbolic.system import System, per_system

# Taking equations apart costs the cube of their number.
_MOST_STATES = 12
# Beyond these, a homotopy costs far more than blind starts.
_MOST_UNKNOWNS, _MOST_PATHS = 5, 128


class Proposals(NamedTuple):
    """`points` is by (point, state, set), with NaN for none. A set that is `unsure` may have other roots."""

    points: Floats
    unsure: Mask


class _Planned(NamedTuple):
    branch: Branch
    polynomials: list[Polynomial] | None

    @property
    def paths(self) -> float:
        if len(self.branch.unknowns) < 2:
            return 0
        if self.polynomials is None or len(self.polynomials) > _MOST_UNKNOWNS:
            return math.inf
        return math.prod(map(degree_of, self.polynomials))


def proposals(system: System, inputs: Floats, sizes: Floats, turns: Floats) -> Proposals:
    """`sizes` has each state's usual size, and `turns` its period or infinity."""
    n, sets = sizes.shape
    if (solvers := _solvers(system)) is None:
        return Proposals(np.empty((0, n, sets)), np.ones(sets, bool))
    guards, branches = solvers
    with np.errstate(all="ignore"):
        found = [branch(inputs[n:], sizes, turns) for branch in branches]
    unsure = np.any([guards(inputs[n:])[0] > 0, *(p.unsure for p in found)], axis=0)
    return Proposals(np.concatenate([np.empty((0, n, sets)), *(p.points for p in found)]), unsure)


@per_system
def _solvers(system: System) -> "tuple[Formulas, list[_Solver]] | None":
    if len(system.states) > _MOST_STATES:
        return None
    equations = system.written if all(map(is_plain, system.written)) else system.equations
    if system.is_map:
        equations = tuple(new - x for new, x in zip(equations, system.states, strict=True))
    best, fewest = None, _MOST_PATHS + 1.0
    # Solving for a state can raise the others' degrees by more than it saves.
    for solves in (True, False):
        if fewest and (branches := branches_of(equations, system.states, solves)) is not None:
            plan = list(map(_planned, branches))
            if (paths := sum(planned.paths for planned in plan)) < fewest:
                best, fewest = plan, paths
    if best is None:
        return None
    guards = [guard for planned in best for guard in planned.branch.guards]
    vanish = any_of(~(abs(g) > ROUNDING * size) for g, size in zip(guards, term_sizes(guards), strict=True))
    return Formulas([where(vanish, 1.0, 0.0)], system.parameters), [
        _Solver(system, *planned) for planned in best if planned.branch.states
    ]


def _planned(branch: Branch) -> _Planned:
    found = [numerator(equation, branch.unknowns) for equation in branch.equations]
    polynomials = [p for p in found if p is not None]
    if any(degree_of(p) == 0 for p in polynomials):
        return _Planned(
            Branch(
                (),
                (),
                (),
                (*branch.guards, *(p.get((), node(0.0)) for p in polynomials if degree_of(p) == 0)),
            ),
            None,
        )
    return _Planned(branch, polynomials if len(polynomials) == len(found) else None)


class _Solver:
    def __init__(self, system: System, branch: Branch, polynomials: list[Polynomial] | None) -> None:
        parameters, self._places = system.parameters, [system.states.index(x) for x in branch.unknowns]
        self._states = Formulas([x + 0.0 for x in branch.states], [*branch.unknowns, *parameters])
        self._method: Formulas | Homotopy | Resultant | March | None = None
        if polynomials is None:
            self._method = March(branch.equations[0], branch.unknowns[0], parameters)
        elif len(polynomials) > 1:
            self._method = (Resultant if Resultant.suits(polynomials) else Homotopy)(polynomials, parameters)
        elif polynomials:
            values = coefficients_of(polynomials[0], degree_of(polynomials[0]))
            self._method = Formulas([*values, *term_sizes(values)], parameters)

    def __call__(self, parameters: Floats, sizes: Floats, turns: Floats) -> Proposals:
        roots, unsure = self._roots(parameters, sizes, turns)
        missing = np.asarray(np.isnan(roots).any(axis=1, keepdims=True))
        used = ~missing.all(axis=(1, 2))
        states = np.reshape(
            [self._states(np.vstack([root, parameters])) for root in roots[used]], (-1, *sizes.shape)
        )
        return Proposals(np.where(missing[used], np.nan, states), unsure)

    def _roots(self, parameters: Floats, sizes: Floats, turns: Floats) -> tuple[Floats, Mask]:
        """By (root, unknown, set)."""
        sets = sizes.shape[1]
        match self._method:
            case Homotopy() | Resultant():
                return self._method(parameters)
            case March():
                roots, unsure = self._method(parameters, sizes[self._places[0]], turns[self._places[0]])
                return roots[:, None], unsure
            case Formulas():
                roots, unsure = roots_of_each(self._method(parameters).reshape(2, -1, sets))
                return roots[:, None], unsure
        return np.empty((1, 0, sets)), np.zeros(sets, bool)
