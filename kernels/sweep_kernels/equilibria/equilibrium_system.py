"""The system whose roots are a model's equilibria.

It has lost one state for each conservation law, and those that act on nothing, each of which would give a
line of equilibria and a zero eigenvalue. Any stimulus is long over.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.clocks import read_clocks
from sweep_kernels.symbolic.conservation_laws import conservation_laws_of
from sweep_kernels.symbolic.drives import drives_of, rhythms_of
from sweep_kernels.symbolic.graph import Node, Vector, node, substitute, symbol, total, where
from sweep_kernels.symbolic.reduction import Reduction, reduced
from sweep_kernels.symbolic.sizes import ROUNDING, term_sizes
from sweep_kernels.symbolic.system import Angle, System, per_system

# Later than any stimulus, and a power of it still fits in a float.
_LATE = 1e30
# Times its rounding. What is left of a conserved quantity is the error of a root as well.
_NOTHING_LEFT = 16.0


class EquilibriumSystem:
    """The parameters of `system` are the written one's initial states, and then its parameters."""

    def __init__(self, written: System, system: System, narrow: Vector, wide: Vector) -> None:
        self.system, self._written, self._narrow, self._wide = system, written, narrow, wide

    def narrowed(self, states: Floats, inputs: Floats) -> Floats:
        """From the written states to ours, by (state, set)."""
        return self._narrowing(np.vstack([states, inputs]))

    def widened(self, states: Floats, inputs: Floats) -> Floats:
        """And back. A count is NaN, since it depends on the way there."""
        return self._widening(np.vstack([states, inputs]))

    @cached_property
    def _narrowing(self) -> Formulas:
        return Formulas(self._narrow, [*self._written.states, *self.system.parameters])

    @cached_property
    def _widening(self) -> Formulas:
        return Formulas(self._wide, [*self.system.states, *self.system.parameters])


@per_system
def equilibrium_system(system: System) -> EquilibriumSystem | None:
    """None if the system will do as it is."""
    reduction = _reduction(system)
    core, n = reduction.system, len(system.states)
    laws = {_dispensable(core, weights): weights for weights in conservation_laws_of(core)}
    kept = [i for i in range(len(core.states)) if i not in core.passive and i not in laws]
    if not kept or (len(kept) == n and system.autonomous and not (core.angles or system.events)):
        return None
    starts = tuple(symbol(("initial", i)) for i in range(n))
    wide = [core.states[i] if i in kept else starts[i] for i in range(n)]
    counts = set(core.passive) - {*reduction.clocks, *(first for _, first, _ in reduction.differences)}
    # An end product acts on nothing, but a conservation law still says how much of it there is.
    for weights in conservation_laws_of(replace(core, passive=())) if counts else ():
        if len(used := [i for i in counts if weights[i].value != 0]) == 1:
            laws.setdefault(used[0], weights)
    for i, weights in laws.items():
        others = [(w, starts[j] - wide[j]) for j, w in enumerate(weights) if j != i and w.value != 0]
        wide[i] = starts[i] + total(w * given_up for w, given_up in others) / weights[i]
    known: dict[Node, Node | float] = dict(zip(system.states, wide, strict=True))
    known |= zip(
        core.parameters[len(system.parameters) :], (starts[i] for i in reduction.clocks), strict=True
    )
    known[core.time] = _LATE
    narrow, wide = (
        [*system.states],
        [node(math.nan) if i in counts - laws.keys() else x for i, x in enumerate(wide)],
    )
    for (i, first, unit), gap in zip(reduction.differences, core.states[n:], strict=True):
        narrow.append(system.states[i] - unit * system.states[first])
        wide[i] = gap + unit * starts[first]
    for i in laws:
        wide[i] = where(abs(wide[i]) <= _NOTHING_LEFT * ROUNDING * term_sizes([wide[i]])[0], 0.0, wide[i])
    angles = (Angle(kept.index(i), substitute(turns, known)) for i, turns in core.angles if i in kept)
    found = System(
        is_map=system.is_map,
        written=substitute([core.written[i] for i in kept], known),
        states=tuple(core.states[i] for i in kept),
        parameters=(*starts, *system.parameters),
        time=system.time,
        nonnegative=system.nonnegative,
        angles=tuple(angles),
    )
    return EquilibriumSystem(
        system, found, tuple(narrow[i] for i in kept), substitute(wide, {core.time: _LATE})
    )


def _reduction(system: System) -> Reduction:
    """A map's angle must come back to its very value. A clock that drives something stays a state."""
    reduction = reduced(system)
    if system.autonomous and not reduction.system.autonomous:
        drives = drives_of(reduction.system)
        reduction = (
            reduction
            if not drives.trends and not any(rhythms_of(drives.settled, ()))
            else reduced(system, False)
        )
    if system.is_map and reduction.system.angles:
        return Reduction(replace(system, angles=()))
    return reduction


def _dispensable(system: System, weights: Vector) -> int:
    """A state that is in this law alone. One that can get rare would lose its digits as a remainder."""
    others = [other for other in conservation_laws_of(system) if other is not weights]
    candidates = [
        i for i, w in enumerate(weights) if w.value and all(other[i].value == 0 for other in others)
    ]
    return min(candidates, key=lambda i: (system.in_siphon[i] or system.multiplicative[i], -i))


def settles(system: System, inputs: Floats) -> Mask:
    """The sets in which the equations come not to depend on the time."""
    if system.autonomous:
        return np.ones(inputs.shape[1], bool)
    with np.errstate(all="ignore"):
        clocks = read_clocks(system, inputs[len(system.states) :], 1)
    return np.asarray((clocks.calm < np.inf) & (clocks.forcing_period == system.is_map))
