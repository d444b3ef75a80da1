"""A large flow's monodromy matrix, from its products with a few vectors, by the block Arnoldi method.

Most offsets die within a period. So the products soon span a subspace that the matrix keeps, and that has
all its leading multipliers. Across that subspace the matrix is taken to be zero (Lust, Roose, Spence and
Champneys, *An Adaptive Newton-Picard Algorithm with Subspace Iteration for Computing Periodic Solutions*).
"""

import numpy as np

from sweep_kernels.bundles import part
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.evolving import evolve
from sweep_kernels.solving.frame import Frame, Problem, scaled

# Random vectors, which have a part along every mode. With those that are given, they about fill a vector.
_RANDOM = 2
# A vector with less than this share outside a subspace is in it, to rounding.
_WITHIN = 1e-13


def monodromy(
    problem: Problem,
    frame: Frame,
    point: Floats,
    span: Floats,
    given: list[Floats],
    rtol: float,
    error: float,
) -> Floats:
    """In scaled states. It is right on the `given` vectors, to that `error` of its size."""
    n, sets = point.shape
    random = np.random.default_rng(0).normal(size=(_RANDOM, n, 1)) * frame.free
    seeds, matrix = np.stack([*given, *random], axis=1), np.zeros((n, n, sets))
    bases = [_beyond(np.empty((n, 0)), seeds[..., k], 0.0) for k in range(sets)]
    blocks = dict(enumerate(bases))
    while blocks := {k: block for k, block in blocks.items() if block.size}:
        owners = np.repeat(list(blocks), [block.shape[1] for block in blocks.values()])
        subset, start, duration = part((frame, point, span), owners)
        tangents = np.hstack(list(blocks.values())) * subset.scale
        products = scaled(subset, evolve(problem, subset, start, duration, rtol, tangents).tangent)
        for k, block in blocks.items():
            images = np.ascontiguousarray(products[:, owners == k])
            matrix[..., k] += images @ block.T
            blocks[k] = (
                _beyond(bases[k], images, error * np.abs(matrix[..., k]).max()) * frame.free[:, k, None]
            )
            bases[k] = np.hstack([bases[k], blocks[k]])
    return matrix


def _beyond(basis: Floats, vectors: Floats, negligible: float) -> Floats:
    """Orthonormal columns for what the `vectors` have outside the `basis`, unless any is NaN."""
    found = basis
    for vector in vectors.T if np.isfinite(vectors).all() else ():
        least = max(_WITHIN * np.linalg.norm(vector), negligible)
        # Twice is enough against rounding.
        for _ in range(2):
            vector = vector - found @ (found.T @ vector)
        if (length := np.linalg.norm(vector)) > least:
            found = np.column_stack([found, vector / length])
    return np.ascontiguousarray(found[:, basis.shape[1] :])
