"""Finding a shared matrix times the state among a large model's sums, so that it can be a loop.

Written out, thirty-odd species' worth of products outgrows the processor's instruction caches. The loop
adds the same terms in the same order.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

from sweep_kernels.symbolic.graph import Node, Vector, substitute, walk
from sweep_kernels.symbolic.structure import dependents

# Sums at a time: enough to keep two multiply-add units busy, and few enough for sixteen registers.
SIDE_BY_SIDE = 10
_SHORTEST = 12


class Products(NamedTuple):
    """Its operand k gains uniform row `rows[k] + j` times argument `argument + j`, for each j."""

    rows: tuple[int, ...]
    argument: int
    length: int


class _Sum(NamedTuple):
    start: Node
    row: int
    argument: int
    length: int


def with_matrix_products(outputs: Vector) -> Vector:
    sums = {end: found for end, found in _sums(outputs).items() if found.length >= _SHORTEST}
    waiting, alike = dependents(outputs, list(sums)), defaultdict(list)
    for end, found in sums.items():
        if found.start not in waiting:
            alike[found.argument, found.length].append(end)
    results: dict[Node, Node] = {}
    for (argument, length), ends in alike.items():
        loops = -(-len(ends) // SIDE_BY_SIDE)
        for together in (ends[i::loops] for i in range(loops)):
            products = Products(tuple(sums[end].row for end in together), argument, length)
            loop = Node("products", tuple(sums[end].start for end in together), products)
            results |= {end: Node("result", (loop,), k) for k, end in enumerate(together)}
    return substitute(outputs, results)


def _sums(outputs: Vector) -> dict[Node, _Sum]:
    """Each run of terms in which the row and the argument both count up, by its last addition."""
    parts, sums = list(walk(outputs)), dict[Node, _Sum]()
    uses = Counter([*outputs, *(arg for part in parts for arg in part.args)])
    for part in (part for part in parts if part.op == "add"):
        before, term = part.args
        factors = {arg.op: arg.data for arg in term.args if term.op == "mul" and uses[term] == 1}
        row, argument = factors.get("uniform"), factors.get("argument")
        if not (isinstance(row, int) and isinstance(argument, int)):
            continue
        run = sums.get(before) if uses[before] == 1 else None
        if run and (run.row + run.length, run.argument + run.length) == (row, argument):
            sums[part] = sums.pop(before)._replace(length=run.length + 1)
        # Of two products in one sum, the first is the one that is fused.
        elif before.op != "mul":
            sums[part] = _Sum(before, row, argument, 1)
    return sums
