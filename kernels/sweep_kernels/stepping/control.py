"""One attempted step of a flow: how long it is, and whether it is good enough."""

import copy
import math
from typing import NamedTuple

from sweep_kernels.compiler.program import row
from sweep_kernels.compiler.repeating import only_where
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.growth import after_waiting, bending_of, excess_of, share_of_wait
from sweep_kernels.stepping.methods import Rate, Step, defect, dop853_step, rk4_step, times
from sweep_kernels.stepping.pulses import has_passed_pulse, may_hide_pulse, resolving_step
from sweep_kernels.stepping.recipe import Method, Recipe
from sweep_kernels.stepping.rosenbrock import rosenbrock_step
from sweep_kernels.stepping.running_out import stopped_at_zero
from sweep_kernels.stepping.taylor import MOST_STRETCH, expanded, taylor_step
from sweep_kernels.stepping.tolerance import NEGLIGIBLE, slacks, tolerances
from sweep_kernels.stepping.underflow import tangent_sizes
from sweep_kernels.symbolic.draining import drains_of
from sweep_kernels.symbolic.elementary import rough_inverse_root, rough_power
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    any_of,
    apply,
    equal,
    larger,
    node,
    rewritten,
    smaller,
    total,
    where,
)
from sweep_kernels.symbolic.radicals import needs_extending
from sweep_kernels.symbolic.sharpness import FEW_E_FOLDS

_SHRINK, _STRETCH = 0.2, 6.0
_DOP853_SAFETY, _RODAS_SAFETY = 0.75, 0.85
# At the edge of stability, DOP853's dense output can be a thousand times as wrong as its end. A defect is
# about ten times the error, and this much of one does not hold the steps back anywhere else.
_LENIENCY_MIDWAY = 50.0
# The step times the fastest rate. Below this, which is a third of the limit, it is as good as its end.
_STRAINED = 2.0
# DOP853's estimate of order five can be zero by chance, on a step that is far too long. The square of the
# one of order three is a few times `rtol` on most steps, and may be no more than this many.
_COARSEST = 200.0
_ROUGH_ERROR = 1e-3
_TINY = 1e-300
# Of an angle in one step, so that no step passes a section twice.
_MOST_TURNS = 0.5
# A step is stretched by this share, if that saves a sliver of one after it.
_SLIVER = 1e-6
# Of the time. A start from nothing needs steps far shorter than the TIME_SCALE, and yet above rounding.
_LEAST_TIME_SCALE = 1e-8
# By which a pulse in the states may change in a stiff step, so that the Jacobian at its ends shows the top.
_STIFF_E_FOLDS = 1.5


class _Span(NamedTuple):
    """`is_short` says that a pause or a timed event has set its size."""

    is_short: Node
    size: Node
    end: Node


def _clipped(bound: Bound, size: Node) -> _Span:
    until = smaller(row(at.DUE), row(at.UNTIL)) if bound.is_timed else row(at.UNTIL)
    remaining = until - bound.time
    lands = remaining <= size * (1 + _SLIVER)
    h = where(lands, remaining, size)
    return _Span(lands, h, where(lands, until, bound.time + h))


def _resolving(bound: Bound, span: _Span) -> tuple[_Span, Node | None]:
    """Short enough for any pulse, with the TIME_SCALE that this shows. None if there can be no pulse."""
    if (h := resolving_step(bound, span.size)) is span.size:
        return span, None
    is_cut = h < span.size
    scale = where(is_cut, larger(h, _LEAST_TIME_SCALE * bound.time), math.inf)
    shorter = _Span(span.is_short & ~is_cut, h, where(is_cut, bound.time + h, span.end))
    return shorter, smaller(scale, row(at.TIME_SCALE))


def _attempt(bound: Bound, step: Step, span: _Span, updates: Updates) -> Attempt:
    return Attempt(span.end, step.end[: bound.size], step.end[bound.size :], step.path, span.size, updates)


def fixed_step(bound: Bound, start: Vector, checks_tangent: bool = False) -> Attempt:
    dt = size = row(at.STEP)
    if bound.lands:
        # After an event the steps go back to the multiples of dt, where the results are reported.
        size = (apply("floor", bound.time / dt + _SLIVER) + 1.0) * dt - bound.time
    span = _clipped(bound, size)
    drains = bool(drains_of(bound.system))
    step = rk4_step(bound.rate(len(start) > bound.size, extended=drains), bound.time, start, span.size)
    if drains:
        step = step._replace(end=stopped_at_zero(bound, span.end, step.end))
    rough = any_of(
        abs(span.size * error) > _ROUGH_ERROR * larger(abs(old), abs(new), 0.01 * peak)
        for peak, old, new, error in zip(bound.field(at.PEAK), start, step.end, step.errors[0], strict=False)
    )
    rough |= _crosses_zero(bound, step.end)
    if checks_tangent:
        errors, parts = (larger(*map(abs, x[bound.size :])) for x in (step.errors[0], start))
        rough |= span.size * errors > _ROUGH_ERROR * parts
    for hides_pulse in (may_hide_pulse(bound, span.size), has_passed_pulse(bound, span.size, step)):
        rough = rough if hides_pulse is None else rough | hides_pulse
    return _attempt(bound, step, span, {at.ROUGH: where(rough, span.end, row(at.ROUGH))})


