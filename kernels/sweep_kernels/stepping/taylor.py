"""Taylor's method. Its series is its dense output, and shows how long the step may be."""

from collections.abc import Sequence
from typing import NamedTuple

from sweep_kernels.compiler.program import row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound
from sweep_kernels.stepping.interpolants import Polynomial, shortened
from sweep_kernels.stepping.methods import Path, Step
from sweep_kernels.symbolic.elementary import rough_inverse_root, rough_power
from sweep_kernels.symbolic.graph import Node, Vector, larger, node, smaller, substitute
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


def expanded(bound: Bound, start: Vector, order: int, tangent_order: int = 0) -> Series:
    """A tangent that is given an order of its own is followed only to `ROUGH_TANGENT`."""
    n, (inputs, outputs) = bound.size, bound.formulas(tangent=len(start) > bound.size)
    rates, leaves = substitute(outputs, bound.parameters), (bound.system.time, *inputs)
    polynomials = solution_series(rates, leaves, (bound.time, *start), row(at.STEP), order)
    sizes = [larger(abs(p[0]), 0.5 * abs(p[1]), _TINY) for p in polynomials[:n]]
    sizes = [bound.within_a_turn(i, size) for i, size in enumerate(sizes)]
    lengths = [larger(*map(abs, start[n:]), _TINY)] * (len(start) - n)
    if tangent_order:
        short = [p[: tangent_order + 1] for p in polynomials[n:]]
        share = smaller(
            _share(polynomials[:n], sizes, row(at.RTOL)), _share(short, lengths, node(0.1 * at.ROUGH_TANGENT))
        )
        polynomials = (*polynomials[:n], *((*p, *[node(0.0)] * (order - tangent_order)) for p in short))
    else:
        share = _share(polynomials, sizes + [_TANGENT_LENIENCY * length for length in lengths], row(at.RTOL))
    return Series(
        polynomials, smaller(row(at.STEP) * smaller(_SAFETY * share, MOST_STRETCH), row(at.LONGEST))
    )


def _share(polynomials: Sequence[Polynomial], sizes: Sequence[Node], tolerance: Node) -> Node:
    """Of STEP, at which their last terms are as large as they may be."""
    tails = (
        (_DECAY * abs(p[-2]) + abs(p[-1])) * rough_inverse_root(size, 0)
        for p, size in zip(polynomials, sizes, strict=True)
    )
    return rough_power(larger(*tails) * rough_inverse_root(tolerance, 0), -1 / (len(polynomials[0]) - 1))


def taylor_step(bound: Bound, series: Series, h: Node) -> Step:
    """The error is read from how far the series' slope is from the equations' at the end.

    Its last terms alone would not show a steep switch ahead, or a high power of a state that starts at zero.
    """
    per_unit = 1.0 / row(at.STEP)
    share, order = h * per_unit, len(series.polynomials[0]) - 1
    end = slopes = mean = tuple(p[-1] for p in series.polynomials)
    for k in reversed(range(order)):
        lesser = share * ((k + 1) / (k + 2))
        mean = tuple(x * lesser + p[k] for x, p in zip(mean, series.polynomials, strict=True))
        end = tuple(x * share + p[k] for x, p in zip(end, series.polynomials, strict=True))
        slopes = tuple(slope * share + x for slope, x in zip(slopes, end, strict=True)) if k else slopes
    rates = bound.rate(tangent=len(end) > bound.size)(bound.time + h, end)
    errors = tuple(
        (slope * per_unit - rate) * (1 / (order + 1)) for slope, rate in zip(slopes, rates, strict=True)
    )
    path = Path.along(lambda: shortened(series.polynomials, share))
    return Step(end, (errors,), path._replace(mean=lambda: mean))
