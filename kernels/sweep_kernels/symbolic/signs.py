"""Which states cannot go below zero, shown by interval arithmetic on each set's own parameters."""

import math
from collections.abc import Mapping

import numpy as np

from sweep_kernels.symbolic.graph import Node, Vector, node, walk
from sweep_kernels.symbolic.identities import at_zero, fingerprint, is_singular, specialised
from sweep_kernels.symbolic.intervals import Range, between, range_of
from sweep_kernels.symbolic.quotients import factors_of, product, terms_of
from sweep_kernels.symbolic.structure import dependents


def never_outward(equations: Vector, states: Vector, time: Node, floors: Vector, is_map: bool) -> Vector:
    """For each state, a mask: it cannot leave zero downwards while every state is above its floor.

    A floor is 0 or minus infinity. States for which this holds with floors of 0 keep their sign together.
    """
    given = {state: Range(floor, node(math.inf)) for state, floor in zip(states, floors, strict=True)}
    given[time], masks = between(0.0, math.inf), []
    for equation, state in zip(equations, states, strict=True):
        edge = equation if is_map else specialised([equation], {state: node(0.0)})[equation]
        # In x * (1 - 2 / x), the factor x does not stop it.
        hidden = not is_map and is_singular(at_zero([equation], [state]))
        masks.append(range_of(_collected(equation if hidden else edge, given), given).low >= 0.0)
    return tuple(masks)


def never_positive(whole: Node) -> set[Node] | None:
    """The symbols that must not be negative for its form to show that. None if it does not."""
    signs: dict[Node, tuple[float, set[Node]]] = {}
    for part in walk([whole]):
        known = [signs[arg] for arg in part.args[part.op == "where" :]]
        of_args, needs = [sign for sign, _ in known], set().union(*(symbols for _, symbols in known))
        if not part.args:
            signs[part] = (1.0, {part}) if part.value is None else (float(np.sign(part.value)), set())
        elif part.op in ("exp", "abs", "sqrt", "cosh") or (part.op == "mul" and part.args[0] is part.args[1]):
            signs[part] = 1.0, set()
        elif part.op in ("add", "sub", "neg", "where"):
            of_args[-1] *= -1 if part.op in ("sub", "neg") else 1
            signs[part] = (
                (math.nan if min(of_args) * max(of_args) < 0 else float(np.sign(sum(of_args)))),
                needs,
            )
        elif part.op in ("mul", "div"):
            signs[part] = of_args[0] * of_args[1], needs
        else:
            signs[part] = known[0] if part.op == "pow" and of_args[0] > 0 else (math.nan, needs)
    return signs[whole][1] if signs[whole][0] <= 0 else None


def _collected(whole: Node, leaves: Mapping[Node, Range]) -> Node:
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
