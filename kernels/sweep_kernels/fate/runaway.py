"""Exponential growth that nothing will stop, recognised long before it overflows."""

import math

from sweep_kernels.compiler.jit import helper
from sweep_kernels.fate import history
from sweep_kernels.fate.work import Job
from sweep_kernels.pointwise import linearise, term_size
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import field
from sweep_kernels.stepping.probe import adopt, fly, launch, read

_SUSPECT = 1e12
_DRAGGED_ALONG = 1e6
_RUNGS, _DECADES = 16, 67.0
_STEPS = 16
_ALIKE = 1e-3
_TRIAL_FACTOR, _FAR_FASTER = 1e12, 1e6


@helper
def runs_away(job: Job, lane: int) -> bool:
    """A state has grown enormously, is not slowing down, and would grow just the same if it were larger."""
    for i in range(job.lanes.size):
        if _gain(job, lane, i) > _SUSPECT and history.count(job, lane) >= 3:
            latest = _rate(job, lane, 0, i)
            if latest > 0 and latest > 0.5 * _rate(job, lane, 1, i) > 0:
                return _size_does_not_matter(job, lane, i)
    return False


@helper
def _gain(job: Job, lane: int, i: int) -> float:
    return history.size_of(job, lane, 0, i) / float(job.lanes.notes[lane, history.REFERENCE + i])


@helper
def _rate(job: Job, lane: int, age: int, i: int) -> float:
    ratio = history.size_of(job, lane, age, i) / history.size_of(job, lane, age + 1, i)
    return math.log(ratio) / history.total(job, lane, age, history.DURATION)


@helper
def _enlarge(job: Job, lane: int, factor: float) -> None:
    """Put in `b` the state, with all that has grown made larger still."""
    work = job.case.work
    for i in range(work.size):
        work.b[i] = work.start[i] * (factor if _gain(job, lane, i) > _DRAGGED_ALONG else 1.0)


@helper
def _speeds_up(job: Job, lane: int, suspect: int) -> bool:
    """Growth that feeds on itself is left to blow up. Each rung would take as long as that to fail."""
    work, point, time = job.case.work, job.case.probe.point, job.lanes.block[at.TIME, lane]
    _enlarge(job, lane, _TRIAL_FACTOR)
    linearise(point, time, work.b, work.c, work.first)
    linearise(point, time, work.start, work.b, work.first)
    return bool(abs(work.c[suspect]) > _FAR_FASTER * _TRIAL_FACTOR * term_size(point, suspect))


@helper
def _size_does_not_matter(job: Job, lane: int, suspect: int) -> bool:
    """This is what tells a runaway from a rare species on its way to a distant carrying capacity."""
    work, probe, block = job.case.work, job.case.probe, job.lanes.block
    adopt(probe, job.lanes, lane, _RUNGS)
    read(job.lanes, at.STATE, lane, work.start)
    if _speeds_up(job, lane, suspect):
        return False
    time, steps = block[at.TIME, lane], block[at.STEPS, lane]
    span = _STEPS * time / steps
    span, probe.trip.most_steps = (
        work.tick * math.ceil(span / work.tick) if work.tick else span,
        4 * steps + 4096,
    )
    decades = min(_DECADES - min(0.0, math.log10(abs(work.start[suspect]))), 300.0)
    for rung in range(_RUNGS):
        work.a[rung] = 10 ** (decades * rung * (rung + 3) / ((_RUNGS - 1) * (_RUNGS + 2)))
        _enlarge(job, lane, work.a[rung])
        launch(probe, rung, time, work.b, time + span)
    if not fly(probe, _RUNGS):
        return False
    ends = probe.lanes.block[field(probe.lanes, at.STATE) :]
    for i in range(work.size):
        tolerance = _ALIKE * (abs(ends[i, 0] - work.start[i]) + _ALIKE * abs(ends[i, 0]))
        for rung in range(_RUNGS if _gain(job, lane, i) > _DRAGGED_ALONG else 0):
            if not abs(ends[i, rung] / work.a[rung] - ends[i, 0]) <= tolerance:
                return False
    return bool(abs(ends[suspect, 0]) > abs(work.start[suspect]))
