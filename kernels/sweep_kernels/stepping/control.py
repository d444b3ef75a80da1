"""One attempted step of a flow: how long it is, and whether it is good enough."""

import math
from typing import NamedTuple

from sweep_kernels.compiler.program import row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.methods import Rate, Step, dop853_step, rk4_step
from sweep_kernels.stepping.tolerance import slacks, tolerances
from sweep_kernels.symbolic.elementary import rough_inverse_root
from sweep_kernels.symbolic.graph import Node, Vector, any_of, equal, larger, smaller, total, where
from sweep_kernels.symbolic.radicals import needs_extending

_SAFETY, _SHRINK, _STRETCH = 0.75, 0.2, 6.0
_TANGENT_LENIENCY = 1000.0
_ROUGH_ERROR = 1e-3
_TINY = 1e-300


class Attempt(NamedTuple):
    """Where a step of `size` would end. `area` is the state's integral over it."""

    time: Node
    state: Vector
    tangent: Vector
    area: Vector
    size: Node
    updates: Updates
    accepted: Node | None = None
    slack: Vector = ()

    def kept(self, new: Vector, old: Vector) -> Vector:
        accepted = self.accepted
        return (
            new if accepted is None else tuple(where(accepted, *pair) for pair in zip(new, old, strict=True))
        )

    def vetoed(self, veto: Node) -> "Attempt":
        if self.accepted is None:
            return self
        step = where(self.accepted & veto, 0.5 * self.size, self.updates[at.STEP])
        return self._replace(accepted=self.accepted & ~veto, updates=self.updates | {at.STEP: step})


def _clipped(bound: Bound) -> tuple[Node, Node, Node]:
    """Whether the step reaches UNTIL, its size, and the time at its end."""
    remaining = row(at.UNTIL) - bound.time
    lands = remaining <= row(at.STEP) * (1 + 1e-6)
    h = where(lands, remaining, row(at.STEP))
    return lands, h, where(lands, row(at.UNTIL), bound.time + h)


def _attempt(bound: Bound, step: Step, h: Node, time: Node, updates: Updates) -> Attempt:
    n = bound.size
    return Attempt(time, step.end[:n], step.end[n:], tuple(h * x for x in step.mean[:n]), h, updates)


def fixed_step(bound: Bound, f: Rate, start: Vector) -> Attempt:
    _, h, time = _clipped(bound)
    step = rk4_step(f, bound.time, start, h)
    rough = any_of(
        abs(h * error) > _ROUGH_ERROR * larger(abs(old), abs(new), 0.01 * peak)
        for peak, old, new, error in zip(bound.field(at.PEAK), start, step.end, step.errors[0], strict=False)
    )
    return _attempt(bound, step, h, time, {at.ROUGH: where(rough, 1.0, row(at.ROUGH))})


def controlled_step(bound: Bound, f: Rate, start: Vector) -> Attempt:
    """`f` is extended below zero."""
    lands, h, time = _clipped(bound)
    step, n, system = dop853_step(f, bound.time, start, h), bound.size, bound.system
    end, switched = _within_bounds(bound, step.end[:n]), _has_switched(bound, time, step.end[:n])
    slack = slacks(bound, step.end[:n], h, switched)
    weights = [h / tolerance for tolerance in tolerances(bound, step.end[:n], slack)]
    error = _squared_error([errors[:n] for errors in step.errors], weights)
    if len(start) > n:
        weight = h / (_TANGENT_LENIENCY * row(at.RTOL) * larger(*map(abs, start[n:] + step.end[n:])))
        # A tangent that is zero or undefined gives NaN here, and must not hold the state back.
        error = larger(_squared_error([errors[n:] for errors in step.errors], [weight] * n), error)
    if (undefined := needs_extending(system.equations, system.states)) is not None:
        error = where(bound.at([undefined], time, end)[0], math.inf, error)
    accepted = error <= 1.0
    factor = smaller(larger(_SAFETY * rough_inverse_root(error, 4), _SHRINK), _STRETCH)
    size = h * where(error < 1e30, factor, _SHRINK)
    # A step cut short by UNTIL says little about how long the next may be.
    updates = {at.STEP: smaller(where(lands & accepted, larger(size, row(at.STEP)), size), row(at.LONGEST))}
    if switched is not None:
        updates[at.SWITCHED_AT] = where(accepted & switched, bound.time, row(at.SWITCHED_AT))
    return _attempt(bound, step, h, time, updates)._replace(state=end, accepted=accepted, slack=slack)


def _within_bounds(bound: Bound, end: Vector) -> Vector:
    """A state that has passed its floor or a wall, which only an error can make it do, is put back on it."""
    found, system = list(end), bound.system
    for i, (old, floor) in enumerate(zip(bound.state, bound.field(at.FLOOR), strict=True)):
        # At zero a population would be lost for ever. Its tolerance keeps it from there.
        found[i] = found[i] if system.multiplicative[i] else larger(floor, found[i])
        for wall in bound.at(system.walls[i], bound.time, bound.state):
            crossed = ((old <= wall) & (found[i] > wall)) | ((old >= wall) & (found[i] < wall))
            found[i] = where(crossed, wall, found[i])
    return tuple(found)


def _has_switched(bound: Bound, time: Node, end: Vector) -> Node | None:
    """Whether the step spans a jump or a kink in the equations. None if they have none."""
    marks = bound.system.switches
    pairs = zip(bound.at(marks, bound.time, bound.state), bound.at(marks, time, end), strict=True)
    return any_of(~equal(before, after) for before, after in pairs) if marks else None


def _squared_error(estimates: list[Vector], weights: list[Node]) -> Node:
    """The two estimates combined into one of order eight, as a mean square relative to the tolerance."""
    fifth, third = (
        total((error * weight) ** 2 for error, weight in zip(errors, weights, strict=True))
        for errors in estimates
    )
    return fifth * (fifth / ((fifth + 0.01 * third) * float(len(weights)) + _TINY))
