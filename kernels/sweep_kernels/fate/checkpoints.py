"""What happens each time a lane stops: go on, or give the verdict."""

import math

from sweep_kernels.compiler.jit import Bytes, helper, kernel
from sweep_kernels.compiler.references import by_reference
from sweep_kernels.fate import history
from sweep_kernels.fate.attractors import accept, confirm_cycle, confirm_equilibrium
from sweep_kernels.fate.faces import examine
from sweep_kernels.fate.irregular import judge, summarise
from sweep_kernels.fate.newton import evaluate, leading_growth, take_step
from sweep_kernels.fate.recurrence import NEAR
from sweep_kernels.fate.runaway import runs_away
from sweep_kernels.fate.survival import is_established
from sweep_kernels.fate.work import (
    FIXED_POINT,
    NO,
    PERIODIC,
    UNDECIDED,
    UNSURE,
    YES,
    Case,
    Job,
    copy,
    distance,
)
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.effort import begin_effort, within_effort
from sweep_kernels.stepping.lanes import field, schedule
from sweep_kernels.stepping.probe import adopt, locate, read, recall_step, watch_state
from sweep_kernels.stepping.underflow import TOO_SMALL

_SHORTEST_STRETCH = 32
_CEILING = 1e100
# Iterations are cheap, and by then most orbits have converged. Before, it looks only for exact landings.
_FIRST_TRY_ON_A_MAP = 192
# A flow's search for returns has an eighth of the steps so far, and before this would seldom finish a lap.
_FIRST_SEARCH = 256
_STRETCHING = 3.0
# A factor by which the troughs of a steady oscillation do not differ.
_SHALLOWER = 10.0
_LAPS_IF_STRETCHING = 4
# DOP853 is stable up to a step of about 6 / |eigenvalue|, and accurate only well below it.
_STABILITY_LIMITED = 3.0


@kernel
def follow(job: Job, cancel: Bytes) -> None:
    shared = by_reference(job)
    schedule(shared.lanes, shared.inputs, cancel, shared, _start, _resume)


@helper
def _start(job: Job, lane: int, column: int) -> None:
    block, work, largest = job.lanes.block, job.case.work, 1.0
    history.begin(job, lane)
    begin_effort(job.lanes, lane)
    for i in range(work.size):
        largest = max(largest, abs(job.inputs[i, column]))
    block[at.CEILING, lane] = min(_CEILING * largest, 1e300)
    block[at.UNTIL, lane], block[at.LIMIT, lane] = work.t_max, min(_SHORTEST_STRETCH, work.max_steps)


@helper
def _resume(job: Job, lane: int, column: int) -> bool:
    block, work = job.lanes.block, job.case.work
    status, steps = int(block[at.STATUS, lane]), block[at.STEPS, lane]
    rough, block[at.ROUGH, lane] = block[at.ROUGH, lane] != 0, 0.0
    job.fates.rough[column] |= rough
    if status != at.PAUSED:
        _report_mishap(job, lane, column, status)
        return False
    for i in range(work.size if job.lanes.signs else 0):
        keeps_sign = block[field(job.lanes, at.FLOOR) + i, lane] == 0
        work.population[i] = work.multiplicative[i] or (work.grouped[i] and keeps_sign)
    history.close_stretch(job, lane)
    # With no clock to go by, equations that depend on time may yet do anything.
    repeats = _set_clock(job, lane)
    if repeats and runs_away(job, lane):
        _report_mishap(job, lane, column, at.DIVERGED)
        return False
    work.is_first = history.count(job, lane) == 1
    notes = job.lanes.notes
    work.is_last = block[at.TIME, lane] >= work.t_max or not within_effort(
        job.lanes, lane, work.t_max, notes[lane, history.BUDGET]
    )
    if _is_worth_examining(job, lane):
        examine(job, lane, column)
        work.closest, work.doubling = math.inf, False
        # Where fixed steps are rough, the orbit is not the system's, so it is evidence of nothing.
        if repeats and not rough and _confirm(job, lane):
            _report(job, lane, column)
            return False
    if notes[lane, history.BUDGET] <= steps < work.patience * work.max_steps and _is_recovering(job, lane):
        work.is_last, notes[lane, history.BUDGET] = block[at.TIME, lane] >= work.t_max, 2 * steps
    if work.is_last:
        _conclude(job, lane, column, repeats)
        return False
    # A map's iterations cost less than its pauses, so it takes as few as leave a full history.
    least = min(work.t_max / 24, _FIRST_TRY_ON_A_MAP - _SHORTEST_STRETCH) if work.is_map else 0.0
    stretch = _SHORTEST_STRETCH * max(1, int(max(steps / 8, least) / _SHORTEST_STRETCH + 0.5))
    block[at.LIMIT, lane] = min(steps + stretch, notes[lane, history.BUDGET])
    return True


@helper
def _set_clock(job: Job, lane: int) -> bool:
    work, period = job.case.work, job.lanes.block[at.PERIOD, lane]
    work.tick = (1.0 if work.is_map else 0.0) if work.autonomous else period
    return bool(work.autonomous or (0 < period < math.inf and not (work.is_map and period % 1)))


@helper
def _confirm(job: Job, lane: int) -> bool:
    case, work = job.case, job.case.work
    if work.rank == 0:
        work.span = work.tick
        copy(work.start, work.x, work.size)
        return (work.autonomous or work.is_last) and accept(case, math.nan)
    if not work.tick:
        if confirm_equilibrium(case, work.is_first and _is_unmoved(job, lane)):
            return True
        if work.rank < 2 or work.sink_nearby or not (work.steps >= _FIRST_SEARCH or work.is_last):
            return False
    # Only an orbit that sits exactly on a repeller can be both stretching and periodic.
    stretching = _is_stretching(job, lane)
    brief = stretching and not (work.is_map and work.is_last)
    return confirm_cycle(case, _LAPS_IF_STRETCHING if brief else work.max_period, stretching)


