"""The lane programs that take one step of a map or a flow, and notice when it goes wrong."""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from sweep_kernels.compiler.program import Program, row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.control import Attempt, controlled_step, fixed_step
from sweep_kernels.stepping.underflow import kept_afloat, surfaced
from sweep_kernels.symbolic.elementary import binary_exponent, power_of_two
from sweep_kernels.symbolic.graph import Node, Vector, any_of, equal, larger, node, smaller, where
from sweep_kernels.symbolic.system import System

# A step this small, relative to the time, means that the solution ends here.
_STALL = 1e-30


class Method(Enum):
    MAP = "map"
    RK4 = "rk4"
    DOP853 = "dop853"

    @classmethod
    def of(cls, system: System, dt: float | None) -> "Method":
        return cls.MAP if system.is_map else cls.DOP853 if dt is None else cls.RK4


class Watch(NamedTuple):
    """What an analysis adds to a step. `veto` has a controlled step tried again at half the size."""

    event: Node
    updates: Callable[[Node], Updates] = lambda accepted: {}
    veto: Node | None = None


Watcher = Callable[[Bound, Attempt], Watch]


def fewest_steps(system: System) -> int:
    """In one period of the forcing. A long step would jump over a short pulse, and never know."""
    return 256 if system.pulsed else 8


def step_program(
    system: System,
    method: Method,
    tangent: bool = False,
    ranges: bool = False,
    watcher: Watcher | None = None,
) -> Program:
    """`tangent` carries a tangent vector along, and `ranges` keeps LOW, HIGH and SUM."""
    bound = Bound(system)
    attempt = _attempt(bound, method, tangent)
    watch = watcher(bound, attempt) if watcher else None
    if watch and watch.veto is not None:
        attempt = attempt.vetoed(watch.veto)
    state = attempt.kept(attempt.state, bound.state)
    time, steps = attempt.kept((attempt.time,), (bound.time,))[0], row(at.STEPS) + 1.0
    updates = attempt.updates | {at.TIME: time, at.STEPS: steps}
    carried = attempt.kept(attempt.tangent, bound.field(at.TANGENT)) if tangent else ()
    updates |= stored(bound, state, carried, ranges)
    status = where((time >= row(at.UNTIL)) | (steps >= row(at.LIMIT)), at.PAUSED, at.RUNNING)
    if not system.is_map:
        updates |= bound.assign(at.PEAK, map(larger, map(abs, state), bound.field(at.PEAK)))
    if ranges:
        reached = surfaced(bound, state)
        updates |= _ranges(bound, attempt._replace(area=surfaced(bound, attempt.area, 0.0)), reached)
    if (watch or ranges) and not system.is_map:
        updates |= bound.assign(at.LAST_STATE, surfaced(bound, bound.state, 0.0)) | {at.LAST_TIME: bound.time}
    if watch:
        accepted = equal(0.0, 0.0) if attempt.accepted is None else attempt.accepted
        updates |= watch.updates(accepted)
        status = where(accepted & watch.event, at.EVENT, status)
    updates[at.STATUS] = _with_mishaps(bound, attempt, state, status)
    active = equal(row(at.STATUS), at.RUNNING)
    if system.is_map:
        active &= equal(row(at.LEAPING), 0.0)
    return Program(updates, active, contract=not system.is_map)


def unchecked_map_program(system: System, tangent: bool) -> Program:
    """For short side trips, whose results are checked at the end. It keeps ranges only with a tangent."""
    bound = Bound(system)
    attempt = _attempt(bound, Method.MAP, tangent)
    updates = bound.assign(at.STATE, attempt.state) | bound.assign(at.TANGENT, attempt.tangent)
    updates |= {at.TIME: attempt.time, at.STATUS: where(attempt.time >= row(at.UNTIL), at.PAUSED, at.RUNNING)}
    if tangent:
        updates |= _ranges(bound, attempt, attempt.state)
    return Program(updates, equal(row(at.STATUS), at.RUNNING))


def _attempt(bound: Bound, method: Method, tangent: bool) -> Attempt:
    start = bound.state + (bound.field(at.TANGENT) if tangent else ())
    f = bound.rate(tangent, extended=method is Method.DOP853)
    if method is not Method.MAP:
        return (fixed_step if method is Method.RK4 else controlled_step)(bound, f, start)
    end, n = f(bound.time, start), bound.size
    return Attempt(bound.time + 1.0, end[:n], end[n:], area=end[:n], size=node(1.0), updates={})


def stored(bound: Bound, state: Vector, tangent: Vector, ranges: bool) -> Updates:
    """The tangent, if any, is scaled by a power of two, which needs no square root and loses nothing."""
    if not tangent:
        return kept_afloat(bound, state)
    exponent = binary_exponent(larger(*map(abs, tangent)))
    factor = power_of_two(-exponent)
    tangent, growth = tuple(v * factor for v in tangent), {at.GROWTH: row(at.GROWTH) + exponent}
    # This is `fate`, which gives no label to a map that comes back from such depths.
    if ranges and bound.system.is_map:
        return kept_afloat(bound, state) | bound.assign(at.TANGENT, tangent) | growth
    return kept_afloat(bound, state, tangent) | growth


def _ranges(bound: Bound, attempt: Attempt, state: Vector) -> Updates:
    sums = bound.field(at.SUM)
    return (
        bound.assign(at.LOW, map(smaller, state, bound.field(at.LOW)))
        | bound.assign(at.HIGH, map(larger, state, bound.field(at.HIGH)))
        | bound.assign(at.SUM, attempt.kept(tuple(map(Node.__add__, sums, attempt.area)), sums))
    )


def _with_mishaps(bound: Bound, attempt: Attempt, state: Vector, status: Node) -> Node:
    system = bound.system
    if attempt.accepted is None:
        status = where(any_of(~equal(x, x) for x in state), at.FAILED, status)
    else:
        status = where(attempt.updates[at.STEP] <= _STALL * bound.time + 1e-290, at.STALLED, status)
    status = where(any_of(abs(x) > row(at.CEILING) for x in state), at.DIVERGED, status)
    if not system.nonnegative:
        return status
    if attempt.slack:
        # A population on its way to zero may undershoot it by the integrator's error.
        margins = zip(state, attempt.slack, system.multiplicative, strict=True)
        state = tuple(x if multiple else x + 1000.0 * slack for x, slack, multiple in margins)
    return where(any_of(x < row(at.LOWEST) for x in state), at.NEGATIVE, status)
