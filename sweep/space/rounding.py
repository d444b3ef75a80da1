"""Whether two lists of numbers are the same but for rounding, as NumPy's are on two kinds of processor."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A geometric range carries the rounding of its exponents, which is 1e-14 of a value near 1e-20.
ROUNDING = 1e-13
# Values that lie closer together than rounding were meant to differ.
_SHARE_OF_A_STEP = 1e-3


def rounding_of(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """An even range is rounded in proportion to its ends, and any other list to each value."""
    steps = np.diff(values.ravel())
    if len(steps) < 2 or not np.allclose(steps, steps[0], atol=0) or not steps[0]:
        return ROUNDING * np.abs(values)
    return np.full(values.shape, min(ROUNDING * np.abs(values).max(), _SHARE_OF_A_STEP * abs(steps[0])))


def differ_by_rounding(ours: ArrayLike, theirs: ArrayLike) -> bool:
    """Or not at all."""
    a, b = np.asarray(ours, np.float64), np.asarray(theirs, np.float64)
    if a.shape != b.shape:
        return False
    with np.errstate(invalid="ignore"):
        return bool(((a == b) | (np.abs(a - b) <= rounding_of(a)) | (np.isnan(a) & np.isnan(b))).all())