@helper
def _is_unmoved(job: Job, lane: int) -> bool:
    unmoved = True
    for i in range(job.lanes.size):
        unmoved &= history.of_state(job, lane, 0, history.LOW, i) == history.of_state(
            job, lane, 0, history.HIGH, i
        )
    return unmoved


@helper
def _is_stretching(job: Job, lane: int) -> bool:
    """A tangent that has been growing is not near anything stable. At the end, it must be growing still."""
    latest, lately = 0.0, 0.0
    for age in range(min(5, history.count(job, lane))):
        lately += history.total(job, lane, age, history.GROWTH)
        latest = lately if age < 2 else latest
    return lately > _STRETCHING and (latest > 0 or not job.case.work.is_last)


@helper
def _is_recovering(job: Job, lane: int) -> bool:
    """Whether some population's troughs are growing far shallower, as they do when an epidemic rings down."""
    recovering = False
    for i in range(job.lanes.size):
        lately, earlier = math.inf, math.inf
        for age in range(history.judged(job, lane)):
            low = history.of_state(job, lane, age, history.LOW, i)
            lately, earlier = (min(lately, low), earlier) if age < 4 else (lately, min(earlier, low))
        recovering |= bool(job.case.work.population[i]) and lately > _SHALLOWER * earlier > 0
    return recovering and not job.case.work.tick and not _is_stretching(job, lane)


@helper
def _is_worth_examining(job: Job, lane: int) -> bool:
    work, notes, steps = job.case.work, job.lanes.notes, job.lanes.block[at.STEPS, lane]
    if work.is_first and work.is_map:
        notes[lane, history.NEXT_TRY] = _FIRST_TRY_ON_A_MAP
        return work.is_last or not history.total(job, lane, 0, history.GROWTH) < 0
    if work.is_last:
        return True
    if steps < notes[lane, history.NEXT_TRY] or (not work.is_first and _is_stretching(job, lane)):
        return False
    notes[lane, history.NEXT_TRY] = 2 * steps
    return True


@helper
def _conclude(job: Job, lane: int, column: int, repeats: bool) -> None:
    work, block = job.case.work, job.lanes.block
    examine(job, lane, column)
    count = summarise(job, lane)
    regime = judge(job, lane, count) if repeats else UNDECIDED
    if regime == UNDECIDED:
        summarise(job, lane)
        job.fates.limit[column] = at.MAX_STEPS_LIMIT if work.time < work.t_max else at.T_MAX_LIMIT
        out_of_steps = work.controlled and work.time < work.t_max
        if out_of_steps and (work.t_max < math.inf or _is_stiff(job.case, block[at.STEP, lane])):
            _report_mishap(job, lane, column, at.FAILED)
            return
    work.regime = regime
    read(job.lanes, at.STATE, lane, work.x)
    _report(job, lane, column)


@helper
def _is_stiff(case: Case, step: float) -> bool:
    """Steps held back by a fast decay, and not an orbit that loops or is all but at rest."""
    work = case.work
    work.span = 0.0
    copy(work.start, work.x, work.size)
    if work.closest < math.inf or not evaluate(case) or math.isnan(leading_growth(work)):
        return False
    stiff = step * work.fastest > _STABILITY_LIMITED
    take_step(work, 0.0, 0.0)
    return stiff and not distance(work, work.x, work.start) <= NEAR


@helper
def _report(job: Job, lane: int, column: int) -> None:
    work, fates = job.case.work, job.fates
    fates.regime[column], fates.period[column] = work.regime, work.period
    fates.lyapunov[column], fates.stop_time[column] = work.lyapunov, job.lanes.block[at.TIME, lane]
    fates.cycle_time[column] = work.span if work.regime == PERIODIC else math.nan
    fates.steps[column] = job.lanes.block[at.STEPS, lane]
    for i in range(work.size):
        fates.final[column, i], fates.mean[column, i] = work.x[i], work.mean[i]
        fates.minimum[column, i] = 0.0 if work.low[i] == TOO_SMALL else work.low[i]
        fates.maximum[column, i] = 0.0 if work.high[i] == TOO_SMALL else work.high[i]
        fates.peak[column, i] = job.lanes.block[field(job.lanes, at.PEAK) + i, lane]
        fates.survives[column, i] = _survival(job, lane, column, i)


@helper
def _survival(job: Job, lane: int, column: int, i: int) -> int:
    work = job.case.work
    if (work.multiplicative[i] or work.grouped[i]) and job.fates.peak[column, i] == 0:
        return NO
    if not FIXED_POINT <= work.regime < at.DIVERGED:
        return UNSURE
    if not work.high[i] > 0:
        return NO
    return YES if work.regime <= PERIODIC or is_established(job, lane, i) else UNSURE


@helper
def _report_mishap(job: Job, lane: int, column: int, regime: int) -> None:
    work, probe = job.case.work, job.case.probe
    work.regime, work.period, work.lyapunov = regime, 0, math.nan
    for i in range(work.size):
        work.low[i] = work.high[i] = work.mean[i] = math.nan
    read(job.lanes, at.STATE, lane, work.x)
    _report(job, lane, column)
    if regime == at.NEGATIVE and work.controlled:
        adopt(probe, job.lanes, lane, 2)
        recall_step(probe, job.lanes, lane)
        for i in range(work.size):
            if probe.trip.x1[i] < 0 <= probe.trip.x0[i]:
                watch_state(probe, i)
                locate(probe, False, 1e-10)
                job.fates.stop_time[column] = min(job.fates.stop_time[column], probe.trip.t)
