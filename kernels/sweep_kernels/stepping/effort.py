"""A bound on the steps that step control may spend on one set."""

from sweep_kernels.compiler.jit import helper
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import Lanes

# A lane's first note is the time of its last check. An analysis's own notes come after.
_CHECKED_AT, EFFORT_NOTES = range(2)
_STEPS_BETWEEN_CHECKS = 10_000
# Steps lengthen as a transient dies, so only a forecast this far past the limit is believed.
_HOPELESS = 100.0


@helper
def allow_first_steps(lanes: Lanes, lane: int, max_steps: float) -> None:
    lanes.block[at.LIMIT, lane] = min(_STEPS_BETWEEN_CHECKS, max_steps)
    lanes.notes[lane, _CHECKED_AT] = 0.0


@helper
def within_effort(lanes: Lanes, lane: int, t_max: float, max_steps: float) -> bool:
    """Whether the lane may go on."""
    block = lanes.block
    steps, time = block[at.STEPS, lane], block[at.TIME, lane]
    if steps < block[at.LIMIT, lane]:
        return True
    needed = (t_max - time) / (time - lanes.notes[lane, _CHECKED_AT]) * _STEPS_BETWEEN_CHECKS
    block[at.LIMIT, lane] = min(steps + _STEPS_BETWEEN_CHECKS, max_steps)
    lanes.notes[lane, _CHECKED_AT] = time
    hopeless = steps > 2 * _STEPS_BETWEEN_CHECKS and needed > _HOPELESS * max_steps
    return bool(steps < max_steps and not hopeless)
