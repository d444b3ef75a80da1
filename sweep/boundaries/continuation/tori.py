"""Whether a torus is born stable, from the normal form of its cycle's return map."""

import itertools

import numpy as np

from sweep.boundaries.continuation.points import Points, Test, length
from sweep.boundaries.continuation.shooting import Cycles
from sweep.boundaries.criticality import normal_form_cubic
from sweep_kernels.bundles import part
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.equations import values_at
from sweep_kernels.solving.evolving import evolve
from sweep_kernels.solving.frame import scaled, wrapped
from sweep_kernels.thresholds import TIGHT_RTOL

# In the unknowns. Two neighbouring widths of the differences must agree to within a share of their result.
_WIDTHS, _AGREED = (1e-2, 2.5e-3, 6e-4), 0.3
_STEPS_TO_THE_SECTION = 3
# Of the period. An orbit is first stopped this much early, as it cannot be run backwards.
_EARLY = 0.02


class _ReturnMap:
    """In scaled offsets from each cycle's first node. The one parameter is the number of the cycle."""

    is_map = True

    def __init__(self, cycles: Cycles, points: Points, width: float) -> None:
        legs = cycles.legs(points)
        self._problem, self._matrix, self._width = cycles.problem, points.matrix, width
        self._first = part(legs, slice(points.size))._replace(span=cycles.duration(legs))

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        return self._matrix.transpose(2, 0, 1)

    def derivative(self, x: Floats, p: Floats, *vectors: Floats) -> Floats:
        """By central differences."""
        sizes = np.linalg.norm(vectors, axis=2, keepdims=True)
        signs = np.array(list(itertools.product((1.0, -1.0), repeat=len(vectors))))
        offsets = np.tensordot(signs, np.nan_to_num(self._width * np.array(vectors) / sizes), 1)
        images = self._images(offsets.reshape(-1, x.shape[1]).T, np.tile(p[:, 0], len(signs)))
        total = np.tensordot(signs.prod(axis=1), images.T.reshape(offsets.shape), 1)
        return np.asarray(total * (sizes / (2 * self._width)).prod(axis=0))

    def _images(self, offsets: Floats, numbers: Floats) -> Floats:
        problem, (_, frame, node, span, _) = self._problem, part(self._first, numbers.astype(int))

        def after(start: Floats, time: Floats) -> Floats:
            return evolve(problem, frame, start, time, TIGHT_RTOL).state

        def offset(state: Floats) -> Floats:
            return scaled(frame, wrapped(problem, frame, state - node))

        def heading(state: Floats) -> Floats:
            return scaled(frame, values_at(problem.system, state, frame.parameters, frame.time))

        if problem.clocked:
            return offset(after(node + offsets * frame.scale, span))
        early, rest = after(node + offsets * frame.scale, span * (1 - _EARLY)), span * _EARLY
        normal = heading(node) / length(heading(node))
        for _ in range(_STEPS_TO_THE_SECTION):
            state = after(early, rest)
            late = (offset(state) * normal).sum(axis=0) / (heading(state) * normal).sum(axis=0)
            rest = rest - late
        return np.asarray(offset(state) - late * heading(state))


def torus_growth(cycles: Cycles, points: Points) -> Floats:
    """Positive where it is born unstable, and NaN where that cannot be told."""
    found, coarser = np.full((2, points.size), np.nan)
    for width in _WIDTHS:
        if not len(rows := np.flatnonzero(np.isnan(found))):
            break
        origins, numbers = (
            np.zeros((len(rows), cycles.problem.size)),
            np.arange(len(rows), dtype=float)[:, None],
        )
        own = _ReturnMap(cycles, part(points, rows), width)
        finer = normal_form_cubic(own, origins, numbers, np.full(len(rows), Test.PAIR))
        found[rows] = np.where(np.abs(finer - coarser[rows]) < _AGREED * np.abs(finer), finer, np.nan)
        coarser[rows] = finer
    return np.asarray(found)
