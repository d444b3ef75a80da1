"""Preparing a paused orbit for examination: its scales, and which states are held at zero."""

from sweep_kernels.compiler.jit import Floats, helper
from sweep_kernels.fate import history
from sweep_kernels.fate.attraction import RUNGS
from sweep_kernels.fate.proportion import terms_a_step
from sweep_kernels.fate.work import Case, Job
from sweep_kernels.pointwise import linearise
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import field
from sweep_kernels.stepping.probe import adopt, read

# An orbit may land exactly on zero this early by design. Later, only rounding would put it there.
_EARLY = 32
_E_FOLDS = 3.0
# Side trips start from plain floats, so for them a group this rare is at zero. It may still invade.
_OUT_OF_REACH = 2.0**-900


@helper
def examine(job: Job, lane: int, column: int) -> None:
    work, lanes, block = job.case.work, job.lanes, job.lanes.block
    work.time, work.steps = block[at.TIME, lane], block[at.STEPS, lane]
    read(lanes, at.STATE, lane, work.start)
    read(lanes, at.PEAK, lane, work.peak)
    sunk = False
    for i in range(work.size):
        if block[field(lanes, at.DEPTH) + i, lane] and abs(work.start[i]) < _OUT_OF_REACH:
            work.start[i], sunk = 0.0, True
    adopt(job.case.probe, lanes, lane, max(len(RUNGS), work.size))
    job.case.probe.trip.most_steps = 8 * work.steps + 4096
    vanished = False
    linearise(job.case.probe.point, work.time, work.start, work.a, work.derivative)
    for i in range(work.size):
        recent, peak = history.size_of(job, lane, 0, i), work.peak[i]
        # Near zero, a state that is not a population carries the rounding errors of its equation's terms.
        work.terms[i] = 0.0 if work.population[i] else terms_a_step(job.case, i)
        least = 0.0 if work.population[i] else 1e-5 * min(peak, work.terms[i] + 1e-15 * peak)
        work.scale[i] = (
            min(peak, max(1e3 * recent, least)) if recent > _OUT_OF_REACH else peak if peak else 1.0
        )
        work.fading[i] = recent < 1e-3 * peak or (not work.is_first and _only_shrank(job, lane, i))
        vanished |= block[field(lanes, at.STATE) + i, lane] == 0 and peak > 0
        work.c[i] = 0.0
    work.sunk, work.lost, work.contracting = (
        sunk,
        False,
        history.total(job, lane, 0, history.GROWTH) < -_E_FOLDS,
    )
    if vanished and work.is_map:
        _replay(job.case, job.inputs, column)
    _find_absent(job.case)
    work.rank = 0
    for i in range(work.size):
        stays_zero = work.start[i] == 0 and (work.multiplicative[i] or history.size_of(job, lane, 0, i) == 0)
        if work.absent[i] or (stays_zero and work.c[i]):
            block[field(lanes, at.TANGENT) + i, lane] = 0.0
        else:
            work.free[work.rank], work.rank = i, work.rank + 1


@helper
def _only_shrank(job: Job, lane: int, i: int) -> bool:
    """Whether the latest stretch began near its largest, and ended near its smallest."""
    began, ended = (
        history.of_state(job, lane, 1, history.END, i),
        history.of_state(job, lane, 0, history.END, i),
    )
    low, high = (
        history.of_state(job, lane, 0, history.LOW, i),
        history.of_state(job, lane, 0, history.HIGH, i),
    )
    return high <= 2 * began and ended <= 2 * low and ended < 0.1 * began


@helper
def _find_absent(case: Case) -> None:
    """Those that have always been zero, unless a nudge to the others would move them."""
    work, unsettled = case.work, False
    for i in range(work.size):
        work.absent[i] = work.peak[i] == 0
        unsettled |= work.peak[i] == 0
    while unsettled:
        unsettled = False
        for i in range(work.size):
            for j in range(work.size):
                if work.absent[i] and not work.absent[j] and abs(work.derivative[i, j]) > 0:
                    work.absent[i], unsettled = 0, True


@helper
def _replay(case: Case, inputs: Floats, column: int) -> None:
    """Mark in `c` the states that truly reached zero: at a root of the equation, or by being clipped."""
    work = case.work
    before, after = work.a, work.b
    for i in range(work.size):
        before[i] = inputs[i, column]
    for step in range(int(work.time)):
        underflowed = linearise(case.probe.point, float(step), before, after, work.first)
        for i in range(work.size):
            if after[i] == 0 and before[i] != 0:
                clipped = True
                for j in range(work.size):
                    clipped &= work.first[i, j] == 0
                work.c[i] = not underflowed and (clipped or step < _EARLY)
                work.lost |= underflowed
            before[i] = after[i]
