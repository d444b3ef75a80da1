"""Whether two expressions are the same function, however their terms are arranged.

An expression's fingerprint is its value in exact arithmetic modulo a large prime, with each symbol, and each
function of given arguments, standing for an arbitrary number. Equal fingerprints mean equal functions, but
for a chance of about 1e-15 (Schwartz, *Fast Probabilistic Algorithms for Verification of Polynomial
Identities*). Unequal ones prove nothing: this knows no trigonometry.
"""

import hashlib
import math
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

from sweep_kernels.symbolic.graph import MASKS, Node, apply, node, symbols_in, walk

# None stands for a value that is infinite or undefined.
Prints: TypeAlias = dict[Node, int | None]

PRIME = 2**61 - 1
# A constant is read as a simple fraction if it is one to within its rounding, so that 0.1 * 40 is 4.
_LARGEST_DENOMINATOR, _ROUNDING = 10**6, 1e-15
# Stoichiometry seldom has larger numbers.
_SIMPLE = 12

ODD_AT_ZERO = {"expm1", "sin", "tan", "tanh", "sinh", "asin", "atan", "erf"}
_KNOWN_VALUES: dict[tuple[str, int], int | None] = {
    **{(op, 0): 0 for op in (*ODD_AT_ZERO, "abs")},
    **{(op, 0): 1 for op in ("exp", "cos", "cosh", "erfc")},
    **{(op, 0): None for op in ("log", "log10", "lgamma")},
    **{(op, 1): 0 for op in ("log", "log10")},
    **{(op, 1): 1 for op in ("sqrt", "abs")},
}


def fingerprints(outputs: Sequence[Node], given: Mapping[Node, int | None], cancel: bool = True) -> Prints:
    """Of every node under `outputs`, with the nodes in `given` held at those values.

    Without `cancel`, a sum or a logarithm is never zero by cancellation, so each zero is exact in floats too.
    A zero factor makes a product zero, whatever the other is. A root of zero counts as not zero, because a
    state that decays as its square root does reach zero, and one that grows so does leave it.
    """
    prints: Prints = {}
    for current in walk(outputs):
        if current in given:
            prints[current] = given[current]
            continue
        args = [prints[arg] for arg in current.args]
        found = _fingerprint(current, args)
        cancelled = found == 0 and current.op in ("add", "sub", "log", "log10") and any(args)
        prints[current] = _arbitrary(current.op, *args) if cancelled and not cancel else found
    return prints


@lru_cache(maxsize=4096)
def fingerprint(whole: Node) -> int | None:
    return fingerprints([whole], {})[whole]


def are_same(a: Node, b: Node) -> bool:
    return a is b or fingerprint(a) == fingerprint(b)


def ignores(outputs: Sequence[Node], *leaves: Node, given: Mapping[Node, int] | None = None) -> bool:
    """Whether `outputs` stay the same when all of `leaves` move by one amount."""
    here, there = (
        fingerprints(outputs, {**(given or {}), **{x: _arbitrary(x.serial) + shift for x in leaves}})
        for shift in (0, 1)
    )
    unknown = [output for output in outputs if here[output] is None]
    return all(here[x] == there[x] for x in outputs) and symbols_in(unknown).isdisjoint(leaves)


def difference(whole: Node, leaf: Node, step: int) -> int | None:
    """The fingerprint of what `whole` gains as `leaf` grows by 1, from `step` past an arbitrary value."""
    before, after = (fingerprints([whole], {leaf: _arbitrary(leaf.serial) + step + k})[whole] for k in (0, 1))
    return None if before is None or after is None else (after - before) % PRIME


def simple_fraction(fingerprint: int) -> float | None:
    """The number with this fingerprint, if it is a ratio of small whole numbers."""
    for denominator in range(1, _SIMPLE + 1):
        numerator = (fingerprint * denominator + _SIMPLE) % PRIME - _SIMPLE
        if numerator <= _SIMPLE:
            return numerator / denominator
    return None


def at_zero(outputs: Sequence[Node], zeros: Collection[Node], cancel: bool = True) -> Prints:
    return fingerprints(outputs, dict.fromkeys(zeros, 0), cancel)


def specialised(outputs: Sequence[Node], values: Mapping[Node, Node]) -> dict[Node, Node]:
    """What each node becomes when some take `values`. One that is then identically 0 or 1 is a constant."""
    known = fingerprints(list(values.values()), {})
    prints = fingerprints(outputs, {part: known[value] for part, value in values.items()})
    found = dict(values)
    for current in walk(outputs):
        if current in found:
            continue
        args, value = [found[arg] for arg in current.args], prints[current]
        if all(new is old for new, old in zip(args, current.args, strict=True)):
            found[current] = current
        elif value in (0, 1) and value is not None and current.op not in MASKS:
            found[current] = node(value)
        else:
            found[current] = apply(current.op, *args, data=current.data)
    return found


def is_singular(prints: Prints) -> bool:
    """Whether anything was divided by zero, or had the logarithm of zero taken."""
    return any(
        value is None or (part.op == "div" and not prints[part.args[1]]) for part, value in prints.items()
    )


@lru_cache(maxsize=4096, typed=True)
def _arbitrary(*key: object) -> int:
    """Python's own hash is nearly additive, so that f(u + 1) - f(u) would often seem not to depend on u."""
    return int.from_bytes(hashlib.blake2b(repr(key).encode(), digest_size=16).digest()) % PRIME


@lru_cache(maxsize=4096)
def _of_constant(value: float) -> int | None:
    if not math.isfinite(value) or value == 0:
        return 0 if value == 0 else None
    decade = Fraction(10) ** math.floor(math.log10(abs(value)))
    simple = (Fraction(value) / decade).limit_denominator(_LARGEST_DENOMINATOR) * decade
    number = simple if abs(simple / Fraction(value) - 1) <= _ROUNDING else Fraction(repr(float(value)))
    return number.numerator * pow(number.denominator, -1, PRIME) % PRIME


@lru_cache(maxsize=4096)
def _inverse(number: int) -> int:
    return pow(number, -1, PRIME)


def _fingerprint(current: Node, args: list[int | None]) -> int | None:
    op = current.op
    if not args:
        return _arbitrary(op, current.serial) if current.value is None else _of_constant(current.value)
    if (op == "mul" and 0 in args) or (op == "div" and args[0] == 0):
        return 0
    if op == "where" and args[1] == args[2]:
        return args[1]
    if op in MASKS:
        return _arbitrary(op, *args)
    defined = [arg for arg in args if arg is not None]
    return _of_operation(current, defined) if len(defined) == len(args) else None


def _of_operation(current: Node, args: list[int]) -> int | None:
    match current.op, args:
        case "add", [a, b]:
            return (a + b) % PRIME
        case "sub", [a, b]:
            return (a - b) % PRIME
        case "neg", [a]:
            return -a % PRIME
        case "mul", [a, b]:
            return a * b % PRIME
        case "div", [a, b]:
            return a * _inverse(b) % PRIME if b else None
        case "where", [mask, a, b]:
            return (b + mask * (a - b)) % PRIME
        case "pow", [a, b] if a == 1 or b == 0:
            return 1
        case "pow", [0, _] if (current.args[1].value or 0.0) > 1:
            return 0
        case op, [a] if (op, a) in _KNOWN_VALUES:
            return _KNOWN_VALUES[op, a]
    return _arbitrary(current.op, current.data, *args)
