"""Linear algebra on small matrices, for kernels: a LAPACK call costs more than the work itself.

Each function works in place on the top left n x n of a C-contiguous array.
"""

import math

from sweep_kernels.compiler.jit import Floats, helper

_EPSILON = 2.0**-52
_SWEEPS_PER_EIGENVALUE = 300
_BALANCING_PASSES = 50
# Of a matrix's largest entry. Rounding moves a polynomial's root by 1e-15 over this, at most.
_APART = 3e-3


@helper
def solve(a: Floats, b: Floats, n: int) -> bool:
    """Turn `b` into the solution of a x = b, destroying `a`. False if it is singular or not finite."""
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        if not 0.0 < abs(a[pivot, k]) < math.inf:
            return False
        for j in range(k, n):
            a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        b[k], b[pivot] = b[pivot], b[k]
        for i in range(k + 1, n):
            factor = a[i, k] / a[k, k]
            for j in range(k + 1, n):
                a[i, j] -= factor * a[k, j]
            b[i] -= factor * b[k]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            b[i] -= a[i, j] * b[j]
        b[i] /= a[i, i]
        if not abs(b[i]) < math.inf:
            return False
    return True


@helper
def eigenvalues(a: Floats, n: int, real: Floats, imag: Floats) -> bool:
    """Fill `real` and `imag`, in no order, destroying `a`. False if it is not finite or QR stalls."""
    for i in range(n):
        imag[i] = 0.0
        for j in range(n):
            if not abs(a[i, j]) < math.inf:
                return False
    n = _isolate(a, n, real)
    if n == 2:
        pair_eigenvalues(a, n - 2, real, imag)
    if n <= 2:
        return True
    _balance(a, n)
    unit = _normalise(a, n)
    for column in range(n - 2):
        for i in range(n - 1, column + 1, -1):
            _rotate(a, 0, n, i, a[i - 1, column], a[i, column])
            a[i, column] = 0.0
    converged = _iterate(a, n, real, imag)
    for i in range(n):
        real[i] *= unit
        imag[i] *= unit
    return converged


@helper
def hypotenuse(a: float, b: float) -> float:
    """The C library's would have other bits than a GPU's."""
    most, least = max(abs(a), abs(b)), min(abs(a), abs(b))
    return most * math.sqrt(1.0 + (least / most) * (least / most)) if least else most


@helper
def _isolate(a: Floats, n: int, real: Floats) -> int:
    """Take out each diagonal entry that is alone in its row or column. Returns the size that is left."""
    k = n - 1
    while k >= 0:
        column, row = _weights(a, n, k)
        if column != 0.0 and row != 0.0:
            k -= 1
            continue
        n -= 1
        real[n] = a[k, k]
        for j in range(n + 1):
            a[k, j] = a[n, j]
        for i in range(n):
            a[i, k] = a[i, n]
        k = n - 1
    return n


@helper
def _weights(a: Floats, n: int, k: int) -> tuple[float, float]:
    column = row = 0.0
    for i in range(n):
        if i != k:
            column += abs(a[i, k])
            row += abs(a[k, i])
    return column, row


@helper
def _balance(a: Floats, n: int) -> None:
    """Even out rows and columns by powers of two, so that the states' units cost no accuracy."""
    for _ in range(_BALANCING_PASSES):
        settled = True
        for k in range(n):
            column, row = _weights(a, n, k)
            factor = 1.0
            while 0.0 < 3.0 * column < row < math.inf:
                column, row, factor = 2.0 * column, 0.5 * row, 2.0 * factor
            while 0.0 < 3.0 * row < column < math.inf:
                column, row, factor = 0.5 * column, 2.0 * row, 0.5 * factor
            if factor != 1.0:
                settled = False
                for i in range(n):
                    if i != k:
                        a[i, k] *= factor
                        a[k, i] /= factor
        if settled:
            return


@helper
def _normalise(a: Floats, n: int) -> float:
    """Divide by the largest entry, so that no square overflows, and return it."""
    unit = 0.0
    for i in range(n):
        for j in range(n):
            if abs(a[i, j]) > unit:
                unit = abs(a[i, j])
    for i in range(n):
        for j in range(n):
            a[i, j] /= unit
    return unit


@helper
def _rotate(a: Floats, first: int, end: int, i: int, x: float, y: float) -> None:
    """The similarity, within first..end, that turns rows i - 1 and i so as to take (x, y) to (r, 0)."""
    if y == 0.0:
        return
    size = abs(x) + abs(y)
    x, y = x / size, y / size
    length = math.sqrt(x * x + y * y)
    c, s = x / length, y / length
    for j in range(first, end):
        a[i - 1, j], a[i, j] = c * a[i - 1, j] + s * a[i, j], c * a[i, j] - s * a[i - 1, j]
    for j in range(first, end):
        a[j, i - 1], a[j, i] = c * a[j, i - 1] + s * a[j, i], c * a[j, i] - s * a[j, i - 1]


@helper
def _iterate(a: Floats, end: int, real: Floats, imag: Floats) -> bool:
    """Francis's QR iteration on a Hessenberg matrix, which sheds eigenvalues from its last rows."""
    sweeps = 0
    while end > 0:
        first = end - 1
        while first > 0 and not _splits(a, first):
            first -= 1
        if first > 0:
            a[first, first - 1] = 0.0
        if end - first > 2:
            sweeps += 1
            if sweeps > _SWEEPS_PER_EIGENVALUE:
                return False
            _sweep(a, first, end, sweeps % 10 == 0)
            continue
        if end - first == 2:
            pair_eigenvalues(a, first, real, imag)
        else:
            real[first] = a[first, first]
        end, sweeps = first, 0
    return True


