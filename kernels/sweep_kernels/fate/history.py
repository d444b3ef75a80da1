"""What each lane has seen: its latest stretches between pauses, and notes on its progress."""

import math

from sweep_kernels.compiler.jit import helper
from sweep_kernels.fate.work import Job
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.effort import EFFORT_NOTES
from sweep_kernels.stepping.lanes import field, restart_ranges
from sweep_kernels.stepping.underflow import TOO_SMALL, true_value

# Stretches grow by an eighth each, so these cover the last three quarters of a long run.
_WINDOW = 12
_KEPT = 16

# Columns of a lane's notes. REFERENCE is the first of one for each state: its size at the start.
# The stretches follow.
_COUNT, NEXT_TRY, BUDGET, _TIME, _LEVEL, REFERENCE = range(EFFORT_NOTES, EFFORT_NOTES + 6)
# Columns of a stretch, and then groups of one column for each state.
DURATION, GROWTH, _FIRST_GROUP = range(3)
LOW, HIGH, SUM, END, DEPTH, _GROUPS = range(6)


def note_count(size: int) -> int:
    return REFERENCE + size + _KEPT * (_FIRST_GROUP + _GROUPS * size)


@helper
def count(job: Job, lane: int) -> int:
    """Of the stretches so far."""
    return int(job.lanes.notes[lane, _COUNT])


@helper
def judged(job: Job, lane: int) -> int:
    """How many of the latest stretches the verdict on an irregular orbit rests on."""
    return max(1, min(_WINDOW, count(job, lane) - 1))


@helper
def _place(job: Job, lane: int, age: int) -> int:
    """Where a stretch starts among the lane's notes. The latest has age 0."""
    n, turn = job.lanes.size, (count(job, lane) - 1 - age) & (_KEPT - 1)
    return REFERENCE + n + turn * (_FIRST_GROUP + _GROUPS * n)


@helper
def total(job: Job, lane: int, age: int, column: int) -> float:
    """The DURATION or the tangent's logarithmic GROWTH in a stretch."""
    return float(job.lanes.notes[lane, _place(job, lane, age) + column])


@helper
def of_state(job: Job, lane: int, age: int, group: int, i: int) -> float:
    return total(job, lane, age, _FIRST_GROUP + group * job.lanes.size + i)


@helper
def size_of(job: Job, lane: int, age: int, i: int) -> float:
    return max(abs(of_state(job, lane, age, LOW, i)), abs(of_state(job, lane, age, HIGH, i)))


@helper
def _tangent_level(job: Job, lane: int) -> float:
    """The logarithm of the tangent's length, each state measured against its own peak.

    A population in a trough is measured against its present size. That changes no long-run rate, and
    takes out swings that would drown one.
    """
    lanes, block, length = job.lanes, job.lanes.block, 0.0
    for i in range(lanes.size):
        peak, part = block[field(lanes, at.PEAK) + i, lane], abs(block[field(lanes, at.TANGENT) + i, lane])
        if math.isnan(part):
            return math.nan
        x, recent = abs(block[field(lanes, at.STATE) + i, lane]), size_of(job, lane, 0, i)
        depth = block[field(lanes, at.TANGENT_DEPTH) + i, lane]
        if job.case.work.population[i] and x > 0 and recent > TOO_SMALL:
            depth = max(depth - block[field(lanes, at.DEPTH) + i, lane], -at.LIFT)
            length = max(length, true_value(part / x * (recent / peak), depth))
        elif peak > 0:
            length = max(length, true_value(part, depth) / peak)
    return block[at.GROWTH, lane] * math.log(2) + math.log(length) if 0 < length < math.inf else math.nan


@helper
def seed_tangent(job: Job, lane: int) -> None:
    """In no special direction, but within the face that the orbit is on."""
    lanes, block = job.lanes, job.lanes.block
    for i in range(lanes.size):
        size = max(abs(block[field(lanes, at.STATE) + i, lane]), size_of(job, lane, 0, i))
        on_face = job.case.work.multiplicative[i] or job.case.work.nonnegative
        if on_face and block[field(lanes, at.STATE) + i, lane] == 0:
            size = 0.0
        block[field(lanes, at.TANGENT) + i, lane] = size / (i + 1.618)
        block[field(lanes, at.TANGENT_DEPTH) + i, lane] = 0.0
    block[at.GROWTH, lane] = 0.0
    job.lanes.notes[lane, _LEVEL] = _tangent_level(job, lane)


@helper
def begin(job: Job, lane: int) -> None:
    lanes, block, notes = job.lanes, job.lanes.block, job.lanes.notes
    notes[lane, _COUNT] = notes[lane, NEXT_TRY] = notes[lane, _TIME] = block[at.GROWTH, lane] = 0.0
    for i in range(lanes.size):
        x = block[field(lanes, at.STATE) + i, lane]
        restart_ranges(lanes, lane, i)
        notes[lane, REFERENCE + i] = abs(x)
        block[field(lanes, at.TANGENT) + i, lane] = abs(x) / (i + 1.618)
    notes[lane, _LEVEL], notes[lane, BUDGET] = 0.0, job.case.work.max_steps


@helper
def close_stretch(job: Job, lane: int) -> None:
    lanes, block, notes, n = job.lanes, job.lanes.block, job.lanes.notes, job.lanes.size
    notes[lane, _COUNT] += 1
    first, stretch = _place(job, lane, 0), notes[lane]
    for i in range(n):
        x, low, high = (
            block[field(lanes, at.STATE) + i, lane],
            field(lanes, at.LOW) + i,
            field(lanes, at.HIGH) + i,
        )
        column, peak = first + _FIRST_GROUP + i, field(lanes, at.PEAK) + i
        stretch[column + LOW * n], stretch[column + HIGH * n] = block[low, lane], block[high, lane]
        stretch[column + SUM * n] = block[field(lanes, at.SUM) + i, lane]
        stretch[column + END * n], stretch[column + DEPTH * n] = x, block[field(lanes, at.DEPTH) + i, lane]
        block[peak, lane] = max(block[peak, lane], abs(block[low, lane]), abs(block[high, lane]))
        restart_ranges(lanes, lane, i)
        if notes[lane, REFERENCE + i] == 0:
            notes[lane, REFERENCE + i] = block[peak, lane]
    level = _tangent_level(job, lane)
    stretch[first + DURATION] = block[at.TIME, lane] - notes[lane, _TIME]
    stretch[first + GROWTH] = level - notes[lane, _LEVEL]
    notes[lane, _TIME], notes[lane, _LEVEL] = block[at.TIME, lane], level
    # States that began at zero may since have moved, and a tangent dies at a critical point.
    if notes[lane, _COUNT] == 1 or math.isnan(level):
        seed_tangent(job, lane)
