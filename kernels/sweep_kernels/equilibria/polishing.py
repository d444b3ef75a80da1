"""Damped Newton's method that is blind to the units of the states and of the equations."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, helper
from sweep_kernels.equilibria.roots import Gauge, measure, residual
from sweep_kernels.linalg import solve
from sweep_kernels.symbolic.system import System

_MOST_STEPS = 100
_MOST_CUTS = 8
# Steps in a row that gain almost nothing: the path has met a valley, and not a root.
_MOST_CREEPING = 4


class Newton(NamedTuple):
    """`factored` marks the states that are a factor of their own equation. The rest is room to work."""

    factored: Bytes
    step: Floats
    trial: Floats
    weight: Floats
    slope: Floats


def new_newton(system: System) -> Newton:
    n = len(system.states)
    return Newton(
        np.array(system.multiplicative, np.uint8), np.zeros(n), np.zeros(n), np.zeros(n), np.zeros((n, n))
    )


@helper
def descend(gauge: Gauge, newton: Newton, state: Floats) -> None:
    """Move `state` until the equations balance or no step helps. An absent species stays absent."""
    n, value, trial, weight, slope = len(state), gauge.value, newton.trial, newton.weight, newton.slope
    _evaluate(gauge, newton, state, state)
    creeping = 0
    for _ in range(_MOST_STEPS):
        for i in range(n):
            size = abs(value[i])
            for j in range(n):
                size += abs(slope[i, j] * state[j]) if state[j] != 0.0 else 0.0
            weight[i] = 1.0 / size if size > 0.0 else 0.0
        before, length, cuts = _misfit(value, weight), 1.0, 0
        if not before > 1e-32 or not _find_step(value, slope, weight, gauge.linear.matrix, newton.step):
            return
        while True:
            for i in range(n):
                trial[i] = state[i] + length * newton.step[i]
            _evaluate(gauge, newton, trial, state)
            after = _misfit(value, weight)
            if after < before * (1.0 - 0.1 * length):
                break
            length, cuts = length / (2.0 if cuts < 2 else 10.0), cuts + 1
            if cuts > _MOST_CUTS or before < 1e-28:
                return
        for i in range(n):
            state[i] = trial[i]
        creeping = creeping + 1 if length < 0.01 and after > 0.98 * before else 0
        if creeping > _MOST_CREEPING or _has_vanished(gauge.scale, state, newton.step):
            return


@helper
def _evaluate(gauge: Gauge, newton: Newton, state: Floats, start: Floats) -> None:
    """A species that is present has its equation divided by it, which hides the roots of smaller faces."""
    value, slope, factored = gauge.value, newton.slope, newton.factored
    residual(gauge.point, gauge.linear.is_map, state, value, slope)
    for i in range(len(state)):
        if factored[i] and start[i] == 0.0:
            for j in range(len(state)):
                slope[i, j] = slope[j, i] = 0.0
            value[i], slope[i, i] = 0.0, 1.0
        elif factored[i] and state[i] != 0.0:
            inverse = 1.0 / state[i]
            value[i] *= inverse
            slope[i, i] -= value[i]
            for j in range(len(state)):
                slope[i, j] *= inverse


@helper
def _misfit(value: Floats, weight: Floats) -> float:
    total = 0.0
    for i in range(len(value)):
        total += (value[i] * weight[i]) * (value[i] * weight[i])
    return total


@helper
def _find_step(value: Floats, slope: Floats, weight: Floats, matrix: Floats, step: Floats) -> bool:
    """If the Jacobian is singular, as a conserved quantity makes it, take a long implicit step in time."""
    n, shift = len(step), 0.0
    for _ in range(2):
        fastest = 0.0
        for i in range(n):
            scale = weight[i] if weight[i] > 0.0 else 1.0
            for j in range(n):
                matrix[i, j] = scale * slope[i, j]
            matrix[i, i] -= scale * shift
            step[i] = -scale * value[i]
            fastest = max(fastest, abs(slope[i, i]))
        if solve(matrix, step, n):
            return True
        shift = 1e-6 * fastest
    return False


@helper
def _has_vanished(scale: Floats, state: Floats, step: Floats) -> bool:
    """Whether all that still moves is all but zero, where no relative test would ever be met."""
    for i in range(len(state)):
        x, move = abs(state[i]), abs(step[i])
        # A step that is a small share of the state is closing in on a root, however small.
        if move > 1e-15 * x and (x + move > 1e-30 * scale[i] or move < 0.01 * x):
            return False
    return True


@helper
def settle(gauge: Gauge, newton: Newton, state: Floats) -> bool:
    """Whether `state` is a root, once each component that cannot be told from zero has been made zero."""
    trial, balanced, changed = newton.trial, measure(gauge, state), False
    for i in range(len(state)):
        trial[i] = 0.0 if abs(state[i]) <= gauge.radius[i] else state[i]
        changed |= trial[i] != state[i]
        if not abs(state[i]) < math.inf:
            return False
    if not changed:
        return balanced
    if not measure(gauge, trial):
        return balanced and measure(gauge, state)
    for i in range(len(state)):
        state[i] = trial[i]
    return True
