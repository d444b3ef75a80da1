"""Chaotic attractors and tori as clouds of points. Two that are distinct have a gap between them."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, in_slices, part
from sweep_kernels.compiler.jit import Floats, Ints, kernel
from sweep_kernels.solving.evolving import strobed
from sweep_kernels.solving.frame import Frame, Problem, scaled, wrapped

_POINTS, _LATER_POINTS, _PROBES = 1024, 256, 96
# A map's cost little, and near a resonance it is slow to fill its torus.
_POINTS_OF_A_MAP = 4096
# An orbit is among the points if it is mostly within the first multiple of the distance at which the
# attractor's own later points lie, but for the share that the second leaves out.
_NEAR, _MOST = 1.5, 0.95
_PROBED_AT_ONCE = 2**20


class Clouds(NamedTuple):
    """A bundle. `points` is by (point, state, set), scaled. The attractor stays within `spacing` of them."""

    points: Floats
    spacing: Floats


def clouds_from(problem: Problem, frame: Frame, state: Floats, interval: Floats) -> Clouds:
    count = _POINTS_OF_A_MAP if problem.system.is_map else _POINTS
    points, later = np.split(_sampled(problem, frame, state, interval, count + _LATER_POINTS), [count])
    gaps = _gaps(problem, frame, later, points, np.arange(len(interval)), np.zeros_like(interval))
    return Clouds(points, np.quantile(gaps, _MOST, axis=1, method="higher"))


def lie_among(
    problem: Problem,
    frame: Frame,
    state: Floats,
    interval: Floats,
    clouds: Clouds,
    owners: Ints,
    near: Floats,
) -> Mask:
    """Whether the orbit from each state stays among the points of its owner's cloud, or else `near` them."""
    found, near = np.zeros(len(owners), bool), np.maximum(_NEAR * clouds.spacing[owners], near)
    for batch in in_slices(len(owners), _PROBED_AT_ONCE // (_PROBES * problem.size)):
        probes = _sampled(problem, part(frame, batch), part(state, batch), interval[batch], _PROBES)
        gaps = _gaps(problem, part(frame, batch), probes, clouds.points, owners[batch], near[batch])
        found[batch] = np.median(gaps, axis=1) <= near[batch]
    return found


def _sampled(problem: Problem, frame: Frame, state: Floats, interval: Floats, count: int) -> Floats:
    return scaled(
        frame,
        wrapped(problem, frame, strobed(problem, frame, state, interval, problem.solver.rtol, count).state),
    )


def _gaps(
    problem: Problem, frame: Frame, probes: Floats, points: Floats, owners: Ints, enough: Floats
) -> Floats:
    """From each probe to the nearest point, or to one that is near `enough`, by (set, probe)."""
    turns, gaps = np.full(frame.scale.shape, np.inf), np.empty((len(owners), len(probes)))
    turns[problem.angles] = frame.turns / frame.scale[problem.angles]
    probes, points = (np.ascontiguousarray(array.transpose(2, 0, 1)) for array in (probes, points))
    _find_gaps(probes, points, owners, np.ascontiguousarray(turns.T), enough, gaps)
    return np.where(np.isnan(probes).any(axis=2), np.inf, gaps)


@kernel
def _find_gaps(
    probes: Floats, points: Floats, owners: Ints, turns: Floats, enough: Floats, gaps: Floats
) -> None:
    for k in range(len(owners)):
        for probe in range(probes.shape[1]):
            nearest = math.inf
            for point in range(points.shape[1]):
                square = 0.0
                for i in range(points.shape[2]):
                    apart = abs(probes[k, probe, i] - points[owners[k], point, i])
                    square += min(apart, turns[k, i] - apart) ** 2
                nearest = square if square < nearest else nearest
                if nearest < enough[k] * enough[k]:
                    break
            gaps[k, probe] = math.sqrt(nearest)
