"""Equations taken apart: a product is zero where a factor is, and what enters linearly is solved for.

Most models come down to a few branches, each with one unknown or none.
"""

from collections.abc import Iterator
from typing import NamedTuple

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, node, symbols_in, walk
from sweep_kernels.symbolic.identities import are_same, at_zero, fingerprint, ignores, specialised
from sweep_kernels.symbolic.quotients import factors_of, is_plain
from sweep_kernels.symbolic.secants import secant_slope

# Each branch is compiled, and each substitution makes the rest larger.
_MOST_BRANCHES, _MOST_NODES = 48, 3000


class Branch(NamedTuple):
    """Where the `equations` in the `unknowns` are zero, `states` is a root. Unless one of `guards` is zero.

    A branch with no `states` has no root, and is there for its guards.
    """

    equations: Vector
    unknowns: Vector
    states: Vector
    guards: Vector = ()


class _Intractable(Exception):
    """There is a line of roots, or too much to write down."""


def branches_of(equations: Vector, states: Vector, solves: bool) -> list[Branch] | None:
    """Between them they have every root. Unless it `solves`, it only splits products."""
    found: list[Branch] = []
    try:
        for branch in _split(Branch(equations, states, states), frozenset(), solves):
            found.append(branch)
            if sum(bool(branch.states) for branch in found) > _MOST_BRANCHES:
                return None
    except _Intractable:
        return None
    return found


def _moves(expression: Node, unknowns: Vector) -> bool:
    used = symbols_in([expression])
    return any(x in used and not ignores([expression], x) for x in unknowns)


def _split(branch: Branch, nonzero: frozenset[Node], solves: bool) -> Iterator[Branch]:
    equations, unknowns = branch.equations, branch.unknowns
    constants = [g for g in equations if not _moves(g, unknowns)]
    if contradictions := [g for g in constants if fingerprint(g) != 0]:
        yield Branch((), (), (), (*branch.guards, *_fixed(contradictions[:1], unknowns)))
        return
    if constants or sum(1 for _ in walk(equations)) > _MOST_NODES:
        raise _Intractable
    for i, g in enumerate(equations):
        for x in (x for x in unknowns if x in symbols_in([g]) and at_zero([g], [x])[g] == 0):
            if (rest := secant_slope(g, [x], node(0.0))) is not None and not _is_steep(g, x):
                yield from () if x in nonzero else _split(_solved(branch, i, x, node(0.0)), nonzero, solves)
                yield from _split(_with(branch, i, rest), nonzero | {x}, solves)
                return
        factors = {
            fingerprint(f): f
            for f in factors_of(g).above
            if _moves(f, unknowns) and f.op not in ("exp", "cosh")
        }
        if len(factors) > 1:
            for factor in factors.values():
                yield from _split(_with(branch, i, factor), nonzero, solves)
            return
    if not solves or not (pivots := list(_pivots(branch))):
        yield branch
        return
    _, i, x, slope, rest = min(pivots, key=lambda pivot: pivot[0])
    moving = [f for f in factors_of(slope).above if _moves(f, unknowns)]
    guards = _fixed([f for f in factors_of(slope).above if f not in moving and f.value is None], unknowns)
    solved = _solved(branch, i, x, -rest / slope)
    yield from _split(solved._replace(guards=(*branch.guards, *guards)), nonzero, solves)
    # Where its slope is zero too, the equation leaves the state open. A sum of exponentials never is.
    for factor in (f for f in moving if is_plain(f) and f not in nonzero):
        others = [g for k, g in enumerate(equations) if k != i]
        if any(_moves(g, (x,)) for g in others):
            yield from _split(_with(branch, i, factor), nonzero, solves)


def _fixed(constants: list[Node], unknowns: Vector) -> Vector:
    """They ignore the unknowns, but may still mention them."""
    found = specialised(constants, dict.fromkeys(unknowns, node(0.618)))
    return tuple(found[constant] for constant in constants)


def _is_steep(equation: Node, x: Node) -> bool:
    """A root or a power of the state is zero with it, but leaves no quotient that is simpler."""
    bases = [part.args[0] for part in walk([equation]) if part.op in ("pow", "sqrt", "abs")]
    vanishes = any(at_zero([base], [x])[base] == 0 for base in bases)
    return vanishes and not any(factor is x for factor in factors_of(equation).above)


def _pivots(branch: Branch) -> Iterator[tuple[tuple[int, ...], int, Node, Node, Node]]:
    """Each equation that is slope * x + rest, after what it would cost to solve it for that x."""
    for i, g in enumerate(branch.equations):
        for x in (x for x in branch.unknowns if x in symbols_in([g])):
            [slope] = directional([g], {x: node(1.0)})
            there = specialised([slope, g], {x: node(0.0)})
            slope, rest = there[slope], there[g]
            if fingerprint(slope) and fingerprint(rest) is not None and are_same(g, slope * x + rest):
                moving = [f for f in factors_of(slope).above if _moves(f, branch.unknowns)]
                # A state that is in no other function keeps the others linear in what they were.
                curved = sum(_is_curved(other, x) for other in branch.equations)
                others = sum(_moves(g, (y,)) for y in branch.unknowns)
                yield (curved * (others > 1), any(map(is_plain, moving)), others), i, x, slope, rest


def _is_curved(equation: Node, x: Node) -> bool:
    return _moves(directional([equation], {x: node(1.0)})[0], (x,))


def _with(branch: Branch, i: int, equation: Node) -> Branch:
    return branch._replace(equations=(*branch.equations[:i], equation, *branch.equations[i + 1 :]))


def _solved(branch: Branch, i: int, x: Node, value: Node) -> Branch:
    others = [*branch.equations[:i], *branch.equations[i + 1 :]]
    found = specialised([*others, *branch.states], {x: value})
    unknowns = tuple(y for y in branch.unknowns if y is not x)
    return Branch(
        tuple(map(found.__getitem__, others)),
        unknowns,
        tuple(map(found.__getitem__, branch.states)),
        branch.guards,
    )
