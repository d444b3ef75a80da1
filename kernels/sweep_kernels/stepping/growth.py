"""Keeping the stiff method from damping what should grow.

In a long step it damps every fast disturbance, stable or not. So it would stay on an equilibrium that has
lost its stability, where a neuron begins to fire. Here the Jacobian's exponential is squared until it shows
growth, or a large loop is probed for it, and the steps are then kept short enough to follow that.
"""

import math
from collections.abc import Iterable
from functools import partial
from itertools import chain, product

from sweep_kernels.compiler.program import Program, row
from sweep_kernels.compiler.repeating import only_where, while_any
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import ROUNDING, Bound, is_due_for
from sweep_kernels.stepping.probing import probed
from sweep_kernels.stepping.recipe import Recipe
from sweep_kernels.stepping.rosenbrock import factorised, slopes_of
from sweep_kernels.stepping.tolerance import NEGLIGIBLE
from sweep_kernels.symbolic.conservation_laws import conservation_laws_of
from sweep_kernels.symbolic.derivatives import jacobian
from sweep_kernels.symbolic.draining import drains_of
from sweep_kernels.symbolic.elementary import rough_inverse_root
from sweep_kernels.symbolic.enclosures import linear_parts
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    any_of,
    apply,
    equal,
    larger,
    matrix_product,
    node,
    smaller,
    symbols_in,
    total,
    where,
)
from sweep_kernels.symbolic.radicals import roots_in
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.structure import dependents, feedback_loops
from sweep_kernels.symbolic.system import System, per_system

# The cost of a square is the cube of the number of states that act on each other.
_LARGEST_SQUARED = 12
# In e-folds, for modes that do not ring. The Jacobian is checked again once it may have changed by this much.
# A mode that rings is nearer to growing, so the wait is shorter in proportion to its damping ratio.
_CHANGE_A_CHECK = 2.0
# And checks are at most this share of the run apart, unless it would change by less than that in all of it.
_FURTHEST_APART = 0.1
# In one step, likewise. Steps then shrink as an entry nears a dip, and cannot pass over it.
_CHANGE_A_STEP = 0.5
# Of a state's own rate. A coupling below this may be only noise, and its changes count for less.
_FAINT = 1e-3
# A lower damping ratio counts as this, or a mode that always rings would be checked at every step.
_LEAST_DAMPING = 1 / 64
# No stable exponential has a trace above its size.
_GROWN = 3.0
# In steps. Slower growth is left for a later check.
_LOOK_AHEAD = 300.0
# In the fastest time scale. Beyond it, rounding would pass for growth.
_FURTHEST = 1e12
# In a longer step than this, the rounding of the elimination would change a conserved quantity.
_STILL_CONSERVES = 1e14
_FEWEST_STEPS, _STEPS_A_PROBE = 32, 256
# Of its peak and of its terms, a state at rest moves by less than these. A step is then this share of t.
_AT_EQUILIBRIUM, _BALANCED, _STEP_AT_EQUILIBRIUM = 1e-10, 1e-13, 1e-3


@per_system
def _loops(system: System) -> list[list[int]]:
    return feedback_loops(system.equations, system.states)


def steps_between_checks(system: System) -> float:
    """So that the checks cost about a tenth of what the steps do."""
    sizes = [len(loop) for loop in _loops(system)]
    squaring = sum(size**3 for size in sizes if size <= _LARGEST_SQUARED) // len(system.states) // 8 * 8
    return float(max(_FEWEST_STEPS, squaring, _STEPS_A_PROBE * (max(sizes) > _LARGEST_SQUARED)))


def _curved_entries(bound: Bound) -> tuple[dict[tuple[int, int], Node], set[Node]]:
    """The entries of the loops' Jacobians that are not linear in the states, and the symbols of the rest."""
    system, equations = bound.system, bound.formulas(extended=True)[1]
    curved, plain = dict[tuple[int, int], Node](), list[Node]()
    for loop in _loops(system):
        states = [system.states[i] for i in loop]
        entries = list(chain(*jacobian([equations[i] for i in loop], states)))
        linear = linear_parts(entries, system.states) - dependents(entries, [system.time])
        moving = dependents(entries, (system.time, *system.states))
        # The slope of a root has no bound, in a step of any length.
        steep = dependents(entries, roots_in(entries)) if drains_of(system) else set()
        for place, entry in zip(product(loop, loop), entries, strict=True):
            if entry in linear or entry in steep:
                plain.append(entry)
            elif entry in moving:
                curved[place] = entry
    return curved, symbols_in(plain)


def _motion(bound: Bound, end: Vector) -> Node:
    """The largest share of its peak that a state moves by, of those that the Jacobian is linear in."""
    leaves = _curved_entries(bound)[1]
    shares = (
        abs(new - old) * rough_inverse_root(bound.within_a_turn(i, larger(abs(new), peak)), 0)
        for i, (old, new, peak) in enumerate(zip(bound.state, end, bound.field(at.PEAK), strict=True))
        if bound.system.states[i] in leaves
    )
    return _largest(shares)


