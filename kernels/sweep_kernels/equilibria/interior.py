"""The equilibrium with every species, for many sets abreast, where rounding plainly decides nothing.

The rest stay PENDING for the general method: a matrix that is nearly singular or far from balance, a species
near zero, and eigenvalues that crowd near the edge of a class.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, run, vector_kernel
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.program import LANES, Program, new_block, rows
from sweep_kernels.equilibria.abreast import WORK_ROWS, eigenvalues_abreast, invert_abreast
from sweep_kernels.equilibria.community import Community
from sweep_kernels.equilibria.records import PENDING, Listing, growth
from sweep_kernels.equilibria.stability import NEAR, Linear, class_of, enter, new_linear
from sweep_kernels.symbolic.graph import substitute
from sweep_kernels.symbolic.sizes import ROUNDING, term_sizes
from sweep_kernels.symbolic.system import System, per_system

# The most relative doubt in a population.
_SURE = 1e-10
# Of the largest eigenvalue: the least distance of a lone one from the boundary, and the largest entry.
_LEAST_GAP, _LARGEST_ENTRY = 1e-7, 100.0
# The most by which a species' effect on the others may differ from theirs on it.
_BALANCED = 1e3
# Rows of `vectors`.
_STATE, _RATE, _ERROR, _DOUBT, _VECTORS = range(5)


class _Room(NamedTuple):
    """`block` has the matrix [A r] row by row, then its terms' sizes, and then the parameters."""

    block: Floats
    matrix: Floats
    vectors: Floats
    spectra: Floats
    work: Floats
    counts: Ints
    corner: Floats
    units: Floats
    state: Floats
    linear: Linear


def enter_interiors(
    system: System, community: Community, inputs: Floats, listing: Listing, cancel: Bytes
) -> None:
    n = len(system.states)
    room = _Room(
        new_block(2 * n * (n + 1) + len(system.parameters)),
        np.zeros((n + 1, n + 1, LANES)),
        np.zeros((_VECTORS, n, LANES)),
        np.zeros((LANES, 2, n)),
        np.zeros((WORK_ROWS, LANES)),
        np.zeros((2, LANES), np.int64),
        np.zeros((2, 2)),
        np.zeros(LANES),
        np.zeros(n),
        new_linear(n, system.is_map),
    )
    _enter_all(_compile(system, community), inputs[n:], room, listing, cancel)


@per_system
def _compile(system: System, community: Community) -> int:
    outputs = [*community.coefficients, *term_sizes(community.coefficients)]
    places = dict(zip(system.parameters, rows(len(outputs), len(system.parameters)), strict=True))
    return compile_program(Program(dict(enumerate(substitute(outputs, places)))))


@vector_kernel
def _enter_all(address: int, parameters: Floats, room: _Room, listing: Listing, cancel: Bytes) -> None:
    block, sets, n = room.block, parameters.shape[1], len(room.state)
    for first in range(0, sets, LANES):
        if cancel[0]:
            return
        lanes = min(LANES, sets - first)
        for i in range(len(parameters)):
            for lane in range(lanes):
                block[2 * n * (n + 1) + i, lane] = parameters[i, first + lane]
        run(address, block, LANES, 1)
        _solve(block, room.matrix, room.vectors, room.work)
        _linearise(block, room.matrix, room.vectors, room.units, room.work)
        eigenvalues_abreast(room.matrix, n, room.spectra, room.work, room.counts, room.corner)
        for lane in range(lanes):
            stability = _judge(room.vectors, room.spectra, room.units[lane], lane, room.state, room.linear)
            if stability != PENDING:
                enter(listing, first + lane, 0, room.state, room.linear, stability)


@helper
def _solve(block: Floats, inverse: Floats, vectors: Floats, work: Floats) -> None:
    n = vectors.shape[1]
    for i in range(n):
        for j in range(n):
            for lane in range(LANES):
                inverse[i, j, lane] = block[i * (n + 1) + j, lane]
        for lane in range(LANES):
            vectors[_STATE, i, lane] = vectors[_DOUBT, i, lane] = 0.0
            vectors[_RATE, i, lane] = block[i * (n + 1) + n, lane]
    invert_abreast(inverse, n, work)
    # The second pass refines the first.
    for _ in range(2):
        for i in range(n):
            for j in range(n):
                for lane in range(LANES):
                    vectors[_STATE, i, lane] -= inverse[i, j, lane] * vectors[_RATE, j, lane]
        _fill_rates(block, vectors)
    for i in range(n):
        for j in range(n):
            for lane in range(LANES):
                error = abs(vectors[_RATE, j, lane]) + ROUNDING * vectors[_ERROR, j, lane]
                vectors[_DOUBT, i, lane] += abs(inverse[i, j, lane]) * error


