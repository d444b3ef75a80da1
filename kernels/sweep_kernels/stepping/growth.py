"""Keeping the stiff method from damping what should grow.

In a long step it damps every fast disturbance, stable or not. So it would stay on an equilibrium that has
lost its stability, where a neuron begins to fire. Here the Jacobian's exponential is squared until it shows
growth, or a large loop is probed for it, and the steps are then kept short enough to follow that.
"""

import math
from itertools import product

from sweep_kernels.compiler.program import Program, row
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound, is_due_for
from sweep_kernels.stepping.probing import probed_growing_time
from sweep_kernels.stepping.recipe import Recipe
from sweep_kernels.stepping.rosenbrock import slopes_of
from sweep_kernels.symbolic.elementary import rough_inverse_root
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    any_of,
    apply,
    equal,
    larger,
    node,
    smaller,
    symbols_in,
    total,
    where,
)
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.structure import feedback_loops
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.symbolic.totals import totals_of

# The cost of a square is the cube of the number of states that act on each other.
_LARGEST_SQUARED = 12
# Long steps bring the next check forward. One counts as a step for each such share of its peak that a state
# moves by, which is more than it does at the default tolerance.
_MOTION_OF_A_STEP = 1 / 16
# And checks are at most this share of the run apart, unless no state would move by that share in all of it.
_FURTHEST_APART = 0.1
# No stable exponential has a trace above its size.
_GROWN = 3.0
# In steps. Slower growth is left for a later check.
_LOOK_AHEAD = 300.0
# In the fastest time scale. Beyond it, rounding would pass for growth.
_FURTHEST = 1e12
# In a longer step than this, the rounding of the elimination would change a conserved total.
_KEEPS_TOTALS = 1e14
_FEWEST_STEPS, _STEPS_A_PROBE = 32, 256
# Of its peak and of its terms, a state at rest moves by less than these. A step is then this share of t.
_AT_REST, _BALANCED, _STEP_AT_REST = 1e-10, 1e-13, 1e-3


@per_system
def _loops(system: System) -> list[list[int]]:
    return feedback_loops(system.equations, system.states)


def steps_between_checks(system: System) -> float:
    """So that the checks cost about a tenth of what the steps do."""
    sizes = [len(loop) for loop in _loops(system)]
    squaring = sum(size**3 for size in sizes if size <= _LARGEST_SQUARED) // len(system.states) // 8 * 8
    return float(max(_FEWEST_STEPS, squaring, _STEPS_A_PROBE * (max(sizes) > _LARGEST_SQUARED)))


@per_system
def _nonlinear_leaves(system: System) -> set[Node]:
    """The symbols that the Jacobians of the feedback loops depend on."""
    return symbols_in(system.jacobian[i][j] for loop in _loops(system) for i, j in product(loop, loop))


def share_of_wait(bound: Bound, h: Node, end: Vector) -> Node:
    """How much of the wait for the next check a step uses up, by moving what the Jacobian depends on."""
    leaves = _nonlinear_leaves(bound.system)
    shares = [
        abs(new - old) * rough_inverse_root(bound.within_a_turn(i, larger(abs(new), peak)), 0)
        for i, (old, new, peak) in enumerate(zip(bound.state, end, bound.field(at.PEAK), strict=True))
        if bound.system.states[i] in leaves
    ]
    motion = larger(*shares, h / (bound.time + h) if bound.system.time in leaves else 0.0)
    if motion.value == 0:
        return motion
    elapsed = h * rough_inverse_root(row(at.HORIZON), 0)
    return larger(
        where(motion > _FURTHEST_APART * elapsed, elapsed * (1 / _FURTHEST_APART), 0.0),
        motion * (1 / (_MOTION_OF_A_STEP * steps_between_checks(bound.system))),
    )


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
    longest = where(left < math.inf, _KEEPS_TOTALS if totals_of(system) else math.inf, _FURTHEST) / fastest
    longest = where(left < math.inf, longest, smaller(_unhurried(bound), longest))
    for loop in _loops(system):
        entries = {
            (a, b): where(absent[i], 0.0, slopes[i, j])
            for (a, i), (b, j) in product(enumerate(loop), repeat=2)
            if (i, j) in slopes
        }
        if (n := len(loop)) > _LARGEST_SQUARED:
            scales = tuple(where(absent[i], 0.0, bound.field(at.PEAK)[i]) for i in loop)
            growing = probed_growing_time(entries, scales, ahead, _FURTHEST)
        else:
            matrix = tuple(entries.get(place, node(0.0)) for place in product(range(n), range(n)))
            growing = _growing_time(matrix, n, ahead)
        longest = smaller(growing, longest)
    updates = {at.STIFF_LONGEST: longest, at.STEP: smaller(longest, row(at.STEP)), at.TASK: node(at.STIFF)}
    updates[at.WAITED] = node(0.0)
    return Program(updates, is_due_for(at.GROWTH_CHECK), contract=True)


def _unhurried(bound: Bound) -> Node:
    """A rest must be seen before rounding has had time to move it along a line of equilibria."""
    age, terms = (
        bound.time + row(at.STEP),
        bound.at(term_sizes(bound.equations), bound.time, bound.state),
    )
    rates = bound.acting(bound.rate()(bound.time, bound.state))
    moves = any_of(
        (abs(rate) * age > _AT_REST * peak) & (abs(rate) > _BALANCED * size)
        for rate, size, peak in zip(rates, terms, bound.field(at.PEAK), strict=True)
    )
    return age * where(moves, 1.0, _STEP_AT_REST)


def _times(a: Vector, b: Vector, n: int) -> Vector:
    return tuple(
        total(a[i * n + k] * b[k * n + j] for k in range(n) if a[i * n + k].value != 0)
        for i, j in product(range(n), range(n))
    )


def _trace(matrix: Vector, n: int) -> Node:
    return total(matrix[:: n + 1])


def _growing_time(jacobian: Vector, n: int, ahead: Node) -> Node:
    """One over the size of the eigenvalue that grows most in the time `ahead`. Infinite if none does."""
    if n == 1:
        return where(jacobian[0] > 0.0, 1.0 / jacobian[0], math.inf)
    # The traces of the powers of |J| bound its eigenvalues in any units.
    sizes = tuple(entry if entry.value == 0 else abs(entry) for entry in jacobian)
    square = _times(sizes, sizes, n)
    cube, fourth = _trace(_times(sizes, square, n), n), _trace(_times(square, square, n), n)
    first = 0.5 / larger(apply("pow", cube, 1 / 3), apply("sqrt", apply("sqrt", fourth)))
    # The cubic does not make a steady oscillation grow.
    identity = tuple(node(i == j) for i, j in product(range(n), range(n)))
    exponential = identity
    for share in (first * (1 / 3), first * 0.5, first):
        exponential = tuple(
            one + share * x for one, x in zip(identity, _times(jacobian, exponential, n), strict=True)
        )
    ahead = smaller(ahead, _FURTHEST * first)

    def squared(carried: Vector) -> tuple[Node, Vector]:
        matrix, span = _times(carried, carried, n), 2.0 * carried[-1]
        return (abs(_trace(matrix, n)) < _GROWN * n) & (span < ahead), (*matrix, span)

    exponential = while_any(first < ahead, (*exponential, first), squared)[:-1]
    once = _times(jacobian, exponential, n)
    size = abs(_trace(exponential, n))
    rate = larger(
        abs(_trace(once, n)) / size, apply("sqrt", abs(_trace(_times(jacobian, once, n), n)) / size)
    )
    return where(size >= _GROWN * n, 1.0 / rate, math.inf)
