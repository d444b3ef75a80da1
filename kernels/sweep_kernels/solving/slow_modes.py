"""A flow's slow eigenvalues, beside others that are many orders of magnitude faster.

The QR iteration is good to the rounding of the largest eigenvalue, which may be more than a slow one. The
matrix often fixes that one far better, since its small entries have small errors. So it is refined by
Newton's method on the determinant, with the other eigenvalues divided out (Maehly's deflation).
"""

import math

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.jit import Floats, helper, kernel
from sweep_kernels.solving.inverse import doubt_of_sign, invert
from sweep_kernels.solving.stacks import spectra
from sweep_kernels.symbolic.sizes import ROUNDING

# Of the largest eigenvalue. A real part below this has lost half its digits to the QR iteration.
SLOW = 1e-8
# Likewise. For an eigenvalue that is itself above this, its own rounding is about as large.
_SMALL = 1e-3
_MOST_STEPS = 8

Spectra = NDArray[np.complex128]


@helper
def radius_of(real: Floats, imag: Floats) -> float:
    radius = 0.0
    for i in range(len(real)):
        radius = max(radius, abs(real[i]) + abs(imag[i]))
    return radius


@helper
def put_entry(matrix: Floats, i: int, j: int, real: float, imag: float, is_complex: bool) -> None:
    """A complex entry is a block of four. Kept together, a fast state's two rows are eliminated together."""
    if is_complex:
        matrix[2 * i, 2 * j] = matrix[2 * i + 1, 2 * j + 1] = real
        matrix[2 * i, 2 * j + 1], matrix[2 * i + 1, 2 * j] = -imag, imag
    else:
        matrix[i, j] = real


@helper
def shift(jacobian: Floats, x: float, y: float, matrix: Floats) -> int:
    """Fill `matrix` with J - (x + iy), and return its size."""
    n = len(jacobian)
    for i in range(n):
        for j in range(n):
            diagonal = 1.0 if i == j else 0.0
            put_entry(matrix, i, j, jacobian[i, j] - x * diagonal, -y * diagonal, y != 0.0)
    return n if y == 0.0 else 2 * n


@helper
def refine(
    jacobian: Floats, real: Floats, imag: Floats, errors: Floats, matrix: Floats, inverse: Floats
) -> None:
    """Improve the slow eigenvalues. `errors` become how far each may be from the matrix's own."""
    n, radius = len(real), radius_of(real, imag)
    for k in range(n):
        errors[k] = n * ROUNDING * radius
    for k in range(n):
        x, y = real[k], imag[k]
        if not (abs(x) < SLOW * radius and 0.0 <= y < _SMALL * radius):
            continue
        error = _newton(jacobian, real, imag, k, matrix, inverse)
        if not error < errors[k]:
            real[k], imag[k] = x, y
            continue
        errors[k] = error
        for j in range(n if y > 0.0 else 0):
            if real[j] == x and imag[j] == -y:
                real[j], imag[j], errors[j] = real[k], -imag[k], error
                break


@helper
def _trace_of_inverse(
    jacobian: Floats, x: float, y: float, matrix: Floats, inverse: Floats
) -> tuple[float, float]:
    """Of J - z, at z = x + iy. It is the sum of 1 / (eigenvalue - z), and infinite at an eigenvalue."""
    n, size = len(jacobian), shift(jacobian, x, y, matrix)
    if not invert(matrix, size, inverse):
        return math.inf, 0.0
    a = b = 0.0
    for j in range(n):
        if size > n:
            a, b = a + inverse[2 * j, 2 * j], b + inverse[2 * j + 1, 2 * j]
        else:
            a += inverse[j, j]
    return a, b


@helper
def _newton(jacobian: Floats, real: Floats, imag: Floats, k: int, matrix: Floats, inverse: Floats) -> float:
    """Move eigenvalue `k`, and return the error that is left."""
    n, last = len(real), math.inf
    for _ in range(_MOST_STEPS):
        a, b = _trace_of_inverse(jacobian, real[k], imag[k], matrix, inverse)
        if a == math.inf:
            last = 0.0
            break
        for j in range(n):
            if j != k:
                u, v = _reciprocal(real[j] - real[k], imag[j] - imag[k])
                a, b = a - u, b - v
        dx, dy = _reciprocal(a, 0.0 if imag[k] == 0.0 else b)
        step = abs(dx) + abs(dy)
        if not step < 0.5 * last:
            last = max(step, last)
            break
        real[k], imag[k], last = real[k] + dx, imag[k] + dy, step
        if step <= ROUNDING * (abs(real[k]) + abs(imag[k])):
            break
    return float(n * (last + ROUNDING * (abs(real[k]) + abs(imag[k]))))


@helper
def _reciprocal(x: float, y: float) -> tuple[float, float]:
    size = math.hypot(x, y)
    return x / size / size, -y / size / size


def refined_spectra(jacobians: Floats) -> Spectra:
    """As `spectra`. With one or two states, the closed form is as good."""
    values, n = spectra(jacobians), jacobians.shape[1]
    if n <= 2:
        return values
    real, imag = np.array(values.real, order="C"), np.array(values.imag, order="C")
    _refine_each(np.array(jacobians, order="C"), real, imag, np.empty(n), *np.empty((2, 2 * n, 4 * n)))
    return np.asarray(real + 1j * imag)


def real_part_errors(jacobians: Floats, errors: Floats, values: Spectra) -> Floats:
    """How far the `errors` of the entries can move each of `values`, by (matrix, value). May be infinite."""
    n, found = jacobians.shape[1], np.empty(values.shape)
    jacobians, errors, real, imag = (
        np.array(x, order="C") for x in (jacobians, errors, values.real, values.imag)
    )
    _bound_each(jacobians, errors, real, imag, found, *np.zeros((3, 2 * n, 4 * n)))
    return found


@kernel
def _refine_each(
    jacobians: Floats, real: Floats, imag: Floats, errors: Floats, matrix: Floats, inverse: Floats
) -> None:
    for k in range(len(jacobians)):
        refine(jacobians[k], real[k], imag[k], errors, matrix, inverse)


@kernel
def _bound_each(
    jacobians: Floats,
    errors: Floats,
    real: Floats,
    imag: Floats,
    found: Floats,
    matrix: Floats,
    error: Floats,
    inverse: Floats,
) -> None:
    """Near an eigenvalue, the determinant's relative error is that eigenvalue's error over its distance."""
    n = jacobians.shape[1]
    for k in range(len(jacobians)):
        for i in range(real.shape[1]):
            x, y = real[k, i], imag[k, i]
            found[k, i] = math.inf
            if math.isnan(x):
                continue
            for row in range(n):
                for column in range(n):
                    put_entry(error, row, column, errors[k, row, column], 0.0, y != 0.0)
            distance = math.copysign(max(abs(x), _SMALL * abs(y)), x)
            doubt = doubt_of_sign(matrix, error, shift(jacobians[k], x - distance, y, matrix), inverse)
            if doubt < 0.5:
                a, b = _trace_of_inverse(jacobians[k], x, y, matrix, inverse)
                # The matrix has an eigenvalue within the second term of the one that was computed.
                found[k, i] = 2.0 * doubt * abs(distance) + n / math.hypot(a, b)
