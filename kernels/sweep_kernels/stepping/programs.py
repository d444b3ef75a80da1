"""The lane programs that take one step of a map or a flow, and notice when it goes wrong."""

from sweep_kernels.compiler.program import Program, row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.arithmetic import (
    may_have_lost,
    may_need_extended_range,
    may_underflow_at_once,
    needed_arithmetic,
)
from sweep_kernels.stepping.attempt import Attempt
from sweep_kernels.stepping.bound import Bound, Updates, is_due_for
from sweep_kernels.stepping.closing import marked_if_closed
from sweep_kernels.stepping.control import controlled_step, fixed_step
from sweep_kernels.stepping.crossings import cut_back
from sweep_kernels.stepping.fading import fading_siphons, has_underflowed
from sweep_kernels.stepping.jumps import jump
from sweep_kernels.stepping.methods import Path
from sweep_kernels.stepping.recipe import Method, Recipe
from sweep_kernels.stepping.review import has_far_to_go
from sweep_kernels.stepping.running_out import drained_tangent
from sweep_kernels.stepping.taylor import MOST_STRETCH
from sweep_kernels.stepping.underflow import as_watched, extended_iteration, renormalised, unscaled
from sweep_kernels.symbolic.elementary import binary_exponent, power_of_two
from sweep_kernels.symbolic.graph import Node, Operand, Vector, any_of, equal, larger, node, smaller, where
from sweep_kernels.symbolic.system import System

# A step this small, relative to the time, means that the solution ends here.
_STALL = 1e-30
# With a step this small, a series is closing in on a singularity, which it can never pass.
_CREEP = 1e-12


def step_program(system: System, recipe: Recipe, task: int = at.PLAIN) -> Program:
    """For a task that takes steps, or for JUMP. With TASKS * ARITHMETIC added, it is for such lanes."""
    arithmetic, task = divmod(task, at.TASKS)
    bound = Bound(system, recipe.lands, at.EXACT if task == at.JUMP else arithmetic)
    attempt, later, halvings = _attempt(bound, recipe, task)
    seen, reached = as_watched(bound, later, attempt.state)
    watch = recipe.watcher(seen, attempt._replace(state=reached)) if recipe.watcher else None
    is_series, is_accurate = task == at.TAYLOR and not bound.is_exact, attempt.accepted
    if watch and watch.veto is not None:
        attempt = attempt.vetoed(watch.veto, MOST_STRETCH if is_series else 1.0)
    accepted = equal(0.0, 0.0) if attempt.accepted is None else attempt.accepted
    state = attempt.kept(attempt.state, bound.state)
    time, steps = attempt.kept((attempt.time,), (bound.time,))[0], row(at.STEPS) + 1.0
    updates = attempt.updates | {at.TIME: time, at.STEPS: steps}
    updates |= marked_if_closed(bound, recipe.gaps, time, state)
    carried = attempt.kept(attempt.tangent, bound.field(at.TANGENT)) if recipe.tangent else ()
    updates |= stored(later, state, carried, recipe.ranges, halvings)
    status = where((time >= row(at.UNTIL)) | (steps >= row(at.LIMIT)), at.PAUSED, at.RUNNING)
    if is_series and is_accurate is not None:
        # The series would ask for the same step again, or creep, so DOP853 takes over until the next review.
        updates[at.METHOD] = where(is_accurate & (attempt.size > _CREEP * time), at.TAYLOR, at.PLAIN)
    if recipe.has_tasks:
        method = updates.get(at.METHOD, row(at.METHOD))
        due = steps >= row(at.REVIEW_AT)
        due &= has_far_to_go(bound) if task in (at.PLAIN, at.TAYLOR) else due
        if task == at.JUMP and recipe.choice != "explicit":
            # The Jacobian may have jumped too, so the stiff method's wait for a check is over.
            updates[at.WAITED] = where(equal(method, at.STIFF), 2.0, 0.0)
        if at.WAITED in updates:
            due |= updates[at.WAITED] > 1.0
        updates[at.TASK] = where(due, at.REVIEW, method) if recipe.reviews else method
    if attempt.stops is not None:
        # A lane never pauses with a jump to come.
        updates[at.TASK] = where(accepted & attempt.stops, at.JUMP, updates[at.TASK])
        status = where(accepted & attempt.stops, at.RUNNING, status)
    if not system.is_map or fading_siphons(system):
        updates |= bound.assign(at.PEAK, map(larger, map(abs, state), bound.field(at.PEAK)))
    if recipe.ranges:
        updates |= _ranges(bound, seen, attempt._replace(state=reached))
    if (watch or recipe.ranges) and not system.is_map:
        updates[at.LAST_TIME] = bound.time
    if recipe.ranges and not system.is_map:
        updates |= bound.assign(at.LAST_STATE, unscaled(bound, bound.state, 0.0))
    if watch:
        updates |= watch.updates(accepted)
        status = where(accepted & watch.event, at.EVENT, status)
    updates[at.STATUS] = _with_terminations(bound, attempt, state, status)
    active = is_due_for(task) if recipe.has_tasks else equal(row(at.STATUS), at.RUNNING)
    if system.is_map:
        active &= equal(row(at.LEAPING), 0.0)
    if may_need_extended_range(system):
        updates = _with_arithmetic(bound, updates, time, attempt.state)
        active = active if task == at.JUMP else active & equal(row(at.ARITHMETIC), arithmetic)
    return Program(updates, active, contract=not system.is_map)


