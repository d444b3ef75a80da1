"""Every equilibrium of a Lotka-Volterra community: one for each face, or choice of species present."""

import math

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, kernel, run
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.program import LANES, Program, new_block, rows
from sweep_kernels.equilibria.closed_forms import describe_face
from sweep_kernels.equilibria.community import Community, Faces, coefficient_table, faces_of
from sweep_kernels.equilibria.interior import enter_interiors
from sweep_kernels.equilibria.records import PENDING, Listing, leave_absent, new_listing
from sweep_kernels.equilibria.stability import Linear, enter, judge, new_linear
from sweep_kernels.solving.inverse import is_regular
from sweep_kernels.symbolic.graph import Node, larger, substitute
from sweep_kernels.symbolic.sizes import ROUNDING
from sweep_kernels.symbolic.system import System, per_system

MOST_IN_CLOSED_FORM = 3
_REFINEMENTS = 3


def list_faces(
    system: System, community: Community, inputs: Floats, cancel: Bytes, modes: int, faces: Faces
) -> Listing:
    """With `modes` eigenvalues each: all of them, or none."""
    n, sets = len(system.states), inputs.shape[1]
    listing, pending = new_listing(sets, len(faces), n, modes), np.arange(sets)
    if n <= MOST_IN_CLOSED_FORM:
        address, height = _compile(system, community, modes, faces)
        pending = pending[: _in_closed_form(address, inputs[n:], new_block(height), listing, pending)]
    elif faces == faces_of(n, only_interior=True):
        enter_interiors(system, community, inputs, listing, cancel)
        pending = np.flatnonzero(listing.stability == PENDING)
    if len(pending):
        table = coefficient_table(system, community, inputs[:, pending])
        linear = new_linear(n, system.is_map)
        _in_general(table, pending, _members(system, faces), listing, linear, np.zeros((3, n)), cancel)
    return listing


@per_system
def _compile(system: System, community: Community, modes: int, faces: Faces) -> tuple[int, int]:
    n, m = len(system.states), len(system.parameters)
    outputs: list[Node] = []
    for face in faces:
        outputs += describe_face(community, face, system.is_map)[: 3 + n + 2 * modes]
    # The last row says whether any face is pending.
    outputs.append(larger(*outputs[:: 3 + n + 2 * modes]))
    bound = substitute(outputs, dict(zip(system.parameters, rows(0, m), strict=True)))
    return compile_program(Program(dict(enumerate(bound, m)))), m + len(outputs)


@per_system
def _members(system: System, faces: Faces) -> Ints:
    """For each face, how many species it has and then which."""
    n = len(system.states)
    return np.array([(len(face), *face, *[0] * (n - len(face))) for face in faces], np.int64)


@kernel
def _in_closed_form(address: int, parameters: Floats, block: Floats, listing: Listing, pending: Ints) -> int:
    """Returns how many sets have a face left over, and puts those sets at the front of `pending`."""
    sets, slots, n = listing.states.shape
    parts, count = listing.spectrum.shape[2], 0
    for first in range(0, sets, LANES):
        lanes = min(LANES, sets - first)
        for i in range(len(parameters)):
            for lane in range(lanes):
                block[i, lane] = parameters[i, first + lane]
        run(address, block, lanes, 1)
        for lane in range(lanes):
            for slot in range(slots):
                top = len(parameters) + slot * (3 + n + parts)
                listing.stability[first + lane, slot] = int(block[top, lane])
                listing.feasible[first + lane, slot] = int(block[top + 1, lane])
                listing.leading[first + lane, slot] = block[top + 2, lane]
                for i in range(n):
                    listing.states[first + lane, slot, i] = block[top + 3 + i, lane]
                for i in range(parts):
                    listing.spectrum[first + lane, slot, i] = block[top + 3 + n + i, lane]
            pending[count] = first + lane
            count += block[len(block) - 1, lane] == PENDING
    return count


@kernel
def _in_general(
    table: Floats, pending: Ints, members: Ints, listing: Listing, linear: Linear, work: Floats, cancel: Bytes
) -> None:
    state, doubt, residual = work[0], work[1], work[2]
    for k in range(len(pending)):
        column, values, sizes = pending[k], table[k, 0], table[k, 1]
        defined = True
        for size in sizes.flat:
            defined &= size < math.inf
        for slot in range(len(members)):
            if cancel[0]:
                return
            if listing.stability[column, slot] != PENDING:
                continue
            face = members[slot, 1 : 1 + members[slot, 0]]
            if defined and _solve_face(values, sizes, face, linear, state, doubt, residual):
                drift = _linearise(values, sizes, state, doubt, linear)
                enter(listing, column, slot, state, linear, judge(linear, drift))
            else:
                leave_absent(listing, column, slot)


@helper
def _solve_face(
    values: Floats, sizes: Floats, face: Ints, linear: Linear, state: Floats, doubt: Floats, residual: Floats
) -> bool:
    """Fill the state, and the `doubt` that rounding leaves in it. False if the face is singular."""
    count, inverse = len(face), linear.inverse
    for i in range(count):
        for j in range(count):
            linear.matrix[i, j] = values[face[i], face[j]]
            linear.matrix_error[i, j] = ROUNDING * sizes[face[i], face[j]]
    if not is_regular(linear.matrix, linear.matrix_error, count, inverse):
        return False
    for i in range(len(state)):
        state[i] = doubt[i] = 0.0
    # Refinement makes each component as accurate as the data allow, however the species are scaled.
    for _ in range(_REFINEMENTS):
        for i in range(count):
            residual[i] = _rate(values, face[i], state)
        for i in range(count):
            for j in range(count):
                state[face[i]] -= inverse[i, j] * residual[j]
    for j in range(count):
        error = abs(_rate(values, face[j], state)) + _rate_error(sizes, face[j], state)
        for i in range(count):
            doubt[face[i]] += abs(inverse[i, j]) * error
    return True


@helper
def _rate(values: Floats, i: int, state: Floats) -> float:
    rate: float = values[i, len(state)]
    for j in range(len(state)):
        rate += values[i, j] * state[j]
    return rate


@helper
def _rate_error(sizes: Floats, i: int, state: Floats) -> float:
    size: float = sizes[i, len(state)]
    for j in range(len(state)):
        size += sizes[i, j] * abs(state[j])
    return ROUNDING * size


@helper
def _linearise(values: Floats, sizes: Floats, state: Floats, doubt: Floats, linear: Linear) -> float:
    """Fill the Jacobian, and return the state's relative doubt.

    A population or an invasion rate that cannot be told from zero is zero: two equilibria meet there.
    """
    n, drift = len(state), 0.0
    for i in range(n):
        if abs(state[i]) <= doubt[i]:
            state[i] = 0.0
        else:
            drift = max(drift, doubt[i] / abs(state[i]))
    for i in range(n):
        rate = error = 0.0
        if state[i] == 0.0:
            rate, error = _rate(values, i, state), _rate_error(sizes, i, state)
        for j in range(n):
            linear.jacobian[i, j] = state[i] * values[i, j]
            linear.error[i, j] = ROUNDING * abs(state[i]) * sizes[i, j]
            if state[i] == 0.0:
                error += abs(values[i, j]) * doubt[j]
        linear.jacobian[i, i] += (rate if abs(rate) > error else 0.0) + linear.is_map
        linear.error[i, i] += error
    return drift
