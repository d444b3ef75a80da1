"""`linalg` for a stack of matrices. A matrix that fails gives NaN, and spoils no other."""

import contextlib
import math

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.jit import Floats, kernel
from sweep_kernels.linalg import eigenvalues, solve

# From this size on, a call of LAPACK for each matrix pays.
_LARGE = 20


def solutions(matrices: Floats, vectors: Floats) -> Floats:
    """From shapes (count, n, n) and (count, n) to (count, n)."""
    results = np.array(vectors, order="C")
    _solve_each(np.array(matrices, order="C"), results)
    return results


def inverses(matrices: Floats) -> Floats:
    count, n = matrices.shape[:2]
    if n < _LARGE:
        return np.stack([solutions(matrices, np.tile(unit, (count, 1))) for unit in np.eye(n)], axis=2)
    found = np.full(matrices.shape, np.nan)
    for k, matrix in enumerate(matrices):
        with contextlib.suppress(np.linalg.LinAlgError):
            found[k] = np.linalg.inv(matrix)
    return found


def spectra(matrices: Floats) -> NDArray[np.complex128]:
    """The eigenvalues, in no order: from shape (count, n, n) to (count, n)."""
    real, imag = np.empty(matrices.shape[:2]), np.empty(matrices.shape[:2])
    _eigenvalues_of_each(np.array(matrices, order="C"), real, imag)
    return np.asarray(real + 1j * imag)


@kernel
def _solve_each(matrices: Floats, vectors: Floats) -> None:
    n = vectors.shape[1]
    for k in range(len(vectors)):
        if not solve(matrices[k], vectors[k], n):
            for i in range(n):
                vectors[k, i] = math.nan


@kernel
def _eigenvalues_of_each(matrices: Floats, real: Floats, imag: Floats) -> None:
    n = real.shape[1]
    for k in range(len(real)):
        if not eigenvalues(matrices[k], n, real[k], imag[k]):
            for i in range(n):
                real[k, i], imag[k, i] = math.nan, 0.0
