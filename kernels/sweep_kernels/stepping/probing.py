"""Looking for growth in a feedback loop that is too large for its Jacobian's exponential to be squared.

The Cayley transform (s + J) / (s - J) shrinks every decaying mode of J and no growing one, and acts most on
those whose rate is near s. So a vector that is passed through it for each s of a geometric series, as in the
ADI iteration, dies away unless something grows. That needs only the sparse elimination of a stiff step.
"""

import math
from collections.abc import Mapping

from sweep_kernels.compiler.repeating import each, while_any
from sweep_kernels.stepping.rosenbrock import factorised
from sweep_kernels.symbolic.elementary import rough_inverse_root
from sweep_kernels.symbolic.graph import Node, Operand, Vector, apply, equal, larger, where

# The ratio of neighbouring shifts, and the solves with each. A pass then shrinks a real mode 700-fold.
_SPACING, _SOLVES = 8.0, 4
# A growing mode would have had more of the first vector than this.
_DIED_AWAY = 1e-3
# In passes. Only a mode that rings for many cycles lasts so long, and is then judged by its trend.
_MOST_PASSES = 16.0
# A vector that has grown by this from one window of passes to the next needs no more of them.
_GROWN = 30.0
# A pass shrinks a mode by about this many e-folds times its damping ratio.
_E_FOLDS_A_PASS = 4.0
# The steps that the time ahead is taken to hold, should they double in length.
_STEPS_AHEAD = 150.0


def probed(
    slopes: Mapping[tuple[int, int], Node], scales: Vector, ahead: Node, widest: float
) -> tuple[Node, Node]:
    """About one over the size of an eigenvalue that grows in the time `ahead`, and the least damping ratio.

    The first is infinite if none grows.
    `scales` are the states' sizes. The slowest rate that is looked at is the fastest over `widest`, or more.
    """
    exchanges = (abs(x * slopes[j, i]) for (i, j), x in slopes.items() if i <= j and (j, i) in slopes)
    fastest = apply("sqrt", larger(*exchanges, 0.0))
    slowest = larger(1.0 / ahead, fastest * (1 / widest))
    weights = [where(scale > 0.0, rough_inverse_root(scale, 0), 0.0) for scale in scales]

    def length(vector: Vector) -> Node:
        return larger(*(abs(x) * weight for x, weight in zip(vector, weights, strict=True)))

    def shifted(carried: Vector) -> tuple[Node, Vector]:
        shift, rate, vector = carried[0], carried[1], carried[2:]
        solve, _ = factorised(len(scales), slopes, shift)
        # The last shift gives J / (s - J) instead, which removes slow modes and conserved quantities.
        is_last = ~(shift > slowest)
        gain = where(is_last, shift, 2.0 * shift)
        for _ in range(_SOLVES):
            old, solution = vector, solve(vector)
            vector = each(lambda x, y: gain * y - x, old, solution)
        # Of the surviving mode, s / (s - J) keeps about all while s is above its rate, and little below.
        keeps = shift * length(solution) > 0.5 * length(old)
        return ~is_last, (larger(shift * (1 / _SPACING), slowest), where(keeps, shift, rate), *vector)

    def passed(carried: Vector) -> tuple[Node, Vector]:
        count, end, earlier, later, _ = carried[:5]
        top = larger(fastest, slowest)
        _, rate, *vector = while_any(equal(0.0, 0.0), (top, top, *carried[5:]), shifted)
        # The length of an oscillation swings, so its largest values are compared, over windows that double.
        size, is_new = length(tuple(vector)), equal(count, end)
        earlier, later = where(is_new, later, earlier), where(is_new, size, larger(size, later))
        later = where(size > _DIED_AWAY, later, 0.0)
        goes_on = (later > 0.0) & (later < _GROWN * earlier) & (count < _MOST_PASSES - 1)
        return goes_on, (count + 1.0, where(is_new, 2.0 * end, end), earlier, later, rate, *vector)

    # Irregular, so that no symmetry of a model hides a mode.
    start = [scale * math.cos(1 + 2.4 * i * i) for i, scale in enumerate(scales)]
    first: tuple[Operand, ...] = (0.0, 1.0, math.inf, 0.0, 0.0, *start)
    count, _, earlier, later, rate, *vector = while_any(slowest > 0.0, first, passed)
    damping = -apply("log", length(tuple(vector))) / (_E_FOLDS_A_PASS * count)
    # A mode that the steps resolve is followed, whether it grows or not.
    return where(later > earlier, 1.0 / rate, math.inf), larger(_STEPS_AHEAD / (rate * ahead), damping)
