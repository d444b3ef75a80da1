"""Linear algebra on matrices by (row, column, set). Small ones are written out, and so can be traced.

A matrix that fails gives NaN, and spoils no other.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.internals.references import by_reference
from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.linalg import eigenvalues, hypotenuse, plain_eigenvalues_of_three
from sweep_kernels.solving import stacks
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    any_of,
    apply,
    equal,
    larger,
    matrix_product,
    node,
    smaller,
    symbol,
    total,
    where,
)
from sweep_kernels.tracing.control import served
from sweep_kernels.tracing.on_gpu import Stretch, advance_warp, input_of, set_output
from sweep_kernels.tracing.trace import MOST_STATES

_MOST_SQUARINGS, _LITTLE_LEFT = 60, 0.01
_NEVER_CANCELLED = np.zeros(1, np.uint8)


class Modes(NamedTuple):
    """A bundle: the eigenvalues' largest real part, and their largest and smallest size."""

    leading: Floats
    fastest: Floats
    slowest: Floats


@cache
def _written_out(function: Callable[[list[Vector]], Vector], rows: int, columns: int) -> Formulas:
    matrix = [tuple(symbol(None) for _ in range(columns)) for _ in range(rows)]
    return Formulas(function(matrix), sum(matrix, ()))


def _applied(function: Callable[[list[Vector]], Vector], matrix: Floats) -> Floats:
    rows, columns, sets = matrix.shape
    return _written_out(function, rows, columns)(matrix.reshape(rows * columns, sets))


def _unless_infinite(results: Vector, values: Vector) -> Vector:
    fails = any_of(~(abs(x) < math.inf) for x in values)
    return tuple(where(fails, math.nan, x) for x in results)


def solution(matrix: Floats, vector: Floats) -> Floats:
    if len(matrix) > MOST_STATES:
        return np.array(stacks.solutions(matrix.transpose(2, 0, 1), vector.T).T, order="C")
    return _applied(_eliminated, np.concatenate([matrix, vector[:, None]], axis=1))


def inverse(matrix: Floats) -> Floats:
    if len(matrix) > MOST_STATES:
        return np.array(stacks.inverses(matrix.transpose(2, 0, 1)).transpose(1, 2, 0), order="C")
    identity = np.broadcast_to(np.eye(len(matrix))[:, :, None], matrix.shape)
    return _applied(_eliminated, np.concatenate([matrix, identity], axis=1)).reshape(matrix.shape)


def _eliminated(augmented: list[Vector]) -> Vector:
    """Gaussian elimination with partial pivoting. The right-hand sides are the last columns."""
    rows, n = list(augmented), len(augmented)
    for k in range(n):
        for i in range(k + 1, n):
            swaps, pairs = abs(rows[i][k]) > abs(rows[k][k]), list(zip(rows[i], rows[k], strict=True))
            rows[k] = tuple(where(swaps, a, b) for a, b in pairs)
            rows[i] = tuple(where(swaps, b, a) for a, b in pairs)
        for i in range(k + 1, n):
            factor = rows[i][k] / rows[k][k]
            rows[i] = tuple(a - factor * b for a, b in zip(rows[i], rows[k], strict=True))
    found: list[Vector] = []
    for i in reversed(range(n)):
        known = list(zip(rows[i][i + 1 : n], found, strict=True))
        sides = (b - total(a * x[j] for a, x in known) for j, b in enumerate(rows[i][n:]))
        found.insert(0, tuple(side / rows[i][i] for side in sides))
    results = sum(found, ())
    return _unless_infinite(results, (*results, *(rows[k][k] for k in range(n))))


def modes_of(matrix: Floats) -> Modes:
    if (n := len(matrix)) == 1:
        return Modes(matrix[0, 0], np.abs(matrix[0, 0]), np.abs(matrix[0, 0]))
    if n == 2:
        return Modes(*_applied(_modes_of_two, matrix))
    return Modes(
        *served(
            _by_qr, matrix.reshape(n * n, matrix.shape[2]), 3, _NEVER_CANCELLED, in_lane=_advance_with_modes
        )
    )