def controlled_step(bound: Bound, recipe: Recipe, method: Method, start: Vector) -> Attempt:
    n, system = bound.size, bound.system
    free = _off_surfaces(bound)
    series = expanded(free, start, recipe.order, recipe.tangent_order) if method is Method.TAYLOR else None
    wanted = _clipped(bound, series.reach if series else row(at.STEP))
    span, time_scale = _resolving(bound, wanted)
    _, h, time = span
    if series:
        step = taylor_step(free, series, h)
        if bound.sliding:
            # The series of Filippov's mixture would cost every step, so DOP853 does the sliding.
            step = step._replace(unsound=bound.surface[0] > 0.0)
    elif method is Method.RODAS:
        step = rosenbrock_step(bound, start, h, interpolated=bool(recipe.watcher or bound.guards))
    else:
        step = dop853_step(f := _stage_rate(bound, free, len(start) > n), bound.time, start, h)
    end, switched = within_bounds(bound, step.end[:n]), _has_switched(bound, time, step.end[:n])
    slack = slacks(bound, step.end[:n], h, switched, step.damped, time_scale)
    # A series does without slack, which costs as much as it does. DOP853 takes the steps that need any.
    allowed = (node(NEGLIGIBLE),) * n if series else slack
    weights = [h / tolerance for tolerance in tolerances(bound, step.end[:n], allowed)]
    error = _squared_error(method, [errors[:n] for errors in step.errors], weights)
    if step.probe and (recipe.watcher or bound.guards):

        def midway() -> Vector:
            misfits = times(node(1 / _LENIENCY_MIDWAY), defect(f, bound.time, h, step.path.polynomials()))
            return (_mean_square(misfits[:n], weights),)

        if recipe.is_sampled or bound.guards:
            error = larger(*midway(), error)
        else:
            # The dense output is seldom read, so it is worked out only for a step that strains stability.
            shift, response = (_mean_square(x[:n], weights) for x in step.probe())
            strained = (h * h * response > _STRAINED**2 * shift) & (error <= 1.0)
            error = larger(*only_where(strained, midway, (0.0,)), error)
    if len(start) > n:
        allowance = (
            at.ROUGH_TANGENT if series and recipe.tangent_order else at.TANGENT_LENIENCY * row(at.RTOL)
        )
        weights = [h / (allowance * size) for size in tangent_sizes(bound, start, step.end)]
        # A tangent that is zero or undefined gives NaN here, and must not hold the state back.
        error = larger(_squared_error(method, [errors[n:] for errors in step.errors], weights), error)
    if (undefined := needs_extending(system.equations, system.states)) is not None:
        error = where(bound.at([undefined], time, end)[0], math.inf, error)
    if any(system.never_crossing):
        error = where(_crosses_zero(bound, end), math.inf, error)
    if method is Method.RODAS:
        points = [(time, end)]
        if time_scale is not None:
            # The two ends of a step may be the two feet of a pulse.
            points.append(
                (time - 0.5 * h, tuple(0.5 * (a + b) for a, b in zip(bound.state, end, strict=True)))
            )
        bending = bending_of(bound, h, points)
        # To the power of the squared error's order, so that the next step is cut in proportion.
        error = error if bending.value == 0 else larger(excess_of(bending) ** 10, error)
    if (
        passed := has_passed_pulse(bound, h, step, _STIFF_E_FOLDS if method is Method.RODAS else FEW_E_FOLDS)
    ) is not None:
        error = where(passed, math.inf, error)
    if step.unsound is not None:
        error = where(step.unsound, math.inf, error)
    accepted = error <= 1.0
    if series:
        size = where(accepted, series.reach, larger(smaller(0.5 * h, row(at.STEP)), 0.01 * row(at.STEP)))
        updates = {at.STEP: size}
    else:
        updates = _next_size(method, span, error)
    if method is Method.RODAS and (share := share_of_wait(bound, h, end, bending)).value != 0:
        updates[at.WAITED] = after_waiting(bound, h, where(accepted, share, 0.0))
        # On a steady ramp the steps would grow until one of them passed a whole range of instability.
        most = larger(0.5 * rough_inverse_root(share, 0), 1.0) * larger(h, row(at.STEP))
        updates[at.STEP] = smaller(most, updates[at.STEP])
    # An angle that turns at a constant rate has no error, and would be carried off in ever longer steps.
    for i in (angle.state for angle in system.angles if angle.state not in system.passive):
        most = bound.turn(i) * (_MOST_TURNS / (MOST_STRETCH if series else 1))
        updates[at.STEP] = smaller(most * h / abs(end[i] - bound.state[i]), updates[at.STEP])
    if time_scale is not None:
        # The next step would only be halved back again.
        most = where(h < wanted.size, 2.0 * h, math.inf)
        updates |= {at.TIME_SCALE: time_scale, at.STEP: smaller(most, updates[at.STEP])}
    if switched is not None:
        updates[at.SWITCHED_AT] = where(accepted & switched, bound.time, row(at.SWITCHED_AT))
    return _attempt(bound, step, span, updates)._replace(state=end, accepted=accepted, slack=slack)


