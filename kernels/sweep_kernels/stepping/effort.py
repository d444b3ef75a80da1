"""A bound on the steps that step control may spend on one set."""

import math
from typing import Any

from sweep_kernels.compiler.jit import Bytes, helper
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import Lanes

# A lane's first notes are its time and steps at the last check. An analysis's own notes come after.
_CHECKED_AT, _CHECKED_AFTER, EFFORT_NOTES = range(3)
# The pace is taken over this many steps, or an eighth of the run, so that one hard passage cannot set it.
_FEWEST_BETWEEN_CHECKS = 10_000
# Steps lengthen as a transient dies, so early in a run only a forecast far past the limit is believed.
_EARLY_STEPS = 1_000_000
_HOPELESS_EARLY, _HOPELESS = 100.0, 2.0


@helper
def begin_effort(lanes: Lanes, lane: int) -> None:
    lanes.notes[lane, _CHECKED_AT] = lanes.notes[lane, _CHECKED_AFTER] = 0.0


@helper
def next_check(lanes: Lanes, lane: int, max_steps: float) -> float:
    """The number of steps by which the lane must pause, for `within_effort` to see it."""
    checked = float(lanes.notes[lane, _CHECKED_AFTER])
    return min(checked + max(_FEWEST_BETWEEN_CHECKS, checked / 8), max_steps)


@helper
def within_effort(lanes: Lanes, lane: int, t_max: float, max_steps: float) -> bool:
    """Whether the lane has steps left, and at its present pace some hope of reaching `t_max` with them."""
    notes, steps, time = lanes.notes, lanes.block[at.STEPS, lane], lanes.block[at.TIME, lane]
    if steps < next_check(lanes, lane, max_steps):
        return True
    needed = (t_max - time) / (time - notes[lane, _CHECKED_AT]) * (steps - notes[lane, _CHECKED_AFTER])
    notes[lane, _CHECKED_AT], notes[lane, _CHECKED_AFTER] = time, steps
    return bool(steps < max_steps and not (t_max < math.inf and is_hopeless(needed, steps, max_steps)))


@helper
def goes_on_or_fails(
    lanes: Lanes, lane: int, t_max: float, max_steps: float, endings: Bytes, limits: Bytes, column: int
) -> bool:
    """Aim the lane at its next check if it is `within_effort`, or else end its set at the limit."""
    if within_effort(lanes, lane, t_max, max_steps):
        lanes.block[at.LIMIT, lane] = next_check(lanes, lane, max_steps)
        return True
    endings[column], limits[column] = at.FAILED, at.MAX_STEPS_LIMIT
    return False


@helper
def is_hopeless(needed: Any, steps: Any, max_steps: float) -> Any:
    """Whether a run that has taken `steps`, and at its present pace has `needed` more to go, should end."""
    excess = _HOPELESS + (_HOPELESS_EARLY - _HOPELESS) * (steps < _EARLY_STEPS)
    return (needed > max_steps * excess) & (steps > 2 * _FEWEST_BETWEEN_CHECKS)
