"""Expression graphs read as polynomials in some of their symbols."""

import itertools
import math
from collections.abc import Sequence
from typing import TypeAlias

from sweep_kernels.symbolic.fractions import numerators
from sweep_kernels.symbolic.graph import Node, Vector, node, walk, where
from sweep_kernels.symbolic.identities import fingerprints

# Each term's coefficient, by the sorted positions of its variables: x0^2 x3 is (0, 0, 3).
Polynomial: TypeAlias = dict[tuple[int, ...], Node]

# Beyond these a polynomial takes long to compile, and its coefficients no longer say where its roots are.
_MOST_TERMS, _HIGHEST_DEGREE = 500, 14


def degrees(outputs: Sequence[Node], variables: Sequence[Node]) -> list[float]:
    """The degree of each output as it is written, or infinity if it is no polynomial."""
    found: dict[Node, float] = dict.fromkeys(variables, 1)
    for current in walk(outputs):
        if current not in found:
            found[current] = _degree(current.op, [found[arg] for arg in current.args])
    return [found[output] for output in outputs]


def _degree(op: str, args: list[float]) -> float:
    if op == "mul":
        return sum(args)
    linear = op in ("add", "sub", "neg") or (op == "div" and not args[1]) or (op == "where" and not args[0])
    return max(args, default=0) if linear or not any(args) else math.inf


def expand(output: Node, variables: Sequence[Node]) -> Polynomial:
    """The terms of an output whose degree is finite."""
    found: dict[Node, Polynomial] = {leaf: {(i,): node(1.0)} for i, leaf in enumerate(variables)}
    for current in walk([output]):
        if current not in found and any(arg in found for arg in current.args):
            found[current] = _combine(current, [found.get(arg, _constant(arg)) for arg in current.args])
    return found.get(output, _constant(output))


def numerator(output: Node, variables: Vector) -> Polynomial | None:
    """Of a rational expression, or None if it is not one, or is too large."""
    [above] = numerators([output], variables)
    [degree] = degrees([above], variables)
    if degree > _HIGHEST_DEGREE or math.comb(int(degree) + len(variables), len(variables)) > _MOST_TERMS:
        return None
    return pruned(expand(above, variables))


def pruned(polynomial: Polynomial) -> Polynomial:
    """Without the terms that cancel whatever the parameters are."""
    prints = fingerprints(list(polynomial.values()), {})
    return {term: value for term, value in polynomial.items() if prints[value] != 0}


def degree_of(polynomial: Polynomial) -> int:
    return max(map(len, polynomial), default=0)


def coefficients_of(polynomial: Polynomial, degree: int) -> Vector:
    """Of one in the first variable alone, from the constant up."""
    return tuple(polynomial.get((0,) * power, node(0.0)) for power in range(degree + 1))


def negated(polynomial: Polynomial) -> Polynomial:
    return {term: -value for term, value in polynomial.items()}


def _constant(value: Node) -> Polynomial:
    return {} if value.value == 0 else {(): value}


def _combine(current: Node, args: list[Polynomial]) -> Polynomial:
    match current.op:
        case "add":
            return plus(*args)
        case "sub":
            return plus(args[0], negated(args[1]))
        case "neg":
            return negated(args[0])
        case "mul":
            return times(*args)
        case "div":
            return {term: value / current.args[1] for term, value in args[0].items()}
    _, then, otherwise = args
    return {t: where(current.args[0], then.get(t, 0.0), otherwise.get(t, 0.0)) for t in then | otherwise}


def plus(*parts: Polynomial) -> Polynomial:
    result: Polynomial = {}
    for part in parts:
        for term, value in part.items():
            result[term] = result.get(term, 0.0) + value
    return {term: value for term, value in result.items() if value.value != 0}


def times(first: Polynomial, second: Polynomial) -> Polynomial:
    pairs = itertools.product(first.items(), second.items())
    return plus(*({tuple(sorted(s + t)): a * b} for (s, a), (t, b) in pairs))
