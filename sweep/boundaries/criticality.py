"""Whether a Hopf point, flip, pitchfork or torus is subcritical, from the cubic term of its normal form.

One formula serves them all (Kuznetsov, *Elements of Applied Bifurcation Theory*, chapter 5).
"""

import itertools
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sweep.boundaries.continuation.indicators import critical_vectors
from sweep.boundaries.continuation.points import TEST_OF_KIND, Test
from sweep.boundaries.evaluations import Equations, Spectra
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.stacks import solutions

# Of the terms that make it up. In a conservative system they cancel, and no cycle is born.
_CANCELLED = 1e-9


class Differentiable(Protocol):
    """With a row for each point. `derivative` is the one of as high an order as there are vectors."""

    is_map: bool

    def jacobian(self, x: Floats, p: Floats) -> Floats: ...
    def derivative(self, x: Floats, p: Floats, *vectors: Floats) -> Floats: ...


def cubic_coefficient(equations: Equations, x: Floats, p: Floats, kinds: NDArray[Any]) -> Floats:
    """Positive where it is subcritical, and NaN for other kinds. There is a row for each point."""
    tests, found = (
        np.array([TEST_OF_KIND.get(kind, Test.NONE) for kind in kinds], int),
        np.full(len(x), np.nan),
    )
    if (chosen := (tests != Test.NONE) & np.isfinite(x).all(axis=1)).any():
        found[chosen] = normal_form_cubic(equations, x[chosen], p[chosen], tests[chosen])
    return found


def normal_form_cubic(equations: Differentiable, x: Floats, p: Floats, tests: NDArray[Any]) -> Floats:
    matrices, is_map = equations.jacobian(x, p), equations.is_map
    value, q, left = (own.T for own in critical_vectors(matrices.transpose(1, 2, 0), tests, is_map))

    def form(*vectors: Spectra) -> Spectra:
        picks = list(itertools.product((0, 1), repeat=len(vectors)))
        parts = [np.vstack([(v.real, v.imag)[pick[k]] for pick in picks]) for k, v in enumerate(vectors)]
        found = equations.derivative(*(np.tile(own, (len(picks), 1)) for own in (x, p)), *parts)
        return np.tensordot(1j ** np.sum(picks, axis=1), found.reshape(len(picks), *x.shape), 1)

    # At a pitchfork the matrix is singular, but only in a direction in which nothing pushes.
    critical = (tests == Test.STEADY)[:, None, None] * q[:, :, None] * left[:, None]
    shifted = critical * np.abs(matrices).max(axis=(1, 2), keepdims=True, initial=1e-100) - matrices
    identity, twice = np.eye(x.shape[1]), value * value if is_map else 2 * value

    def response(rate: Spectra | float, push: Spectra) -> Spectra:
        return _solved(shifted + rate * identity, np.einsum("pij,pj->pi", identity - critical, push))

    mean, overtone = response(float(is_map), form(q, q.conj())), response(twice[:, None, None], form(q, q))
    terms = np.array([form(q, q, q.conj()), 2 * form(q, mean), form(q.conj(), overtone)]) * left
    total = (terms.sum(axis=(0, 2)) / (value if is_map else 1.0)).real
    return np.where(np.abs(total) <= _CANCELLED * np.abs(terms).sum(axis=(0, 2)), 0.0, total)


def _solved(matrices: Spectra, vectors: Spectra) -> Spectra:
    real = np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])
    a, b = np.split(solutions(real, np.hstack([vectors.real, vectors.imag])), 2, axis=1)
    return np.where((vectors == 0).all(axis=1, keepdims=True), 0.0, a + 1j * b)
