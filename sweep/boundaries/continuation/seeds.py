"""Where cycles are to be sought. Their sizes must be known before any can be followed."""

import numpy as np

from sweep.boundaries.continuation import births, labels
from sweep.boundaries.continuation.cycle_system import Orbits
from sweep.boundaries.continuation.points import Names, Points
from sweep.boundaries.continuation.shooting import Cycles
from sweep.boundaries.continuation.window import Window
from sweep_kernels.compiler.jit import Floats, Ints

# Each point of a cycle's curve costs an integration for every state.
_MOST_STATES = 64


class Sources:
    def __init__(self, window: Window, periods: Ints) -> None:
        self._window, self._periods = window, periods
        self._fates = list[tuple[Floats, Ints, dict[str, Floats]]]()
        self._births = list[tuple[Floats, Ints, Floats]]()

    def add_fates(self, position: Floats, axes: Ints) -> None:
        chosen, fates = labels.periodic_at(self._window, position, self._periods)
        self._fates += [(position[:, chosen], axes[:, chosen], fates)] * bool(len(chosen))

    def add_births(self, position: Floats, axes: Ints, states: Floats, kinds: Names) -> None:
        chosen = np.isin(kinds, ("hopf", "flip"))
        self._births += [(position[:, chosen], axes[:, chosen], states[:, chosen])] * bool(chosen.any())

    def cycles(self, nodes: int) -> Cycles | None:
        if not (self._fates or self._births) or len(self._window.model.states) > _MOST_STATES:
            return None
        orbits = Orbits(self._window)
        seen = [(at, fates[name]) for at, _, fates in self._fates for name in ("minimum", "maximum")]
        seen += [(at, states) for at, _, states in self._births]
        sizes = np.abs(np.hstack([orbits.narrowed(states, at) for at, states in seen]))
        return Cycles(orbits, orbits.usual_sizes(sizes), int(self._periods[-1]), nodes)

    def seeds(self, cycles: Cycles) -> tuple[list[Points], list[Points]]:
        """Those that have just been born, and the others."""
        born = births.from_flips if cycles.problem.system.is_map else births.from_hopf_points
        is_forced = cycles.problem.clocked and not cycles.problem.system.is_map
        places = [np.hstack(own) for own in zip(*self._births, strict=True)]
        newborn = [born(cycles, *places)] if places and not is_forced else []
        return newborn, [births.from_fates(cycles, *own) for own in self._fates]
