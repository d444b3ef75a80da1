"""Taylor's method. Its series is its dense output, and shows how long the step may be."""

from collections.abc import Sequence
from typing import NamedTuple

from sweep_kernels.compiler.program import row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound
from sweep_kernels.stepping.methods import Path, Step
from sweep_kernels.stepping.polynomials import Polynomial, shortened
from sweep_kernels.symbolic.elementary import rough_inverse_root, rough_power
from sweep_kernels.symbolic.graph import Node, Vector, larger, smaller, substitute
from sweep_kernels.symbolic.series import solution_series

# Each term is about this share of the one before. The last two are both used, as one may be zero by symmetry.
_DECAY = 0.2
_SAFETY, MOST_STRETCH = 0.95, 16.0
_TINY = 1e-290
# A series' error is as large as it is allowed to be, where DOP853's is a tenth of that.
_TANGENT_LENIENCY = 0.1 * at.TANGENT_LENIENCY


class Series(NamedTuple):
    """In powers of the time gone over STEP, so that no units overflow. `reach` is the step to take."""

    polynomials: tuple[Polynomial, ...]
    reach: Node


def expanded(bound: Bound, start: Vector, order: int) -> Series:
    inputs, outputs = bound.formulas(tangent=len(start) > bound.size)
    rates, leaves = substitute(outputs, bound.parameters), (bound.system.time, *inputs)
    polynomials = solution_series(rates, leaves, (bound.time, *start), row(at.STEP), order)
    sizes = [larger(abs(p[0]), 0.5 * abs(p[1]), _TINY) for p in polynomials[: bound.size]]
    sizes = [bound.within_a_turn(i, size) for i, size in enumerate(sizes)]
    share = _longest_share(polynomials[: bound.size], sizes)
    if tangent := start[bound.size :]:
        own = tuple(p[: tangent_order(order) + 1] for p in polynomials[bound.size :])
        size = _TANGENT_LENIENCY * larger(*map(abs, tangent), _TINY)
        polynomials, share = (
            polynomials[: bound.size] + own,
            smaller(_longest_share(own, [size] * bound.size), share),
        )
    return Series(
        polynomials, smaller(row(at.STEP) * smaller(_SAFETY * share, MOST_STRETCH), row(at.LONGEST))
    )


def tangent_order(order: int) -> int:
    """A tangent may be less exact than the state, so its series, which is twice as dear, can be shorter."""
    return round(0.8 * order)


def _longest_share(polynomials: Sequence[Polynomial], sizes: Sequence[Node]) -> Node:
    tails = (
        (_DECAY * abs(p[-2]) + abs(p[-1])) * rough_inverse_root(size, 0)
        for p, size in zip(polynomials, sizes, strict=True)
    )
    return rough_power(larger(*tails) * rough_inverse_root(row(at.RTOL), 0), -1 / (len(polynomials[0]) - 1))


def taylor_step(bound: Bound, series: Series, h: Node) -> Step:
    """The error is read from how far the series' slope is from the equations' at the end.

    Its last terms alone would not show a steep switch ahead, or a high power of a state that starts at zero.
    """
    per_unit = 1.0 / row(at.STEP)
    share, orders = h * per_unit, [len(p) - 1 for p in series.polynomials]
    end, slopes, mean = ([p[-1] for p in series.polynomials] for _ in range(3))
    for k in reversed(range(max(orders))):
        lesser = share * ((k + 1) / (k + 2))
        for i, p in ((i, p) for i, p in enumerate(series.polynomials) if k < orders[i]):
            mean[i], end[i] = mean[i] * lesser + p[k], end[i] * share + p[k]
            slopes[i] = slopes[i] * share + end[i] if k else slopes[i]
    rates = bound.rate(tangent=len(end) > bound.size)(bound.time + h, tuple(end))
    errors = tuple(
        (slope * per_unit - rate) * (1 / (order + 1))
        for slope, rate, order in zip(slopes, rates, orders, strict=True)
    )
    path = Path.along(lambda: shortened(series.polynomials, share))
    return Step(tuple(end), (errors,), path._replace(mean=lambda: tuple(mean)))
