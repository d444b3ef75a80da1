"""Keeping steps from passing over a smooth pulse, which no error estimate sees if no stage falls on it."""

from collections.abc import Callable

from sweep_kernels.compiler.repeating import only_where, while_any
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound
from sweep_kernels.symbolic.enclosures import enclosures, linear_parts
from sweep_kernels.symbolic.graph import Node, Vector, any_of, node, where
from sweep_kernels.symbolic.radicals import extended_below_zero
from sweep_kernels.symbolic.sharpness import Sharp, is_unresolved, level_of, sharp_parts
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.structure import dependents

# Of the time. A step this short is taken whatever it passes, such as the zero of the divisor in sin(t) / t.
_SHORTEST = 4 * at.SAME_TIME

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
