"""The setting in which a solution is sought: what moves, what is conserved, and how distance is measured."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, dot, largest
from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.symbolic.system import System

EPSILON = 2.0**-52


@dataclass(frozen=True)
class Problem:
    """What all the sets share. If they are `clocked`, by iterations or by forcing, time fixes their phase."""

    system: System
    solver: Solver
    clocked: bool
    max_period: int
    cancel: Bytes = field(compare=False)

    @property
    def size(self) -> int:
        return len(self.system.states)

    @property
    def angles(self) -> list[int]:
        return [angle.state for angle in self.system.angles]

    @cached_property
    def acting(self) -> Mask:
        """A column that says which states are not passive."""
        return np.array([[i not in self.system.passive] for i in range(self.size)])


class Frame(NamedTuple):
    """A bundle. States that are not `free` are passive, or held at zero. The others are measured in `scale`.

    A `population` is judged by its own size, and any other state is zero once it is below its `dust`.
    `turns` has each angle's period, and `conservation_laws` the weights by (law, state, set).
    Orbits start at `time`, with the sizes `peak`, and take up to `most_steps`, none longer than `longest`.
    Cycles last a multiple of the `forcing_period`, which is 0 if they need not, and infinite if none can.
    """

    parameters: Floats
    time: Floats
    scale: Floats
    free: Mask
    population: Mask
    dust: Floats
    turns: Floats
    conservation_laws: Floats
    peak: Floats
    longest: Floats
    most_steps: Floats
    forcing_period: Floats


def whole_turns(problem: Problem, turns: Floats, changes: Floats) -> Floats:
    """The part of `changes` (..., state, set) that only takes angles round."""
    found = np.zeros_like(changes)
    for i, turn in zip(problem.angles, turns, strict=True):
        found[..., i, :] = np.where(turn < np.inf, np.rint(changes[..., i, :] / turn) * turn, 0.0)
    return found


def wrapped(problem: Problem, frame: Frame, changes: Floats) -> Floats:
    return changes - whole_turns(problem, frame.turns, changes) if problem.angles else changes


def scaled(frame: Frame, changes: Floats) -> Floats:
    return np.where(frame.free, changes / frame.scale, 0.0)


def offset(problem: Problem, frame: Frame, here: Floats, there: Floats) -> Floats:
    """From `there` to `here`, scaled, and the short way round."""
    return scaled(frame, wrapped(problem, frame, here - there))


def distance(problem: Problem, frame: Frame, here: Floats, there: Floats) -> Floats:
    return largest(offset(problem, frame, here, there))


def noise(problem: Problem, frame: Frame, span: Floats) -> Floats:
    """The relative error after that `span`. Late in a forced run, the time's rounding adds to it."""
    if problem.system.is_map:
        return 4 * EPSILON * (span if problem.system.autonomous else span + frame.time)
    return limits.SHOOTING_NOISE + 16 * EPSILON * np.where(span > 0, frame.time / span, 0.0)


def conserved_directions(frame: Frame) -> list[Floats]:
    """The conservation laws in scaled states, made orthonormal. One with no free state left is zero."""
    found: list[Floats] = []
    for weights in frame.conservation_laws:
        direction = np.where(frame.free, weights * frame.scale, 0.0)
        direction /= largest(direction)
        for earlier in 2 * found:
            direction -= dot(direction, earlier) * earlier
        length = np.sqrt(dot(direction, direction))
        found.append(np.where(length > 1e4 * EPSILON, direction / length, 0.0))
    return found
