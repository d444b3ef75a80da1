"""Where a search starts: the same points for every set, in units that each set supplies."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Floats, Ints, helper
from sweep_kernels.symbolic.system import System, per_system

_MOST_FACES = 256
_STARTS_ON_A_FACE = (1, 12, 20, 32)
_STARTS_IN_ALL = 600
_WARM_UP = 500


class Starts(NamedTuple):
    """Each start is its `factors` times a unit: the input in row `unit`, or for -1 each state's usual size.

    A map first takes `warm_up` steps from there, which brings it near whatever attracts.
    """

    factors: Floats
    unit: Ints
    warm_up: Ints


@per_system
def starts_of(system: System, effort: int) -> Starts:
    n, m = len(system.states), len(system.parameters)
    faces = list(itertools.islice(_faces(system), _MOST_FACES))
    factors, units, warm_up = [np.zeros(n), np.ones(n)], [-1, -1], [0, 0]
    for face in faces:
        count = effort * _STARTS_ON_A_FACE[min(int(face.sum()), 3)]
        count = count if face.all() else min(count, max(3, _STARTS_IN_ALL // len(faces)))
        # A capacity or a threshold is in a state's units, and may be far from the initial state.
        borrowed = [n + (len(units) + k) % m for k in range(min(m, count // 2))]
        factors += [face * _factors(k, n, system.nonnegative) for k in range(count)]
        factors += [face * 3.0] * len(borrowed)
        units += [-1] * count + borrowed
        warm_up += [_WARM_UP * system.is_map] + [0] * (count + len(borrowed) - 1)
    return Starts(np.array(factors), np.array(units, np.int64), np.array(warm_up, np.int64))


def _faces(system: System) -> Iterator[Floats]:
    """Which states are not held at zero: from both ends, all and none, towards the middle."""
    optional = [i for i, factored in enumerate(system.multiplicative) if factored]
    for size in sorted(range(len(optional) + 1), key=lambda size: min(size, len(optional) - size)):
        for absent in itertools.combinations(optional, size):
            yield np.array([i not in absent for i in range(len(system.states))], float)


def _factors(k: int, n: int, nonnegative: bool) -> Floats:
    """Point k of an even sequence: half of them within a decade or so of 1, and half across eight."""
    if k == 0:
        return np.ones(n)
    # Square roots of square-free numbers are independent, so no two coordinates move in step.
    free = (q for q in itertools.count(2) if all(q % (p * p) for p in range(2, int(q**0.5) + 1)))
    spread = 2 * (k * np.sqrt(list(itertools.islice(free, 2 * n + 1))) % 1) - 1
    decades = (spread[0] * 3.5 if k % 4 in (0, 1) and k > 1 else 0.0) + spread[1 : n + 1]
    negative = (spread[n + 1 :] < 0) & (not nonnegative or k % 7 == 6)
    factors: Floats = np.where(negative, -1.0, 1.0) * 10.0**decades
    return factors


def usual_sizes(initial: Floats) -> Floats:
    """Of each state, by (state, set): its initial value, or failing that the largest, or 1."""
    sizes = np.abs(initial)
    return np.where(sizes > 0, sizes, np.where(sizes.any(axis=0), sizes.max(axis=0), 1.0))


@helper
def fill_start(starts: Starts, k: int, inputs: Floats, column: int, scale: Floats, state: Floats) -> None:
    unit = abs(inputs[starts.unit[k], column]) if starts.unit[k] >= 0 else 0.0
    for i in range(len(state)):
        state[i] = starts.factors[k, i] * (unit or math.copysign(scale[i], inputs[i, column]))
