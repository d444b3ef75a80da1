"""The roots of any function of one unknown, by marching out from zero in steps that follow its shape.

A step stands if the function is nearly a straight line across it, or nearly a power. Neither holds near two
roots that are close together, so the steps shrink until they fall between them.
"""

import math

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import (
    Node,
    Operand,
    Vector,
    apply,
    equal,
    larger,
    node,
    smaller,
    substitute,
    symbol,
    where,
)

_ROOTS_A_SIDE, _MOST_STEPS = 6, 1000
# Times the state's usual size: where the march begins and ends, and between which it takes short steps.
_FIRST, _LAST, _USUAL = 1e-12, 1e14, 1e3
# Where it begins and ends if the exponents there differ by so much from those at the usual ends.
_LEAST, _MOST, _ONE_POWER = 1e-300, 1e300, 1e-4
# In e-folds: the longest step, the longest at a usual size, the longest across a root, and the shortest.
_LONGEST, _LONGEST_USUAL, _LONGEST_ACROSS, _SHORTEST = 4.0, 0.4, 0.05, 1e-9
# A line's slopes are within this share of its secant's. A power's exponent changes by this over a step.
_STRAIGHT, _STEADY = 0.3, 0.3
# In e-folds. A root that is nearer than this to where the function is undefined can be missed.
_AT_THE_EDGE = 1e-4
_LONGER, _SHORTER = 1.7, 0.4


class March:
    def __init__(self, equation: Node, unknown: Node, parameters: Vector) -> None:
        self._both, self._unknown = (
            (equation, unknown * directional([equation], {unknown: node(1.0)})[0]),
            unknown,
        )
        self._size, edge = symbol("size"), symbol("edge")
        first = self._end(_FIRST * self._size, _LEAST)
        self._last = smaller(abs(self._end(_LAST * self._size, _MOST)), edge)
        value, slope = self._at(first)
        # Newton's method will find a root that is nearer to zero.
        inner = where((abs(value) <= 1e3 * abs(slope)) | equal(value, 0.0), 0.0, math.nan)
        start: tuple[Operand, ...] = (first, value, slope, _LONGEST, 0.0, *[math.nan] * (_ROOTS_A_SIDE + 1))
        x, _, _, _, _, *roots, spare = while_any(self._last > 0.0, start, self._stepped)
        unsure = (abs(x) < self._last) | equal(spare, spare)
        self._formulas = Formulas([where(unsure, 1.0, 0.0), inner, *roots], [self._size, edge, *parameters])

    def __call__(self, parameters: Floats, size: Floats, turn: Floats) -> tuple[Floats, Mask]:
        """Points near the roots, by (root, set), or NaN. And the sets in which some may have been missed."""
        size = np.minimum(size, last := 0.55 * turn)
        up, down = (self._formulas(np.vstack([sign * size, last, parameters])) for sign in (1.0, -1.0))
        return np.vstack([np.fmin(up[1], down[1]), up[2:], down[2:]]), (up[0] + down[0]) > 0

    def _end(self, usual: Node, furthest: float) -> Node:
        """Beyond `usual` most functions are one power, and have no root. A logarithm's march must go on."""
        extreme = where(usual < 0.0, -furthest, furthest)
        (f, slope), (g, later) = self._at(usual), self._at(extreme)
        differs = (
            ((f < 0.0) & (g > 0.0)) | ((f > 0.0) & (g < 0.0)) | (abs(slope / f - later / g) > _ONE_POWER)
        )
        return where(differs & (abs(g) > 0.0) & (abs(g) + abs(later) < math.inf), extreme, usual)

    def _at(self, x: Node) -> Vector:
        """The function, and its slope against the logarithm."""
        return substitute(self._both, {self._unknown: x})

    def _stepped(self, carried: Vector) -> tuple[Node, Vector]:
        x, f, slope, h, count, *roots = carried
        to = x * apply("exp", h)
        g, later = self._at(to)
        stands, is_forced = _is_plain_between(x, to, h, f, g, slope, later), h < _SHORTEST
        crosses = ((f < 0.0) & (g >= 0.0)) | ((f > 0.0) & (g <= 0.0))
        # The function nears zero before a root. Before a pole it moves away.
        nears = where(f < 0.0, -slope, slope) <= 0.0
        touches = is_forced & nears & (where(g < 0.0, -later, later) > 0.0)
        accepted = (stands & ~(crosses & (h > _LONGEST_ACROSS))) | is_forced
        found = accepted & ((crosses & nears) | touches)
        root = where(crosses, x + (to - x) * (f / (f - g)), x)
        roots = [where(found, new, old) for new, old in zip((root, *roots), roots, strict=False)]
        x, f, slope = (where(accepted, *pair) for pair in ((to, x), (g, f), (later, slope)))
        ratio = x / self._size
        usual = (ratio < _USUAL) & (ratio > math.exp(-_LONGEST) / _USUAL)
        longest = smaller(where(usual, _LONGEST_USUAL, _LONGEST), self._last / abs(x) - 0.9)
        h = smaller(h * where(accepted, _LONGER, _SHORTER), longest)
        # A function that is zero along a stretch has a line of roots, or has underflowed.
        is_flat = equal(f, 0.0) & equal(slope, 0.0) & ~found
        return (abs(x) < self._last) & (count < _MOST_STEPS) & ~is_flat, (x, f, slope, h, count + 1.0, *roots)


def _is_plain_between(x: Node, to: Node, h: Node, f: Node, g: Node, slope: Node, later: Node) -> Node:
    secant = (g - f) / (to - x)
    straight = (abs(slope / x - secant) <= _STRAIGHT * abs(secant)) & (
        abs(later / to - secant) <= _STRAIGHT * abs(secant)
    )
    first, last, gain = h * slope / f, h * later / g, apply("log", g / f)
    # An exponential's exponent grows with it, and hides no root.
    allowed = larger(smaller(abs(first), abs(last)) * 0.5, _STEADY)
    power = (abs(last - first) <= allowed) & (abs(gain - 0.5 * (first + last)) <= 0.2 * allowed)
    before, after = (~(abs(a) + abs(b) < math.inf) for a, b in ((f, slope), (g, later)))
    return straight | power | (before & after) | ((before | after) & (h < _AT_THE_EDGE))
