"""Dense output: a step as one polynomial for each state, in the share of the step that has gone."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TypeAlias

from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.symbolic.graph import Node, Operand, Vector, apply, equal, node, total, where

# Its coefficients, lowest power first.
Polynomial: TypeAlias = Vector

# Bisection alone would have reached the last bit by then.
_MOST_TRIALS = 120


def value(polynomial: Polynomial, share: Operand) -> Node:
    return reduce(lambda so_far, coefficient: so_far * share + coefficient, reversed(polynomial))


def derivative(polynomial: Polynomial) -> Polynomial:
    return tuple(coefficient * float(k) for k, coefficient in enumerate(polynomial))[1:]


def mean(polynomial: Polynomial) -> Node:
    return total(coefficient * (1 / (k + 1)) for k, coefficient in enumerate(polynomial))


def shortened(polynomials: Sequence[Polynomial], share: Node) -> tuple[Polynomial, ...]:
    """For a step that is only `share` as long."""
    powers = [node(1.0)]
    while len(powers) < max(map(len, polynomials)):
        powers.append(powers[-1] * share)
    return tuple(tuple(map(Node.__mul__, polynomial, powers)) for polynomial in polynomials)


def from_nested(terms: Sequence[Node]) -> Polynomial:
    """a + s (b + (1 - s) (c + s (d + (1 - s) (...)))), the form in which interpolants are published."""
    found: Polynomial = (terms[-1],)
    for k in reversed(range(len(terms) - 1)):
        if k % 2:
            found = (terms[k] + found[0], *map(Node.__sub__, found[1:], found), -found[-1])
        else:
            found = (terms[k], *found)
    return found


def root(
    function: Callable[[Node], Node], bracket: tuple[Node, Node], ends: tuple[Node, Node], wanted: Node
) -> Node:
    """Where `function`, which falls through zero from one of `ends` to the other, is within 1 of zero.

    By regula falsi as in Anderson and Bjorck, *A New High Order Method of Regula Falsi Type*. If rounding
    keeps it from coming so near, the answer is the first point beyond.
    """

    def narrowed(carried: Vector) -> tuple[Node, Vector]:
        old, at_old, new, at_new, _, trials = carried
        guess = new - at_new * ((new - old) / (at_new - at_old))
        # Every fourth is a bisection, which bounds the worst case.
        usable = ((guess - old) * (guess - new) < 0.0) & (
            (trials < 8.0) | (trials > 4.0 * apply("floor", 0.25 * trials))
        )
        guess = where(usable, guess, 0.5 * (old + new))
        found = function(guess)
        same_side, damping = found * at_new > 0.0, 1.0 - found / at_new
        at_old = where(same_side, at_old * where(damping > 0.0, damping, 0.5), at_new)
        spent = equal(guess, old) | equal(guess, new) | (trials >= _MOST_TRIALS)
        old = where(same_side, old, new)
        answer = where(found > 1.0, old, guess)
        return (abs(found) > 1.0) & ~spent, (old, at_old, guess, found, answer, trials + 1.0)

    start = (bracket[0], ends[0], bracket[1], ends[1], bracket[1], 0.0)
    return while_any(wanted, start, narrowed)[4]
