"""Interval arithmetic on graphs: the range of an expression, from those of its leaves."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from sweep_kernels.symbolic.graph import MASKS, Node, apply, equal, larger, node, smaller, walk, where
from sweep_kernels.symbolic.identities import fingerprints
from sweep_kernels.symbolic.structure import dependents

_RISING = {"exp", "expm1", "tanh", "sinh", "atan", "erf", "floor"}
_RISING_FROM_ZERO = {"sqrt", "log", "log10"}
_BOUNDED = {"sin": (-1, 1), "cos": (-1, 1), "asin": (-2, 2), "acos": (0, 4), "cosh": (1, math.inf)}
_BOUNDED |= {"besselj": (-1, 1)}


class Range(NamedTuple):
    low: Node
    high: Node


def between(low: float, high: float) -> Range:
    return Range(node(low), node(high))


def range_of(whole: Node, leaves: Mapping[Node, Range]) -> Range:
    ranges, moving = dict(leaves), dependents([whole], list(leaves))
    for current in walk([whole]):
        if current not in moving:
            ranges[current] = Range(current, current)
        elif current not in ranges and current.op not in MASKS:
            ranges[current] = combined(current, ranges, moving)
    return ranges[whole]


def combined(current: Node, ranges: Mapping[Node, Range], moving: set[Node]) -> Range:
    op = current.op
    if op == "where":
        return _of_choice(current, ranges, moving)
    a, b = ranges[current.args[0]], ranges[current.args[-1]]
    match op:
        case "add":
            return Range(a.low + b.low, a.high + b.high)
        case "sub":
            return Range(a.low - b.high, a.high - b.low)
        case "neg":
            return Range(-a.high, -a.low)
        case "mul" if a is b:
            return _product(size_of(a), size_of(a))
        case "mul":
            return _product(a, b)
        case "div":
            return _of_quotient(current, ranges)
        case "abs":
            return size_of(a)
        case "atan2":
            return Range(where(a.low > 0.0, 0.0, -math.pi), node(math.pi))
        case "erfc":
            return Range(apply(op, a.high), apply(op, a.low))
        case "pow":
            corners = [
                apply("pow", base, exponent) for base in dict.fromkeys(a) for exponent in dict.fromkeys(b)
            ]
            return _or_anything(a.low >= 0.0, Range(smaller(*corners), larger(*corners)))
    if op in _RISING or op in _RISING_FROM_ZERO:
        return Range(apply(op, a.low if op in _RISING else larger(a.low, 0.0)), apply(op, a.high))
    return between(*_BOUNDED.get(op, (-math.inf, math.inf)))


def size_of(a: Range) -> Range:
    return Range(larger(a.low, -a.high, 0.0), larger(-a.low, a.high))


def _or_anything(holds: Node, found: Range) -> Range:
    return Range(where(holds, found.low, -math.inf), where(holds, found.high, math.inf))


def _product(a: Range, b: Range) -> Range:
    for factor, other in ((a, b), (b, a)):
        if factor.low is factor.high and (number := factor.low.value):
            return Range(*(number * end for end in (other if number > 0 else other[::-1])))
    corners = [
        where(equal(x, 0.0) | equal(y, 0.0), 0.0, x * y) for x in dict.fromkeys(a) for y in dict.fromkeys(b)
    ]
    return Range(smaller(*corners), larger(*corners))


def _of_quotient(current: Node, ranges: Mapping[Node, Range]) -> Range:
    top, bottom = current.args
    a, b = ranges[top], ranges[bottom]
    if b.low is b.high:
        return _product(a, Range(inverse := 1.0 / b.low, inverse))
    inverse_range = Range(1.0 / b.high, where(equal(b.low, 0.0), math.inf, 1.0 / b.low))
    found = _product(a, _or_anything((b.low >= 0.0) | (b.high < 0.0), inverse_range))
    prints = fingerprints([current], {})
    if bottom.op == "add" and prints[top] in (prints[arg] for arg in bottom.args):
        # A share of a sum, so that 1 - x / (K + x) is positive.
        is_share = smaller(*(ranges[arg].low for arg in bottom.args)) >= 0.0
        return Range(found.low, where(is_share, 1.0, found.high))
    return found


def _of_choice(current: Node, ranges: Mapping[Node, Range], moving: set[Node]) -> Range:
    mask, then, otherwise = current.args
    a, b = ranges[then], ranges[otherwise]
    if mask not in moving:
        return Range(where(mask, a.low, b.low), where(mask, a.high, b.high))
    if mask.op == "equal" and mask.args[0] is mask.args[1]:
        return a
    if mask.op in ("less", "at_most") and set(mask.args) == {then, otherwise}:
        pick = smaller if then is mask.args[0] else larger
        return Range(pick(a.low, b.low), pick(a.high, b.high))
    return Range(smaller(a.low, b.low), larger(a.high, b.high))
