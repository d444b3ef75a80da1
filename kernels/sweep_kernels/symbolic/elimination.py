"""Gaussian elimination planned on a matrix's pattern, so that entries which are always zero cost nothing.

The pivots are on the diagonal, in the order of Markowitz, *The Elimination Form of the Inverse*.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sweep_kernels.symbolic.graph import Node, Vector

# Values of `length` that stand for the other two operations.
SCALE, INVERT = 0, -1


class Operation(NamedTuple):
    """cells[target + j] -= factors[factor] * cells[source + j], for j below `length`.

    SCALE multiplies the target by the factor, and INVERT takes its reciprocal.
    """

    target: int
    factor: int
    source: int = 0
    length: int = SCALE


class Elimination(NamedTuple):
    """`entries` gives each cell's (row, column). `factorise` works on those cells, which are its own factors.

    `solve` then takes them as factors, and turns a right-hand side into the solution.
    """

    entries: tuple[tuple[int, int], ...]
    factorise: tuple[Operation, ...]
    solve: tuple[Operation, ...]


def planned(size: int, pattern: Collection[tuple[int, int]]) -> Elimination:
    order, right, below = _fill_in(size, pattern)
    rank = {p: k for k, p in enumerate(order)}
    entries = [(p, p) for p in order] + [(p, j) for p in order for j in right[p]]
    entries += [(i, p) for p in order for i in below[p]]
    entries.sort(key=lambda entry: (rank[entry[0]], rank[entry[1]]))
    cell = {entry: k for k, entry in enumerate(entries)}
    factorise, forward, backward = list[Operation](), [], []
    for p in order:
        factorise.append(Operation(cell[p, p], 0, length=INVERT))
        columns = sorted(right[p], key=rank.__getitem__)
        for i in sorted(below[p]):
            factorise.append(Operation(cell[i, p], cell[p, p]))
            factorise += _runs([(cell[i, j], cell[p, j]) for j in columns], cell[i, p])
            forward.append(Operation(i, cell[i, p], p, 1))
    for p in reversed(order):
        backward.append(Operation(p, cell[p, p]))
        backward += [Operation(i, cell[i, p], p, 1) for i in order if p in right[i]]
    return Elimination(tuple(entries), tuple(factorise), tuple(forward + backward))


def work_of(size: int, pattern: Collection[tuple[int, int]]) -> tuple[int, int]:
    """The operations that it takes to factorise, and to solve once."""
    _, right, below = _fill_in(size, pattern)
    counts = [(len(columns), len(rows)) for columns, rows in zip(right, below, strict=True)]
    return sum(1 + (a + 1) * b for a, b in counts), sum(1 + a + b for a, b in counts)


def carried_out(operations: Sequence[Operation], cells: Sequence[Node], factors: Vector = ()) -> Vector:
    found = list(cells)
    known = factors or found
    for target, factor, source, length in operations:
        if length in (INVERT, SCALE):
            found[target] = 1.0 / found[target] if length == INVERT else found[target] * known[factor]
        for j in range(length):
            found[target + j] -= known[factor] * found[source + j]
    return tuple(found)


def _fill_in(
    size: int, pattern: Collection[tuple[int, int]]
) -> tuple[list[int], list[set[int]], list[set[int]]]:
    """The order of the pivots, and for each the columns to its right and the rows below it that are used."""
    right, below = [set[int]() for _ in range(size)], [set[int]() for _ in range(size)]
    for i, j in pattern:
        if i != j:
            right[i].add(j)
            below[j].add(i)
    order, left = [], list(range(size))
    while left:
        order.append(p := min(left, key=lambda k: len(right[k]) * len(below[k])))
        left.remove(p)
        for i in below[p]:
            right[i] = (right[i] | right[p]) - {i, p}
        for j in right[p]:
            below[j] = (below[j] | below[p]) - {j, p}
    return order, right, below


def _runs(pairs: list[tuple[int, int]], factor: int) -> list[Operation]:
    """Neighbouring (target, source) pairs as one operation, which keeps a dense matrix's plan short."""
    starts = [k for k, (a, b) in enumerate(pairs) if k == 0 or pairs[k - 1] != (a - 1, b - 1)]
    ends = [*starts[1:], len(pairs)]
    return [
        Operation(pairs[k][0], factor, pairs[k][1], end - k) for k, end in zip(starts, ends, strict=False)
    ]
