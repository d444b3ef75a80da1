"""What a lane does at a switch on which it may slide: cross, stick or leave. See `symbolic.sliding`."""

from typing import NamedTuple

from sweep_kernels.compiler.program import row
from sweep_kernels.compiler.repeating import only_where
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt
from sweep_kernels.stepping.bound import Bound
from sweep_kernels.stepping.control import within_bounds
from sweep_kernels.symbolic.graph import Node, Vector, any_of, equal, node, total, where
from sweep_kernels.symbolic.radicals import extended_below_zero
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.sliding import Sliding, fallen_in

# A switch lies along the surface if sliding crosses it at less than this share of the two sides' speeds.
_PARALLEL = 1e-9
# An overdamped mass creeps to the very edge of where it sticks, and rounding tosses it to and fro. After so
# many crossings at once, well short of those that end a set, a push within rounding of zero holds it.
_TOSSED = 24.0


class Choice(NamedTuple):
    """A switch's `mode`, in the lanes where the choice `is_made`."""

    is_made: Node
    mode: Node


def _sliding(bound: Bound) -> Sliding:
    assert bound.sliding
    return bound.sliding


def pushes(bound: Bound) -> Vector:
    """`Sliding.pushes`, in symbols, worked out as the equations would be."""
    found = extended_below_zero(_sliding(bound).pushes, bound.system.states)
    return tuple(map(bound.truly, found)) if bound.is_exact else found


def choose_sides(
    bound: Bound, time: Node, state: Vector, modes: Vector, old: Node, on: Vector, near: Vector
) -> tuple[Node, dict[Node, Choice]]:
    """The new `Sliding.index`, and the modes of its switches and of those of one that is crossed.

    It slid on `old`. Each switch has a flag if a step was cut back `on` it, and a mask if it is `near`.
    Of several that are met at once only one is settled, since the next step is cut at any that is left wrong.
    """
    sliding, places = _sliding(bound), {switch.mode: k for k, switch in enumerate(bound.switches)}
    leaders = list(enumerate((places[surface.leader.mode] for surface in sliding.surfaces), 1))
    stays, met = where(any_of(equal(old, k) & near[i] for k, i in leaders), old, 0.0), node(0.0)
    for masks in (near, [flag > 0.0 for flag in on]):
        for k, i in leaders:
            met = where(masks[i] & ~equal(stays, k), k, met)
    centred = _centred(bound, time, state, _centred(bound, time, state, modes, stays), met)
    # The speed of the level that it meets, on each side of that, while it still slides on the other.
    there, speeds = bound.with_modes(centred, (met,)), list[Node]()
    for beside in (sides := _sides(there, time, state)):
        rates = bound.with_modes(beside, (stays,)).as_rates(sliding.unless_leaving, time, state)
        speeds += there.along((sliding.level,), time, state, (node(1.0), *rates))
    blur = at.ON_THE_SWITCH * total(there.at(term_sizes(pushes(bound)), time, state))
    blur = where(row(at.HASTY) > _TOSSED, blur, 0.0)
    is_caught, crosses, modes = _outcome((-speeds[0], speeds[1]), blur, sides, centred, modes)
    # One that catches it takes over, and it tries the upper side of the other. If both hold it, it goes to
    # and fro until the set is ended.
    tried, _ = _sides(bound.with_modes(centred, (stays,)), time, state)
    surface = where(is_caught, met, stays)
    modes = tuple(where(is_caught, *pair) for pair in zip(tried, modes, strict=True))
    centred = _centred(bound, time, state, modes, surface)
    there = bound.with_modes(centred, (surface,))
    pushing, sides = there.at(pushes(bound), time, state), _sides(there, time, state)
    slides, leaves, modes = _outcome(pushing, where(is_caught, blur, 0.0), sides, centred, modes)
    choices = dict[Node, Choice]()
    for k, candidate in enumerate(sliding.surfaces, 1):
        is_made = (equal(met, k) & crosses) | (equal(stays, k) & is_caught)
        is_made |= equal(surface, k) & (slides | leaves)
        choices |= {mode: Choice(is_made, modes[places[mode]]) for mode in candidate.members}
    return where(slides, surface, -abs(old)), choices


