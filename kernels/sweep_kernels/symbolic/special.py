"""Special functions that the C library lacks, in plain arithmetic. See Abramowitz and Stegun, 6.3 and 9.7."""

import math
from functools import reduce

from sweep_kernels.symbolic.graph import Node, apply, node, total, where

# Beyond this order, the expansion of besseli for large arguments loses over four digits.
HIGHEST_BESSEL_ORDER = 20
# B(2k) / 2k, from the Bernoulli numbers. With the argument raised by _RAISE, the next is below rounding.
_STIRLING, _RAISE = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12), 10
# Where besseli changes from its power series to that expansion, and the terms that each needs there.
_LARGE, _SERIES_TERMS, _EXPANSION_TERMS = 50.0, 64, 30


def digamma(x: Node) -> Node:
    """The derivative of lgamma. It is an ordinary graph, so it has derivatives of its own."""
    reflected = x < 0.0
    z = where(reflected, 1.0 - x, x)
    inverse, tail = 1.0 / (z + _RAISE), node(0.0)
    for coefficient in reversed(_STIRLING):
        tail = (tail + coefficient) * (inverse * inverse)
    value = apply("log", z + _RAISE) - 0.5 * inverse - tail - total(1.0 / (z + k) for k in range(_RAISE))
    return where(reflected, value - math.pi / apply("tan", math.pi * x), value)


def bessel_i(order: Node, x: Node) -> Node:
    """For a whole order."""
    n, size = abs(order), abs(x)
    series = expansion = node(1.0)
    for k in range(_SERIES_TERMS, 0, -1):
        series = 1.0 + series * (x * x * (0.25 / (k * (n + k))))
    for k in range(_EXPANSION_TERMS, 0, -1):
        expansion = 1.0 - expansion * ((4.0 * n * n - (2 * k - 1) ** 2) / (8 * k) * (1.0 / size))
    # Each derivative raises the order by one.
    factorial = reduce(Node.__mul__, (where(n >= k, k, 1.0) for k in range(2, 2 * HIGHEST_BESSEL_ORDER)))
    near = series * apply("pow", 0.5 * x, n) / factorial
    root = apply("exp", 0.5 * size)
    far = expansion * root / apply("sqrt", 2 * math.pi * size) * root * apply("pow", x / size, n)
    return where(size > _LARGE, far, near)
