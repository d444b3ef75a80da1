"""Whether a state is an equilibrium or on a cycle, how well it is known, and its class."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, kernel
from sweep_kernels.equilibria.records import NONHYPERBOLIC, Listing, leave_absent
from sweep_kernels.equilibria.stability import Linear, enter, judge, may_be_eigenvalue, new_linear
from sweep_kernels.pointwise import Point, compile_at_point, linearise, new_point, set_parameters
from sweep_kernels.solving.inverse import invert
from sweep_kernels.symbolic.graph import substitute
from sweep_kernels.symbolic.sizes import ROUNDING, term_sizes
from sweep_kernels.symbolic.system import System, per_system

# A Newton step covers only 1/k of the way to a root of multiplicity k.
_MULTIPLICITY = 4.0
# The widest that a root's radius may be: relative to itself, or to the state's usual size.
WIDEST, _WIDEST_AT_ZERO = 1e-3, 1e-6


class Gauge(NamedTuple):
    """The equations whose roots are wanted, and what `measure` finds. One for each thread.

    `bounds` is like `point`, but gives the sizes of its terms. `scale` is each state's usual size, or zero.
    """

    nonnegative: bool
    point: Point
    bounds: Point
    linear: Linear
    value: Floats
    size: Floats
    radius: Floats
    scale: Floats
    nearby: Floats


def new_gauge(system: System) -> Gauge:
    point, n = new_point(system), len(system.states)
    bounds = point._replace(address=_compile_bounds(system), cells=point.cells.copy())
    linear = new_linear(n, system.is_map)
    return Gauge(system.nonnegative, point, bounds, linear, *(np.zeros(n) for _ in range(5)))


@per_system
def _compile_bounds(system: System) -> int:
    outputs = term_sizes([*system.equations, *(entry for line in system.jacobian for entry in line)])
    return compile_at_point(system, outputs)


@per_system
def second_iterate(system: System) -> System:
    """The map taken twice, whose fixed points include the period-2 orbits."""
    twice = substitute(system.written, dict(zip(system.states, system.written, strict=True)))
    return dataclasses.replace(system, written=twice)


@helper
def aim(gauge: Gauge, inputs: Floats, column: int) -> None:
    set_parameters(gauge.point, inputs, column)
    set_parameters(gauge.bounds, inputs, column)


@helper
def residual(point: Point, is_map: bool, state: Floats, value: Floats, slope: Floats) -> bool:
    """The function that is zero at an equilibrium, and its Jacobian. Returns whether a term underflowed."""
    underflowed = linearise(point, 0.0, state, value, slope)
    if is_map:
        for i in range(point.size):
            value[i] -= state[i]
            slope[i, i] -= 1.0
    return underflowed


@helper
def measure(gauge: Gauge, state: Floats) -> bool:
    """Whether the equations balance to rounding. `gauge.radius` becomes how far off a true root may be."""
    linear, n = gauge.linear, len(state)
    # Terms that vanish only by underflow, far out, make no equilibrium.
    underflowed = residual(gauge.point, linear.is_map, state, gauge.value, linear.matrix)
    linearise(gauge.bounds, 0.0, state, gauge.size, linear.error)
    regular, balanced = invert(linear.matrix, n, linear.inverse), True
    for i in range(n):
        balanced &= abs(gauge.value[i]) <= ROUNDING * gauge.size[i] < math.inf
        balanced &= not (underflowed and gauge.size[i] < 1e-290 and state[i] != 0.0)
        step, reach = 0.0, 0.0 if regular else math.inf
        for j in range(n if regular else 0):
            step += linear.inverse[i, j] * gauge.value[j]
            reach += abs(linear.inverse[i, j]) * (abs(gauge.value[j]) + ROUNDING * gauge.size[j])
        widest = max(WIDEST * abs(state[i]), _WIDEST_AT_ZERO * gauge.scale[i])
        # A magnitude can be so large that anything balances, but Newton's step still tells.
        balanced &= not abs(step) > widest
        gauge.radius[i] = _MULTIPLICITY * reach if _MULTIPLICITY * reach < widest else widest
    return balanced


@helper
def is_on_plateau(gauge: Gauge, state: Floats) -> bool:
    """Whether the root just measured only seems one, because an equation levels off towards zero.

    Such an equation, like tanh(x) - 1, balances to rounding further out as well, but not further in.
    """
    n, is_map, nearby, slope = len(state), gauge.linear.is_map, gauge.nearby, gauge.linear.matrix
    for i in range(n):
        nearby[i] = state[i] + math.copysign(max(abs(state[i]), gauge.scale[i]), state[i]) * (
            0.3 + 0.1 * i / n
        )
    residual(gauge.point, is_map, nearby, gauge.value, slope)
    for i in range(n):
        if gauge.size[i] > 0.0 and abs(gauge.value[i]) <= 2.0 * ROUNDING * gauge.size[i]:
            for j in range(n):
                nearby[j] = 1e-20 * state[j]
            residual(gauge.point, is_map, nearby, gauge.value, slope)
            return bool(abs(gauge.value[i]) > 1e3 * ROUNDING * gauge.size[i])
    return False


@kernel
def classify_roots(inputs: Floats, gauge: Gauge, counts: Ints, listing: Listing, cancel: Bytes) -> None:
    """Fill in the rest of a listing in which each set has the states of its first `counts` slots."""
    linear, n = gauge.linear, gauge.point.size
    for column in range(len(counts)):
        if cancel[0]:
            return
        aim(gauge, inputs, column)
        for slot in range(listing.states.shape[1]):
            if slot >= counts[column]:
                leave_absent(listing, column, slot)
                continue
            state = listing.states[column, slot]
            measure(gauge, state[:n])
            _linearise_within_radius(gauge, state)
            stability = judge(linear, 0.0)
            singular = may_be_eigenvalue(linear, 1.0 * linear.is_map, 0.0, 0.0, 0.0)
            enter(listing, column, slot, state, linear, NONHYPERBOLIC if singular else stability)


@helper
def _linearise_within_radius(gauge: Gauge, state: Floats) -> None:
    """The Jacobian at the root just measured. Its errors include its change within the root's radius."""
    linear, n = gauge.linear, gauge.point.size
    linearise(gauge.point, 0.0, state, gauge.value, linear.jacobian)
    for i in range(n):
        for j in range(n):
            linear.error[i, j] *= ROUNDING
    for side in (1.0, -1.0):
        for i in range(n):
            # Uneven, so that the changes cannot cancel in a symmetric model, and never zero, to see a kink.
            shift = (0.5 * gauge.radius[i] + (min(1e-100, ROUNDING * abs(state[i])) or 1e-100)) * (
                1.0 + i / n
            )
            gauge.nearby[i] = state[i] + (shift if gauge.nonnegative and state[i] == 0.0 else side * shift)
        linearise(gauge.point, 0.0, gauge.nearby, gauge.value, linear.matrix)
        for i in range(n):
            for j in range(n):
                change = abs(linear.matrix[i, j] - linear.jacobian[i, j])
                linear.error[i, j] += change if change < math.inf else 0.0
