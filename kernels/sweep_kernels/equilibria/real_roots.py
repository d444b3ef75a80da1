"""Every real root of a polynomial whose coefficients are uncertain.

Between two roots of its derivative a polynomial has at most one root, so each is bracketed and none can
be missed. A turning point at which the polynomial is zero within rounding is one multiple root.
"""

import math

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats, helper, kernel
from sweep_kernels.symbolic.sizes import ROUNDING

EVERYWHERE = -1
_MOST_STEPS = 200
# Towards zero, which has no order of magnitude.
_LONGEST_LEAP = 1e-3


def roots_of_each(coefficients: Floats) -> tuple[Floats, Mask]:
    """From (value or magnitude, power, set) to (root, set), or NaN. And the sets that may have others."""
    _, terms, sets = coefficients.shape
    roots, everywhere = np.empty((sets, terms)), np.zeros(sets)
    _fill_roots(
        np.ascontiguousarray(coefficients.transpose(2, 0, 1)), roots, everywhere, np.zeros((3, terms))
    )
    return roots.T, (everywhere > 0) | ~np.isfinite(coefficients).all(axis=(0, 1))


@kernel
def _fill_roots(coefficients: Floats, roots: Floats, everywhere: Floats, work: Floats) -> None:
    for k in range(len(roots)):
        count = real_roots(coefficients[k, 0], coefficients[k, 1], roots[k], work)
        everywhere[k] = count == EVERYWHERE
        for i in range(max(count, 0), roots.shape[1]):
            roots[k, i] = math.nan


@helper
def real_roots(values: Floats, sizes: Floats, roots: Floats, work: Floats) -> int:
    """Fill `roots` in rising order and return how many, or EVERYWHERE for the zero polynomial.

    `values` are the coefficients from the constant up, and `sizes` their terms' sizes. `work` has three rows.
    """
    low, high = len(values), -1
    for k in range(len(values)):
        if not sizes[k] < math.inf:
            return 0
        if abs(values[k]) > ROUNDING * sizes[k]:
            low, high = min(low, k), k
    if high < 0:
        return EVERYWHERE
    count, degree = 0, high - low
    for order in range(degree - 1, -1, -1):
        for k in range(degree - order + 1):
            factor = 1.0
            for j in range(order):
                factor *= k + j + 1
            work[0, k], work[1, k] = factor * values[low + order + k], factor * sizes[low + order + k]
        for k in range(count):
            work[2, k] = roots[k]
        terms = degree - order + 1
        count = _between(work[0, :terms], work[1, :terms], work[2, :count], roots)
    if low == 0:
        return count
    place = count
    while place > 0 and roots[place - 1] > 0.0:
        roots[place] = roots[place - 1]
        place -= 1
    roots[place] = 0.0
    return count + 1


@helper
def evaluate(values: Floats, x: float) -> tuple[float, float]:
    """The polynomial and its slope."""
    value = slope = 0.0
    for k in range(len(values) - 1, -1, -1):
        value, slope = value * x + values[k], slope * x + value
    return value, slope


@helper
def _between(values: Floats, sizes: Floats, turns: Floats, roots: Floats) -> int:
    degree = len(values) - 1
    if degree == 1:
        roots[0] = -values[0] / values[1]
        return 1
    count, left = 0, -math.inf
    before = math.copysign(1.0, values[degree]) * (-1.0 if degree % 2 else 1.0)
    for k in range(len(turns) + 1):
        right, after = math.inf, math.copysign(1.0, values[degree])
        if k < len(turns):
            right = turns[k]
            value = evaluate(values, right)[0]
            after = math.copysign(1.0, value) * (abs(value) > ROUNDING * evaluate(sizes, abs(right))[0])
        if before * after < 0.0:
            roots[count] = _bracketed(values, left, right, after)
            count += 1
        elif after == 0.0 and before == 0.0:
            roots[count - 1] = 0.5 * (roots[count - 1] + right)
        elif after == 0.0:
            roots[count] = right
            count += 1
        left, before = right, after
    return count


@helper
def _bracketed(values: Floats, left: float, right: float, rising: float) -> float:
    """The root of a monotonic stretch, by Newton's method with bisection to fall back on."""
    if math.isinf(left) or math.isinf(right):
        reach = _root_bound(values)
        left, right = max(left, -reach), min(right, reach)
    x, moved = 0.5 * (left + right), math.inf
    for _ in range(_MOST_STEPS):
        value, slope = evaluate(values, x)
        left, right = (left, x) if value * rising > 0.0 else (x, right)
        target = x - value / slope
        if value == 0.0 or abs(target - x) <= 1e-15 * abs(x):
            break
        # From far out, each of Newton's steps covers only a small share of the way.
        if not (left < target < right and abs(target - x) < 0.5 * moved):
            target = _middle(left, right)
        if not left < target < right:
            break
        x, moved = target, abs(target - x)
    return x


@helper
def _middle(left: float, right: float) -> float:
    """By orders of magnitude, where the ends are many apart."""
    if left < 0.0 < right:
        return 0.0
    near, far = min(abs(left), abs(right)), max(abs(left), abs(right))
    if far < 4.0 * near:
        return 0.5 * (left + right)
    return math.copysign(max(math.sqrt(near) * math.sqrt(far), _LONGEST_LEAP * far), left + right)


@helper
def _root_bound(values: Floats) -> float:
    """A power of two beyond every root (Fujiwara's bound), from the coefficients' exponents alone."""
    degree = len(values) - 1
    top, exponent = math.frexp(values[degree])[1], -1000
    for k in range(degree):
        if values[k] != 0.0:
            exponent = max(exponent, (math.frexp(values[k])[1] - top) // (degree - k) + 1)
    return math.ldexp(2.0, exponent)
