"""The linear problem at a guess, in scaled states: an equilibrium's here, and a cycle's in `return_map`.

Directions in which the orbit cannot move are given a fast decay. So they spoil no solution, and never lead.
"""

from typing import NamedTuple, cast

import numpy as np

from sweep_kernels.bundles import Mask, dot, some, summed
from sweep_kernels.compiler.evaluate import log
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.equations import collapse_at, local
from sweep_kernels.solving.frame import Frame, Problem, conserved_directions, scaled
from sweep_kernels.solving.matrices import Modes, modes_of
from sweep_kernels.symbolic.structure import feedback_loops
from sweep_kernels.symbolic.system import System, per_system


class Linear(NamedTuple):
    """A bundle. An equilibrium's `span` is 0. `residual` is zero at a solution, and NaN for a useless guess.

    `matrix` is the Jacobian, or the monodromy matrix. An unclocked cycle's is taken on the plane across
    `heading`, as a Poincare map's, and `time_gradient` is that of its return time. `pace` is each state's
    mean rate of advance.
    """

    point: Floats
    span: Floats
    residual: Floats
    matrix: Floats
    pace: Floats
    heading: Floats
    time_gradient: Floats
    low: Floats
    high: Floats

    @property
    def is_cycle(self) -> bool:
        return len(self.low) > 0


def growth_of(linear: Linear) -> Floats:
    """An equilibrium's largest real part, or the logarithm of a cycle's largest Floquet multiplier."""
    return growth_from(linear, modes_of(linear.matrix))


def growth_from(linear: Linear, modes: Modes) -> Floats:
    return log(modes.fastest) if linear.is_cycle else modes.leading


def by_jacobian(problem: Problem, frame: Frame, point: Floats) -> Linear:
    rates, _, jacobian = local(problem.system, point, frame.parameters, frame.time)
    if (one_way := _acts_one_way(problem.system)).any():
        # Such as the slope of a dose's square root, once the dose is gone. It is in no eigenvalue.
        jacobian = np.where(one_way & (point == 0) & ~np.isfinite(jacobian), 0.0, jacobian)
    matrix = in_scaled_states(frame, jacobian)
    collapse = collapse_at(problem.system, point, frame.parameters, frame.time)
    # The real parts add up to the trace, so the largest is above minus this.
    roots = np.sqrt(np.abs(matrix))
    decay = np.where(some(frame.free), summed(dot(roots, roots.swapaxes(0, 1))), 1.0)
    if collapse is not None:
        # Where a mass is stuck, every eigenvalue is zero, and any rate of the right size will do.
        for rate in (np.abs(matrix).max(axis=(0, 1)), 1.0):
            decay = np.where((decay == 0) & some(some(collapse != 0)), rate, decay)
        matrix -= decay * in_scaled_states(frame, collapse)
    if len(frame.conservation_laws):
        matrix -= decay * along_conserved(frame)
    diagonal = np.diag_indices(problem.size)
    matrix[diagonal] = np.where(frame.free, matrix[diagonal], -decay)
    residual, none = np.where(leaves_face(problem, frame, rates), np.nan, scaled(frame, rates)), point[:0]
    return Linear(point, np.zeros_like(frame.time), residual, matrix, rates, none, none, none, none)


@per_system
def _acts_one_way(system: System) -> Mask:
    """By (row, column, 1) of the Jacobian: whether its two states are in different feedback loops."""
    loops = np.empty(len(system.states))
    for k, members in enumerate(feedback_loops(system.written, system.states)):
        loops[members] = k
    return cast(Mask, loops[:, None, None] != loops[:, None])


def is_pinned(problem: Problem, frame: Frame, point: Floats) -> Mask | bool:
    """Whether every offset from a point is gone in a finite time, so that no eigenvalue is left."""
    if (collapse := collapse_at(problem.system, point, frame.parameters, frame.time)) is None:
        return False
    # The trace of a projection counts its directions.
    lost = summed((in_scaled_states(frame, collapse) + along_conserved(frame))[np.diag_indices(problem.size)])
    return cast(Mask, some(some(collapse != 0)) & (np.rint(lost) >= frame.free.sum(axis=0)))


def along_conserved(frame: Frame) -> Floats | float:
    return sum((direction[:, None] * direction for direction in conserved_directions(frame)), 0.0)


def leaves_face(problem: Problem, frame: Frame, values: Floats) -> Mask:
    return some(problem.acting & ~frame.free & (values != 0))


def in_scaled_states(frame: Frame, matrix: Floats) -> Floats:
    return np.where(frame.free[:, None] & frame.free, matrix * frame.scale / frame.scale[:, None], 0.0)
