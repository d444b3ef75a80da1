"""Keeping records inside the lane program, from each step's polynomials."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from sweep_kernels.compiler.program import row, rows
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt, Watch
from sweep_kernels.stepping.bound import Bound, Updates, discrete_rows, first_free_row
from sweep_kernels.stepping.interpolants import derivative, root, value
from sweep_kernels.stepping.underflow import unscaled
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, equal, larger, node, symbols_in, where

# The rows of one record. A trough is kept as the peak of the negative.
PEAK, PEAK_TIME, TROUGH, TROUGH_TIME, AREA, ROWS = range(6)
# A step is looked at in so many pieces, and none turns twice.
_PIECES = 4
# Of the slope's fall across a piece. A peak's time is as sharp.
_FLAT = 1e-10
# A later peak must be higher by this, or noise would choose among the periods of a cycle.
_ROUNDING_NOISE, _TOLERANCES_OF_NOISE = 1e-13, 10.0

_Curve = Callable[[Node], Node]


@dataclass(frozen=True)
class Records:
    """A watcher of `formulas`. It has their areas if they are states, or if the system is a map.

    The time of an extreme that is beyond the floats is infinite.
    """

    formulas: Vector

    def __call__(self, bound: Bound, attempt: Attempt) -> Watch:
        first, updates = first_free_row(bound.system), Updates()
        if attempt.is_jump:
            # An event may carry the state across a switch in a formula.
            discrete = tuple(attempt.updates[k] for k in discrete_rows(bound.system))
            bound = bound.with_modes(discrete[: len(bound.modes)], discrete[-1:])
        for k, formula in enumerate(self.formulas):
            old = rows(first + k * ROWS, ROWS)
            new = _updated(bound, attempt, formula, old)
            updates |= dict(enumerate(attempt.kept(new, old), first + k * ROWS))
        return Watch(equal(0.0, 1.0), lambda _: updates)


def _updated(bound: Bound, attempt: Attempt, formula: Node, old: Vector) -> Vector:
    true = bound.truly(formula)

    def level(time: Node, stored: Vector) -> Node:
        # A flow's polynomial may dip below zero where its state cannot.
        stored = stored if bound.system.is_map else tuple(map(larger, stored, bound.field(at.FLOOR)))
        return bound.at([true], time, stored)[0]

    start, end, area = level(bound.time, bound.state), level(attempt.time, attempt.state), old[AREA]
    # What is replaced at the very start of a run was never there.
    visits = [(start, bound.time)] * (not attempt.is_jump) + [(end, attempt.time)]
    tops: list[list[tuple[Node, Node]]] = [[], []]
    if bound.system.is_map:
        area += attempt.size * start
    elif not attempt.is_jump:
        height, slope = _along_the_step(bound, attempt, true, level)
        tops = [[_top(bound, attempt, height, slope, sign)] for sign in (1.0, -1.0)]
        if formula in bound.system.states:
            means = unscaled(bound, attempt.path.mean()[: bound.size], 0.0)
            area += attempt.size * means[bound.system.states.index(formula)]
    noise = _ROUNDING_NOISE if attempt.accepted is None else _TOLERANCES_OF_NOISE * row(at.RTOL)
    records: list[Node] = []
    for sign, top, (best, when) in zip((1.0, -1.0), tops, (old[PEAK:TROUGH], old[TROUGH:AREA]), strict=True):
        # While it is still on its way up, any gain counts.
        margin = where(equal(when, bound.time) | ~(best > -math.inf), 0.0, noise * abs(best))
        signed = [(sign * x, time) for x, time in visits]
        for x, time in (*signed[:-1], *top, signed[-1]):
            beats = x > best + margin
            best, when, margin = where(beats, x, best), where(beats, time, when), where(beats, 0.0, margin)
        used = symbols_in([formula])
        if exponents := [
            d
            for x, d in zip(bound.system.states, bound.scale_exponent, strict=True)
            if x in used and d.value is None
        ]:
            is_beyond = (larger(*exponents) > at.SCALE_STEP) & (equal(best, 0.0) | equal(best, math.inf))
            when = where(is_beyond & equal(sign * start, best) & (when >= bound.time), math.inf, when)
        records += [best, when]
    return (*records, area)


def _along_the_step(
    bound: Bound, attempt: Attempt, formula: Node, level: Callable[[Node, Vector], Node]
) -> tuple[_Curve, _Curve]:
    """The formula and its slope, as functions of the share of the step."""
    system, used = bound.system, symbols_in([formula])
    paths = attempt.path.polynomials()[: bound.size]
    paths = tuple(
        path if x in used else (node(0.0),) * 2 for x, path in zip(system.states, paths, strict=True)
    )
    partials = [directional([formula], {x: node(1.0)})[0] for x in (system.time, *system.states) if x in used]

    def place(share: Node) -> tuple[Node, Vector]:
        return bound.time + share * attempt.size, tuple(value(path, share) for path in paths)

    def slope(share: Node) -> Node:
        time, stored = place(share)
        rates = (attempt.size, *(value(derivative(path), share) for path in paths))
        moving = [rate for x, rate in zip((system.time, *system.states), rates, strict=True) if x in used]
        effects = bound.at(partials, time, stored)
        return sum(map(Node.__mul__, effects, moving), node(0.0))

    return lambda share: level(*place(share)), slope


def _top(bound: Bound, attempt: Attempt, height: _Curve, slope: _Curve, sign: float) -> tuple[Node, Node]:
    """The highest maximum inside the step of `sign` times the curve, or minus infinity, and its time."""
    shares = [node(k / _PIECES) for k in range(_PIECES + 1)]
    samples = [(share, sign * height(share), sign * slope(share)) for share in shares]
    chosen: Vector = (node(-math.inf), node(0.0), node(1.0), node(-1.0))
    for (share, low, rise), (_, high, fall) in pairwise(samples):
        # Of a parabola with those slopes.
        guess = low + 0.5 / _PIECES * rise * rise / (rise - fall)
        guess = where(guess < math.inf, guess, high)
        better = (rise > 0.0) & (fall <= 0.0) & (guess > chosen[0])
        chosen = tuple(map(partial(where, better), (guess, share, rise, fall), chosen))
    guess, start, rise, fall = chosen
    turns, scale = guess > -math.inf, 1.0 / (_FLAT * (rise - fall))
    bracket, ends = (start, start + 1 / _PIECES), (rise * scale, fall * scale)
    share = root(lambda x: sign * slope(x) * scale, bracket, ends, turns)
    return where(turns, sign * height(share), -math.inf), bound.time + share * attempt.size
