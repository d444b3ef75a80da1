"""The settings of a run, and the recipe that they come to for a system."""

import math
from typing import NamedTuple

from sweep_kernels.stepping.attempt import Watcher
from sweep_kernels.stepping.recipe import Method, Recipe, can_be_stiff, must_land, taylor_order
from sweep_kernels.symbolic.gaps import Gap
from sweep_kernels.symbolic.system import System


class Solver(NamedTuple):
    """`t_max` is infinite where only a number of steps limits the run.

    An orbit that `fate` is unsure of after `max_steps` may take `patience` times as many.
    """

    t_max: float
    dt: float | None
    rtol: float
    max_steps: int
    patience: float = 1.0
    method: str = "auto"
    gaps: tuple[Gap, ...] = ()  # see `parting`

    def controlled(self) -> "Solver":
        return self._replace(dt=None)

    def basic(self, system: System) -> Recipe:
        """One method throughout, which does not land on switches."""
        return Recipe(Method.MAP if system.is_map else Method.DOP853 if self.dt is None else Method.RK4)

    def recipe(self, system: System, tangent: bool = False, watcher: Watcher | None = None) -> Recipe:
        recipe = self.basic(system)._replace(tangent=tangent, watcher=watcher, gaps=self.gaps)
        if recipe.plain is not Method.DOP853:
            return recipe._replace(lands=must_land(system, fixed=True))
        order = 0 if self.method == "stiff" else taylor_order(system, self.rtol, tangent)
        choice = self.method if can_be_stiff(system) else "explicit"
        return recipe._replace(choice=choice, order=order, lands=must_land(system, fixed=False))

    def step_limit(self, system: System) -> float:
        """Fixed steps to a known end need no limit."""
        fixed = system.is_map or self.dt is not None
        return math.inf if fixed and self.t_max < math.inf else float(self.max_steps)
