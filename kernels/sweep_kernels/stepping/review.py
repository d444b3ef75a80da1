"""Now and then each lane chooses its method anew, from its own orbit alone."""

import math

from sweep_kernels.compiler.program import Program, row
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound, is_due_for
from sweep_kernels.stepping.growth import steps_between_checks
from sweep_kernels.stepping.recipe import Recipe, stiff_cost
from sweep_kernels.stepping.tolerance import slacks, tolerances
from sweep_kernels.symbolic.elementary import rough_inverse_root, rough_power
from sweep_kernels.symbolic.graph import Node, Vector, apply, equal, larger, node, smaller, where
from sweep_kernels.symbolic.system import System

# Steps between reviews. They grow further apart for as long as nothing changes.
REVIEW_UNIT, SOONEST, _LATEST = 8, 16.0, 512.0
# As a share of the steps so far, which is the most that a late change of method wastes.
_DELAY = 0.25
_TRIAL_STEPS = 8.0
# In a step of the stiff method, a state changes by about this times rtol ** (1 / 5) of itself.
_STIFF_STRIDE = 1.5
# The step times the fastest rate. Beyond the first that rate may be what limits the step, and beyond the
# second an explicit method is unstable.
_HELD_BACK, _UNSTABLE = 0.8, 6.0
_FEWEST_STEPS_LEFT = 24.0
_POWERS = 6


def review_program(system: System, recipe: Recipe) -> Program:
    bound, steps = Bound(system, recipe.lands), row(at.STEPS)
    explicit = at.TAYLOR if recipe.order else at.PLAIN
    stint, was_stiff = steps - row(at.CHOSEN_AT), equal(row(at.METHOD), at.STIFF)
    updates, stiff, checks, doubt = {}, was_stiff, was_stiff, row(at.DOUBT)
    if recipe.choice == "auto":
        h = row(at.STEP)
        # A trial is wasted if the orbit moves as much in an explicit step as it would in a stiff one.
        room = has_far_to_go(bound) & (2.0 * h < row(at.LONGEST))
        tempted = ~was_stiff & room & (_motion(bound, h) < _STIFF_STRIDE * rough_power(row(at.RTOL), 1 / 5))
        reach = _reach(bound, h, tempted | was_stiff)
        enters, stays = (
            tempted & (reach > _HELD_BACK),
            was_stiff & (reach > stiff_cost(system) * row(at.REACH)),
        )
        stiff, leaves = enters | stays, was_stiff & ~stays
        on_trial = stint < 2.0 * _TRIAL_STEPS
        # The check on entering looked as far ahead as the run goes, so if it found nothing it holds a while.
        found_nothing = row(at.STIFF_LONGEST) >= row(at.HORIZON) - bound.time
        checks = enters | (stays & ~(on_trial & found_nothing & (row(at.WAITED) <= 1.0)))
        doubt = where(leaves, where(on_trial, 2.0 * larger(doubt, SOONEST), 0.0), doubt)
        stint = where(enters | leaves, 0.0, stint)
        updates = {at.REACH: where(enters, smaller(reach, _UNSTABLE), row(at.REACH)), at.DOUBT: doubt}
    wait = larger(
        smaller(REVIEW_UNIT * apply("floor", stint * (_DELAY / REVIEW_UNIT)), _LATEST), REVIEW_UNIT, doubt
    )
    if recipe.choice != "explicit":
        wait = where(stiff, where(stint > 0.0, steps_between_checks(system), _TRIAL_STEPS), wait)
    method = where(stiff, at.STIFF, explicit)
    updates |= {
        at.METHOD: method,
        at.TASK: where(checks, at.GROWTH_CHECK, method),
        at.CHOSEN_AT: steps - stint,
        at.IDEAL: where(equal(row(at.METHOD), method), row(at.IDEAL), 0.0),
        at.REVIEW_AT: steps + wait,
    }
    return Program(updates, is_due_for(at.REVIEW), contract=True)


def has_far_to_go(bound: Bound) -> Node:
    """Far enough for a change of method to pay."""
    return _FEWEST_STEPS_LEFT * row(at.STEP) < row(at.HORIZON) - bound.time


def _motion(bound: Bound, h: Node) -> Node:
    """The largest share of itself by which a state changes in a step, leaving out what is only noise."""
    allowed = tolerances(bound, bound.state, slacks(bound, bound.state, h, None))
    rates = bound.rate(extended=True)(bound.time, bound.state)
    shares = (
        abs(rate) * rough_inverse_root(tolerance, 0) for rate, tolerance in zip(rates, allowed, strict=True)
    )
    return h * row(at.RTOL) * larger(*shares)


def _reach(bound: Bound, h: Node, wanted: Node) -> Node:
    """The step times the Jacobian's spectral radius, by the power method. Each state has its own scale."""
    n, peaks, f = bound.size, bound.field(at.PEAK), bound.rate(tangent=True, extended=True)
    # Irregular, so that no symmetry of a model hides a direction.
    start = [peak * math.cos(1 + 2.4 * i) for i, peak in enumerate(peaks)]
    weights = [where(peak > 0.0, rough_inverse_root(peak, 0), 0.0) for peak in peaks]

    def multiplied(carried: Vector) -> tuple[Node, Vector]:
        *vector, product, count = carried
        for _ in range(2):
            vector = [h * x for x in f(bound.time, (*bound.state, *vector))[n:]]
        length = larger(*(abs(x) * weight for x, weight in zip(vector, weights, strict=True)), 1e-100)
        # The first round only turns the vector towards the fastest direction.
        product, scale = where(count > 0.0, product * length, 1.0), 1.0 / length
        return count < _POWERS // 2 - 1, (*(x * scale for x in vector), product, count + 1.0)

    product = while_any(wanted, (*start, node(0.0), 0.0), multiplied)[n]
    return apply("sqrt", apply("sqrt", product))
