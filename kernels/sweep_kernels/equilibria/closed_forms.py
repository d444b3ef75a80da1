"""A face of up to three species in closed form, as a graph without branches.

A closed form loses accuracy near a singular face, a repeated eigenvalue or a change of class. Each
result therefore comes with a mask of where it is sure, and the general method takes the other sets.
"""

import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from sweep_kernels.equilibria.community import Community
from sweep_kernels.equilibria.records import ABSENT, PENDING, SADDLE, STABLE, UNSTABLE
from sweep_kernels.symbolic.graph import Node, Vector, any_of, equal, larger, node, smaller, total, where
from sweep_kernels.symbolic.sizes import ROUNDING, term_sizes

# The most by which cancellation may magnify rounding, and the least relative distance from the boundary.
_MOST_LOSS = 1e5
_LEAST_GAP = 1e-7
# Within this range no product of coefficients overflows or underflows.
_RANGE = 1e40
_HALLEY_STEPS = 3


class Root(NamedTuple):
    real: Node
    imag: Node = node(0.0)

    @property
    def size(self) -> Node:
        return abs(self.real) if self.imag.value == 0 else abs(self.real) + abs(self.imag)


def describe_face(community: Community, face: tuple[int, ...], is_map: bool) -> Vector:
    """The class (or PENDING), whether it is feasible, `leading`, the state, and the eigenvalues' parts."""
    a = community.interactions
    determinant = _minor(a, face)
    state = _cramer(community, face, determinant)
    present = [state[i] for i in face]
    checks = [size < _MOST_LOSS * abs(x) for x, size in zip(present, term_sizes(present), strict=True)]
    rates = [
        community.growth[i] + total(_product([a[i][j], state[j]]) for j in face)
        for i in range(len(a))
        if i not in face
    ]
    roots = list(map(Root, rates))
    for group in _groups(a, face):
        found, sure = _spectrum(a, state, group)
        roots += found
        checks += sure
    scale = total([float(is_map), *term_sizes(rates, present), *(root.size for root in roots[len(rates) :])])
    roots = [Root(root.real + float(is_map), root.imag) for root in roots]
    stability, leading, gap = _classify(roots, is_map)
    singular = equal(term_sizes([determinant])[0], 0.0)
    stability = where(singular, ABSENT, where(_all([*checks, gap > _LEAST_GAP * scale]), stability, PENDING))
    return (
        where(_in_range(community), stability, PENDING),
        where(singular | any_of(x < 0.0 for x in present), 0.0, 1.0),
        *(where(singular, math.nan, part) for part in (leading, *state, *itertools.chain(*roots))),
    )


def _all(masks: Iterable[Node]) -> Node:
    return reduce(operator.and_, masks)


def _in_range(community: Community) -> Node:
    sizes = term_sizes([entry for entry in community.coefficients if entry.value != 0] or [node(0.0)])
    return _all(equal(size, 0.0) | ((size > 1 / _RANGE) & (size < _RANGE)) for size in sizes)


def _product(factors: Sequence[Node]) -> Node:
    """Interactions that the model lacks cost nothing."""
    return node(0.0) if any(f.value == 0 for f in factors) else reduce(operator.mul, factors, node(1.0))


def _determinant(matrix: Sequence[Sequence[Node]]) -> Node:
    result = node(0.0 if matrix else 1.0)
    for i, line in enumerate(matrix):
        term = _product([line[0], _determinant([other[1:] for k, other in enumerate(matrix) if k != i])])
        result = result - term if i % 2 else result + term
    return result


def _minor(a: Sequence[Vector], species: Sequence[int]) -> Node:
    return _determinant([[a[i][j] for j in species] for i in species])


def _cramer(community: Community, face: tuple[int, ...], determinant: Node) -> list[Node]:
    state = [node(0.0) for _ in community.growth]
    for k in face:
        swapped = [
            [community.growth[i] if j == k else community.interactions[i][j] for j in face] for i in face
        ]
        state[k] = -_determinant(swapped) / determinant
    return state