@helper
def _fill_rates(block: Floats, vectors: Floats) -> None:
    n = vectors.shape[1]
    for i in range(n):
        values, sizes = i * (n + 1), (n + i) * (n + 1)
        for lane in range(LANES):
            vectors[_RATE, i, lane], vectors[_ERROR, i, lane] = (
                block[values + n, lane],
                block[sizes + n, lane],
            )
        for j in range(n):
            for lane in range(LANES):
                vectors[_RATE, i, lane] += block[values + j, lane] * vectors[_STATE, j, lane]
                vectors[_ERROR, i, lane] += block[sizes + j, lane] * abs(vectors[_STATE, j, lane])


@helper
def _linearise(block: Floats, matrix: Floats, vectors: Floats, units: Floats, work: Floats) -> None:
    """A diag(N), which is similar to the Jacobian and does not depend on the species' units, over `units`.

    Those are NaN if the matrix is far from balance.
    """
    n, row, column = vectors.shape[1], work[0], work[1]
    for lane in range(LANES):
        units[lane] = 0.0
    for i in range(n):
        for j in range(n):
            for lane in range(LANES):
                matrix[i, j, lane] = entry = block[i * (n + 1) + j, lane] * vectors[_STATE, j, lane]
                units[lane] = abs(entry) if abs(entry) > units[lane] else units[lane]
    for i in range(n):
        for lane in range(LANES):
            row[lane] = column[lane] = 0.0
        for j in range(n):
            for lane in range(LANES if j != i else 0):
                row[lane] += abs(matrix[i, j, lane])
                column[lane] += abs(matrix[j, i, lane])
        for lane in range(LANES):
            is_balanced = (row[lane] < _BALANCED * column[lane]) & (column[lane] < _BALANCED * row[lane])
            units[lane] = units[lane] if is_balanced else math.nan
    for lane in range(LANES):
        row[lane] = 1.0 / units[lane]
    for i in range(n):
        for j in range(n):
            for lane in range(LANES):
                # A lane that is lost must not keep the others sweeping.
                entry = matrix[i, j, lane] * row[lane]
                matrix[i, j, lane] = entry if abs(entry) <= 2.0 else 0.0


@helper
def _judge(vectors: Floats, spectra: Floats, unit: float, lane: int, state: Floats, linear: Linear) -> int:
    """Fill `state` and the eigenvalues in `linear`, and return the class or PENDING."""
    n, real, imag, shift, radius, sure = len(state), linear.real, linear.imag, 1.0 * linear.is_map, 0.0, True
    for i in range(n):
        state[i], real[i], imag[i] = (
            vectors[_STATE, i, lane],
            unit * spectra[lane, 0, i],
            unit * spectra[lane, 1, i],
        )
        size = abs(real[i]) + abs(imag[i])
        sure &= (vectors[_DOUBT, i, lane] < _SURE * abs(state[i])) & (size < math.inf)
        radius, real[i] = max(radius, size), real[i] + shift
    if not (sure and unit <= _LARGEST_ENTRY * radius):
        return PENDING
    radius, growing, turning = radius + shift, 0, False
    for i in range(n):
        gap = growth(real[i], imag[i], linear.is_map) - shift
        if abs(gap) < _LEAST_GAP * radius or 0.0 < abs(imag[i]) < NEAR * radius:
            return PENDING
        for j in range(n if abs(gap) < NEAR * radius else 0):
            if j != i and abs(real[i] - real[j]) + abs(imag[i] - imag[j]) < 4.0 * NEAR * radius:
                return PENDING
        growing, turning = growing + (gap > 0.0), turning or imag[i] != 0.0
    return class_of(growing, n, turning)
