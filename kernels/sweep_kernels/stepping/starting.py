"""The lane programs that look at a set before its first step, and after a stall."""

import math

from sweep_kernels.compiler.program import Program, row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.jumps import first_modes
from sweep_kernels.stepping.recipe import Method, Recipe
from sweep_kernels.stepping.review import SOONEST
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.elementary import rough_inverse_root
from sweep_kernels.symbolic.graph import Node, Vector, any_of, equal, larger, node, smaller, symbols_in, where
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.system import System, kept_above, per_system

# With no pace to go by, any first step will do: a wrong one costs a few rejected steps.
_BLIND_STEP = 1e-3
# The fewest. A step of about a whole period could find the forcing the same wherever it looked.
STEPS_A_PERIOD = 8


@per_system
def fewest_steps(system: System, lands: bool) -> int:
    """In one period of the forcing, or 0 if there is none."""
    guards = Bound(system, lands).guards
    outputs = [*(system.locking.held if lands else system.written), *(switch.level for switch in guards)]
    return STEPS_A_PERIOD if system.time in symbols_in(outputs) else 0


def signs_program(system: System) -> Program:
    """Takes its floor from each state that may cross it. Run until none does, it leaves those that cannot."""
    bound = Bound(system)
    floors = bound.field(at.FLOOR)
    holds = bound.at(kept_above(system, floors), bound.time, bound.state)
    lowered = any_of(equal(floor, 0.0) & ~held for floor, held in zip(floors, holds, strict=True))
    updates = bound.assign(at.FLOOR, map(where, holds, floors, [-math.inf] * bound.size))
    return Program(updates | {at.UNPROVEN: where(lowered, 1.0, 0.0)}, row(at.UNPROVEN) > 0.0)


def settle_program(system: System, recipe: Recipe) -> Program:
    """Starts the FRESH lanes, and tells the STALLED ones that blow up from those that merely fail."""
    bound, status = Bound(system), row(at.STATUS)
    fresh, updates = equal(status, at.FRESH), Updates()
    verdict, longest = node(at.FAILED), row(at.LONGEST)
    if system.forcing_period is not None:
        period = bound.at([system.forcing_period], bound.time, bound.state)[0]
        longest = where(period > 0.0, smaller(period / STEPS_A_PERIOD, longest), longest)
        updates[at.LONGEST] = longest
    if recipe.plain is Method.DOP853:
        x, rates = bound.state, bound.rate()(bound.time, bound.state)
        paces = [where(equal(x_i, 0.0), 0.0, abs(rate / x_i)) for x_i, rate in zip(x, rates, strict=True)]
        updates |= _first_step(bound, rates, larger(*paces, *_own_rates(bound), 0.0), longest)
        updates[at.IDEAL] = node(0.0)
        # An infinite rate, such as the logarithm of zero, does not show that the state is infinite.
        soaring = any_of(
            (abs(x_i) >= peak) & (pace * row(at.STEP) > 1e-5) & (pace < math.inf) | (abs(x_i) > 1e100)
            for x_i, peak, pace in zip(x, bound.field(at.PEAK), paces, strict=True)
        )
        defined = ~any_of(~(abs(rate) < math.inf) for rate in rates)
        verdict = where(soaring & (defined | (bound.time > 0.0)), at.DIVERGED, at.FAILED)
    if recipe.lands:
        updates |= first_modes(Bound(system, lands=True, arithmetic=at.EXACT))
        verdict = where(row(at.HASTY) > 1.0, at.PILED, verdict)
    if recipe.has_tasks:
        updates |= _first_choice(recipe)
    updates[at.STATUS] = where(fresh, at.RUNNING, verdict)
    return Program(updates, fresh | equal(status, at.STALLED))


def _first_choice(recipe: Recipe) -> Updates:
    """The stiff method is reviewed after one step, to check for growth."""
    numbers = {
        at.METHOD: recipe.first_method,
        at.CHOSEN_AT: 0,
        at.DOUBT: 0,
        at.WAITED: 0,
        at.DAMPING: 1,
        at.STIFF_LONGEST: math.inf,
    }
    first_review = node(0.0 if recipe.choice == "stiff" else SOONEST)
    return {index: node(number) for index, number in numbers.items()} | {at.REVIEW_AT: first_review}


def _own_rates(bound: Bound) -> list[Node]:
    """How fast each state acts on itself. For one at zero, nothing else shows its pace."""
    system = bound.system
    slopes = [
        directional([equation], {state: node(1.0)})[0]
        for equation, state, multiple in zip(
            system.equations, system.states, system.multiplicative, strict=True
        )
        if not multiple
    ]
    # A term's size counts once for each of its factors, and it has two as a rule.
    bounds = [larger(abs(slope), 0.5 * size) for slope, size in zip(slopes, term_sizes(slopes), strict=True)]
    return [where(size < math.inf, size, 0.0) for size in bound.at(bounds, bound.time, bound.state)]


def _first_step(bound: Bound, rates: Vector, pace: Node, longest: Node) -> Updates:
    first = smaller(larger(rough_inverse_root(1.0 / row(at.RTOL), 3) / pace, 1e-100), longest)
    first = where(first < 1e100, first, _BLIND_STEP)
    if all(bound.system.multiplicative):
        return {at.STEP: first}
    scale = smaller(first, row(at.UNTIL) - bound.time)
    # A state with a size or a rate is held to the usual tolerance, and so vouches for the others' steps.
    unborn = (equal(x, 0.0) & equal(rate, 0.0) for x, rate in zip(bound.state, rates, strict=True))
    graces = bound.assign(at.GRACE, (where(mask, row(at.RTOL) * scale * scale, 0.0) for mask in unborn))
    return {at.STEP: first, at.TIME_SCALE: scale, at.SWITCHED_AT: bound.time} | graces
