"""Products with a factor that switches them off, as in exp(50 - t) * heav(t - 50).

While it is off, the rest may overflow or be undefined, and in floating point 0 times that is NaN.
"""

from sweep_kernels.symbolic.graph import (
    MASKS,
    Node,
    Vector,
    any_of,
    equal,
    rewritten,
    symbols_in,
    walk,
    where,
)
from sweep_kernels.symbolic.structure import dependents

# These are finite wherever their arguments are.
_HARMLESS = {"add", "sub", "neg", "mul", "abs", "where", "floor", "sin", "cos", "tanh", "atan", "erf", "erfc"}


def with_gates(equations: Vector, states: Vector, time: Node) -> Vector:
    """A factor is off where a switch makes it 0. So is a parameter of 0, beside a function of the time.

    A state of 0 is not, since the product's slope in it is needed there. Nor is what has only underflowed.
    """
    moving = dependents(equations, (*states, time))
    fragile = _fragile(equations, moving)
    if not fragile:
        return equations
    driven = _fragile(equations, moving - dependents(equations, states))
    stepwise = _stepwise(equations, moving)
    switched = dependents(equations, [part for part in walk(equations) if part.op in (*MASKS, "floor")])
    # For each part, the masks of which any makes it 0, and the parameters of which it is a multiple.
    offs, amplitudes = dict[Node, list[Node]](), dict[Node, list[Node]]()

    def gated(old: Node, new: Node) -> Node:
        offs[old], amplitudes[old] = [], [old] if old.op == "symbol" and old not in moving else []
        if old in stepwise and old in switched and old.op not in MASKS:
            offs[old] = [equal(new, 0.0)]
        elif old.op == "where":
            for mask, branch in zip((new.args[0], ~new.args[0]), old.args[1:], strict=True):
                offs[old] += [mask] if branch.value == 0 else [mask & off for off in offs[branch]]
            offs[old] = [any_of(offs[old])] if offs[old] else []
        elif old.op in ("mul", "div", "neg"):
            factors = old.args if old.op == "mul" else old.args[:1]
            offs[old] = list(dict.fromkeys(off for factor in factors for off in offs[factor]))
            amplitudes[old] = list(dict.fromkeys(k for factor in factors for k in amplitudes[factor]))
        if old.op not in ("mul", "div") or old in stepwise:
            return new
        masks = []
        for factor, other in (old.args, old.args[::-1])[: 1 + (old.op == "mul")]:
            if other in fragile or (old.op == "div" and other in moving):
                masks += offs[factor]
            if other in driven:
                # In k * (exp(t / k) - 1), the limit is not 0.
                masks += [equal(k, 0.0) for k in amplitudes[factor] if k not in symbols_in([other])]
        return where(any_of(masks), 0.0, new) if masks else new

    return rewritten(equations, gated)


def _fragile(equations: Vector, moving: set[Node]) -> set[Node]:
    """The parts that may be infinite or undefined for some values of the `moving` ones."""
    sources = [
        part
        for part in walk(equations)
        if part in moving
        and part.args
        and part.op not in (*_HARMLESS, *MASKS)
        and (part.op != "div" or part.args[1] in moving)
    ]
    return dependents(equations, sources)


def _stepwise(equations: Vector, moving: set[Node]) -> set[Node]:
    """The parts that change only by jumps."""
    found = set[Node]()
    for part in walk(equations):
        # heav(a) and sign(a) pass on a NaN, in where(a == a, 0, a) and 0 * a.
        keeps_nan = part.op == "where" and part.args[0].op == "equal" and len(set(part.args[0].args)) == 1
        args = part.args[1:2] if keeps_nan else part.args
        is_zero = part.op == "mul" and part.args[0].value == 0
        if part not in moving or part.op in (*MASKS, "floor") or is_zero or (args and found.issuperset(args)):
            found.add(part)
    return found
