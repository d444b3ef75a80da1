"""Every period-2 orbit of a triangular map.

In some order, each state's next value is a polynomial in itself, with coefficients that depend only on
the states before it. Given an orbit of those, its own two values are the roots of one polynomial, so a
walk down the states meets every orbit exactly once.
"""

import graphlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, kernel, run
from sweep_kernels.compiler.native import compile_program
from sweep_kernels.compiler.program import Program, rows
from sweep_kernels.equilibria.polynomials import Polynomial, coefficients_of, degrees, expand, plus, times
from sweep_kernels.equilibria.real_roots import EVERYWHERE, evaluate, real_roots
from sweep_kernels.equilibria.records import Listing, new_listing
from sweep_kernels.equilibria.roots import classify_roots, new_gauge, second_iterate
from sweep_kernels.symbolic.graph import Node, node, substitute, symbols_in
from sweep_kernels.symbolic.sizes import ROUNDING, term_sizes
from sweep_kernels.symbolic.system import System, per_system

_HIGHEST_DEGREE = 3
_MOST_CYCLES = 120
# The polynomials of a state with next value P, and Q in the other phase of the states before it.
_STEP, _FORCED, _FIXED, _FLIPPING = 0, 1, 2, 3


class Chain(NamedTuple):
    """The states' positions in the order in which they are solved, and their degrees."""

    order: tuple[int, ...]
    degrees: tuple[int, ...]

    @property
    def slots(self) -> int:
        """The map taken twice has at most this many pairs of fixed points that are not the map's own."""
        fixed = math.prod(self.degrees)
        return max(1, fixed * (fixed - 1) // 2)


class Walk(NamedTuple):
    """`cells` holds both phases, the parameters, and then `polynomials`: (kind, value or size, power).

    `choices` holds, for each level, the values (first phase, second phase) that are still to be tried.
    """

    addresses: Ints
    order: Ints
    nonnegative: bool
    cells: Floats
    polynomials: Floats
    choices: Floats
    remaining: Ints
    roots: Floats
    work: Floats


@per_system
def chain_of(system: System) -> Chain | None:
    """None if the map is not triangular, or has too many cycles to list."""
    powers = [degrees([f], [x])[0] for f, x in zip(system.equations, system.states, strict=True)]
    if max(powers) > _HIGHEST_DEGREE:
        return None
    needs = {
        i: [j for j, x in enumerate(system.states) if j != i and x in used]
        for i, used in enumerate(symbols_in([f]) for f in system.equations)
    }
    try:
        order = tuple(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError:
        return None
    chain = Chain(order, tuple(max(1, int(powers[i])) for i in order))
    return chain if chain.slots <= _MOST_CYCLES else None


def list_cycles(system: System, chain: Chain, inputs: Floats, cancel: Bytes) -> Listing:
    n, terms = len(system.states), max(chain.degrees) ** 2 + 1
    cells = np.zeros(2 * n + len(system.parameters) + 8 * terms)
    walk = Walk(
        _compile(system, chain),
        np.array(chain.order, np.int64),
        system.nonnegative,
        cells,
        cells[-8 * terms :].reshape(4, 2, terms),
        np.zeros((n, 2 * terms, 2)),
        np.zeros(n, np.int64),
        np.zeros(terms),
        np.zeros((3, terms)),
    )
    listing = new_listing(inputs.shape[1], chain.slots, 2 * n, n)
    counts = np.zeros(inputs.shape[1], np.int64)
    _walk_all(inputs, walk, counts, listing, cancel)
    classify_roots(inputs, new_gauge(second_iterate(system)), counts, listing, cancel)
    return listing


@per_system
def _compile(system: System, chain: Chain) -> Ints:
    n, m, terms = len(system.states), len(system.parameters), max(chain.degrees) ** 2 + 1
    parameters = dict(zip(system.parameters, rows(2 * n, m), strict=True))
    phases = [dict(zip(system.states, rows(first, n), strict=True)) | parameters for first in (0, n)]
    addresses = []
    for i in chain.order:
        step = expand(system.equations[i], [system.states[i]])
        p, q = (dict(zip(step, substitute(list(step.values()), phase), strict=True)) for phase in phases)
        outputs: list[Node] = []
        for polynomial in _polynomials(p, q):
            values = coefficients_of(polynomial, terms - 1)
            outputs += [*values, *term_sizes(values)]
        addresses.append(compile_program(Program(dict(enumerate(outputs, 2 * n + m)), scalar=True)))
    return np.array(addresses, np.int64)


def _polynomials(p: Polynomial, q: Polynomial) -> Sequence[Polynomial]:
    """P, Q(P) - y, P - y, and (P(P) - y) / (P - y), which has the cycles without the fixed points."""
    one, y, minus_y = _term(1.0, 0), _term(1.0, 1), _term(-1.0, 1)
    # The quotient is 1 + (P(P) - P(y)) / (P - y), and (P^k - y^k) / (P - y) is a sum of products.
    forced, flipping, power, quotient = minus_y, one, one, plus()
    for k in range(max(map(len, p), default=0) + 1):
        if (term := (0,) * k) in p:
            forced = plus(forced, times({(): q[term]}, power))
            flipping = plus(flipping, times({(): p[term]}, quotient))
        power, quotient = times(power, p), plus(times(quotient, y), power)
    return p, forced, plus(p, minus_y), flipping


def _term(coefficient: float, power: int) -> Polynomial:
    return {(0,) * power: node(coefficient)}


@kernel
def _walk_all(inputs: Floats, walk: Walk, counts: Ints, listing: Listing, cancel: Bytes) -> None:
    n, cells, slots = len(walk.order), walk.cells, listing.states.shape[1]
    for column in range(inputs.shape[1]):
        if cancel[0]:
            return
        for i in range(n, len(inputs)):
            cells[n + i] = inputs[i, column]
        level, fresh = 0, True
        while level >= 0:
            if fresh and not _find_choices(walk, level):
                listing.truncated[column] = 1
            if walk.remaining[level] == 0:
                level, fresh = level - 1, False
                continue
            walk.remaining[level] -= 1
            for phase in range(2):
                cells[phase * n + walk.order[level]] = walk.choices[level, walk.remaining[level], phase]
            fresh = level < n - 1
            if fresh:
                level += 1
            elif _alternates(walk, n) and counts[column] < slots:
                for i in range(2 * n):
                    listing.states[column, counts[column], i] = cells[i]
                counts[column] += 1


@helper
def _alternates(walk: Walk, levels: int) -> bool:
    found = False
    for i in walk.order[:levels]:
        found |= walk.cells[i] != walk.cells[len(walk.order) + i]
    return found


@helper
def _find_choices(walk: Walk, level: int) -> bool:
    """False if a whole line of cycles passes through here, for which zero stands in."""
    run(walk.addresses[level], walk.cells, 1, 1)
    polynomials, forced, isolated = walk.polynomials, _alternates(walk, level), True
    walk.remaining[level] = 0
    # The choices are a stack, so they go in from the last to the first.
    for kind in range(_FORCED if forced else _FLIPPING, _STEP if forced else _FORCED, -1):
        count = real_roots(polynomials[kind, 0], polynomials[kind, 1], walk.roots, walk.work)
        if count == EVERYWHERE:
            isolated &= kind == _FIXED and level == len(walk.order) - 1
            walk.roots[0], count = 0.0, 1
        for k in range(count - 1, -1, -1):
            first = second = walk.roots[k]
            if kind != _FIXED:
                second = evaluate(polynomials[_STEP, 0], first)[0]
                error = ROUNDING * evaluate(polynomials[_STEP, 1], abs(first))[0]
                # A cycle appears twice among the roots, and a multiple root may be the fixed point.
                if kind == _FLIPPING and first - second <= 8.0 * error:
                    continue
                second = second if abs(second) > error else 0.0
            if not (walk.nonnegative and min(first, second) < 0.0):
                choice = walk.choices[level, walk.remaining[level]]
                choice[0], choice[1] = first, second
                walk.remaining[level] += 1
    return isolated
