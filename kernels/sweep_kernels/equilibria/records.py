"""The arrays that hold each set's equilibria or cycles, a slot for each."""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, helper, kernel

# The numbers of `sweep.Stability`. Each focus is its node plus one.
ABSENT, STABLE, SADDLE, UNSTABLE, NONHYPERBOLIC = 0, 1, 3, 5, 7
PENDING = 255


class Listing(NamedTuple):
    """Indexed by set and then by slot.

    `states` holds a cycle's phases end to end. `spectrum` alternates real and imaginary parts, and is
    empty if it is not wanted. `truncated` marks the sets that have more than is listed.
    """

    stability: Bytes
    feasible: Bytes
    leading: Floats
    states: Floats
    spectrum: Floats
    truncated: Bytes


def new_listing(sets: int, slots: int, width: int, modes: int) -> Listing:
    return Listing(
        np.full((sets, slots), PENDING, np.uint8),
        np.empty((sets, slots), np.uint8),
        np.empty((sets, slots)),
        np.empty((sets, slots, width)),
        np.empty((sets, slots, 2 * modes)),
        np.zeros(sets, np.uint8),
    )


@helper
def leave_absent(listing: Listing, column: int, slot: int) -> None:
    listing.stability[column, slot] = ABSENT
    listing.feasible[column, slot] = 0
    listing.leading[column, slot] = math.nan
    for i in range(listing.states.shape[2]):
        listing.states[column, slot, i] = math.nan
    for i in range(listing.spectrum.shape[2]):
        listing.spectrum[column, slot, i] = math.nan


@helper
def growth(real: float, imag: float, is_map: bool) -> float:
    """What decides an eigenvalue's stability: its modulus for a map, and its real part for a flow."""
    if not is_map:
        return real
    return abs(real) if imag == 0.0 else math.hypot(real, imag)


@kernel
def sort_spectra(spectrum: Floats, is_map: bool) -> None:
    """Put the leading eigenvalue first. Ties go to the larger real part, and then imaginary part."""
    for column in range(spectrum.shape[0]):
        for slot in range(spectrum.shape[1]):
            parts = spectrum[column, slot]
            for last in range(2, len(parts), 2):
                for k in range(last, 0, -2):
                    a, b, c, d = parts[k - 2], parts[k - 1], parts[k], parts[k + 1]
                    ahead, behind = growth(a, b, is_map), growth(c, d, is_map)
                    if behind > ahead or (behind == ahead and (c > a or (c == a and d > b))):
                        parts[k - 2], parts[k - 1], parts[k], parts[k + 1] = c, d, a, b
