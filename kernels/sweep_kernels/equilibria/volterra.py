"""Volterra's certificate of global stability for a Lotka-Volterra flow.

Let B = -A. If positive weights W make Q = W B + B' W positive definite, then exactly one non-negative
equilibrium N* cannot be invaded, and V = sum w_i (N_i - N*_i - N*_i ln(N_i / N*_i)) falls along every
positive orbit until it gets there. However the weights were found, Q is checked with room for rounding.
"""

import math
from collections.abc import Sequence

import numpy as np

from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel
from sweep_kernels.equilibria.community import Community, coefficient_table
from sweep_kernels.linalg import solve
from sweep_kernels.solving.inverse import invert
from sweep_kernels.symbolic.graph import Node, Vector, equal, larger, node, smaller, total, where
from sweep_kernels.symbolic.sizes import ROUNDING, term_sizes
from sweep_kernels.symbolic.system import System, per_system

_MOST_STEPS = 1000
_BALANCING_PASSES = 8
# Q's diagonal is lowered by more than rounding can change Q, each entry measured against that diagonal.
_MARGIN = 4 * ROUNDING


def volterra_weights(system: System, community: Community, inputs: Floats, cancel: Bytes) -> Floats:
    """Shape (species, sets), with NaN for a set that has no certificate."""
    n = len(system.states)
    if n <= 3:
        return _closed_form(system, community)(inputs[n:])
    weights = np.full((inputs.shape[1], n), np.nan)
    table = coefficient_table(system, community, inputs)
    _search(table, weights, np.zeros((4, n, 2 * n)), np.zeros((4, n)), cancel)
    return weights.T


@per_system
def _closed_form(system: System, community: Community) -> Formulas:
    """Fewer than three species are made up to three with ones that interact with nothing."""
    a, n = community.interactions, len(system.states)
    b = [[-a[i][j] if max(i, j) < n else node(i == j) for j in range(3)] for i in range(3)]
    weights = _three_weights(b)[:n]
    certified = total(term_sizes(community.coefficients)) < math.inf
    q = [[weights[i] * b[i][j] + weights[j] * b[j][i] for j in range(n)] for i in range(n)]
    units, sizes = [q[i][i] ** -1.0 for i in range(n)], [term_sizes(line) for line in a]
    doubt = total(
        weights[i] * sizes[i][j] * units[i] ** 0.5 * units[j] ** 0.5 for i in range(n) for j in range(n)
    )
    for i in range(n):
        q[i][i] *= 1.0 - _MARGIN * doubt
    for k in range(n):
        certified &= (q[k][k] > 0.0) & (q[k][k] < math.inf) & (weights[k] > 0.0)
        q = [[q[i][j] - q[i][k] * (q[k][j] / q[k][k]) for j in range(n)] for i in range(n)]
    return Formulas([where(certified, weight, math.nan) for weight in weights], system.parameters)


def _three_weights(b: Sequence[Sequence[Node]]) -> Vector:
    """Weights that work if any do.

    The ratio of the outer two must suit both their own block of B and its Schur complement. With them
    fixed, det Q is a quadratic in the middle weight.
    """
    corners = [[b[i][j] for j in (0, 2)] for i in (0, 2)]
    schur = [[b[i][j] - b[i][1] * (b[1][j] / b[1][1]) for j in (0, 2)] for i in (0, 2)]
    (low, high), (other_low, other_high) = (
        _negative_between(p * p, 2.0 * first * last - p * q, q * q)
        for (first, p), (q, last) in (corners, schur)
    )
    outer = _inside(larger(low, other_low), smaller(high, other_high), b[2][2] / b[0][0])
    r00, r01, r11 = 2.0 * outer * b[0][0], outer * b[0][2] + b[2][0], 2.0 * b[2][2]

    def form(x: Vector, y: Vector) -> Node:
        """x' adj(R) y, where R is Q's block on the outer species."""
        return x[0] * (r11 * y[0] - r01 * y[1]) + x[1] * (r00 * y[1] - r01 * y[0])

    u, v = (outer * b[0][1], b[2][1]), (b[1][0], b[1][2])
    middle = _negative_between(form(v, v), b[1][1] * (r00 * r11 - r01 * r01) - form(u, v), form(u, u))
    return outer, _inside(*middle, b[2][2] / b[1][1]), node(1.0)


