"""Matrix inverses, and what they say of how near a matrix is to being singular."""

import math

from sweep_kernels.compiler.jit import Floats, helper


@helper
def invert(matrix: Floats, n: int, inverse: Floats) -> bool:
    """Gauss-Jordan elimination with pivoting. `inverse` has 2n columns, and the result is in the first n."""
    for i in range(n):
        for j in range(n):
            inverse[i, j] = 1.0 if i == j else 0.0
            inverse[i, n + j] = matrix[i, j]
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(inverse[i, n + k]) > abs(inverse[best, n + k]):
                best = i
        pivot = inverse[best, n + k]
        if not 0.0 < abs(pivot) < math.inf:
            return False
        for j in range(2 * n):
            scaled = inverse[best, j] / pivot
            inverse[best, j] = inverse[k, j]
            inverse[k, j] = scaled
        for i in range(n):
            factor = inverse[i, n + k]
            if i != k and factor != 0.0:
                for j in range(2 * n):
                    inverse[i, j] -= factor * inverse[k, j]
    return True


@helper
def is_regular(matrix: Floats, error: Floats, n: int, inverse: Floats) -> bool:
    """Invert, and say whether the determinant keeps its sign however each entry moves within its error.

    No scaling of rows or columns changes this test, as it would a condition number.
    """
    return doubt_of_sign(matrix, error, n, inverse) < 0.5


@helper
def doubt_of_sign(matrix: Floats, error: Floats, n: int, inverse: Floats) -> float:
    """Invert, and bound the share of itself by which the errors can change the determinant."""
    if not invert(matrix, n, inverse):
        return math.inf
    doubt = 0.0
    for i in range(n):
        # An inverse that poor pivots have spoilt shows in its product with the matrix.
        product = 0.0
        for j in range(n):
            doubt += abs(inverse[i, j]) * error[j, i]
            product += inverse[i, j] * matrix[j, i]
        doubt += abs(product - 1.0)
    return doubt