def _modes_of_two(matrix: list[Vector]) -> Vector:
    """With no overflow or needless cancellation."""
    (p, above), (below, q) = matrix
    half, mean = 0.5 * p - 0.5 * q, apply("sqrt", abs(above)) * apply("sqrt", abs(below))
    signed, unit = (
        where((above > 0.0) & (below > 0.0) | (above < 0.0) & (below < 0.0), mean, -mean),
        abs(half) + mean,
    )
    discriminant = (half / unit) ** 2 + (mean / unit) * (signed / unit)
    root, middle = unit * apply("sqrt", abs(discriminant)), 0.5 * p + 0.5 * q
    shift = where(equal(mean, 0.0), 0.0, mean / (half + where(half < 0.0, -root, root)) * signed)
    most, least = larger(abs(middle), root), smaller(abs(middle), root)
    a, b, size = p + shift, q - shift, most * apply("sqrt", 1.0 + (least / most) ** 2)
    pairs = zip(
        (middle, size, size), (larger(a, b), larger(abs(a), abs(b)), smaller(abs(a), abs(b))), strict=True
    )
    return _unless_infinite(tuple(where(discriminant < 0.0, *pair) for pair in pairs), sum(matrix, ()))


def _by_qr(entries: Floats, _: Bytes) -> Floats:
    n, modes = math.isqrt(len(entries)), np.empty((3, entries.shape[1]))
    _modes_of_each(entries, modes, np.empty((n, n)), np.empty(n), np.empty(n))
    return modes


@helper
def _modes(matrix: Floats, n: int, real: Floats, imag: Floats) -> tuple[float, float, float]:
    leading = fastest = slowest = math.nan
    is_found = (n == 3 and plain_eigenvalues_of_three(matrix, real, imag)) or eigenvalues(
        matrix, n, real, imag
    )
    for i in range(n if is_found else 0):
        size = hypotenuse(real[i], imag[i])
        leading = leading if leading > real[i] else real[i]
        fastest, slowest = fastest if fastest > size else size, slowest if slowest < size else size
    return leading, fastest, slowest


@kernel
def _modes_of_each(entries: Floats, modes: Floats, matrix: Floats, real: Floats, imag: Floats) -> None:
    n = len(matrix)
    for k in range(entries.shape[1]):
        for i in range(n):
            for j in range(n):
                matrix[i, j] = entries[i * n + j, k]
        modes[0, k], modes[1, k], modes[2, k] = _modes(matrix, n, real, imag)


@helper
def _modes_in_lane(job: Stretch, task: int, lane: int) -> None:
    work, starts, room = job.work, job.work.plan.starts, job.rooms[lane]
    copies = (starts[2 * task + 2] - starts[2 * task + 1]) // 3
    n = int(math.sqrt((starts[2 * task + 1] - starts[2 * task]) // copies))
    for k in range(copies):
        for i in range(n):
            for j in range(n):
                room[i, j] = input_of(work, task, lane, (i * n + j) * copies + k)
        modes = _modes(room, n, room[n], room[n + 1])
        for i in range(3):
            set_output(work, task, lane, i * copies + k, modes[i])


@helper
def _advance_with_modes(job: Stretch, first: int, end: int) -> None:
    advance_warp(by_reference(job), first, end, _modes_in_lane)


def shrinking_metric(matrix: Floats) -> Floats:
    """For a stable B, the sum of B'^k B^k, by Smith's repeated squaring. B shrinks every vector in it."""
    if (n := len(matrix)) <= MOST_STATES:
        return _applied(_squared_up, matrix).reshape(matrix.shape)
    power = np.array(matrix.transpose(2, 0, 1), order="C")
    metric, found, left = (
        np.tile(np.eye(n), (len(power), 1, 1)),
        np.full(power.shape, np.nan),
        np.arange(len(power)),
    )
    for _ in range(_MOST_SQUARINGS):
        metric, power = metric + power.swapaxes(1, 2) @ metric @ power, power @ power
        size = (power * power).sum(axis=(1, 2))
        found[left[size < _LITTLE_LEFT]] = metric[size < _LITTLE_LEFT]
        metric, power, left = (x[size >= _LITTLE_LEFT] for x in (metric, power, left))
        if not len(left):
            break
    return np.array(found.transpose(1, 2, 0), order="C")


def _squared_up(matrix: list[Vector]) -> Vector:
    n = len(matrix)
    places = list(product(range(n), repeat=2))

    def squared(carried: Vector) -> tuple[Node, Vector]:
        power, metric, count = carried[: n * n], carried[n * n : -2], carried[-1] + 1.0
        transposed, square = tuple(power[j * n + i] for i, j in places), matrix_product(power, power, n)
        more = matrix_product(transposed, matrix_product(metric, power, n), n)
        size = total(x * x for x in square)
        return (size >= _LITTLE_LEFT) & (count < _MOST_SQUARINGS), (
            *square,
            *map(Node.__add__, metric, more),
            size,
            count,
        )

    found = while_any(
        equal(0.0, 0.0), (*sum(matrix, ()), *(node(i == j) for i, j in places), 0.0, 0.0), squared
    )
    return tuple(where(found[-2] < _LITTLE_LEFT, x, math.nan) for x in found[n * n : -2])
