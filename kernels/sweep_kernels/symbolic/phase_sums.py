"""Sums over a network of phases, in which n oscillators need n sines, and not one for each pair.

The sum of c sin(b - a) over the phases b is cos(a) times the sum of c sin(b), less sin(a) times that of
c cos(b). With equal couplings, all the oscillators share those two sums: Kuramoto's order parameter.
"""

from collections import Counter
from typing import NamedTuple

from sweep_kernels.symbolic.graph import Node, Vector, apply, node, rewritten, total, walk
from sweep_kernels.symbolic.structure import Once, dependents

# A shorter sum keeps the digits of a small difference between two phases.
_FEWEST_TERMS = 12
_SUMS = ("add", "sub", "neg")

# A term of a sum, and whether it is added.
_Signed = tuple[Node, bool]


class _Wave(NamedTuple):
    factor: Node
    op: str
    angle: list[_Signed]


def with_phase_sums(equations: Vector, states: Vector) -> Vector:
    parts = list(walk(equations))
    if sum(part.op in ("sin", "cos") for part in parts) < _FEWEST_TERMS**2 / 2:
        return equations
    moving = dependents(equations, states)
    whole = {*equations, *(arg for part in parts if part.op not in _SUMS for arg in part.args)}

    def change(old: Node, new: Node) -> Node:
        return _factored(new, moving) if old in whole and old.op in _SUMS else new

    once = Once()
    return rewritten(rewritten(equations, change), lambda _, new: once(new))


def _terms(whole: Node) -> list[_Signed]:
    found, stack = [], [(whole, True)]
    while stack:
        part, is_added = stack.pop()
        if part.op in _SUMS:
            stack += [(part.args[-1], is_added == (part.op == "add"))] + [
                (x, is_added) for x in part.args[:-1]
            ]
        else:
            found.append((part, is_added))
    return found


def _sum_of(terms: list[_Signed]) -> Node:
    return total(x if is_added else -x for x, is_added in terms)


def _as_wave(term: Node, is_added: bool) -> _Wave | None:
    factor = node(1.0 if is_added else -1.0)
    while term.op in ("mul", "div"):
        is_last = term.op == "mul" and term.args[1].op in ("sin", "cos")
        term, factor = term.args[is_last], apply(term.op, factor, term.args[not is_last])
    return _Wave(factor, term.op, _terms(term.args[0])) if term.op in ("sin", "cos") else None


def _factored(whole: Node, moving: set[Node]) -> Node:
    left, found = [(term, _as_wave(*term)) for term in _terms(whole)], list[Node]()
    while counts := Counter(
        x for _, wave in left if wave for x in dict.fromkeys(wave.angle) if x[0] in moving
    ):
        [(shared, count)] = counts.most_common(1)
        if count < _FEWEST_TERMS:
            break
        found.append(_expanded([wave for _, wave in left if wave and shared in wave.angle], shared))
        left = [(term, wave) for term, wave in left if not (wave and shared in wave.angle)]
    return total([_sum_of([term for term, _ in left]), *found]) if found else whole


def _expanded(waves: list[_Wave], shared: _Signed) -> Node:
    values, slopes = [], []
    for factor, op, angle in waves:
        place = angle.index(shared)
        sine, cosine = (apply(op, _sum_of(angle[:place] + angle[place + 1 :])) for op in ("sin", "cos"))
        values.append(factor * (sine if op == "sin" else cosine))
        slopes.append(factor * (cosine if op == "sin" else -sine))
    turn = _sum_of([shared])
    return apply("cos", turn) * total(values) + apply("sin", turn) * total(slopes)
