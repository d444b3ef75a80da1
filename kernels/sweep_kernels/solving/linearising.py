"""The linear problem at a guess, in scaled states: the Jacobian for an equilibrium, shooting for a cycle.

Directions in which the orbit cannot move are given a fast decay. So they spoil no solution, and never lead.
"""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, dot, part, summed
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.equations import collapse_at, local, values_at
from sweep_kernels.solving.frame import TIGHT_RTOL, Frame, Rig, conserved_directions, offset, scaled
from sweep_kernels.solving.iterating import is_small_map, iterated
from sweep_kernels.solving.stacks import spectra
from sweep_kernels.solving.trips import trip


class Linear(NamedTuple):
    """A bundle. An equilibrium's `span` is 0. `gap` is zero at a solution, and NaN if the guess is no use.

    `matrix` is the Jacobian, or the monodromy matrix. An unclocked cycle's is taken on the plane across
    `heading`, and its span changes with the point by `delay`. `pace` is each state's mean rate of advance.
    """

    point: Floats
    span: Floats
    gap: Floats
    matrix: Floats
    pace: Floats
    heading: Floats
    delay: Floats
    low: Floats
    high: Floats


class Modes(NamedTuple):
    """A bundle: the eigenvalues' largest real part, and their largest and smallest size."""

    leading: Floats
    fastest: Floats
    slowest: Floats


def modes_of(matrix: Floats) -> Modes:
    values = matrix[0] if len(matrix) == 1 else spectra(matrix.transpose(2, 0, 1)).T
    sizes = np.abs(values, order="C")
    return Modes(np.array(values.real, order="C").max(axis=0), sizes.max(axis=0), sizes.min(axis=0))


def growth_of(linear: Linear) -> Floats:
    """An equilibrium's largest real part, or the logarithm of a cycle's largest multiplier."""
    modes = modes_of(linear.matrix)
    return np.where(linear.span > 0, np.log(modes.fastest), modes.leading)


def linearised(rig: Rig, frame: Frame, point: Floats, span: Floats) -> Linear:
    """The spans are all 0, or none is."""
    return _by_shooting(rig, frame, point, span) if span.any() else _by_jacobian(rig, frame, point)


def _by_jacobian(rig: Rig, frame: Frame, point: Floats) -> Linear:
    rates, _, jacobian = local(rig.system, point, frame.parameters, frame.time)
    matrix = _in_scaled_states(frame, jacobian)
    collapse = collapse_at(rig.system, point, frame.parameters, frame.time)
    if len(frame.totals) or not frame.free.all() or collapse is not None:
        # The real parts add up to the trace, so the largest is above minus this.
        roots = np.sqrt(np.abs(matrix))
        decay = np.where(frame.free.any(axis=0), summed(dot(roots, roots.swapaxes(0, 1))), 1.0)
        if collapse is not None:
            # Where a mass is stuck, every eigenvalue is zero, and any rate of the right size will do.
            for rate in (np.abs(matrix).max(axis=(0, 1)), 1.0):
                decay = np.where((decay == 0) & collapse.any(axis=(0, 1)), rate, decay)
            matrix -= decay * _in_scaled_states(frame, collapse)
        matrix -= decay * (_along_totals(frame) + np.eye(rig.size)[:, :, None] * ~frame.free)
    gap, none = np.where(_leaves_face(rig, frame, rates), np.nan, scaled(frame, rates)), point[:0]
    return Linear(point, np.zeros_like(frame.time), gap, matrix, rates, none, none, none, none)


def is_pinned(rig: Rig, frame: Frame, point: Floats) -> Mask | bool:
    """Whether every offset from a point is gone in a finite time, so that no eigenvalue is left."""
    if (collapse := collapse_at(rig.system, point, frame.parameters, frame.time)) is None:
        return False
    # The trace of a projection counts its directions.
    lost = np.rint(summed(np.einsum("iis->is", _in_scaled_states(frame, collapse) + _along_totals(frame))))
    return np.asarray(collapse.any(axis=(0, 1)) & (lost >= frame.free.sum(axis=0)))


