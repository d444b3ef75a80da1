"""Confirming an equilibrium or a cycle, and the verdict on it."""

import math

from sweep_kernels.compiler.jit import helper
from sweep_kernels.fate.attraction import draws_in
from sweep_kernels.fate.measure import measure_cycle, measure_point
from sweep_kernels.fate.newton import evaluate, leading_growth, noise, refine, take_step
from sweep_kernels.fate.proportion import is_in_proportion
from sweep_kernels.fate.recurrence import NEAR, find_returns
from sweep_kernels.fate.work import FIXED_POINT, PERIODIC, TIGHT_RTOL, Case, Work, copy, distance
from sweep_kernels.pointwise import balances, linearise
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.probe import read, set_pace
from sweep_kernels.stepping.underflow import SURFACE

# Eigenvalues this small beside the largest are zero, for all that rounding can tell.
_ZERO_RATE = 1e-12
_SAME_POINT = 1e-7
_NEGLIGIBLE = 1e-9
_PATIENCE = 64.0
# An orbit whose neighbours part this fast over one lap is not near a stable cycle.
_REPELLING = math.log(2)


@helper
def confirm_equilibrium(case: Case, unmoved: bool) -> bool:
    """For an autonomous flow. `unmoved` says that the orbit has not changed at all since it began."""
    work = case.work
    work.span, work.sink_nearby = 0.0, False
    copy(work.start, work.x, work.size)
    if not evaluate(case):
        return False
    if unmoved and _is_still(work):
        return accept(case, math.nan)
    if refine(case, NEAR):
        growth = leading_growth(work)
        if growth < -_ZERO_RATE * work.fastest:
            # A spiral needs no search for cycles yet. Any that surrounds it is found at the last pause.
            work.sink_nearby = not work.is_last
            return draws_in(case, growth) and accept(case, growth)
    return _rests_on_continuum(case, max(100 * work.rtol, 1e-8)) and accept(case, math.nan)


@helper
def _is_still(work: Work) -> bool:
    still = True
    for k in range(work.rank):
        still &= work.gap[k] == 0
    return still


@helper
def _rests_on_continuum(case: Case, reach: float) -> bool:
    """A conservation law makes equilibria come in lines, on which Newton's method has no grip.

    Very long implicit Euler steps keep what is conserved, and stand still only at an equilibrium.
    """
    work = case.work
    copy(work.start, work.x, work.size)
    for _ in range(6):
        if not evaluate(case) or not leading_growth(work) <= reach * work.fastest:
            return False
        size = take_step(work, 1e-6 * work.fastest, 1e-2)
        if size == math.inf or distance(work, work.x, work.start) > reach:
            return False
        if size <= _NEGLIGIBLE:
            return evaluate(case) and leading_growth(work) <= _ZERO_RATE * work.fastest
    return False


@helper
def confirm_cycle(case: Case, most_laps: int, only_exact: bool) -> bool:
    """Search ahead for returns, further and further, and try each."""
    work, trip = case.work, case.probe.trip
    budget, laps, tried = trip.most_steps, 0, 0.0
    exact = _SAME_POINT if work.is_map else max(_SAME_POINT, 100 * work.rtol)
    while laps < most_laps:
        laps = most_laps if work.is_map else min(max(4 * laps, 4), most_laps)
        set_pace(case.probe, work.rtol, False)
        trip.most_steps = work.steps * (1.0 if work.is_last else 0.125) + 32
        find_returns(case, work.start, laps, math.inf, exact)
        spent = case.probe.lanes.block[at.STEPS, 0] >= trip.most_steps
        count, closest, doubling, trip.most_steps = work.return_count, work.closest, work.doubling, budget
        copy(work.returns, work.candidates, count)
        for k in range(count - 1 if closest <= exact else count if only_exact else 0, count):
            # A distant candidate costs many laps to test, so it waits until the orbit has done as many.
            affordable = closest <= exact or work.is_last or work.time >= _PATIENCE * work.candidates[k]
            if work.candidates[k] > tried and affordable:
                tried = work.candidates[k]
                if _try_cycle(case, tried):
                    return True
        work.closest, work.doubling = closest, doubling
        if closest <= exact or spent:
            break
    return False


