"""How far off each state may be after one controlled step."""

from collections.abc import Callable

from sweep_kernels.compiler.program import row
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import ROUNDING, Bound
from sweep_kernels.symbolic.elementary import rough_inverse_root
from sweep_kernels.symbolic.graph import Node, Vector, any_of, larger, node, smaller, symbols_in, walk, where
from sweep_kernels.symbolic.radicals import fed_through_roots, roots_in
from sweep_kernels.symbolic.sizes import SCALED, term_sizes

# A coarse step can carry a population through a zero that it never reaches.
_RTOL_BELOW_ZERO = 1e-9
# Of its motion, for the rounding of the time. More would keep an explicit method's own wobble alive.
_MOST_JITTER = 1e-3
# No error below this matters. It keeps a state that decays for ever clear of the slow subnormal numbers.
NEGLIGIBLE = 1e-280
# Of its peak, for a state that is fed by a root. That of a subnormal number is far larger, and as coarse.
_NEGLIGIBLE_AFTER_ROOT = 1e-70
# Added to that peak while a root is of such a number, since the state may have had nothing else.
_LEAST_PEAK = 1e-20
# An explicit step is allowed the rounding of at most so many TIME_SCALEs, where it may slide. A vast step at
# rest would else pass with a kick, which a mass that then sticks never recovers from.
_LONGEST_ROUNDED = 1e4
# A stiff step is allowed rounding that an exponential or a sigmoid magnifies by at most this. That of
# tanh(1e12 * (v - u)) only moves v - u, and would excuse a real error in v + u.
_STEEPEST = 1e4


def tolerances(bound: Bound, end: Vector, slack: Vector) -> Vector:
    """Each state is followed to a share of its own size, however rare it gets, with its `slack` on top."""
    system, found = bound.system, []
    for i, (old, new, floor) in enumerate(zip(bound.state, end, bound.field(at.FLOOR), strict=True)):
        rtol = row(at.RTOL)
        if system.in_siphon[i] or system.multiplicative[i]:
            rtol = where(new < floor, smaller(rtol, _RTOL_BELOW_ZERO), rtol)
        size = bound.within_a_turn(i, larger(abs(old), abs(new)))
        # The gap to an invariant level is as good as a rare state, if anything else can turn it round.
        driven = symbols_in([system.written[i]]) & {*system.states, system.time} != {system.states[i]}
        for level in bound.at(system.invariant_levels[i] if driven else (), bound.time, bound.state):
            size = smaller(larger(abs(old - level), abs(new - level)) + ROUNDING / rtol * size, size)
        found.append(rtol * size + slack[i])
    return tuple(found)


def slacks(
    bound: Bound,
    end: Vector,
    h: Node,
    switched: Node | None,
    damped: Callable[[Vector], Vector] | None = None,
    time_scale: Node | None = None,
) -> Vector:
    """What each state may be off by when it is near zero. `switched` says that the step spans a jump or kink.

    All of it is in proportion to the state's own terms or motion, so it has no unit of its own, and a rare
    siphon gets none that it could be lost in. A multiple of the state cannot pass zero, and needs none.
    `time_scale` is given where a pulse may have shortened it since the last jump.
    """
    system, share = bound.system, larger(1e-4 * row(at.RTOL), 1e-15)
    found = [node(NEGLIGIBLE)] * bound.size
    age = bound.time + h - row(at.SWITCHED_AT)
    frequency, youth = (rough_inverse_root(x, 0) for x in (abs(h), age * age + NEGLIGIBLE))
    clock = 10.0 * share * abs(bound.time) * frequency
    equations = bound.equations()
    sizes = bound.at(term_sizes(equations), bound.time, bound.state)
    sways = damped(sizes) if damped else tuple(abs(h) * size for size in sizes)
    is_steep = any(part.op in SCALED for part in walk(equations))
    tamed = bound.at(term_sizes(equations, steepest=_STEEPEST), bound.time, bound.state)
    barriers = [a or b for a, b in zip(system.in_siphon, system.multiplicative, strict=True)]
    graces = bound.field(at.GRACE)
    if time_scale is not None:
        graces = tuple(smaller(grace, row(at.RTOL) * time_scale * time_scale) for grace in graces)
    rooted = symbols_in(roots_in(system.written))
    is_coarse = any_of(
        abs(x) < NEGLIGIBLE for x, symbol in zip(bound.state, system.states, strict=True) if symbol in rooted
    )
    for i in fed_through_roots(system.written, system.states, barriers):
        found[i] += _NEGLIGIBLE_AFTER_ROOT * (bound.field(at.PEAK)[i] + where(is_coarse, _LEAST_PEAK, 0.0))
    for i in (i for i in range(bound.size) if not system.multiplicative[i]):
        peak, moved = bound.field(at.PEAK)[i], abs(end[i] - bound.state[i])
        size = larger(abs(end[i]), abs(bound.state[i])) if system.in_siphon[i] else peak
        # Noise in the terms, or in the time. Late in a stiff run either could be more than the state itself.
        noise = smaller(10.0 * share * sways[i] + smaller(clock, _MOST_JITTER) * moved, share * size)
        # A state that grows from nothing as t^7 is as wrong after a short step as after a long one. But
        # beside what it will be after the TIME_SCALE, an early error counts for little.
        allowances = [
            noise,
            where(moved > abs(bound.state[i]), youth * graces[i] * moved, 0.0),
        ]
        if (symbol := system.states[i]) in rooted and symbol in symbols_in(roots_in([system.written[i]])):
            # Like a draining tank, it may run out in a finite time, which ever shorter steps would not reach.
            allowances.append(where(end[i] < bound.state[i], clock, 0.0) * moved)
        if switched is not None:
            # However small the state, a jump is located only as finely as the time can be.
            allowances.append(where(switched, clock + share * row(at.TIME_SCALE) * frequency, 0.0) * moved)
        rounding = ROUNDING * sways[i]
        if bound.sliding and not damped:
            usual = ROUNDING * _LONGEST_ROUNDED * row(at.TIME_SCALE) * sizes[i]
            rounding = smaller(larger(share * peak, usual), rounding)
        elif damped and is_steep:
            rounding = smaller(larger(share * peak, ROUNDING * abs(h) * tamed[i]), rounding)
        found[i] = larger(*allowances, found[i] + rounding)
    return tuple(found)
