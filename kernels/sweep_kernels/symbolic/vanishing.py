"""The parts of an expression that vanish with some states, and the operations that can tell how nearly."""

import math
from collections.abc import Collection, Sequence

from sweep_kernels.symbolic.graph import Node, larger, symbols_in, walk, where
from sweep_kernels.symbolic.identities import ODD_AT_ZERO
from sweep_kernels.symbolic.structure import dependents

# Beside anything larger than this, a state below 1e-120 is lost in the rounding.
TINY = 2.0**-300


def vanishing_orders(
    outputs: Sequence[Node], zeros: Collection[Node], divides: bool = True
) -> dict[Node, float]:
    """The power of `zeros` that each part goes as, if nothing cancels. A swept exponent counts as 1.

    Unless it `divides`, that is the most that it may be when only some of them vanish.
    """
    orders = dict[Node, float].fromkeys(zeros, 1.0)
    for part in (part for part in walk(outputs) if part not in orders):
        match part.op, [orders[arg] for arg in part.args]:
            case ("add" | "sub" | "neg" | "abs", of_args) | ("where", [_, *of_args]):
                orders[part] = min(of_args)
            case "mul" | "div", [a, b]:
                orders[part] = a + b if part.op == "mul" else a - b * divides
            case "sqrt" | "pow", [a, *_]:
                orders[part] = a * (0.5 if part.op == "sqrt" else part.args[1].value or 1.0)
            case op, [a] if op in ODD_AT_ZERO:
                orders[part] = max(a, 0.0)
            case _:
                orders[part] = math.inf if part.value == 0 else 0.0
    return orders


def telling_parts(outputs: Sequence[Node], zeros: Collection[Node], divides: bool = True) -> list[Node]:
    """Divisors, arguments of logarithms, and the sizes of what is compared, if they vanish with `zeros`."""
    tiny = [part for part in walk(outputs) if 0 < abs(part.value or 0.0) < TINY]
    orders, found = vanishing_orders(outputs, [*zeros, *tiny], divides), []
    for part in walk(outputs):
        operands = part.args[-1:] if part.op in ("div", "log", "log10") else ()
        if part.op in ("less", "at_most"):
            operands = tuple(arg for arg in part.args if arg.value != 0)
            # The sign of a product is the same however small its factors.
            operands = (
                operands if len(operands) > 1 or any(arg.op in ("add", "sub") for arg in operands) else ()
            )
        if operands and all(orders[arg] > 0 for arg in operands):
            found.append(larger(*map(abs, operands)))
    return found


def sensitive_parts(outputs: Sequence[Node], states: Sequence[Node]) -> list[Node]:
    """Only while one of these is tiny can it matter to `outputs` just how tiny the `states` are."""
    moving = dependents(outputs, states)
    roots = [
        abs(part.args[0]) if part.op == "sqrt" else where(part.args[1] < 1.0, abs(part.args[0]), 1.0)
        for part in walk(outputs)
        if part.op in ("sqrt", "pow") and part.args[0] in moving and (part.args[-1].value or 0.0) < 1
    ]
    # A parameter, or any other state, may be 0.
    found = [*telling_parts(outputs, symbols_in(outputs), divides=False), *roots]
    return [part for part in found if not symbols_in([part]).isdisjoint(states)]
