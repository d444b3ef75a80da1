import numpy as np
import pytest
from numba.core.caching import NullCache

from spectra import distance
from sweep_kernels import linalg
from sweep_kernels.compiler.jit import kernel


@kernel
def _eigenvalues(a, n, real, imag):
    return linalg.eigenvalues(a, n, real, imag)


@kernel
def _solve(a, b, n):
    return linalg.solve(a, b, n)


# The disk cache follows imports only from within sweep_kernels, so here it would miss an edit.
_eigenvalues._cache = _solve._cache = NullCache()


def spectrum(matrix):
    n = len(matrix)
    padded = np.full((n + 1, n + 2), np.nan)
    padded[:n, :n] = matrix
    real, imag = np.empty(n), np.empty(n)
    assert _eigenvalues(padded, n, real, imag)
    return real + 1j * imag


@pytest.mark.parametrize("n", range(1, 13))
def test_eigenvalues_match_lapack_in_any_units(n):
    rng = np.random.default_rng(n)
    for _ in range(200):
        matrix = rng.normal(size=(n, n))
        units, speed = 10.0 ** rng.uniform(-12, 12, n), 10.0 ** rng.uniform(-200, 200)
        found = spectrum(speed * matrix * units[:, None] / units) / speed
        assert distance(found, np.linalg.eigvals(matrix)) < 1e-11


@pytest.mark.parametrize("n", range(2, 9))
def test_sparse_whole_number_matrices_converge(n):
    rng = np.random.default_rng(n)
    for _ in range(2000):
        matrix = rng.integers(-1, 2, (n, n)) * (rng.random((n, n)) < rng.uniform(0.2, 1))
        # Defective eigenvalues are ill-conditioned, but the polynomial that they solve is not.
        np.testing.assert_allclose(np.poly(spectrum(matrix)), np.poly(matrix), atol=1e-9)


@pytest.mark.parametrize("n", range(2, 9))
def test_a_cyclic_permutation_has_the_roots_of_unity(n):
    assert distance(spectrum(np.roll(np.eye(n), 1, 0)), np.exp(2j * np.pi * np.arange(n) / n)) < 1e-14


def test_a_shuffled_triangle_gives_its_diagonal_exactly():
    rng = np.random.default_rng(0)
    matrix, order = np.triu(rng.normal(size=(7, 7))), rng.permutation(7)
    assert distance(spectrum(matrix[order][:, order]), np.diag(matrix)) == 0


def test_solve_matches_lapack():
    rng = np.random.default_rng(0)
    for n in range(1, 10):
        a, b = rng.normal(size=(10, 10)), rng.normal(size=10)
        a[0, 0] *= n == 1
        expected = np.linalg.solve(a[:n, :n], b[:n])
        assert _solve(a, b, n)
        np.testing.assert_allclose(b[:n], expected, rtol=1e-10)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("place", range(4))
def test_entries_that_are_not_finite_are_refused(bad, place):
    matrix = np.eye(2)
    matrix.flat[place] = bad
    assert not _eigenvalues(matrix.copy(), 2, np.empty(2), np.empty(2))
    assert not _solve(matrix, np.ones(2), 2)


def test_a_singular_system_is_refused():
    assert not _solve(np.ones((2, 2)), np.ones(2), 2)