def _centred(bound: Bound, time: Node, state: Vector, modes: Vector, surface: Node) -> Vector:
    return bound.with_modes(modes, (surface,)).at(_sliding(bound).centred, time, state)


def _sides(bound: Bound, time: Node, state: Vector) -> list[Vector]:
    return [bound.at(list(_sliding(bound).side(upper).values()), time, state) for upper in (True, False)]


def _outcome(
    pushing: Vector, blur: Node, sides: list[Vector], centred: Vector, modes: Vector
) -> tuple[Node, Node, Vector]:
    """Whether both sides push, whether just one does, and the modes. If neither does, they stay.

    Against a clear push, one that is zero to within the `blur` counts. Left just beyond the switch with no
    force on it, a mass would creep for ever at the speed of that rounding.
    """
    upper, lower = (
        (push > 0.0) | ((push >= -blur) & (other > 2.0 * blur)) for push, other in (pushing, pushing[::-1])
    )
    return (
        upper & lower,
        (upper | lower) & ~(upper & lower),
        tuple(
            where(upper, where(lower, middle, below), where(lower, above, old))
            for above, below, middle, old in zip(*sides, centred, modes, strict=True)
        ),
    )


def kept_on_surface(bound: Bound, time: Node, state: Vector, tangent: Vector) -> tuple[Vector, Vector]:
    """A neighbouring orbit falls in at once, so a tangent keeps no part across the surface."""
    sliding = _sliding(bound)
    way_back = bound.as_rates(sliding.way_back, time, state)
    if tangent:
        tangent = fallen_in(
            tangent, bound.along((sliding.level,), time, state, (node(0.0), *tangent))[0], way_back
        )
    height, blur = bound.at([sliding.height, sliding.blur], time, state)
    return fallen_in(state, height, way_back, blur), tangent


def without_drift(bound: Bound, attempt: Attempt) -> Attempt:
    """A step's error would add up, and take a sliding orbit off a surface that is curved or moves."""

    def corrected() -> Vector:
        state, tangent = kept_on_surface(
            bound, attempt.time, _unless_at_equilibrium(bound, attempt), attempt.tangent
        )
        return (state if attempt.accepted is None else within_bounds(bound, state)) + tangent

    found = only_where(bound.surface[0] > 0.0, corrected, attempt.state + attempt.tangent)
    return attempt._replace(state=found[: bound.size], tangent=found[bound.size :])


def _unless_at_equilibrium(bound: Bound, attempt: Attempt) -> Vector:
    """The step's end, but that a state whose rate is only rounding stays where it was.

    Nothing limits the steps of two masses that are stuck together, so that rounding would carry them off.
    """
    held = _sliding(bound).held
    blurs = [at.ON_THE_SWITCH * size for size in bound.as_rates(term_sizes(held), bound.time, bound.state)]
    pairs = list(zip(bound.state, attempt.state, strict=True))
    still = [abs(new - old) <= attempt.size * blur for (old, new), blur in zip(pairs, blurs, strict=True)]
    state = bound.state
    for time in (bound.time, attempt.time):
        rates = bound.held_rates(time, state)
        still = [mask & (abs(rate) <= blur) for mask, rate, blur in zip(still, rates, blurs, strict=True)]
        state = tuple(where(mask, *pair) for mask, pair in zip(still, pairs, strict=True))
    return state


def lies_on_another(bound: Bound, time: Node, state: Vector) -> Node:
    """Whether it slides on a second jump too, as on x > a and x > b where a = b. That has only one mode."""
    sliding = _sliding(bound)
    sides = [(node(1.0), *bound.as_rates(side, time, state)) for side in (sliding.above, sliding.below)]
    (upper, lower), found = bound.at(pushes(bound), time, state), []
    for switch in bound.system.locking.jumps:
        level, size = bound.at([switch.height, *term_sizes([switch.level])], time, state)
        [above], [below] = (bound.along((switch.level,), time, state, motion) for motion in sides)
        is_near = abs(level) <= at.ON_THE_SWITCH * (size + time * (abs(above) + abs(below)))
        is_parallel = abs(lower * above + upper * below) < _PARALLEL * abs(lower * above)
        slides = sliding.is_on(switch.mode)
        found.append(
            is_near & is_parallel & ~bound.at([any_of([] if slides is None else [slides])], time, state)[0]
        )
    return any_of(found)
