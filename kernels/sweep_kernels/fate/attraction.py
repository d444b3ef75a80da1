"""Is this orbit heading for that stable equilibrium or cycle, and not for some other attractor?

In a suitable norm the linearised dynamics shrink every offset at half the leading rate or better.
Points from the orbit down to the linear regime are followed side by side, and each must shrink at half
of that again, and not much slower than the nearest does. A repeller between the orbit and the candidate
would slow or reverse its neighbours.
"""

import math

from sweep_kernels.compiler.jit import Floats, helper
from sweep_kernels.fate.newton import along_heading, noise, scaled_rate
from sweep_kernels.fate.work import TIGHT_RTOL, Case, Work, distance
from sweep_kernels.linalg import solve
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.probe import extend, fly, launch, read, set_pace

RUNGS = (1.0, 0.7, 0.45, 0.25, 0.12, 0.05, 0.015, 0.003)
_PLAINLY_LINEAR = 1e-6
_ALL_BUT_GONE = 1e-3
_FASTEST_CREDITED = math.log(0.25)
_TENFOLD = math.log(10)


@helper
def draws_in(case: Case, growth: float) -> bool:
    """`growth` is the candidate's `leading_growth`, and negative."""
    work, probe = case.work, case.probe
    margin = min(1.0, -growth if work.span else -growth / work.fastest)
    apart = _separation(work, work.start)
    if apart <= _PLAINLY_LINEAR * margin:
        return True
    if work.span:
        growth = max(growth, _FASTEST_CREDITED)
        # An even number of laps, so that the wobble of a negative multiplier cancels.
        amount = 2.0 * math.ceil(0.5 * min(-_TENFOLD / growth, 0.25 * work.time / work.span))
        duration = amount * work.span
    else:
        amount = duration = min(-_TENFOLD / growth, 0.5 * work.time)
    if not (_one_step_matrix(work, growth) and _build_metric(work)):
        return False
    # Accurate enough to see the nearest rung close in.
    set_pace(probe, min(max(1e-3 * RUNGS[-1] * apart * min(1.0, -growth * amount), TIGHT_RTOL), 1e-7), False)
    for lane in range(len(RUNGS)):
        for i in range(work.size):
            work.b[i] = work.x[i] + RUNGS[lane] * (work.start[i] - work.x[i])
        launch(probe, lane, work.time, work.b, work.time + duration)
    if not fly(probe, len(RUNGS)) or (work.span and not work.tick and not _align_phases(case)):
        return False
    return _all_shrank(case, growth, amount * growth > -0.99 * _TENFOLD)


@helper
def _all_shrank(case: Case, growth: float, brief: bool) -> bool:
    """`brief` says that the flight was too short for the slowest mode to have left the others behind."""
    work, block = case.work, case.probe.lanes.block
    length, apart, linear = _length(work, work.start), _separation(work, work.start), math.nan
    for lane in range(len(RUNGS) - 1, -1, -1):
        read(case.probe.lanes, at.STATE, lane, work.b)
        if _separation(work, work.b) <= 4 * noise(work) or (lane and RUNGS[lane] * apart < 1e4 * noise(work)):
            continue
        ratio = _length(work, work.b) / (RUNGS[lane] * length)
        rate = math.log(ratio) / (block[at.TIME, lane] - work.time) * (work.span if work.span else 1.0)
        if math.isnan(linear):
            linear = rate
            # The decay of a faster mode would hide what the slowest is doing.
            if brief and linear < 2 * growth:
                return False
        if not (ratio <= _ALL_BUT_GONE or rate <= min(0.25 * growth, linear - 0.75 * growth)):
            return False
    return True


@helper
def _separation(work: Work, state: Floats) -> float:
    """From the candidate. A population in a trough counts by its own size, which it will regain."""
    apart = distance(work, state, work.x)
    for i in range(work.size):
        if work.population[i] and work.x[i] != 0:
            apart = max(apart, abs(state[i] / work.x[i] - 1))
    return apart


@helper
def _offset(work: Work, state: Floats) -> None:
    for k in range(work.rank):
        i = work.free[k]
        work.a[k] = (state[i] - work.x[i]) / work.scale[i]


@helper
def _length(work: Work, state: Floats) -> float:
    _offset(work, state)
    if work.span and not work.tick:
        ahead = along_heading(work, work.a)
        for k in range(work.rank):
            work.a[k] -= ahead * work.heading[k]
    square = 0.0
    for k in range(work.rank):
        for m in range(work.rank):
            square += work.a[k] * work.metric[k, m] * work.a[m]
    return math.sqrt(square)


@helper
def _align_phases(case: Case) -> bool:
    """Bring each rung to the cycle's section. One that is well past it goes round twice more."""
    work, probe = case.work, case.probe
    for _ in range(6):
        aligned = True
        for lane in range(len(RUNGS)):
            read(probe.lanes, at.STATE, lane, work.b)
            scaled_rate(case, work.b, work.c)
            _offset(work, work.b)
            crossing, ahead = along_heading(work, work.c), along_heading(work, work.a)
            wait = -ahead / crossing
            if not (crossing > 0 and abs(wait) < 0.25 * work.span):
                return False
            if abs(ahead) > 1e-4 * distance(work, work.b, work.x) + noise(work):
                # A lane can take one short step backwards.
                reachable = wait > -0.25 * probe.lanes.block[at.STEP, lane]
                extend(probe, lane, wait if reachable else 2 * work.span + wait)
                aligned = False
        if aligned or not fly(probe, len(RUNGS)):
            return aligned
    return False


@helper
def _one_step_matrix(work: Work, growth: float) -> bool:
    """Put in `second` a matrix that is stable, but by only half the candidate's margin."""
    r = work.rank
    if work.span:
        factor = math.exp(-0.5 * growth)
        for k in range(r):
            for m in range(r):
                work.second[k, m] = work.derivative[k, m] * factor
        return True
    # Cayley's transform, 2 (1 - g A)^-1 - 1, turns the flow's Lyapunov equation into a map's.
    g = 1 / (math.sqrt(work.fastest) * math.sqrt(work.slowest))
    for column in range(r):
        for k in range(r):
            work.a[k] = 2.0 if k == column else 0.0
            for m in range(r):
                work.first[k, m] = (1 + 0.5 * g * growth if k == m else 0.0) - g * work.derivative[k, m]
        if not solve(work.first, work.a, r):
            return False
        for k in range(r):
            work.second[k, column] = work.a[k] - (1.0 if k == column else 0.0)
    return True


@helper
def _multiply(left: Floats, right: Floats, product: Floats, r: int) -> None:
    for k in range(r):
        for m in range(r):
            entry = 0.0
            for j in range(r):
                entry += left[k, j] * right[j, m]
            product[k, m] = entry


@helper
def _build_metric(work: Work) -> bool:
    """Sum B'^k B^k by repeated squaring (Smith's method). B then shrinks every vector in this metric."""
    r = work.rank
    for k in range(r):
        for m in range(r):
            work.metric[k, m] = 1.0 if k == m else 0.0
    for _ in range(60):
        _multiply(work.metric, work.second, work.first, r)
        _multiply(work.second, work.second, work.third, r)
        remainder = 0.0
        for k in range(r):
            for m in range(r):
                for j in range(r):
                    work.metric[k, m] += work.second[j, k] * work.first[j, m]
        for k in range(r):
            for m in range(r):
                work.second[k, m] = work.third[k, m]
                remainder += work.third[k, m] ** 2
        if remainder < 0.01:
            return True
    return False
