"""Inverses and eigenvalues of many matrices abreast, by (row, column, lane), in loops that run on vectors.

There is no pivoting, balancing or second try. A lane that would need one comes out NaN, or far from
balance, and is left to the scalar methods. A lane's bits do not depend on its neighbours.
"""

import math

from sweep_kernels.compiler.jit import Floats, Ints, helper
from sweep_kernels.compiler.program import LANES
from sweep_kernels.linalg import pair_eigenvalues

# Rows of `work`.
_X, _Y, _Z, _TAU, WORK_ROWS = range(5)
_EPSILON = 2.0**-52
_MOST_SWEEPS = 14


@helper
def invert_abreast(a: Floats, n: int, work: Floats) -> None:
    """In place, by Gauss and Jordan."""
    for k in range(n):
        for lane in range(LANES):
            work[_X, lane], a[k, k, lane] = 1.0 / a[k, k, lane], 1.0
        for j in range(n):
            for lane in range(LANES):
                a[k, j, lane] *= work[_X, lane]
        for i in range(n):
            if i != k:
                for lane in range(LANES):
                    work[_X, lane], a[i, k, lane] = a[i, k, lane], 0.0
                for j in range(n):
                    for lane in range(LANES):
                        a[i, j, lane] -= work[_X, lane] * a[k, j, lane]


@helper
def eigenvalues_abreast(
    a: Floats, n: int, spectra: Floats, work: Floats, counts: Ints, corner: Floats
) -> None:
    """Fill `spectra` (lane, real or imaginary, eigenvalue), destroying `a`, whose entries are about 1.

    `a` has a spare row and column. `counts` has two rows, and `corner` is 2 by 2.
    """
    for i in range(n + 1):
        for lane in range(LANES):
            a[i, n, lane] = a[n, i, lane] = 0.0
    for column in range(n - 2):
        # Two entries at a time, from the bottom up. The lowest may be the spare row's.
        for k in range(n - 2 - (n - column - 1) % 2, column, -2):
            for lane in range(LANES):
                work[_X, lane], work[_Y, lane] = a[k, column, lane], a[k + 1, column, lane]
                work[_Z, lane] = a[k + 2, column, lane]
            _reflect(a, k, column, n, n, work)
            for lane in range(LANES):
                a[k + 1, column, lane] = a[k + 2, column, lane] = 0.0
    ends, sweeps = counts[0], counts[1]
    for lane in range(LANES):
        ends[lane], sweeps[lane] = n, 0
    while True:
        size = 0
        for lane in range(LANES):
            _shed(a, lane, spectra, ends, sweeps, corner)
            size = max(size, ends[lane])
        if size == 0:
            return
        _sweep(a, size, ends, work)


@helper
def _is_negligible(a: Floats, k: int, lane: int) -> bool:
    return bool(abs(a[k, k - 1, lane]) <= _EPSILON * (abs(a[k - 1, k - 1, lane]) + abs(a[k, k, lane])))


@helper
def _shed(a: Floats, lane: int, spectra: Floats, ends: Ints, sweeps: Ints, corner: Floats) -> None:
    """Take the eigenvalues that have split off at the bottom."""
    end = ends[lane]
    while end > 0:
        if end == 1 or _is_negligible(a, end - 1, lane):
            spectra[lane, 0, end - 1], spectra[lane, 1, end - 1] = a[end - 1, end - 1, lane], 0.0
            end -= 1
        elif end == 2 or _is_negligible(a, end - 2, lane):
            end -= 2
            for i in range(2):
                corner[i, 0], corner[i, 1] = a[end + i, end, lane], a[end + i, end + 1, lane]
                spectra[lane, 1, end + i] = 0.0
            pair_eigenvalues(corner, 0, spectra[lane, 0, end:], spectra[lane, 1, end:])
        else:
            break
    sweeps[lane] = sweeps[lane] + 1 if end == ends[lane] else 0
    if end > 0 and sweeps[lane] > _MOST_SWEEPS:
        spectra[lane, 0, 0], end = math.nan, 0
    ends[lane] = end


@helper
def _sweep(a: Floats, size: int, ends: Ints, work: Floats) -> None:
    """Francis's double step, on as many rows as each lane has left."""
    for lane in range(LANES):
        last = max(ends[lane] - 1, 1)
        p, q = a[0, 0, lane] - a[last - 1, last - 1, lane], a[0, 0, lane] - a[last, last, lane]
        below, coupling = a[1, 0, lane] * (last > 1), a[last, last - 1, lane] * a[last - 1, last, lane]
        work[_X, lane] = p * q - coupling + a[0, 1, lane] * below
        work[_Y, lane] = below * (p + a[1, 1, lane] - a[last, last, lane])
        work[_Z, lane] = below * a[2, 1, lane]
    _reflect(a, 0, 0, size, min(4, size), work)
    for k in range(1, size - 1):
        for lane in range(LANES):
            y, z = a[k + 1, k - 1, lane], a[k + 2, k - 1, lane]
            work[_X, lane] = a[k, k - 1, lane]
            work[_Y, lane], work[_Z, lane] = (
                y if k + 1 < ends[lane] else 0.0,
                z if k + 2 < ends[lane] else 0.0,
            )
        _reflect(a, k, k - 1, size, min(k + 4, size), work)
        for lane in range(LANES):
            a[k + 1, k - 1, lane] = a[k + 2, k - 1, lane] = 0.0


@helper
def _reflect(a: Floats, k: int, first_column: int, columns: int, rows: int, work: Floats) -> None:
    """The similarity that takes (x, y, z) to (r, 0, 0) in rows k to k + 2. Without y and z it is none."""
    for lane in range(LANES):
        x, y, z = work[_X, lane], work[_Y, lane], work[_Z, lane]
        rest = y * y + z * z
        length = math.sqrt(x * x + rest)
        length = -length if x < 0.0 else length
        scale = 1.0 / (length * (x + length))
        scale = scale if rest > 0.0 and scale < math.inf else 0.0
        work[_TAU, lane], work[_X, lane] = scale, x + length
    for j in range(first_column, columns):
        for lane in range(LANES):
            x, y, z = work[_X, lane], work[_Y, lane], work[_Z, lane]
            p, q, r = a[k, j, lane], a[k + 1, j, lane], a[k + 2, j, lane]
            along = work[_TAU, lane] * (x * p + y * q + z * r)
            a[k, j, lane], a[k + 1, j, lane], a[k + 2, j, lane] = p - along * x, q - along * y, r - along * z
    for i in range(rows):
        for lane in range(LANES):
            x, y, z = work[_X, lane], work[_Y, lane], work[_Z, lane]
            p, q, r = a[i, k, lane], a[i, k + 1, lane], a[i, k + 2, lane]
            along = work[_TAU, lane] * (x * p + y * q + z * r)
            a[i, k, lane], a[i, k + 1, lane], a[i, k + 2, lane] = p - along * x, q - along * y, r - along * z