def _with_arithmetic(bound: Bound, updates: Updates, time: Node, end: Vector) -> Updates:
    exponents = [bound.updated(field, updates) for field in (at.SCALE_EXPONENT, at.TANGENT_EXPONENT)]
    found = needed_arithmetic(bound, time, bound.updated(at.STATE, updates), exponents)
    if may_underflow_at_once(bound.system) and not bound.is_exact:
        # The iteration is given up, for the other program to take.
        is_lost = may_have_lost(bound, end)
        updates = {
            i: new if (new.op, new.data) == ("row", i) else where(is_lost, row(i), new)
            for i, new in updates.items()
        }
        found = where(is_lost, at.EXACT, found)
    return updates | {at.ARITHMETIC: found}


def _attempt(bound: Bound, recipe: Recipe, task: int) -> tuple[Attempt, Bound, Operand]:
    """With the scale exponents that it ends at, and how often its tangent has been halved."""
    tangent = bound.field(at.TANGENT) if recipe.tangent else ()
    if task == at.JUMP:
        return jump(bound, bound.time, bound.state, tangent), bound, 0.0
    # A series has no exponents.
    method = recipe.method(at.PLAIN if bound.is_exact and task == at.TAYLOR else task)
    start = bound.state + drained_tangent(bound, tangent)
    if method is Method.MAP and bound.is_exact:
        later, end, halvings = extended_iteration(bound, start)
        return _iteration(later, end), later, halvings
    if method is Method.MAP:
        return _iteration(bound, bound.rate(recipe.tangent)(bound.time, start)), bound, 0.0
    if method is Method.RK4:
        # A tangent that comes with no ranges is one of a spectrum's, and may follow the fastest decay.
        attempt = fixed_step(bound, start, recipe.tangent and not recipe.ranges)
    else:
        attempt = controlled_step(bound, recipe, method, start)
    return cut_back(bound, attempt, MOST_STRETCH if method is Method.TAYLOR else 1.0), bound, 0.0


def _iteration(bound: Bound, end: Vector) -> Attempt:
    n, time = bound.size, bound.time + 1.0
    path = Path(tuple, lambda: ((), ()), lambda: attempt.state)
    attempt = (
        jump(bound, time, end[:n], end[n:])
        if bound.lands
        else Attempt(time, end[:n], end[n:], path, node(1.0), {})
    )
    return attempt._replace(path=path, size=node(1.0))


def stored(bound: Bound, state: Vector, tangent: Vector, ranges: bool, halvings: Operand = 0.0) -> Updates:
    """The tangent, if any, is scaled by a power of two, which needs no square root and loses nothing."""
    if not tangent:
        return renormalised(bound, state)
    tangent = bound.acting(tangent)
    exponent = binary_exponent(larger(*map(abs, tangent)))
    factor = power_of_two(-exponent)
    tangent, growth = tuple(v * factor for v in tangent), {at.GROWTH: row(at.GROWTH) + (exponent + halvings)}
    # This is `fate`, which gives no label to a map that comes back from such rarity.
    if ranges and bound.system.is_map:
        return renormalised(bound, state) | bound.assign(at.TANGENT, tangent) | growth
    return renormalised(bound, state, tangent) | growth


def _ranges(bound: Bound, seen: Bound, attempt: Attempt) -> Updates:
    """The attempt is at the scale exponents of `seen`."""
    means = attempt.state if bound.system.is_map else attempt.path.mean()[: bound.size]
    area, sums = unscaled(seen, tuple(attempt.size * x for x in means), 0.0), bound.field(at.SUM)
    if seen is bound:
        state = unscaled(bound, attempt.kept(attempt.state, bound.state))
    else:
        state = attempt.kept(unscaled(seen, attempt.state), unscaled(bound, bound.state))
    return (
        bound.assign(at.LOW, map(smaller, state, bound.field(at.LOW)))
        | bound.assign(at.HIGH, map(larger, state, bound.field(at.HIGH)))
        | bound.assign(at.SUM, attempt.kept(tuple(map(Node.__add__, sums, area)), sums))
    )


def _with_terminations(bound: Bound, attempt: Attempt, state: Vector, status: Node) -> Node:
    system = bound.system
    if attempt.piled is not None:
        status = where(attempt.piled, at.PILED, status)
    if fading_siphons(system):
        status = where(has_underflowed(bound, attempt.time, state), at.UNDERFLOWED, status)
    if attempt.accepted is None:
        status = where(any_of(~equal(x, x) for x in state), at.FAILED, status)
    else:
        status = where(attempt.updates[at.STEP] <= _STALL * bound.time + 1e-290, at.STALLED, status)
    status = where(any_of(abs(x) > row(at.CEILING) for x in bound.acting(state)), at.DIVERGED, status)
    if not system.nonnegative:
        return status
    if attempt.is_jump:
        # What was within its slack below zero still is.
        state = tuple(where(equal(new, old), 0.0, new) for new, old in zip(state, bound.state, strict=True))
    elif attempt.slack:
        # A population on its way to zero may undershoot it by the integrator's error.
        margins = zip(state, attempt.slack, system.multiplicative, strict=True)
        state = tuple(x if multiple else x + 1000.0 * slack for x, slack, multiple in margins)
    return where(any_of(x < row(at.LOWEST) for x in state), at.NEGATIVE, status)
