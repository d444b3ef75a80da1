"""Every real root of two polynomials in x and y, from one polynomial in a mixture u of the two.

At a root, Bezout's matrix of the pair is singular, and its null vector is (1, y, y^2, ...). So its
determinant gives u, and two of its cofactors give y. If rounding blurs one, the homotopy takes over.
"""

from collections.abc import Sequence
from functools import cache, cached_property, reduce

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.homotopy import Homotopy
from sweep_kernels.equilibria.polynomials import (
    Polynomial,
    coefficients_of,
    degree_of,
    negated,
    plus,
    pruned,
    times,
)
from sweep_kernels.equilibria.real_roots import roots_of_each
from sweep_kernels.equilibria.scaling import balanced
from sweep_kernels.symbolic.graph import Node, Vector, node
from sweep_kernels.symbolic.sizes import ROUNDING, term_sizes

# Beyond this the determinant's coefficients seldom say where its roots are.
_HIGHEST_DEGREE = 4
# In balanced units, u = x - _SHEAR * y. No symmetry gives two roots the same u.
_SHEAR = 0.4142
# Of a root's size: how well it must be known for Newton's method to finish it.
_SHARP = 1e-5


class Resultant:
    @staticmethod
    def suits(polynomials: Sequence[Polynomial]) -> bool:
        return len(polynomials) == 2 and 2 <= max(map(degree_of, polynomials)) <= _HIGHEST_DEGREE

    def __init__(self, polynomials: Sequence[Polynomial], parameters: Vector) -> None:
        self._system = polynomials, parameters
        (x_unit, y_unit), _ = balanced(polynomials)
        shear, size = _SHEAR * x_unit / y_unit, max(map(degree_of, polynomials))
        parts = _eliminated(*(_sheared(p, shear, size) for p in polynomials))
        self._degree = degree_of(parts[0])
        values = [c for part in parts for c in coefficients_of(part, max(map(degree_of, parts)))]
        self._coefficients = Formulas([shear, *values, *term_sizes(values, [shear])], parameters)

    @cached_property
    def _homotopy(self) -> Homotopy:
        return Homotopy(*self._system)

    def __call__(self, parameters: Floats) -> tuple[Floats, Mask]:
        """As `Homotopy` gives them."""
        roots, unsure = self._roots(parameters)
        if unsure.any():
            ends, lost = self._homotopy(parameters[:, unsure])
            roots = np.concatenate([roots, np.full((len(ends) - len(roots), *roots.shape[1:]), np.nan)])
            roots[..., unsure], unsure[unsure] = ends, lost
        return roots, unsure

    def _roots(self, parameters: Floats) -> tuple[Floats, Mask]:
        shear, *_ = found = self._coefficients(parameters)
        # By (value or magnitude, power, set).
        determinant, below, above = found[1:].reshape(2, 3, -1, len(shear)).swapaxes(0, 1)
        u, unsure = roots_of_each(determinant[:, : self._degree + 1])
        u = u[~np.isnan(u).all(axis=1)]
        divisor = polyval(u, below[0], False)
        y = polyval(u, above[0], False) / divisor

        def noise(part: Floats) -> Floats:
            return np.asarray(ROUNDING * polyval(abs(u), part[1], False))

        def slope(part: Floats) -> Floats:
            return np.asarray(polyval(u, polyder(part[0]), False))

        u_error = noise(determinant) / abs(slope(determinant))
        y_error = noise(above) + abs(y) * noise(below) + u_error * abs(slope(above) - y * slope(below))
        is_sharp = u_error + shear * y_error / abs(divisor) <= _SHARP * (abs(u) + shear * abs(y))
        # With no leading term, a root may be too far out to be seen.
        unsure |= ~(abs(determinant[0, self._degree]) > ROUNDING * determinant[1, self._degree])
        return np.stack([u + shear * y, y], axis=1), unsure | ~(is_sharp | np.isnan(u)).all(axis=0)


def _sheared(polynomial: Polynomial, shear: Node, degree: int) -> list[Polynomial]:
    """For each power of y up to `degree`, a polynomial in u."""
    factors: list[Polynomial] = [{(0,): node(1.0), (1,): shear}, {(1,): node(1.0)}]
    whole: Polynomial = {}
    for term, coefficient in polynomial.items():
        whole = plus(whole, reduce(times, [{(): coefficient}, *(factors[i] for i in term)]))
    return [{(0,) * t.count(0): c for t, c in whole.items() if t.count(1) == k} for k in range(degree + 1)]


def _eliminated(p: list[Polynomial], q: list[Polynomial]) -> list[Polynomial]:
    """The determinant of Bezout's matrix, and the cofactors whose ratio is y: the divisor first."""
    size = len(p) - 1

    @cache
    def entry(i: int, j: int) -> Polynomial:
        pairs = [(i + j + 1 - k, k) for k in range(min(i, j) + 1) if i + j + 1 - k <= size]
        return plus(*(plus(times(p[a], q[b]), negated(times(p[b], q[a]))) for a, b in pairs))

    @cache
    def minor(columns: tuple[int, ...]) -> Polynomial:
        """Of the last rows."""
        terms = [
            times(entry(*sorted((size - len(columns), j))), minor(columns[:k] + columns[k + 1 :]))
            for k, j in enumerate(columns)
        ]
        return plus(*terms[::2], *map(negated, terms[1::2])) if columns else {(): node(1.0)}

    every = tuple(range(size))
    return list(map(pruned, (minor(every), minor(every[1:]), negated(minor(every[:1] + every[2:])))))
