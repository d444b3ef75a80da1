"""What all the orbits of a set share: the reduced system, its parameters and its clocks."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.fate.clocks import declared_period, read_clocks
from sweep_kernels.fate.orbits import new_orbits, plain_frame
from sweep_kernels.fate.sorting import reduced_inputs
from sweep_kernels.solving.frame import Frame, Problem
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.symbolic.reduction import reduced
from sweep_kernels.symbolic.system import System


class Scene(NamedTuple):
    """A bundle. `inputs` are as they were given."""

    inputs: Floats
    frame: Frame
    has_stimulus: Mask

    @property
    def forcing_period(self) -> Floats:
        return self.frame.forcing_period


class Study(NamedTuple):
    """`written` is the system as the user gave it, and `problem` has its reduction."""

    written: System
    problem: Problem

    @classmethod
    def of(cls, system: System, solver: Solver, max_period: int, cancel: Bytes) -> "Study":
        return cls(system, Problem(reduced(system).system, solver, system.is_map, max_period, cancel))

    @property
    def size(self) -> int:
        return len(self.written.states)

    @property
    def judged(self) -> Mask:
        """A column for the written states. The rest only count something, or tell the time."""
        phases = [[i in self.problem.angles] for i in range(self.size)]
        return np.asarray(self.problem.acting[: self.size] | phases)

    def scene(self, inputs: Floats) -> Scene:
        problem, extended = self.problem, reduced_inputs(reduced(self.written), inputs)
        clocks = read_clocks(problem.system, extended[problem.size :], problem.max_period)
        forcing_period = np.where(
            clocks.calm < np.inf,
            clocks.forcing_period,
            declared_period(problem.system, extended[problem.size :]),
        )
        orbits = new_orbits(problem, extended, np.zeros_like(forcing_period), forcing_period, clocks.longest)
        return Scene(inputs, plain_frame(problem, orbits), clocks.calm > 0)

    def started_at(self, scene: Scene, states: Floats) -> Floats:
        """The inputs, with other initial states."""
        return np.vstack([states, scene.inputs[self.size :]])

    def reduced_states(self, scene: Scene, states: Floats) -> Floats:
        """With the differences of any phases after them."""
        inputs = self.started_at(scene, np.where(self.judged, states, scene.inputs[: self.size]))
        return reduced_inputs(reduced(self.written), inputs)[: self.problem.size]