def bending_of(bound: Bound, h: Node, points: list[tuple[Node, Vector]]) -> Node:
    """The largest share of itself by which any other entry differs at the `points`, of those that act in `h`.

    No error estimate sees this, while the orbit is at rest or drifts steadily.
    """
    curved, peaks, per_h = _curved_entries(bound)[0], bound.field(at.PEAK), 1.0 / h
    equations, shares = bound.formulas(extended=True)[1], list[Node]()
    floors = {}
    for i in dict.fromkeys(i for i, _ in curved):
        diagonal = slopes_of(bound, equations, [i]).get((i, i), node(0.0))
        floors[i] = (per_h + _FAINT * abs(diagonal)) * peaks[i] + NEGLIGIBLE
    first = bound.at(list(curved.values()), bound.time, bound.state)
    for point in points:
        for (i, j), old, new in zip(curved, first, bound.at(list(curved.values()), *point), strict=True):
            unit, faint = (node(1.0), per_h) if i == j else (peaks[j], floors[i])
            shares.append(abs(new - old) * unit * rough_inverse_root(abs(old) * unit + faint, 0))
    return _largest(shares)


def _largest(shares: Iterable[Node]) -> Node:
    """The constant 0 if there are none."""
    return larger(*([share for share in shares if share.value != 0] or [node(0.0)]))


def excess_of(bending: Node) -> Node:
    """Over what one step is allowed."""
    return bending * larger(_per_wait(), 1 / _CHANGE_A_STEP)


def _per_wait() -> Node:
    return rough_inverse_root(_CHANGE_A_CHECK * row(at.DAMPING), 0)


def share_of_wait(bound: Bound, h: Node, end: Vector, bending: Node) -> Node:
    """How much of the wait for the next check a step uses up, by changing the Jacobian."""
    motion, elapsed = _motion(bound, end), h * rough_inverse_root(row(at.HORIZON), 0)
    if (moved := _largest([motion, bending])).value == 0:
        return moved
    patience = _FEWEST_STEPS / steps_between_checks(bound.system)
    change = _largest([motion * patience, bending])
    return larger(
        where(moved > _FURTHEST_APART * elapsed, elapsed * (1 / _FURTHEST_APART), 0.0),
        change * _per_wait(),
    )


def after_waiting(bound: Bound, h: Node, share: Node) -> Node:
    """The row WAITED. A lane that is plainly stable begins a new wait, without stopping for a check."""
    waited, loops = row(at.WAITED) + share, _loops(bound.system)
    if max(map(len, loops)) > _LARGEST_SQUARED:
        return waited

    def renewed() -> Vector:
        # No step outlasts the next wait, so slower growth is followed.
        ahead = smaller(_LOOK_AHEAD * h, _FURTHEST_APART * row(at.HORIZON))
        doubted = any_of(_may_grow(bound, loop, ahead) for loop in loops)
        return (where(doubted, waited, 0.0),)

    return only_where(waited > 1.0, renewed, (waited,))[0]


def _may_grow(bound: Bound, loop: list[int], ahead: Node) -> Node:
    """False if the loop would be stable even if all its couplings were positive, as a compartment model is.

    That takes one solve (Berman and Plemmons' M-matrices). First each conservation law eliminates a state.
    """
    slopes, zero, doubts = slopes_of(bound, bound.formulas(extended=True)[1], loop), node(0.0), []
    for weights in conservation_laws_of(bound.system):
        members = [i for i, weight in enumerate(weights) if weight.value != 0]
        if set(members) <= set(loop) and all(weights[i].value for i in members):
            for j in loop:
                # Rare states are scaled, and the weights then no longer fit.
                terms = [weights[i] * slopes[i, j] for i in members if (i, j) in slopes]
                doubts.append(abs(total(terms)) > ROUNDING * total(map(abs, terms)))
            last = members.pop()
            loop = [i for i in loop if i != last]
            for i, j in product((i for i in loop if (i, last) in slopes), members):
                slopes[i, j] = slopes.get((i, j), zero) - weights[j] / weights[last] * slopes[i, last]
    places = ((a, b, slopes.get((i, j))) for (a, i), (b, j) in product(enumerate(loop), repeat=2))
    solve, _ = factorised(
        len(loop), {(a, b): x if a == b else abs(x) for a, b, x in places if x is not None}, 1.0 / ahead
    )
    return any_of([*doubts, *(~(x > 0.0) for x in solve((node(1.0),) * len(loop)))])