def _groups(a: Sequence[Vector], face: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The sets of species that all affect one another. Each has eigenvalues of its own."""
    reaches = {(i, j) for i in face for j in face if i == j or a[i][j].value != 0}
    reaches |= {(i, k) for i, j in reaches for k in face if (j, k) in reaches}
    return sorted({tuple(j for j in face if {(i, j), (j, i)} <= reaches) for i in face})


def _spectrum(
    a: Sequence[Vector], state: list[Node], group: tuple[int, ...]
) -> tuple[list[Root], list[Node]]:
    """The eigenvalues of diag(state) a on a group, and masks of where they are accurate."""
    sums = [
        total(
            _product([_minor(a, part), *(state[i] for i in part)])
            for part in itertools.combinations(group, k)
        )
        for k in range(1, len(group) + 1)
    ]
    if len(group) == 1:
        return [Root(sums[0])], []
    sizes = term_sizes(sums, [state[i] for i in group])

    def bound(root: Root) -> Node:
        return reduce(lambda value, size: value * root.size + size, sizes, node(1.0))

    if len(group) == 2:
        roots, checks = _quadratic(*sums), []
    else:
        roots = _cubic(*sums)
        checks = [abs(_cubic_value(roots[0].real, *sums)) <= ROUNDING * bound(roots[0])]
    for root in roots:
        gaps = [
            Root(root.real - other.real, root.imag - other.imag).size for other in roots if other is not root
        ]
        checks.append(bound(root) < _MOST_LOSS * _product([root.size, *gaps]))
    return roots, checks


def _quadratic(trace: Node, product: Node) -> list[Root]:
    mean = 0.5 * trace
    discriminant = mean * mean - product
    spread, turning = abs(discriminant) ** 0.5, discriminant < 0.0
    far, imag = mean + where(mean < 0.0, -spread, spread), where(turning, spread, 0.0)
    return [Root(where(turning, mean, far), imag), Root(where(turning, mean, product / far), 0.0 - imag)]


def _cubic_value(x: Node, trace: Node, pairs: Node, product: Node) -> Node:
    return ((x - trace) * x + pairs) * x - product


def _cubic(trace: Node, pairs: Node, product: Node) -> list[Root]:
    """The real root that stands furthest from the others comes first, and is then divided out."""
    mean = trace * (1 / 3)
    p, q = pairs - trace * mean, _cubic_value(mean, trace, pairs, product)
    distance = _positive_root(p, abs(q))
    x = mean + where(q < 0.0, distance, -distance)
    # A Newton step gives a small root back the digits that the shift took.
    x = x - _cubic_value(x, trace, pairs, product) / ((3.0 * x - 2.0 * trace) * x + pairs)
    # Division is stable from the constant term for a large root, and from the other end for a small one.
    large, inverse = abs(x * x * x) > abs(product), 1.0 / x
    rest = where(large, (pairs - product * inverse) * inverse, trace - x)
    return [Root(x), *_quadratic(rest, where(large, product * inverse, pairs - x * rest))]


def _positive_root(p: Node, q: Node) -> Node:
    """Of u^3 + p u = q, by Halley's method from above."""
    cube_root = q ** (1 / 3)
    u = where(p > 0.0, smaller(cube_root, q / p), (cube_root * cube_root - p) ** 0.5)
    for _ in range(_HALLEY_STEPS):
        value, slope = (u * u + p) * u - q, 3.0 * (u * u) + p
        u = u - value * slope / (slope * slope - 3.0 * u * value)
    return u


def _classify(roots: list[Root], is_map: bool) -> tuple[Node, Node, Node]:
    """The class, the leading rate, and the least distance from the boundary."""
    rates = [_modulus(root) if is_map else root.real for root in roots]
    boundary, leading = float(is_map), larger(*rates)
    kind = where(leading < boundary, STABLE, where(smaller(*rates) > boundary, UNSTABLE, SADDLE))
    turning = any_of(root.imag > 0.0 for root in roots if root.imag.value != 0)
    return kind + where(turning, 1.0, 0.0), leading, smaller(*(abs(rate - boundary) for rate in rates))


def _modulus(root: Root) -> Node:
    return root.size if root.imag.value == 0 else (root.real * root.real + root.imag * root.imag) ** 0.5
