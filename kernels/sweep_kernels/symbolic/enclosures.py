"""The range of each part of a formula over a stretch of time. It closes on a point as the stretch does."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import product

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import MASKS, Node, apply, equal, larger, smaller, walk, where
from sweep_kernels.symbolic.intervals import Range, between, combined, size_of
from sweep_kernels.symbolic.structure import dependents

_ARITHMETIC = {"add", "sub", "neg", "mul", "div", "abs"}
# A state that moves a sum by this share of what the time does may be keeping up with it.
_KEEPING_UP = 0.25


def linear_parts(outputs: Sequence[Node], clocks: Collection[Node]) -> set[Node]:
    """Those that change at a steady rate when the `clocks` do, and all other symbols are held."""
    timed, found = dependents(outputs, list(clocks)), set(clocks)
    for part in (part for part in walk(outputs) if part in timed):
        moving = [arg for arg in part.args if arg in timed]
        is_multiple = len(moving) == 1 and (part.op == "mul" or (part.op == "div" and part.args[0] in timed))
        if (is_multiple or part.op in ("add", "sub", "neg")) and found.issuperset(moving):
            found.add(part)
    return found


def enclosures(
    outputs: Sequence[Node],
    ends: Mapping[Node, Node],
    moves: Mapping[Node, Node] | None = None,
    is_coarse: bool = False,
) -> dict[Node, Range]:
    """While each symbol in `ends` goes steadily from itself to its end, and the others are held.

    `moves` says about how far states go meanwhile. A sum in which they may cancel the time's part, as in
    x - sin(t) when x follows the sine, is held too. If it `is_coarse`, any sine may be anywhere.
    """
    timed, linear = dependents(outputs, list(ends)), linear_parts(outputs, ends)
    later, ranges, masks = dict(ends), dict[Node, Range](), dict[Node, tuple[Node, Node]]()
    sums = [part for part in walk(outputs) if part in timed and part.op in ("add", "sub")]
    drifts = dict(zip(sums, directional(sums, moves or {}), strict=True))
    for part in walk(outputs):
        if part.op in MASKS:
            masks[part] = _decided(part, ranges, masks) if part in timed else (part, ~part)
        elif part not in timed:
            ranges[part] = Range(part, part)
        elif part in linear:
            if part.args:
                later[part] = apply(part.op, *(later.get(arg, arg) for arg in part.args), data=part.data)
            ranges[part] = _hull(part, later[part])
        elif part.op == "where":
            ranges[part] = _of_choice(*masks[part.args[0]], *(ranges[arg] for arg in part.args[1:]))
        elif part.op in ("sin", "cos"):
            ranges[part] = between(-1, 1) if is_coarse else range_of_wave(part.op, ranges[part.args[0]])
        else:
            ranges[part] = combined(part, ranges, timed) if part.op in _ARITHMETIC else _of_call(part, ranges)
        if part in drifts and drifts[part].value != 0:
            keeps_up = abs(drifts[part]) > _KEEPING_UP * (ranges[part].high - ranges[part].low)
            ranges[part] = Range(*(where(keeps_up, part, end) for end in ranges[part]))
            later[part] = where(keeps_up, part, later.get(part, part))
    return ranges


def _hull(*values: Node) -> Range:
    return Range(smaller(*values), larger(*values))


def _decided(
    mask: Node, ranges: Mapping[Node, Range], masks: Mapping[Node, tuple[Node, Node]]
) -> tuple[Node, Node]:
    """Whether it holds throughout, and whether it never does."""
    if mask.op in ("and", "or", "not"):
        (always, never), (other_always, other_never) = masks[mask.args[0]], masks[mask.args[-1]]
        if mask.op == "not":
            return never, always
        if mask.op == "and":
            return always & other_always, never | other_never
        return always | other_always, never & other_never
    a, b = (ranges[arg] for arg in mask.args)
    if mask.op != "equal":
        return apply(mask.op, a.high, b.low), ~apply(mask.op, a.low, b.high)
    if a is b:
        return mask, ~mask
    return equal(a.low, b.high) & equal(a.high, b.low), (a.high < b.low) | (b.high < a.low)


def _of_choice(always: Node, never: Node, a: Range, b: Range) -> Range:
    either = smaller(a.low, b.low), larger(a.high, b.high)
    return Range(*(where(always, x, where(never, y, z)) for x, y, z in zip(a, b, either, strict=True)))


def range_of_wave(op: str, angle: Range) -> Range:
    low, high = _hull(*(apply(op, end) for end in angle))
    top = 0.25 if op == "sin" else 0.0

    def passes(turns: float) -> Node:
        first, last = (apply("floor", end * (0.5 / math.pi) - turns) for end in angle)
        return ~equal(first, last)

    return Range(where(passes(top + 0.5), -1.0, low), where(passes(top), 1.0, high))


def _of_call(part: Node, ranges: Mapping[Node, Range]) -> Range:
    """Taken to be monotonic on either side of zero. For Bessel's and lgamma that holds over short steps."""
    points = [list(dict.fromkeys(ranges[arg])) for arg in part.args]
    if part.op == "cosh":
        points = [list(size_of(ranges[part.args[0]]))]
    elif part.op == "pow" and len(points[0]) > 1:
        points[0].append(smaller(larger(points[0][0], 0.0), points[0][1]))
    return _hull(*(apply(part.op, *corner, data=part.data) for corner in product(*points)))