def growth_program(system: System, recipe: Recipe) -> Program:
    bound = Bound(system, recipe.lands)
    equations, slopes = bound.formulas(extended=True)[1], dict[tuple[int, int], Node]()
    for among in (*([i] for i in range(bound.size)), *_loops(system)):
        slopes |= slopes_of(bound, equations, among)
    left = row(at.HORIZON) - bound.time
    # When the method has just been chosen, its steps are about to grow beyond all comparison.
    ahead = where(row(at.STEPS) > row(at.CHOSEN_AT), smaller(_LOOK_AHEAD * row(at.STEP), left), left)
    # A species that is absent stays so, however well it would do.
    absent = [
        equal(x, 0.0) & equal(rate, 0.0)
        for x, rate in zip(bound.state, bound.rate()(bound.time, bound.state), strict=True)
    ]
    # With no end to the run, an orbit at rest would take ever longer steps, until the time overflowed.
    fastest = larger(*(abs(slopes[i, i]) for i in range(bound.size) if (i, i) in slopes), 0.0)
    longest = (
        where(left < math.inf, _STILL_CONSERVES if conservation_laws_of(system) else math.inf, _FURTHEST)
        / fastest
    )
    longest = where(left < math.inf, longest, smaller(_unhurried(bound), longest))
    damping = node(1.0)
    for loop in _loops(system):
        entries = {
            (a, b): where(absent[i], 0.0, slopes[i, j])
            for (a, i), (b, j) in product(enumerate(loop), repeat=2)
            if (i, j) in slopes
        }
        if (n := len(loop)) > _LARGEST_SQUARED:
            scales = tuple(where(absent[i], 0.0, bound.field(at.PEAK)[i]) for i in loop)
            growing, ratio = probed(entries, scales, ahead, _FURTHEST)
        else:
            matrix = tuple(entries.get(place, node(0.0)) for place in product(range(n), range(n)))
            growing, ratio = only_where(
                _may_grow(bound, loop, ahead), partial(_squared, matrix, n, ahead), (math.inf, 1.0)
            )
        # What grows is followed, however it rings.
        ratio = where(growing < math.inf, 1.0, larger(ratio, _LEAST_DAMPING))
        longest, damping = smaller(growing, longest), smaller(ratio, damping)
    updates = {at.STIFF_LONGEST: longest, at.STEP: smaller(longest, row(at.STEP)), at.TASK: node(at.STIFF)}
    updates |= {at.WAITED: node(0.0), at.DAMPING: damping}
    return Program(updates, is_due_for(at.GROWTH_CHECK), contract=True)


def _unhurried(bound: Bound) -> Node:
    """An equilibrium must be seen before rounding has had time to move it along a line of equilibria."""
    age, terms = (
        bound.time + row(at.STEP),
        bound.at(term_sizes(bound.equations()), bound.time, bound.state),
    )
    rates = bound.acting(bound.rate()(bound.time, bound.state))
    moves = any_of(
        (abs(rate) * age > _AT_EQUILIBRIUM * peak) & (abs(rate) > _BALANCED * size)
        for rate, size, peak in zip(rates, terms, bound.field(at.PEAK), strict=True)
    )
    return age * where(moves, 1.0, _STEP_AT_EQUILIBRIUM)


def _trace(matrix: Vector, n: int) -> Node:
    return total(matrix[:: n + 1])


def _squared(jacobian: Vector, n: int, ahead: Node) -> tuple[Node, Node]:
    """One over the size of the eigenvalue that grows most in the time `ahead`, or else infinity.

    Also gives about the least damping ratio.
    """
    if n == 1:
        return where(jacobian[0] > 0.0, 1.0 / jacobian[0], math.inf), node(1.0)
    # The traces of the powers of |J| bound its eigenvalues in any units.
    sizes = tuple(entry if entry.value == 0 else abs(entry) for entry in jacobian)
    square = matrix_product(sizes, sizes, n)
    cube, fourth = _trace(matrix_product(sizes, square, n), n), _trace(matrix_product(square, square, n), n)
    first = 0.5 / larger(apply("pow", cube, 1 / 3), apply("sqrt", apply("sqrt", fourth)))
    # The cubic does not make a steady oscillation grow.
    identity = tuple(node(i == j) for i, j in product(range(n), range(n)))
    exponential = identity
    for share in (first * (1 / 3), first * 0.5, first):
        exponential = tuple(
            one + share * x for one, x in zip(identity, matrix_product(jacobian, exponential, n), strict=True)
        )
    ahead = smaller(ahead, _FURTHEST * first)

    def squared(carried: Vector) -> tuple[Node, Vector]:
        matrix, span = matrix_product(carried, carried, n), 2.0 * carried[-2]
        # Each mode adds z exp(z), for z its eigenvalue times the span. A real one gives 0 to -1/e, and one
        # that rings swings by about one over its damping ratio.
        swing = span * _trace(matrix_product(jacobian, matrix, n), n)
        ringing = larger(swing, -swing - n / math.e, carried[-1])
        return (abs(_trace(matrix, n)) < _GROWN * n) & (span < ahead), (*matrix, span, ringing)

    found = while_any(first < ahead, (*exponential, first, 0.0), squared)
    exponential, damping = found[:-2], 1.0 / (1.0 + found[-1])
    once = matrix_product(jacobian, exponential, n)
    size = abs(_trace(exponential, n))
    rate = larger(
        abs(_trace(once, n)) / size, apply("sqrt", abs(_trace(matrix_product(jacobian, once, n), n)) / size)
    )
    return where(size >= _GROWN * n, 1.0 / rate, math.inf), damping