def _off_surfaces(bound: Bound) -> Bound:
    """With the lighter equations of a lane that is not sliding."""
    if not bound.sliding:
        return bound
    free, index = copy.copy(bound), bound.sliding.index

    def unmixed(old: Node, new: Node) -> Node:
        return new.args[2] if old.op == "where" and index in old.args[0].args else new

    free.plain_equations = rewritten(bound.plain_equations, unmixed)
    return free


def _stage_rate(bound: Bound, free: Bound, tangent: bool) -> Rate:
    """The two sides of a surface are mixed only in a vector that has a lane on one."""
    mixed = bound.rate(tangent, extended=True)
    if free is bound:
        return mixed
    plain = free.rate(tangent, extended=True)
    return lambda t, x: only_where(bound.surface[0] > 0.0, lambda: mixed(t, x), plain(t, x))


def _crosses_zero(bound: Bound, end: Vector) -> Node:
    """No error estimate shows it if the rate holds up until the last moment, as S / (K + S) may."""
    pairs = zip(bound.system.never_crossing, bound.state, end, strict=False)
    return any_of((new < 0.0) & (old > 0.0) for never, old, new in pairs if never)


def within_bounds(bound: Bound, end: Vector) -> Vector:
    """Only an error takes a state past its floor or an invariant level, so it is put back there."""
    found, system = list(end), bound.system
    for i, (old, floor) in enumerate(zip(bound.state, bound.field(at.FLOOR), strict=True)):
        # At zero a population would be lost for ever. Its tolerance keeps it from there.
        if not system.multiplicative[i]:
            found[i] = larger(floor, found[i])
        elif i in system.spent:
            found[i] = where(bound.is_spent(i) & (abs(found[i]) < NEGLIGIBLE), 0.0, found[i])
        for level in bound.at(system.invariant_levels[i], bound.time, bound.state):
            crossed = ((old <= level) & (found[i] > level)) | ((old >= level) & (found[i] < level))
            found[i] = where(crossed, level, found[i])
    return tuple(found)


def _has_switched(bound: Bound, time: Node, end: Vector) -> Node | None:
    """Whether the step spans a jump or a kink in the equations that it uses. None if they have none."""
    pairs = zip(bound.at(bound.sides, bound.time, bound.state), bound.at(bound.sides, time, end), strict=True)
    return any_of(~equal(before, after) for before, after in pairs) if bound.sides else None


def _squared_error(method: Method, estimates: list[Vector], weights: list[Node]) -> Node:
    """Relative to the tolerance. DOP853's two estimates combine into one of order eight."""
    squares = [_mean_square(errors, weights) for errors in estimates]
    if method is not Method.DOP853:
        return total(squares)
    fifth, third = squares
    coarseness = third * (row(at.RTOL) * (1 / _COARSEST))
    return larger(coarseness * coarseness, fifth * (fifth / (fifth + 0.01 * third + _TINY)))


def _mean_square(errors: Vector, weights: list[Node]) -> Node:
    squares = ((error * weight) ** 2 for error, weight in zip(errors, weights, strict=True))
    return total(squares) * (1 / len(weights))


def _next_size(method: Method, span: _Span, squared_error: Node) -> Updates:
    accepted, longest, updates = squared_error <= 1.0, row(at.LONGEST), Updates()
    if method is Method.DOP853:
        factor = _DOP853_SAFETY * rough_inverse_root(squared_error, 4)
    else:
        # Where the right size is falling, it is taken to go on falling (Gustafsson, *Control-Theoretic
        # Techniques for Stepsize Selection in Implicit Runge-Kutta Methods*). DOP853 gains nothing by it.
        factor = rough_power(squared_error, -1 / 10)
        ideal, longest = span.size * smaller(factor, _STRETCH), smaller(row(at.STIFF_LONGEST), longest)
        factor *= _RODAS_SAFETY * where(accepted, smaller(ideal / row(at.IDEAL), 1.0), 1.0)
        updates[at.IDEAL] = where(accepted, where(span.is_short, 0.0, ideal), row(at.IDEAL))
    size = span.size * where(squared_error < 1e30, smaller(larger(factor, _SHRINK), _STRETCH), _SHRINK)
    # A step that was cut short says little about how long the next may be.
    size = where(span.is_short & accepted, larger(size, row(at.STEP)), size)
    return updates | {at.STEP: smaller(size, longest)}
