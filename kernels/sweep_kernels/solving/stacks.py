"""`linalg` for a stack of matrices. A matrix that fails gives NaN, and spoils no other."""

import contextlib
import math

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.jit import Floats, helper, kernel
from sweep_kernels.linalg import eigenvalues, solve

_MOST_SQUARINGS, _LITTLE_LEFT = 60, 0.01
# From this size on, a call of LAPACK or BLAS for each matrix pays.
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


def shrinking_metrics(matrices: Floats) -> Floats:
    """For each stable B, the sum of B'^k B^k, by Smith's repeated squaring. B shrinks every vector in it."""
    if (n := matrices.shape[1]) >= _LARGE:
        return np.array([_large_metric(np.ascontiguousarray(own)) for own in matrices]).reshape(-1, n, n)
    metrics = np.tile(np.eye(n), (len(matrices), 1, 1))
    _sum_squares(np.array(matrices, order="C"), metrics, np.empty((2, n, n)))
    return metrics


def _large_metric(power: Floats) -> Floats:
    metric = np.eye(len(power))
    for _ in range(_MOST_SQUARINGS):
        metric, power = metric + power.T @ metric @ power, power @ power
        if (power * power).sum() < _LITTLE_LEFT:
            return metric
    return np.full_like(metric, np.nan)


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


@kernel
def _sum_squares(powers: Floats, metrics: Floats, spare: Floats) -> None:
    n = powers.shape[1]
    for k in range(len(powers)):
        power, metric, remainder = powers[k], metrics[k], math.inf
        for _ in range(_MOST_SQUARINGS):
            _multiply(metric, power, spare[0])
            _multiply(power, power, spare[1])
            for i in range(n):
                for j in range(n):
                    for m in range(n):
                        metric[i, j] += power[m, i] * spare[0, m, j]
            remainder = 0.0
            for i in range(n):
                for j in range(n):
                    power[i, j] = spare[1, i, j]
                    remainder += power[i, j] * power[i, j]
            if not remainder >= _LITTLE_LEFT:
                break
        if not remainder < _LITTLE_LEFT:
            metric[0, 0] = math.nan


@helper
def _multiply(left: Floats, right: Floats, product: Floats) -> None:
    for i in range(len(product)):
        for j in range(len(product)):
            entry = 0.0
            for k in range(len(product)):
                entry += left[i, k] * right[k, j]
            product[i, j] = entry
