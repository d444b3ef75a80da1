"""The stability class of a Jacobian whose entries are uncertain.

An eigenvalue is on the boundary if some matrix within the errors has one there. Asking the matrix,
and not the computed eigenvalue, stays right for repeated eigenvalues, which rounding scatters widely.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Floats, helper
from sweep_kernels.equilibria.records import NONHYPERBOLIC, SADDLE, STABLE, UNSTABLE, Listing, growth
from sweep_kernels.linalg import eigenvalues
from sweep_kernels.solving.inverse import is_regular
from sweep_kernels.solving.slow_modes import put_entry, radius_of, refine, shift
from sweep_kernels.symbolic.sizes import ROUNDING

# An eigenvalue this near to a line, relative to the largest, gets the closer look.
NEAR = 1e-3


class Linear(NamedTuple):
    """A Jacobian with each entry's error, its eigenvalues, and room to work. One for each thread.

    `floors` are how far the computed eigenvalues may be from the matrix's own.
    """

    is_map: bool
    jacobian: Floats
    error: Floats
    real: Floats
    imag: Floats
    floors: Floats
    matrix: Floats
    matrix_error: Floats
    inverse: Floats


def new_linear(n: int, is_map: bool) -> Linear:
    shapes = [(n, n), (n, n), (n,), (n,), (n,), (2 * n, 2 * n), (2 * n, 2 * n), (2 * n, 4 * n)]
    return Linear(is_map, *map(np.zeros, shapes))


@helper
def judge(linear: Linear, drift: float) -> int:
    """Find the eigenvalues, and return the class.

    `drift` is a further relative error by which whole rows move. It can turn a focus, but it cannot
    make the matrix singular.
    """
    real, imag, is_map, n = linear.real, linear.imag, linear.is_map, len(linear.real)
    for i in range(n):
        for j in range(n):
            linear.matrix[i, j] = linear.jacobian[i, j]
    if not eigenvalues(linear.matrix, n, real, imag):
        for i in range(n):
            real[i] = imag[i] = math.nan
        return NONHYPERBOLIC
    boundary = 1.0 if is_map else 0.0
    radius = max(radius_of(real, imag), boundary)
    if not is_map:
        refine(linear.jacobian, real, imag, linear.floors, linear.matrix, linear.inverse)
    growing, turning, marginal = 0, False, False
    for i in range(n):
        x, y, floor = real[i], abs(imag[i]), n * ROUNDING * radius if is_map else linear.floors[i]
        if 0.0 < y < NEAR * radius and may_be_eigenvalue(linear, x, 0.5 * y, floor, drift):
            imag[i] = y = 0.0
        rate = growth(x, y, is_map)
        gap = abs(rate - boundary)
        if gap <= floor:
            marginal = True
        elif gap < NEAR * radius and rate != 0.0 and not marginal:
            x, y = (x / rate, y / rate) if is_map else (0.0, y)
            marginal = may_be_eigenvalue(linear, x, y, floor, 0.0 if x == boundary and y == 0.0 else drift)
        growing += rate > boundary
        turning |= imag[i] != 0.0
    return NONHYPERBOLIC if marginal else class_of(growing, n, turning)


@helper
def class_of(growing: int, n: int, turning: bool) -> int:
    """Of a hyperbolic equilibrium, so many of whose `n` directions grow."""
    return (STABLE if growing == 0 else UNSTABLE if growing == n else SADDLE) + turning


@helper
def may_be_eigenvalue(linear: Linear, x: float, y: float, floor: float, drift: float) -> bool:
    """Whether J - (x + iy) is singular within the errors."""
    n, matrix, error = len(linear.real), linear.matrix, linear.matrix_error
    for i in range(n):
        for j in range(n):
            entry, diagonal = linear.jacobian[i, j], 1.0 if i == j else 0.0
            moving = abs(entry - diagonal) if linear.is_map else abs(entry)
            put_entry(error, i, j, linear.error[i, j] + drift * moving + floor * diagonal, 0.0, y != 0.0)
        if y != 0.0:
            error[2 * i, 2 * i + 1] = error[2 * i + 1, 2 * i] = floor
    return not is_regular(matrix, error, shift(linear.jacobian, x, y, matrix), linear.inverse)


@helper
def enter(listing: Listing, column: int, slot: int, state: Floats, linear: Linear, stability: int) -> None:
    """Fill a slot with a state and the eigenvalues that `judge` has just found."""
    feasible = True
    for i in range(listing.states.shape[2]):
        listing.states[column, slot, i] = state[i] + 0.0  # never -0
        feasible &= state[i] >= 0.0
    leading = -math.inf
    for i in range(len(linear.real)):
        rate = growth(linear.real[i], linear.imag[i], linear.is_map)
        if not rate <= leading:
            leading = rate
        if listing.spectrum.shape[2]:
            listing.spectrum[column, slot, 2 * i] = linear.real[i] + 0.0
            listing.spectrum[column, slot, 2 * i + 1] = linear.imag[i]
    listing.stability[column, slot] = stability
    listing.feasible[column, slot] = feasible
    listing.leading[column, slot] = leading + 0.0
