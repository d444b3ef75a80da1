"""One attempted step of a flow: how long it is, and whether it is good enough."""

from typing import NamedTuple

from sweep_kernels.compiler.program import row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.methods import Rate, Step, dop853_step, rk4_step
from sweep_kernels.symbolic.elementary import rough_inverse_root
from sweep_kernels.symbolic.graph import Node, Vector, any_of, equal, larger, node, smaller, total, where

_SAFETY, _SHRINK, _STRETCH = 0.75, 0.2, 6.0
_TANGENT_LENIENCY = 1000.0
_ROUGH_ERROR = 1e-3
_RTOL_BELOW_ZERO = 1e-9
_TINY = 1e-300
_FORGOTTEN = 1e-17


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


def _slack(bound: Bound, end: Vector, h: Node) -> Vector:
    """What each state may be off by when it is near zero.

    That is the noise in its equation's terms, or in the time, which is what gets a step over a jump. Its
    peak only caps this, since a start at 1e13 says nothing of the scale later. A population gets no
    slack, because its size while rare decides when it comes back.
    """
    share, slack = larger(1e-4 * row(at.RTOL), 1e-15), []
    if all(bound.system.multiplicative):
        return (node(0.0),) * bound.size
    clock = abs(bound.time / h)
    for i, (terms, peak) in enumerate(zip(bound.term_sizes(), bound.field(at.PEAK), strict=True)):
        noise = 10.0 * (abs(h) * terms + clock * abs(end[i] - bound.state[i])) + _FORGOTTEN * peak
        slack.append(node(0.0) if bound.system.multiplicative[i] else share * smaller(noise, peak))
    return tuple(slack)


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
    lands, h, time = _clipped(bound)
    step, n = dop853_step(f, bound.time, start, h), bound.size
    slack = _slack(bound, step.end, h)
    weights = [h / (_relative_tolerance(bound, i, step.end[i], h) + slack[i] + _TINY) for i in range(n)]
    error = _squared_error([errors[:n] for errors in step.errors], weights)
    if len(start) > n:
        weight = h / (_TANGENT_LENIENCY * row(at.RTOL) * larger(*map(abs, start[n:] + step.end[n:])))
        # A tangent that is zero or undefined gives NaN here, and must not hold the state back.
        error = larger(_squared_error([errors[n:] for errors in step.errors], [weight] * n), error)
    accepted = error <= 1.0
    factor = smaller(larger(_SAFETY * rough_inverse_root(error, 4), _SHRINK), _STRETCH)
    size = h * where(error < 1e30, factor, _SHRINK)
    # A step cut short by UNTIL says little about how long the next may be.
    size = smaller(where(lands & accepted, larger(size, row(at.STEP)), size), row(at.LONGEST))
    return _attempt(bound, step, h, time, {at.STEP: size})._replace(accepted=accepted, slack=slack)


def _relative_tolerance(bound: Bound, i: int, new: Node, h: Node) -> Node:
    size = larger(abs(bound.state[i]), abs(new))
    if not bound.system.multiplicative[i]:
        # A state that has only ever been zero has no scale yet, so it borrows one.
        peaks = bound.field(at.PEAK)
        borrowed = larger(*peaks) + size * (1.0 + bound.time / h)
        size = where(equal(peaks[i], 0.0), borrowed, size)
    elif bound.system.nonnegative:
        # A coarse step can carry a population through a zero that it never reaches.
        return where(new < 0.0, smaller(row(at.RTOL), _RTOL_BELOW_ZERO), row(at.RTOL)) * size
    return row(at.RTOL) * size


def _squared_error(estimates: list[Vector], weights: list[Node]) -> Node:
    """The two estimates combined into one of order eight, as a mean square relative to the tolerance."""
    fifth, third = (
        total((error * weight) ** 2 for error, weight in zip(errors, weights, strict=True))
        for errors in estimates
    )
    return fifth * (fifth / ((fifth + 0.01 * third) * float(len(weights)) + _TINY))
