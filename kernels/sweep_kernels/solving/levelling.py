"""Moving a point onto the level of some conserved quantities."""

import numpy as np

from sweep_kernels.bundles import dot, largest
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.matrices import solution


def change_of_conserved(laws: Floats, wanted: Floats, scale: Floats) -> Floats:
    """The least change of the states, in units of `scale`, that changes each quantity by what is `wanted`.

    `laws` has the weights, by (law, state, set). One whose states all have no scale is left as it is.
    """
    sizes = np.stack([largest(weights * scale) for weights in laws])
    inverse = np.where(sizes > 0, 1 / sizes, 0.0)
    directions = inverse[:, None] * laws * scale
    gram = np.stack([np.stack([dot(a, b) for b in directions]) for a in directions])
    gram += np.eye(len(gram))[:, :, None] * (gram == 0)
    amounts = solution(gram, inverse * wanted)
    return dot(amounts[:, None], directions) * scale
