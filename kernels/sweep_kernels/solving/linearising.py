"""The linear problem at a guess, in scaled states: the Jacobian for an equilibrium, shooting for a cycle.

Directions in which the orbit cannot move are given a fast decay. So they spoil no solution, and never lead.
"""

from functools import partial
from typing import NamedTuple, cast

import numpy as np

from sweep_kernels.bundles import Mask, dot, first_of, largest, part, picked, some, summed
from sweep_kernels.compiler.evaluate import log
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.equations import collapse_at, local, values_at
from sweep_kernels.solving.evolving import evolve
from sweep_kernels.solving.frame import TIGHT_RTOL, Frame, Problem, conserved_directions, offset, scaled
from sweep_kernels.solving.iterating import is_small_map, iterated
from sweep_kernels.solving.matrices import modes_of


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
    modes = modes_of(linear.matrix)
    return log(modes.fastest) if linear.is_cycle else modes.leading


def linearised(problem: Problem, frame: Frame, point: Floats, span: Floats | None = None) -> Linear:
    """For a cycle of that `span`, or else for an equilibrium, which in a map is a cycle of one iteration."""
    if span is None and not problem.system.is_map:
        return _by_jacobian(problem, frame, point)
    return _by_shooting(problem, frame, point, np.ones_like(frame.time) if span is None else span)


def _by_jacobian(problem: Problem, frame: Frame, point: Floats) -> Linear:
    rates, _, jacobian = local(problem.system, point, frame.parameters, frame.time)
    matrix = _in_scaled_states(frame, jacobian)
    collapse = collapse_at(problem.system, point, frame.parameters, frame.time)
    # The real parts add up to the trace, so the largest is above minus this.
    roots = np.sqrt(np.abs(matrix))
    decay = np.where(some(frame.free), summed(dot(roots, roots.swapaxes(0, 1))), 1.0)
    if collapse is not None:
        # Where a mass is stuck, every eigenvalue is zero, and any rate of the right size will do.
        for rate in (np.abs(matrix).max(axis=(0, 1)), 1.0):
            decay = np.where((decay == 0) & some(some(collapse != 0)), rate, decay)
        matrix -= decay * _in_scaled_states(frame, collapse)
    if len(frame.totals):
        matrix -= decay * _along_totals(frame)
    diagonal = np.diag_indices(problem.size)
    matrix[diagonal] = np.where(frame.free, matrix[diagonal], -decay)
    residual, none = np.where(_leaves_face(problem, frame, rates), np.nan, scaled(frame, rates)), point[:0]
    return Linear(point, np.zeros_like(frame.time), residual, matrix, rates, none, none, none, none)


def is_pinned(problem: Problem, frame: Frame, point: Floats) -> Mask | bool:
    """Whether every offset from a point is gone in a finite time, so that no eigenvalue is left."""
    if (collapse := collapse_at(problem.system, point, frame.parameters, frame.time)) is None:
        return False
    # The trace of a projection counts its directions.
    lost = summed((_in_scaled_states(frame, collapse) + _along_totals(frame))[np.diag_indices(problem.size)])
    return cast(Mask, some(some(collapse != 0)) & (np.rint(lost) >= frame.free.sum(axis=0)))


def _along_totals(frame: Frame) -> Floats | float:
    return sum((direction[:, None] * direction for direction in conserved_directions(frame)), 0.0)


def _leaves_face(problem: Problem, frame: Frame, values: Floats) -> Mask:
    return some(problem.acting & ~frame.free & (values != 0))


def _by_shooting(problem: Problem, frame: Frame, point: Floats, span: Floats) -> Linear:
    integrated, heading, none = frame.free, point[:0], point[:0]
    if not problem.clocked:
        # The flow's own direction is known to come back as itself, which spares a column.
        heading = scaled(frame, values_at(problem.system, point, frame.parameters, frame.time))
        integrated = integrated & ~_most_of(heading)
    image, low, high, matrix = shot(problem, frame, point, span, integrated)
    residual = np.where(
        _leaves_face(problem, frame, np.abs(low) + np.abs(high)), np.nan, offset(problem, frame, image, point)
    )
    linear = Linear(point, span, residual, matrix, (image - point) / span, heading, none, low, high)
    if not problem.clocked:
        return _onto_section(problem, frame, linear, image)
    return linear._replace(matrix=matrix - _along_totals(frame)) if len(frame.totals) else linear


def _most_of(heading: Floats) -> Mask:
    return first_of(~(np.abs(heading) < largest(heading)))


def shot(
    problem: Problem, frame: Frame, point: Floats, span: Floats, wanted: Mask
) -> tuple[Floats, Floats, Floats, Floats]:
    """The image, its way's low and high, and at least those columns of its Jacobian, in scaled states."""
    if is_small_map(problem.system):
        parts = iterated(problem.system, frame, point, span, True)
        return parts[0], parts[1], parts[2], _in_scaled_states(frame, parts[4:])
    (n, sets), identity = point.shape, np.eye(problem.size, dtype=bool)[:, :, None]
    integrated, copies = wanted | (identity[0] & ~some(wanted)), np.tile(np.arange(sets), n)
    seeds, spans = np.where(identity, frame.scale, 0.0).reshape(n, -1), np.where(integrated, span, np.nan)
    found = evolve(problem, part(frame, copies), part(point, copies), spans.reshape(-1), TIGHT_RTOL, seeds)
    ends = (own.reshape(n, n, sets).swapaxes(0, 1) for own in (found.state, found.low, found.high))
    image, low, high = map(partial(picked, masks=first_of(integrated)), ends)
    matrix = found.tangent.reshape(n, n, sets) / frame.scale[:, None]
    return image, low, high, np.where(frame.free[:, None] & wanted, matrix, 0.0)


def _in_scaled_states(frame: Frame, matrix: Floats) -> Floats:
    return np.where(frame.free[:, None] & frame.free, matrix * frame.scale / frame.scale[:, None], 0.0)


def _onto_section(problem: Problem, frame: Frame, linear: Linear, image: Floats) -> Linear:
    """Slide the image along the flow to the plane across it at the point, which takes the phase out."""
    rates = values_at(problem.system, image, frame.parameters, frame.time)
    heading, motion, spared = linear.heading, scaled(frame, rates), _most_of(linear.heading)
    column = (motion - dot(linear.matrix.swapaxes(0, 1), heading[:, None])) / picked(heading, spared)
    matrix = np.where(spared, column[:, None], linear.matrix)
    matrix, heading = matrix - _along_totals(frame), heading / np.sqrt(dot(heading, heading))
    crossing = dot(heading, motion)
    wait = -dot(heading, linear.residual) / crossing
    time_gradient, span = -dot(heading[:, None], matrix) / crossing, linear.span + wait
    return linear._replace(
        span=span,
        residual=np.where(np.abs(wait) < 0.5 * linear.span, linear.residual + wait * motion, np.nan),
        matrix=matrix + motion[:, None] * time_gradient,
        pace=(image + wait * rates - linear.point) / span,
        heading=heading,
        time_gradient=time_gradient,
    )