@helper
def _splits(a: Floats, k: int) -> bool:
    """Whether a[k, k - 1] is negligible, even for a small eigenvalue (Ahues and Tisseur's test)."""
    below, diagonal = abs(a[k, k - 1]), abs(a[k, k])
    gap = abs(a[k - 1, k - 1] - a[k, k]) + _EPSILON * diagonal
    small: bool = below <= _EPSILON * (abs(a[k - 1, k - 1]) + diagonal + _EPSILON)
    harmless: bool = below * abs(a[k - 1, k]) <= _EPSILON * (diagonal * gap + _EPSILON**3)
    return small and harmless


@helper
def _sweep(a: Floats, first: int, end: int, stalled: bool) -> None:
    """One double-shift step: make a bulge at the top, and chase it off the bottom."""
    last = end - 1
    p, q, coupling = a[last - 1, last - 1], a[last, last], a[last, last - 1] * a[last - 1, last]
    if stalled:
        # Any unrelated shift breaks the symmetry that holds a matrix such as a permutation still.
        kick = abs(a[last, last - 1]) + abs(a[last - 1, last - 2])
        p, q, coupling = q + 0.7 * kick, q + 0.7 * kick, -0.4 * kick * kick
    corner, below = a[first, first], a[first + 1, first]
    x = (corner - p) * (corner - q) - coupling + a[first, first + 1] * below
    y = below * ((corner - p) + (a[first + 1, first + 1] - q))
    z = below * a[first + 2, first + 1]
    _rotate(a, first, end, first + 2, y, z)
    _rotate(a, first, end, first + 1, x, y if z == 0.0 else hypotenuse(y, z))
    for column in range(first, end - 2):
        for i in range(column + 3, column + 1, -1):
            if i < end:
                _rotate(a, first, end, i, a[i - 1, column], a[i, column])
                a[i, column] = 0.0


@helper
def pair_eigenvalues(a: Floats, k: int, real: Floats, imag: Floats) -> None:
    """The eigenvalues of the 2 x 2 block at (k, k), without overflow or needless cancellation."""
    p, q, above, below = a[k, k], a[k + 1, k + 1], a[k, k + 1], a[k + 1, k]
    half, mean = 0.5 * p - 0.5 * q, math.sqrt(abs(above)) * math.sqrt(abs(below))
    signed = mean if (above > 0.0) == (below > 0.0) else -mean
    unit = abs(half) + mean
    real[k], real[k + 1] = p, q
    if mean == 0.0:
        return
    discriminant = (half / unit) * (half / unit) + (mean / unit) * (signed / unit)
    root = unit * math.sqrt(abs(discriminant))
    if discriminant < 0.0:
        real[k] = real[k + 1] = 0.5 * p + 0.5 * q
        imag[k], imag[k + 1] = root, -root
    else:
        shift = mean / (half + math.copysign(root, half)) * signed
        real[k], real[k + 1] = p + shift, q - shift


@helper
def plain_eigenvalues_of_three(a: Floats, real: Floats, imag: Floats) -> bool:
    """From the characteristic polynomial, which is eight times as fast as QR. It leaves `a` as it is.

    False unless their real parts are well away from zero, and they from each other. They then have 10 digits.
    """
    shift, unit = (a[0, 0] + a[1, 1] + a[2, 2]) / 3, 0.0
    for i in range(3):
        for j in range(3):
            unit = max(unit, abs(a[i, j]))
    by = 1 / unit
    b00, b11, b22 = (a[0, 0] - shift) * by, (a[1, 1] - shift) * by, (a[2, 2] - shift) * by
    b01, b02, b10, b12, b20, b21 = (
        a[0, 1] * by,
        a[0, 2] * by,
        a[1, 0] * by,
        a[1, 2] * by,
        a[2, 0] * by,
        a[2, 1] * by,
    )
    # Of y^3 + p y - q.
    p = (b00 * b11 - b01 * b10) + (b00 * b22 - b02 * b20) + (b11 * b22 - b12 * b21)
    q = b00 * (b11 * b22 - b12 * b21) - b01 * (b10 * b22 - b12 * b20) + b02 * (b10 * b21 - b11 * b20)
    # From beyond the outermost root, Newton's method falls steadily to it.
    y, last = math.sqrt(max(-p, 0.0)) + 1.4 * math.sqrt(math.sqrt(abs(q))), math.inf
    while y < last * (1 - 1e-9) and 3 * y * y + p > _APART:
        y, last = (2 * y * y * y + abs(q)) / (3 * y * y + p), y
    y, discriminant = math.copysign(y, q), -p - 0.75 * y * y
    half = math.sqrt(abs(discriminant)) * unit
    along, across = (half, 0.0) if discriminant > 0 else (0.0, half)
    middle = shift - 0.5 * y * unit
    real[0], real[1], real[2] = shift + y * unit, middle + along, middle - along
    imag[0], imag[1], imag[2] = 0.0, across, -across
    is_plain = 3 * y * y + p > _APART and abs(discriminant) > _APART * _APART
    return bool(is_plain and min(abs(real[0]), abs(real[1]), abs(real[2])) > _APART * unit)