def _along_totals(frame: Frame) -> Floats | float:
    return sum((direction[:, None] * direction for direction in conserved_directions(frame)), 0.0)


def _leaves_face(rig: Rig, frame: Frame, values: Floats) -> Mask:
    return np.asarray((rig.acting & ~frame.free & (values != 0)).any(axis=0))


def _by_shooting(rig: Rig, frame: Frame, point: Floats, span: Floats) -> Linear:
    flown, heading = frame.free.copy(), point[:0]
    if not rig.clocked:
        # The flow's own direction is known to come back as itself, which spares a column.
        heading = scaled(frame, values_at(rig.system, point, frame.parameters, frame.time))
        flown &= np.arange(rig.size)[:, None] != np.abs(heading).argmax(axis=0)
    image, low, high, matrix = shot(rig, frame, point, span, flown)
    gap, none = offset(rig, frame, image, point), point[:0]
    if not frame.free.all():
        gap[:, _leaves_face(rig, frame, np.abs(low) + np.abs(high))] = np.nan
    linear = Linear(point, span, gap, matrix, (image - point) / span, heading, none, low, high)
    if not rig.clocked:
        return _onto_section(rig, frame, linear, image)
    return linear._replace(matrix=matrix - _along_totals(frame)) if len(frame.totals) else linear


def shot(
    rig: Rig, frame: Frame, point: Floats, span: Floats, wanted: Mask
) -> tuple[Floats, Floats, Floats, Floats]:
    """The image, its way's low and high, and at least those columns of its Jacobian, in scaled states."""
    if is_small_map(rig.system):
        image, low, high, _, *lines = iterated(rig.system, frame, point, span, True)
        return image, low, high, _in_scaled_states(frame, np.array(lines))
    flown = wanted.copy()
    flown[0] |= ~flown.any(axis=0)
    sets, columns = np.nonzero(flown.T)
    seeds = np.zeros((rig.size, len(sets)))
    seeds[columns, np.arange(len(sets))] = frame.scale[columns, sets]
    copies = part(frame, sets)
    found = trip(rig, copies, part(point, sets), span[sets], TIGHT_RTOL, seeds)
    matrix = np.zeros((rig.size, *point.shape))
    matrix[:, columns, sets] = np.where(wanted[columns, sets], scaled(copies, found.tangent), 0.0)
    firsts = np.flatnonzero(np.diff(sets, prepend=-1))
    return part(found.state, firsts), part(found.low, firsts), part(found.high, firsts), matrix


def _in_scaled_states(frame: Frame, matrix: Floats) -> Floats:
    matrix = matrix * frame.scale / frame.scale[:, None]
    return matrix if frame.free.all() else np.where(frame.free[:, None] & frame.free, matrix, 0.0)


def _onto_section(rig: Rig, frame: Frame, linear: Linear, image: Floats) -> Linear:
    """Slide the image along the flow to the plane across it at the point, which takes the phase out."""
    rates = values_at(rig.system, image, frame.parameters, frame.time)
    heading, motion, sets = linear.heading, scaled(frame, rates), np.arange(len(linear.span))
    matrix, spared = linear.matrix, np.abs(heading).argmax(axis=0)
    matrix[:, spared, sets] = (motion - dot(matrix.swapaxes(0, 1), heading[:, None])) / heading[spared, sets]
    matrix, heading = matrix - _along_totals(frame), heading / np.sqrt(dot(heading, heading))
    crossing = dot(heading, motion)
    wait = -dot(heading, linear.gap) / crossing
    delay, span = -dot(heading[:, None], matrix) / crossing, linear.span + wait
    return linear._replace(
        span=span,
        gap=np.where(np.abs(wait) < 0.5 * linear.span, linear.gap + wait * motion, np.nan),
        matrix=matrix + motion[:, None] * delay,
        pace=(image + wait * rates - linear.point) / span,
        heading=heading,
        delay=delay,
    )