@helper
def _try_cycle(case: Case, span: float) -> bool:
    work = case.work
    neutral = 1e-9 if work.is_map else 1e-6
    work.span = span
    copy(work.start, work.x, work.size)
    # Step control chatters at a jump in the equations, on a cycle far too short to be the system's.
    if (not work.tick and span < 1e-8 * work.time) or not evaluate(case):
        return False
    extent = _extent(case)
    growth = leading_growth(work)
    if not growth < -neutral and _closes(work):
        # Later than the first pause, an orbit can only be on a repeller by an accident of rounding.
        landed = work.is_map and not (work.lost or work.sunk) and (work.is_first or _keeps_to_its_zeros(work))
        return (growth <= neutral or landed) and accept(case, math.nan)
    if not growth < _REPELLING:
        return False
    # Without a clock, a spiral's focus passes for a cycle of no size.
    reach = NEAR if work.tick else min(NEAR, 0.25 * extent)
    while refine(case, reach):
        growth, span = leading_growth(work), work.span
        if not growth < -neutral:
            return False
        if not _shorten(case, max(_SAME_POINT, 100 * noise(work) / min(1.0, -growth))):
            return draws_in(case, growth) and accept(case, growth)
        if not evaluate(case):
            return False
    return False


@helper
def _keeps_to_its_zeros(work: Work) -> bool:
    """Like a single cohort, whose empty age classes change from year to year and are a face all the same."""
    some_empty = False
    for k in range(work.rank):
        some_empty |= work.start[work.free[k]] == 0
    return some_empty and work.contracting and work.nonnegative


@helper
def _shorten(case: Case, same: float) -> bool:
    """If the cycle repeats itself within its span, cut the span to the first repeat."""
    work = case.work
    if work.span == work.tick:
        return False
    set_pace(case.probe, TIGHT_RTOL, False)
    find_returns(case, work.x, work.max_period, 0.51 * work.span, same)
    if not work.closest <= same or work.return_count == 0:
        return False
    work.span = work.returns[work.return_count - 1]
    return True


@helper
def _extent(case: Case) -> float:
    """The size of the loop just flown. Leaves its range in `low` and `high`."""
    work = case.work
    read(case.probe.lanes, at.LOW, 0, work.low)
    read(case.probe.lanes, at.HIGH, 0, work.high)
    return distance(work, work.low, work.high)


@helper
def _closes(work: Work) -> bool:
    """Whether the orbit itself comes back, to within the arithmetic. If so, dying states are set to zero."""
    share, rounding = (1e-13, noise(work)) if work.is_map else (1e-9, TIGHT_RTOL)
    copy(work.x, work.c, work.size)
    for k in range(work.rank):
        i = work.free[k]
        width = work.high[i] - work.low[i]
        if work.population[i]:
            width = min(width, 10 * abs(work.x[i]))
        tolerance = share * width + rounding * abs(work.x[i])
        if not abs(work.gap[k]) * work.scale[i] <= tolerance:
            faint = max(abs(work.low[i]), abs(work.high[i])) <= 1e-14 * work.peak[i]
            if not (faint and abs(work.image[i]) < abs(work.x[i])):
                return False
            work.c[i] = 0.0
    copy(work.c, work.x, work.size)
    return True


@helper
def accept(case: Case, growth: float) -> bool:
    """Measure the candidate and give the verdict. `growth` is NaN if it has yet to be found."""
    work = case.work
    is_point = work.span == 0 or work.rank == 0 or (work.is_map and work.span == 1)
    if not (is_point or measure_cycle(case)):
        return False
    linearise(case.probe.point, work.time, work.x, work.a, work.second)
    if is_point or distance(work, work.low, work.high) <= 10 * noise(work):
        if (work.span and not work.tick) or not _is_at_rest(case):
            return False
        measure_point(work)
        work.regime = FIXED_POINT
    else:
        work.regime = PERIODIC
    for i in range(work.size):
        if work.nonnegative and work.low[i] < -_NEGLIGIBLE * work.scale[i]:
            return False
        # In a trough this deep, products of populations underflow, which may be all that turns them round.
        deep = work.population[i] and 0 < work.low[i] < SURFACE
        if deep and work.span and work.rank > 1 and not work.linear_when_rare:
            return False
    if not is_in_proportion(case):
        return False
    work.lyapunov = _exponent(case, growth)
    return work.period <= work.max_period


@helper
def _is_at_rest(case: Case) -> bool:
    """The last word on a fixed point, whatever proposed it. Shooting leaves one a little blurred."""
    work = case.work
    for i in range(work.size):
        work.b[i] = 10 * noise(work) * work.scale[i] if work.span and not work.is_map else 0.0
    return balances(case.probe.point, work.is_map, work.x, work.a, work.second, work.b)


@helper
def _exponent(case: Case, growth: float) -> float:
    """Over the face that the orbit started on, which it may since have left for a smaller one."""
    work = case.work
    if work.span and not work.tick:
        return 0.0
    rank, work.rank = work.rank, 0
    for i in range(work.size):
        work.rank += not work.absent[i]
    everything = work.rank == 0
    if everything or work.rank != rank or math.isnan(growth):
        work.rank = 0
        for i in range(work.size):
            if everything or not work.absent[i]:
                work.free[work.rank], work.rank = i, work.rank + 1
        growth = leading_growth(work) if evaluate(case) else math.nan
    return growth / work.span if work.span else growth
