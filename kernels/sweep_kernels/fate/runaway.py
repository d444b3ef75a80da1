"""Exponential growth that nothing will stop, recognised long before it overflows."""

import math

from sweep_kernels.compiler.jit import helper
from sweep_kernels.fate import history
from sweep_kernels.fate.work import Job
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import field
from sweep_kernels.stepping.probe import adopt, fly, launch, read

_SUSPECT = 1e12
_DRAGGED_ALONG = 1e6
_MAGNIFICATIONS = tuple(10 ** (k * (k + 3) / 4) for k in range(16))
_STEPS = 16
_ALIKE = 1e-3


@helper
def runs_away(job: Job, lane: int) -> bool:
    """A state has grown enormously, is not slowing down, and would grow just the same if it were larger."""
    for i in range(job.lanes.size):
        if _gain(job, lane, i) > _SUSPECT and job.notes[lane, history.COUNT] >= 3:
            latest = _rate(job, lane, 0, i)
            if latest > 0 and latest > 0.5 * _rate(job, lane, 1, i) > 0:
                return _size_does_not_matter(job, lane)
    return False


@helper
def _gain(job: Job, lane: int, i: int) -> float:
    return history.size_of(job, lane, 0, i) / float(job.notes[lane, history.REFERENCE + i])


@helper
def _rate(job: Job, lane: int, age: int, i: int) -> float:
    ratio = history.size_of(job, lane, age, i) / history.size_of(job, lane, age + 1, i)
    return math.log(ratio) / history.total(job, lane, age, history.DURATION)


@helper
def _size_does_not_matter(job: Job, lane: int) -> bool:
    """This is what tells a runaway from a rare species on its way to a distant carrying capacity."""
    work, probe, block = job.case.work, job.case.probe, job.lanes.block
    adopt(probe, job.lanes, lane, len(_MAGNIFICATIONS))
    read(job.lanes, at.STATE, lane, work.start)
    time = block[at.TIME, lane]
    span = _STEPS if work.is_map else _STEPS * time / block[at.STEPS, lane]
    for rung in range(len(_MAGNIFICATIONS)):
        for i in range(work.size):
            work.b[i] = work.start[i] * (
                _MAGNIFICATIONS[rung] if _gain(job, lane, i) > _DRAGGED_ALONG else 1.0
            )
        launch(probe, rung, time, work.b, time + span)
    if not fly(probe, len(_MAGNIFICATIONS)):
        return False
    for i in range(work.size):
        if _gain(job, lane, i) > _DRAGGED_ALONG:
            ends = probe.lanes.block[field(probe.lanes, at.STATE) + i]
            tolerance = _ALIKE * (abs(ends[0] - work.start[i]) + _ALIKE * abs(ends[0]))
            for rung in range(len(_MAGNIFICATIONS)):
                if not abs(ends[rung] / _MAGNIFICATIONS[rung] - ends[0]) <= tolerance:
                    return False
    return True
