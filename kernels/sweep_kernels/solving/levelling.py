"""Moving a point onto the level of some conserved totals."""

import numpy as np

from sweep_kernels.bundles import dot, largest
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.stacks import solutions


def change_of_totals(totals: Floats, wanted: Floats, scale: Floats) -> Floats:
    """The least change of the states, in units of `scale`, that changes each total by what is `wanted`.

    `totals` has the weights, by (total, state, set). One whose states all have no scale is left as it is.
    """
    sizes = np.array([largest(weights * scale) for weights in totals])
    inverse = np.where(sizes > 0, 1 / sizes, 0.0)
    directions = inverse[:, None] * totals * scale
    gram = np.array([[dot(a, b) for b in directions] for a in directions])
    gram += np.eye(len(gram))[:, :, None] * (gram == 0)
    amounts = solutions(gram.transpose(2, 0, 1), (inverse * wanted).T).T
    return dot(amounts[:, None], directions) * scale
