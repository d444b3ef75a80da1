"""Units in which a system of polynomials is well balanced."""

import itertools
from collections.abc import Sequence

from sweep_kernels.equilibria.complexes import Complex, solved
from sweep_kernels.equilibria.polynomials import Polynomial
from sweep_kernels.symbolic.graph import Node, Vector, apply, equal, node, total, where


def balanced(polynomials: Sequence[Polynomial]) -> tuple[Vector, list[Polynomial]]:
    """Units for the unknowns and the equations that bring the coefficients nearest to 1."""
    count = len(polynomials)
    # Units that the equations leave open are 1.
    normal = [[node(1e-9 * (i == j)) for j in range(count + 1)] for i in range(count)]
    means = []
    for polynomial in polynomials:
        weights = [where(equal(c, 0.0), 0.0, 1.0) for c in polynomial.values()]
        table = [
            [*(node(term.count(j)) for j in range(count)), apply("log", where(equal(c, 0.0), 1.0, abs(c)))]
            for term, c in polynomial.items()
        ]
        means.append(
            [
                total(map(Node.__mul__, weights, column)) / total(weights)
                for column in zip(*table, strict=True)
            ]
        )
        for weight, line in zip(weights, table, strict=True):
            for i, j in itertools.product(range(count), range(count + 1)):
                normal[i][j] += weight * (line[i] - means[-1][i]) * (line[j] - means[-1][j])
    logs = [-z.real for z in solved([list(map(Complex, line)) for line in normal])[0]]
    scaled = []
    for polynomial, mean in zip(polynomials, means, strict=True):
        level = mean[-1] + total(map(Node.__mul__, logs, mean))
        scaled.append(
            {term: c * apply("exp", total(logs[j] for j in term) - level) for term, c in polynomial.items()}
        )
    return tuple(apply("exp", log) for log in logs), scaled
