"""Keeping steps from passing over a smooth pulse, which no error estimate sees if no stage falls on it."""

from collections.abc import Callable

from sweep_kernels.compiler.program import row
from sweep_kernels.compiler.repeating import for_each, only_where, while_any
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound
from sweep_kernels.stepping.methods import Step
from sweep_kernels.stepping.steady import by_reciprocals
from sweep_kernels.symbolic.enclosures import enclosures, linear_parts
from sweep_kernels.symbolic.graph import Node, Vector, any_of, larger, node, smaller, symbols_in, walk, where
from sweep_kernels.symbolic.radicals import extended_below_zero
from sweep_kernels.symbolic.sharpness import (
    FEW_E_FOLDS,
    Sharp,
    folds_in,
    is_unresolved,
    level_of,
    may_be_high,
    shaped,
    sharp_parts,
)
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.structure import dependents

# Of the time. A step this short is taken whatever it passes, such as the zero of the divisor in sin(t) / t.
_SHORTEST = 4 * at.SAME_TIME

# A sum of more states is a network's input to a unit. Testing those would cost a sixth of each step.
_MOST_INPUTS = 8

# Of a step's size, and whether a cheap test that errs towards yes will do.
_Test = Callable[[Node, bool], Node]


def resolving_step(bound: Bound, size: Node) -> Node:
    """`size`, halved until every term in the time is smooth over it. The same node if they always are."""
    if (is_too_long := _test(bound)) is None:
        return size
    shortest = _SHORTEST * (bound.time + size)

    def halved(carried: Vector) -> tuple[Node, Vector]:
        [h] = carried
        again = is_too_long(h, False) & (h > shortest)
        return again, (where(again, 0.5 * h, h),)

    return while_any(is_too_long(size, True), (size,), halved)[0]


def may_hide_pulse(bound: Bound, size: Node) -> Node | None:
    """For a step that cannot be shortened. None if none could."""
    if (is_too_long := _test(bound)) is None:
        return None
    [found] = only_where(
        is_too_long(size, True), lambda: (where(is_too_long(size, False), 1.0, 0.0),), (0.0,)
    )
    return found > 0.0


def has_passed_pulse(bound: Bound, h: Node, step: Step, e_folds: float = FEW_E_FOLDS) -> Node | None:
    """Whether a step may have passed over a pulse in the states. None if none could.

    Where the states go is known only afterwards. They are taken to stay between the step's ends and the point
    halfway along its first tangent, as a parabola does.
    """
    system = bound.system
    leaves, levels = (system.time, *system.states), [switch.level for switch in bound.guards]
    formulas = by_reciprocals((*system.written, *levels), list(leaves))
    moving = dependents(formulas, system.states)
    parts = [part for part in sharp_parts(formulas, moving) if part.kind != "root"]
    # A window such as ((x - 50) / w)^4 < 1 would be lost in the rounding of the level's far larger values.
    for level in formulas[bound.size :]:
        if folds := folds_in(level, moving):
            parts.append(Sharp("root", *term_sizes([level], folds)))
    moving |= dependents([part.argument for part in parts], system.states)
    pulsing = shaped(formulas, moving) | moving - linear_parts(formulas, leaves)
    corner = (x + 0.5 * slope for x, slope in zip(bound.state, step.path.slopes()[0], strict=False))
    points = [
        (bound.time, bound.state),
        (bound.time + 0.5 * h, tuple(corner)),
        (bound.time + h, step.end[: bound.size]),
    ]
    signs = {part: _sign_of(bound, part, moving, points, part.argument in pulsing, e_folds) for part in parts}
    if not (suspects := {part: mask for part, mask in signs.items() if mask is not None}):
        return None

    def on_the_way_to(*end: Node) -> Vector:
        ranges = enclosures([part.argument for part in suspects], dict(zip(leaves, end, strict=True)))
        masks = [is_unresolved(level_of(part, ranges), e_folds) for part in suspects]
        return (where(any_of(map(Node.__and__, bound.at(masks, *points[0]), suspects.values())), 1.0, 0.0),)

    def examined() -> Vector:
        ends = zip(*((time, *state) for time, state in points[1:]), strict=True)
        return (larger(*sum(for_each(on_the_way_to, *ends, shortest=2), ())),)

    can_shrink = h > _SHORTEST * (bound.time + row(at.TIME_SCALE))
    return only_where(any_of(suspects.values()) & can_shrink, examined, (0.0,))[0] > 0.0


def _sign_of(
    bound: Bound,
    part: Sharp,
    moving: set[Node],
    points: list[tuple[Node, Vector]],
    pulses: bool,
    e_folds: float,
) -> Node | None:
    """A cheap test for whether a part needs a closer look. None if it never does."""
    folds = folds_in(part.argument, moving)
    if not folds and len(symbols_in([part.argument]) & moving) > _MOST_INPUTS:
        return None
    if part.kind == "scaled":
        first, middle, last = (bound.at([part.argument], *point)[0] for point in points)
        if pulses:
            return larger(abs(middle - first), abs(last - first)) > e_folds
        # A switch gives a pulse only if the orbit turns round just beyond it.
        return abs(2.0 * middle - first - last) - abs(last - first) > e_folds
    # A divisor or a low power is largest at an end of the step, unless something within it turns round.
    signs = [
        smaller(first * middle, first * last) < 0.0
        for first, middle, last in zip(*(bound.at(folds, *point) for point in points), strict=True)
    ]
    if any(x.op in ("sin", "cos") and x in moving for x in walk([part.argument])):
        ranges = enclosures(
            [part.argument], dict(zip(bound.system.states, points[-1][1], strict=True)), is_coarse=True
        )
        signs += bound.at([is_unresolved(level_of(part, ranges), e_folds)], *points[0])
    if part.kind in ("power", "hill"):
        signs += bound.at([may_be_high(part)], *points[0])
    return any_of(signs) if signs else None


def _test(bound: Bound) -> _Test | None:
    """A state that advances at a steady rate counts as time."""
    system, (states, equations) = bound.system, bound.plain_formulas(extended=True)
    varying = dependents(equations, (system.time, *states))
    rates = {x: rate for x, rate in zip(states, equations, strict=True) if rate.value != 0}
    clocks = {system.time: node(1.0)} | {x: rate for x, rate in rates.items() if rate not in varying}
    if bound.sliding:
        # The weights of Filippov's mixture have divisors that are zero off the surface, and hide nothing.
        equations = extended_below_zero(system.locking.held, states)
    levels = [switch.level for switch in system.locking.switches if bound.lands and not switch.timed]
    timed, linear = dependents([*equations, *levels], list(clocks)), linear_parts(levels, clocks)
    parts = sharp_parts([*equations, *levels], timed)
    # A window such as ((t - 50) / w)^4 < 1 would be lost in the rounding of the level's far larger values.
    parts += [Sharp("root", size) for size in term_sizes([x for x in levels if x in timed - linear])]
    if not parts:
        return None

    def is_too_long(h: Node, is_coarse: bool) -> Node:
        ends = {x: x + h * rate for x, rate in clocks.items()}
        moves = {x: h * rate for x, rate in rates.items() if x not in clocks and not is_coarse}
        ranges = enclosures([part.argument for part in parts], ends, moves, is_coarse)
        found = any_of(is_unresolved(level_of(part, ranges)) for part in parts)
        return bound.at([found], bound.time, bound.state)[0]

    return is_too_long
