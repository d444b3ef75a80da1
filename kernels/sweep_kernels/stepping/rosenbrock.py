"""The stiff method: Rodas5P, with the exact Jacobian and an elimination that follows its pattern."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain, product

from sweep_kernels.compiler.eliminations import tabulated
from sweep_kernels.compiler.repeating import each, for_each
from sweep_kernels.stepping import rodas5p
from sweep_kernels.stepping.bound import Bound
from sweep_kernels.stepping.interpolants import Polynomial, from_nested
from sweep_kernels.stepping.layout import TANGENT
from sweep_kernels.stepping.methods import Path, Step, advanced, defect, moved, times, weighted
from sweep_kernels.symbolic.derivatives import directional, jacobian
from sweep_kernels.symbolic.elimination import carried_out, planned, work_of
from sweep_kernels.symbolic.graph import Node, Vector, any_of, node, substitute, symbol, walk, where
from sweep_kernels.symbolic.structure import dependents

# Up to this many operations, an elimination is copied into each stage.
_LARGEST_UNROLLED = 1500
# Of the shift. Rows are never exchanged, but a shorter step moves a pivot away from zero.
_SMALLEST_PIVOT = 1e-3
# The start's own error shows within the step too, however short that is.
_LENIENCY_MIDWAY = 4.0

Solve = Callable[[Vector], Vector]


def rosenbrock_step(bound: Bound, start: Vector, h: Node, interpolated: bool) -> Step:
    """With `interpolated`, the dense output's error is estimated too.

    It can be far larger than the end's, since a fast state forgets whatever went before.
    """
    n, t = bound.size, bound.time
    inputs, outputs = bound.formulas(tangent=len(start) > n, extended=True)
    f, per_h = bound.rate(tangent=len(start) > n, extended=True), 1.0 / h
    solve, unsound = factorised(n, slopes_of(bound, outputs[:n], range(n)), per_h * (1 / rodas5p.GAMMA))
    damped = partial(_damped, solve)
    if len(start) > n:
        solve = _with_tangent(bound, solve, inputs, outputs, start, per_h * (1 / rodas5p.GAMMA))
    ageing = bound.inlined(_finite(directional(outputs, {bound.system.time: node(1.0)})), inputs)(t, start)
    k, state = list[Vector](), start
    for i, (offset, carried) in enumerate(zip(rodas5p.NODES, rodas5p.CARRIED, strict=True)):
        if k:
            state = (
                weighted(rodas5p.STAGES[i], k, start) if i < len(rodas5p.STAGES) else moved(state, 1, k[-1])
            )
        side = advanced(f(t + offset * h, state), per_h, carried, k) if k else f(t, start)
        if weight := rodas5p.TIME_WEIGHTS[i]:
            side = tuple(
                b if rate.value == 0 else b + (weight * h) * rate
                for b, rate in zip(side, ageing, strict=True)
            )
        k.append(solve(side))
    end = moved(state, 1, k[-1])

    def polynomials() -> tuple[Polynomial, ...]:
        more = [weighted(weights, k) for weights in rodas5p.DENSE_WEIGHTS]
        return for_each(lambda x, new, a, b, c: from_nested([x, new - x, a, b + c, -c]), start, end, *more)

    errors = [times(per_h, k[-1])]
    if interpolated:
        errors.append(times(per_h * (1 / _LENIENCY_MIDWAY), solve(defect(f, t, h, polynomials()))))
    return Step(end, tuple(errors), Path.along(polynomials), unsound, damped)


def _damped(solve: Solve, rates: Vector) -> Vector:
    return each(lambda shift: abs(shift) * (1 / rodas5p.GAMMA), solve(rates))


def slopes_of(
    bound: Bound, equations: Vector, among: Sequence[int], along: Vector = ()
) -> dict[tuple[int, int], Node]:
    """The Jacobian of some states at the lane's, by (row, column), without the entries that are always 0."""
    lines = jacobian([equations[i] for i in among], [(along or bound.system.states)[i] for i in among])
    entries = zip(product(among, among), chain(*lines), strict=True)
    found = {place: entry for place, entry in entries if entry.value != 0}
    slopes = substitute(_finite(tuple(found.values())), dict(zip(along, bound.field(TANGENT), strict=False)))
    return dict(zip(found, bound.at(slopes, bound.time, bound.state), strict=True))


def _finite(slopes: Vector) -> Vector:
    """A root is infinitely steep at zero. Any slope will do for one short step, which takes it from there."""
    steep = dependents(slopes, [part for part in walk(slopes) if part.op in ("sqrt", "pow", "log")])
    return tuple(where(abs(slope) < math.inf, slope, 0.0) if slope in steep else slope for slope in slopes)


def factorised(size: int, slopes: Mapping[tuple[int, int], Node], shift: Node) -> tuple[Solve, Node]:
    """What solves (shift - Jacobian) k = b, and whether a pivot was too small to trust."""
    plan = planned(size, slopes)
    factorising, solving = work_of(size, slopes)
    carry_out = carried_out if factorising + len(rodas5p.NODES) * solving <= _LARGEST_UNROLLED else tabulated
    cells = [
        shift - slopes.get((i, j), 0.0) if i == j else -slopes.get((i, j), node(0.0)) for i, j in plan.entries
    ]
    factors = carry_out(plan.factorise, cells)
    inverses = [inverse for inverse, (i, j) in zip(factors, plan.entries, strict=True) if i == j]
    unsound = any_of(abs(inverse) * shift > 1 / _SMALLEST_PIVOT for inverse in inverses)
    return lambda side: carry_out(plan.solve, side, factors), unsound


def _with_tangent(
    bound: Bound, solve: Solve, inputs: Vector, outputs: Vector, start: Vector, pivot: Node
) -> Solve:
    """The tangent's equations have the same Jacobian, and depend on the state through second derivatives."""
    n = bound.size
    shift = tuple(symbol(("shift", i)) for i in range(n))
    bending = _finite(directional(outputs[n:], dict(zip(inputs, shift, strict=False))))
    coupling = bound.function(bending, inputs + shift)
    solve_tangent = solve
    if bound.is_exact:
        # But it has scale exponents of its own.
        solve_tangent = factorised(n, slopes_of(bound, outputs[n:], range(n), bound.direction), pivot)[0]

    def solve_both(side: Vector) -> Vector:
        of_state = solve(side[:n])
        return of_state + solve_tangent(moved(side[n:], 1, coupling(bound.time, start + of_state)))

    return solve_both
