"""Curves on which no smooth test holds, made by joining their points on the sides of neighbouring cells."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sweep_kernels.compiler.jit import Floats, Ints

_ON_LINE = 1e-4


def linked(positions: Floats) -> Iterator[Ints]:
    """Rows in order along each curve, from fractional indices (point, axis). A lone point is no curve."""
    # Mirror-image equilibria bifurcate at the same place.
    rows = np.unique(positions.round(4), axis=0, return_index=True)[1]
    yield from (rows[chain] for chain in _chains(_links(positions[rows]), len(rows)))


def _links(positions: Floats) -> set[tuple[int, int]]:
    """Points lie on the sides of cells, so a curve joins those of one cell."""
    cells = defaultdict(list)
    for index, position in enumerate(positions):
        for cell in itertools.product(
            *({int(np.floor(p - _ON_LINE)), int(np.floor(p + _ON_LINE))} for p in position)
        ):
            cells[cell].append(index)
    links = set()
    for members in cells.values():
        pairs = sorted(
            itertools.combinations(members, 2),
            key=lambda ab: float(np.hypot(*(positions[ab[0]] - positions[ab[1]]))),
        )
        lonely = set(members)
        for a, b in pairs:
            if {a, b} <= lonely or (len(lonely) == 1 and lonely & {a, b}):
                links.add((a, b))
                lonely -= {a, b}
    return links


def _chains(links: set[tuple[int, int]], count: int) -> Iterator[list[int]]:
    """As long as they can be."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for a, b in links:
        neighbours[a].add(b)
        neighbours[b].add(a)
    for start in sorted(range(count), key=lambda index: len(neighbours[index]) % 2 == 0):
        while neighbours[start]:
            chain = [start]
            while neighbours[chain[-1]]:
                chain.append(neighbours[chain[-1]].pop())
                neighbours[chain[-1]].remove(chain[-2])
            yield chain
