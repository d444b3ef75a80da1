"""The verdict on an orbit that reached its end without settling on an equilibrium or a cycle."""

import math

from sweep_kernels.compiler.jit import helper
from sweep_kernels.fate import history
from sweep_kernels.fate.history import DURATION, GROWTH, of_state, total
from sweep_kernels.fate.newton import evaluate, leading_growth, refine
from sweep_kernels.fate.torus import is_on_torus
from sweep_kernels.fate.work import CHAOTIC, QUASIPERIODIC, UNDECIDED, Case, Job, distance
from sweep_kernels.stepping.underflow import SURFACE

_FEWEST_STRETCHES = 8
_STANDARD_ERRORS = 4.0
# Growth or decay by less than this many e-folds could be a passing phase, or polynomial.
E_FOLDS = 10.0
_STEADY = 1e-7
_WIDE = 40.0


@helper
def summarise(job: Job, lane: int) -> int:
    """Put the exponent, ranges and means of the latest stretches in the verdict. Returns their number."""
    work = job.case.work
    count = history.judged(job, lane)
    duration = _sum(job, lane, count, DURATION)
    work.regime, work.period, work.lyapunov = UNDECIDED, 0, _sum(job, lane, count, GROWTH) / duration
    for i in range(work.size):
        work.low[i], work.high[i] = _range(job, lane, 0, count, i)
        work.mean[i] = 0.0
        for age in range(count):
            work.mean[i] += of_state(job, lane, age, history.SUM, i) / duration
    return count


@helper
def judge(job: Job, lane: int, count: int) -> int:
    """Chaotic, quasiperiodic or undecided. States that are dying out get a range of zero."""
    work = job.case.work
    if count < _FEWEST_STRETCHES or work.closest <= 1e-6:
        return UNDECIDED
    for i in range(work.size):
        work.c[i] = _is_dying(job, lane, count, i)
        if not (work.c[i] or _is_stationary(job, lane, count, i)):
            return UNDECIDED
    room = work.size
    for i in range(work.size):
        if work.c[i]:
            room -= 1
            work.low[i] = work.high[i] = work.mean[i] = 0.0
    if distance(work, work.low, work.high) <= _STEADY:
        return UNDECIDED
    for age in range(count):
        work.a[age] = total(job, lane, age, GROWTH)
    if _is_significant(job, lane, count):
        # A flow in a plane has no room for chaos, and a state that is dying out gives it none.
        if not work.tick and min(work.rank, room) < 3:
            return UNDECIDED
        return CHAOTIC if _still_stretching(job, lane) and not _holds_a_sink(job, lane, count) else UNDECIDED
    span = _sum(job, lane, count, DURATION)
    return QUASIPERIODIC if abs(work.lyapunov * span) < E_FOLDS and is_on_torus(job.case) else UNDECIDED


@helper
def _sum(job: Job, lane: int, count: int, column: int) -> float:
    result = 0.0
    for age in range(count):
        result += total(job, lane, age, column)
    return result


@helper
def _range(job: Job, lane: int, newest: int, end: int, i: int) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for age in range(newest, end):
        low = min(low, of_state(job, lane, age, history.LOW, i))
        high = max(high, of_state(job, lane, age, history.HIGH, i))
    return low, high


@helper
def _is_significant(job: Job, lane: int, count: int) -> bool:
    """Whether the e-folds in `a`, one figure a stretch, add up to far more than their scatter explains."""
    gains, gain, scatter = job.case.work.a, 0.0, 0.0
    duration = _sum(job, lane, count, DURATION)
    for age in range(count):
        gain += gains[age]
    for age in range(count):
        share = total(job, lane, age, DURATION) / duration
        scatter += (gains[age] - gain * share) ** 2 / max(share, 0.01)
    return gain > E_FOLDS and gain > _STANDARD_ERRORS * math.sqrt(scatter / (count - 1))


@helper
def _still_stretching(job: Job, lane: int) -> bool:
    """Chaos that has ended still leaves a positive average behind."""
    lately = _sum(job, lane, 3, GROWTH) / _sum(job, lane, 3, DURATION)
    return lately > 0.4 * job.case.work.lyapunov and _sum(job, lane, 2, GROWTH) > 0


@helper
def _log_size(job: Job, lane: int, age: int, i: int) -> float:
    depth = of_state(job, lane, age, history.DEPTH, i)
    return math.log(abs(of_state(job, lane, age, history.END, i))) - depth * math.log(2)


@helper
def _is_dying(job: Job, lane: int, count: int, i: int) -> bool:
    work = job.case.work
    if history.size_of(job, lane, 0, i) > 1e-4 * work.peak[i]:
        return False
    if not work.population[i] or of_state(job, lane, 0, history.END, i) == 0:
        low, high = _range(job, lane, 0, count // 2, i)
        return bool(max(-low, high) <= _STEADY * work.scale[i] and not work.lost)
    for age in range(count):
        work.a[age] = _log_size(job, lane, age + 1, i) - _log_size(job, lane, age, i)
    return _is_significant(job, lane, count)


@helper
def _is_stationary(job: Job, lane: int, count: int, i: int) -> bool:
    """Whether the state covers much the same range in the two halves of the window."""
    work, middle = job.case.work, (5 * count) // 12
    low, high = _range(job, lane, 0, middle, i)
    earlier_low, earlier_high = _range(job, lane, middle, count, i)
    width, tolerance = work.high[i] - work.low[i], 0.5
    if work.population[i] and work.low[i] > 0:
        # Logarithms show a rare invader, and the lengthening dives of a heteroclinic cycle.
        low, high = math.log(low), math.log(high)
        earlier_low, earlier_high = math.log(earlier_low), math.log(earlier_high)
        width = max(high, earlier_high) - min(low, earlier_low)
        if width <= _STEADY:
            return True
        if work.low[i] < SURFACE and work.rank > 1:
            return False
        tolerance = 0.5 if width < _WIDE else 0.15
    elif width <= _STEADY * work.scale[i]:
        return True
    return bool(abs(low - earlier_low) + abs(high - earlier_high) <= tolerance * width)


@helper
def _holds_a_sink(job: Job, lane: int, count: int) -> bool:
    """Chaos that surrounds a stable equilibrium may be a transient, however long it has lasted."""
    work = job.case.work
    if work.rank < 2 or not work.autonomous:
        return False
    # From the orbit's mean, and for a flow, where it costs little beside the run, from points on the orbit.
    for age in range(-1, 0 if work.is_map else count):
        for i in range(work.size):
            work.x[i] = work.mean[i] if age < 0 else of_state(job, lane, age, history.END, i)
        if _finds_sink(job.case):
            return True
    return False


@helper
def _finds_sink(case: Case) -> bool:
    work = case.work
    work.span = work.tick
    if not (evaluate(case) and refine(case, 10.0) and leading_growth(work) < -1e-9 * work.fastest):
        return False
    inside = True
    for i in range(work.size):
        slack = _STEADY * work.scale[i]
        inside &= work.low[i] - slack <= work.x[i] <= work.high[i] + slack
    return inside
