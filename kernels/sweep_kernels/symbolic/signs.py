"""Which states cannot go below zero, shown by interval arithmetic on each set's own parameters."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweep_kernels.symbolic.graph import MASKS, Node, Vector, apply, equal, larger, node, smaller, walk, where
from sweep_kernels.symbolic.identities import at_zero, fingerprint, fingerprints, is_singular, specialised
from sweep_kernels.symbolic.quotients import factors_of, product, terms_of
from sweep_kernels.symbolic.structure import dependents

_RISING = {"exp", "expm1", "tanh", "sinh", "atan", "erf", "floor"}
_RISING_FROM_ZERO = {"sqrt", "log", "log10"}
_BOUNDED = {"sin": (-1, 1), "cos": (-1, 1), "asin": (-2, 2), "acos": (0, 4), "cosh": (1, math.inf)}
_BOUNDED |= {"erfc": (0, 2), "besselj": (-1, 1)}


class _Range(NamedTuple):
    low: Node
    high: Node


def _between(low: float, high: float) -> _Range:
    return _Range(node(low), node(high))


def never_outward(equations: Vector, states: Vector, time: Node, floors: Vector, is_map: bool) -> Vector:
    """For each state, a mask: it cannot leave zero downwards while every state is above its floor.

    A floor is 0 or minus infinity. States for which this holds with floors of 0 keep their sign together.
    """
    given = {state: _Range(floor, node(math.inf)) for state, floor in zip(states, floors, strict=True)}
    given[time], masks = _between(0.0, math.inf), []
    for equation, state in zip(equations, states, strict=True):
        edge = equation if is_map else specialised([equation], {state: node(0.0)})[equation]
        # In x * (1 - 2 / x), the factor x does not stop it.
        hidden = not is_map and is_singular(at_zero([equation], [state]))
        masks.append(_range_of(_collected(equation if hidden else edge, given), given).low >= 0.0)
    return tuple(masks)


def never_positive(whole: Node) -> set[Node] | None:
    """The symbols that must not be negative for its form to show that. None if it does not."""
    signs: dict[Node, tuple[float, set[Node]]] = {}
    for part in walk([whole]):
        known = [signs[arg] for arg in part.args[part.op == "where" :]]
        own, needs = [sign for sign, _ in known], set().union(*(symbols for _, symbols in known))
        if not part.args:
            signs[part] = (1.0, {part}) if part.value is None else (float(np.sign(part.value)), set())
        elif part.op in ("exp", "abs", "sqrt", "cosh") or (part.op == "mul" and part.args[0] is part.args[1]):
            signs[part] = 1.0, set()
        elif part.op in ("add", "sub", "neg", "where"):
            own[-1] *= -1 if part.op in ("sub", "neg") else 1
            signs[part] = (math.nan if min(own) * max(own) < 0 else float(np.sign(sum(own)))), needs
        elif part.op in ("mul", "div"):
            signs[part] = own[0] * own[1], needs
        else:
            signs[part] = known[0] if part.op == "pow" and own[0] > 0 else (math.nan, needs)
    return signs[whole][1] if signs[whole][0] <= 0 else None


def _collected(whole: Node, leaves: Mapping[Node, _Range]) -> Node:
    """With like terms added up, so that b*S*I - p*b*S*I is seen to be positive when (1 - p)*b*S*I is."""
    terms = [factors_of(term) for term in terms_of(whole)]
    moving, like = dependents([whole], list(leaves)), dict[int | None, tuple[Node, Node]]()
    for term in terms:
        fixed, varying = (
            product([f for f in term.above if (f in moving) == moves])
            / product([f for f in term.below if (f in moving) == moves])
            for moves in (False, True)
        )
        key = fingerprint(varying)
        like[key] = (like[key][0] + fixed if key in like else fixed, varying)
    return sum((fixed * varying for fixed, varying in like.values()), node(0.0))


def _range_of(whole: Node, leaves: Mapping[Node, _Range]) -> _Range:
    ranges, moving = dict(leaves), dependents([whole], list(leaves))
    for current in walk([whole]):
        if current not in moving:
            ranges[current] = _Range(current, current)
        elif current not in ranges and current.op not in MASKS:
            ranges[current] = _combined(current, ranges, moving)
    return ranges[whole]


def _combined(current: Node, ranges: Mapping[Node, _Range], moving: set[Node]) -> _Range:
    op = current.op
    if op == "where":
        return _of_choice(current, ranges, moving)
    a, b = ranges[current.args[0]], ranges[current.args[-1]]
    match op:
        case "add":
            return _Range(a.low + b.low, a.high + b.high)
        case "sub":
            return _Range(a.low - b.high, a.high - b.low)
        case "neg":
            return _Range(-a.high, -a.low)
        case "mul" if a is b:
            return _product(_size(a), _size(a))
        case "mul":
            return _product(a, b)
        case "div":
            return _of_quotient(current, ranges)
        case "abs":
            return _size(a)
        case "pow":
            corners = [
                apply("pow", base, exponent) for base in dict.fromkeys(a) for exponent in dict.fromkeys(b)
            ]
            return _or_anything(a.low >= 0.0, _Range(smaller(*corners), larger(*corners)))
    if op in _RISING or op in _RISING_FROM_ZERO:
        return _Range(apply(op, a.low if op in _RISING else larger(a.low, 0.0)), apply(op, a.high))
    return _between(*_BOUNDED.get(op, (-math.inf, math.inf)))


def _size(a: _Range) -> _Range:
    return _Range(larger(a.low, -a.high, 0.0), larger(-a.low, a.high))


def _or_anything(holds: Node, found: _Range) -> _Range:
    return _Range(where(holds, found.low, -math.inf), where(holds, found.high, math.inf))


def _product(a: _Range, b: _Range) -> _Range:
    for factor, other in ((a, b), (b, a)):
        if factor.low is factor.high and (number := factor.low.value):
            return _Range(*(number * end for end in (other if number > 0 else other[::-1])))
    corners = [
        where(equal(x, 0.0) | equal(y, 0.0), 0.0, x * y) for x in dict.fromkeys(a) for y in dict.fromkeys(b)
    ]
    return _Range(smaller(*corners), larger(*corners))


def _of_quotient(current: Node, ranges: Mapping[Node, _Range]) -> _Range:
    top, bottom = current.args
    a, b = ranges[top], ranges[bottom]
    if b.low is b.high:
        return _product(a, _Range(inverse := 1.0 / b.low, inverse))
    inverse_range = _Range(1.0 / b.high, where(equal(b.low, 0.0), math.inf, 1.0 / b.low))
    found = _product(a, _or_anything((b.low >= 0.0) | (b.high < 0.0), inverse_range))
    prints = fingerprints([current], {})
    if bottom.op == "add" and prints[top] in (prints[arg] for arg in bottom.args):
        # A share of a sum, so that 1 - x / (K + x) is positive.
        is_share = smaller(*(ranges[arg].low for arg in bottom.args)) >= 0.0
        return _Range(found.low, where(is_share, 1.0, found.high))
    return found


def _of_choice(current: Node, ranges: Mapping[Node, _Range], moving: set[Node]) -> _Range:
    mask, then, otherwise = current.args
    a, b = ranges[then], ranges[otherwise]
    if mask not in moving:
        return _Range(where(mask, a.low, b.low), where(mask, a.high, b.high))
    if mask.op == "equal" and mask.args[0] is mask.args[1]:
        return a
    if mask.op in ("less", "at_most") and set(mask.args) == {then, otherwise}:
        pick = smaller if then is mask.args[0] else larger
        return _Range(pick(a.low, b.low), pick(a.high, b.high))
    return _Range(smaller(a.low, b.low), larger(a.high, b.high))