def _negative_between(a: Node, h: Node, c: Node) -> tuple[Node, Node]:
    """The roots of a w^2 - 2 h w + c. If it has none, the final check refuses whatever comes of them."""
    far = h + abs(h * h - a * c) ** 0.5
    return c / far, far / abs(a)


def _inside(low: Node, high: Node, usual: Node) -> Node:
    """A weight well inside an interval, which may reach to zero or to infinity."""
    one_sided = larger(4.0 * low, smaller(0.25 * high, usual))
    return where(equal(low, 0.0) | equal(high, math.inf), one_sided, low**0.5 * high**0.5)


@kernel
def _search(table: Floats, weights: Floats, matrices: Floats, vectors: Floats, cancel: Bytes) -> None:
    """Damped Newton steps on log det(D + Q), which is concave, and has no maximum if weights exist."""
    n, trial = weights.shape[1], vectors[0]
    for column in range(len(table)):
        a, sizes, limited = table[column, 0], table[column, 1], True
        for i in range(n):
            trial[i] = 0.0
            limited &= a[i, i] < 0.0 and sizes[i, n] < math.inf
        if not limited:
            continue
        _fill_offset(a, vectors[3])
        for _ in range(_MOST_STEPS):
            if cancel[0] or not _climb(a, trial, vectors[3], matrices, vectors[1], vectors[2]):
                break
            if _certifies(a, sizes, trial, matrices[0]):
                for i in range(n):
                    weights[column, i] = trial[i]
                break


@helper
def _fill_offset(a: Floats, offset: Floats) -> None:
    """The diagonal D. Any would do, and one that undoes the species' units saves many steps."""
    n = len(offset)
    for i in range(n):
        offset[i] = 1.0
    for _ in range(_BALANCING_PASSES):
        for i in range(n):
            given = taken = 0.0
            for j in range(n):
                if j != i:
                    given += (a[j, i] / a[j, j]) ** 2 * offset[j]
                    taken += (a[i, j] / a[i, i]) ** 2 / offset[j]
            if 0.0 < math.sqrt(given) / math.sqrt(taken) < math.inf:
                offset[i] = math.sqrt(given) / math.sqrt(taken)


@helper
def _fill_q(a: Floats, weights: Floats, q: Floats) -> None:
    for i in range(len(weights)):
        for j in range(len(weights)):
            q[i, j] = -(weights[i] * a[i, j] + weights[j] * a[j, i])


@helper
def _climb(a: Floats, weights: Floats, offset: Floats, matrices: Floats, slope: Floats, step: Floats) -> bool:
    """False once there is sure to be a maximum, which a Newton decrement below 1 proves."""
    n, q, p, ap, curvature = len(weights), matrices[0], matrices[1], matrices[2], matrices[3]
    _fill_q(a, weights, q)
    for i in range(n):
        q[i, i] += offset[i]
    if not invert(q, n, p):
        return False
    for i in range(n):
        for j in range(n):
            ap[i, j] = 0.0
            for k in range(n):
                ap[i, j] += a[i, k] * p[k, j]
    for i in range(n):
        slope[i] = step[i] = -2.0 * ap[i, i]
        for j in range(n):
            apa = 0.0
            for k in range(n):
                apa += ap[i, k] * a[j, k]
            curvature[i, j] = 2.0 * (ap[i, j] * ap[j, i] + p[i, j] * apa)
    if not solve(curvature, step, n):
        return False
    decrement = 0.0
    for i in range(n):
        decrement += slope[i] * step[i]
    for i in range(n):
        weights[i] += step[i] / (1.0 + math.sqrt(decrement))
    return decrement > 0.9


@helper
def _certifies(a: Floats, sizes: Floats, weights: Floats, q: Floats) -> bool:
    n = len(weights)
    _fill_q(a, weights, q)
    doubt = 0.0
    for i in range(n):
        for j in range(n):
            doubt += weights[i] * sizes[i, j] / math.sqrt(q[i, i]) / math.sqrt(q[j, j])
    for k in range(n):
        q[k, k] *= 1.0 - _MARGIN * doubt
    for k in range(n):
        if not (0.0 < q[k, k] < math.inf and weights[k] > 0.0):
            return False
        for i in range(k + 1, n):
            for j in range(k + 1, n):
                q[i, j] -= q[i, k] * (q[k, j] / q[k, k])
    return True
