"""Refining a candidate equilibrium or cycle by Newton's method, within the face that the orbit is on."""

import math

from sweep_kernels.compiler.jit import Floats, helper
from sweep_kernels.fate.work import EPSILON, TIGHT_RTOL, Case, Work, distance
from sweep_kernels.linalg import eigenvalues, solve
from sweep_kernels.pointwise import linearise
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.lanes import field
from sweep_kernels.stepping.probe import fly, launch, read, set_pace
from sweep_kernels.stepping.underflow import true_value

_MOST_ITERATIONS = 40
_CONVERGED = 1e-8
_PLAINLY_UNSTABLE = 0.2


@helper
def evaluate(case: Case) -> bool:
    """Fill `gap`, which is zero at a solution, and `derivative`. False if the candidate leaves the face."""
    work, trip = case.work, case.probe.trip
    if work.span == 0:
        linearise(case.probe.point, work.time, work.x, work.image, trip.jacobian)
    elif not _shoot(case):
        return False
    k = 0
    for i in range(work.size):
        if k < work.rank and work.free[k] == i:
            work.gap[k] = (work.image[i] - (work.x[i] if work.span else 0.0)) / work.scale[i]
            for m in range(work.rank):
                j = work.free[m]
                work.derivative[k, m] = trip.jacobian[i, j] * work.scale[j] / work.scale[i]
            k += 1
        elif work.image[i] != 0:
            return False
    if work.span and not work.tick:
        _onto_section(case)
    return True


@helper
def _shoot(case: Case) -> bool:
    """Each lane carries one column of the monodromy matrix, so a small one costs a single flight."""
    work, probe = case.work, case.probe
    block, tangent = probe.lanes.block, field(probe.lanes, at.TANGENT)
    set_pace(probe, TIGHT_RTOL, True)
    for lane in range(work.rank):
        launch(probe, lane, work.time, work.x, work.time + work.span)
        block[tangent + work.free[lane], lane] = 1.0
    if not fly(probe, work.rank):
        return False
    read(probe.lanes, at.STATE, 0, work.image)
    for lane in range(work.rank):
        for i in range(work.size):
            depth = block[field(probe.lanes, at.TANGENT_DEPTH) + i, lane] - block[at.GROWTH, lane]
            probe.trip.jacobian[i, work.free[lane]] = true_value(block[tangent + i, lane], depth)
    return True


@helper
def scaled_rate(case: Case, state: Floats, into: Floats) -> float:
    """The flow at `state`, on the free states. Returns its length."""
    work, trip = case.work, case.probe.trip
    linearise(case.probe.point, work.time, state, trip.rate, trip.jacobian)
    length = 0.0
    for k in range(work.rank):
        into[k] = trip.rate[work.free[k]] / work.scale[work.free[k]]
        length += into[k] * into[k]
    return math.sqrt(length)


@helper
def along_heading(work: Work, vector: Floats) -> float:
    product = 0.0
    for k in range(work.rank):
        product += work.heading[k] * vector[k]
    return product


@helper
def _onto_section(case: Case) -> None:
    """Slide the image along the flow to the plane across it at x, which takes the cycle's phase out."""
    work = case.work
    work.speed = scaled_rate(case, work.x, work.heading)
    for k in range(work.rank):
        work.heading[k] /= work.speed
    scaled_rate(case, work.image, work.a)
    crossing = along_heading(work, work.a)
    wait = -along_heading(work, work.gap) / crossing
    work.span += wait
    for m in range(work.rank):
        work.gap[m] += wait * work.a[m]
        work.delay[m] = 0.0
        for k in range(work.rank):
            work.delay[m] -= work.heading[k] * work.derivative[k, m] / crossing
        for k in range(work.rank):
            work.derivative[k, m] += work.a[k] * work.delay[m]


@helper
def take_step(work: Work, shift: float, collapse: float) -> float:
    """Solve (shift - derivative) step = gap and move x. Returns the step's relative size, or infinity.

    A population that the step shrinks by the factor `collapse` is converging on zero, and is put there.
    """
    for k in range(work.rank):
        work.a[k] = work.gap[k]
        for m in range(work.rank):
            work.first[k, m] = (shift if k == m else 0.0) - work.derivative[k, m]
    if not solve(work.first, work.a, work.rank):
        return math.inf
    size = 0.0
    for k in range(work.rank):
        i = work.free[k]
        old, change = work.x[i], work.a[k] * work.scale[i]
        if work.span and not work.tick:
            work.span += work.delay[k] * work.a[k]
        if not work.population[i] or (old == 0 and not work.multiplicative[i]):
            vanishes = abs(old + change) <= max(
                1e-12 * work.scale[i], 1e-13 * work.terms[i] * work.nonnegative
            )
            work.x[i], size = 0.0 if vanishes else old + change, max(size, abs(work.a[k]))
        elif old != 0:
            # A rare population is judged by its own size: it may settle far below where it began.
            work.x[i] = 0.0 if abs(old + change) <= collapse * abs(old) else old + change
            size = max(size, abs(change / old))
    return size


@helper
def refine(case: Case, reach: float) -> bool:
    """Converge from an evaluated candidate, without straying further than `reach` from the orbit.

    Gives up on a cycle as soon as it is seen to repel.
    """
    work, previous, first_span = case.work, 0.0, case.work.span
    for _ in range(_MOST_ITERATIONS):
        at_rounding = work.span > 0 and _gap_is_rounding(work)
        size = take_step(work, 1.0 if first_span else 0.0, 1e-6)
        if size == math.inf or distance(work, work.x, work.start) > reach:
            return False
        if not 0.5 * first_span <= work.span <= 2 * first_span:
            return False
        if first_span and size > 1.5 * previous > 0:
            return False
        # Steps that only halve are closing on a double root, or on the ghost of one.
        converged = size <= 1e-13 or (size <= _CONVERGED and (size <= 0.1 * previous or at_rounding))
        if converged:
            return size <= (10 * noise(work) if first_span else 16 * EPSILON) or evaluate(case)
        if not evaluate(case):
            return False
        if first_span and _CONVERGED < size < 0.02 and leading_growth(work) > _PLAINLY_UNSTABLE:
            return False
        previous = size
    return False


@helper
def noise(work: Work) -> float:
    """The relative error in one trip round the candidate."""
    return 4 * EPSILON * work.span if work.is_map else 1e-11


@helper
def _gap_is_rounding(work: Work) -> bool:
    small = True
    for k in range(work.rank):
        small &= abs(work.gap[k]) <= noise(work)
    return small


@helper
def leading_growth(work: Work) -> float:
    """An equilibrium's largest real part, or the logarithm of a cycle's largest multiplier, or NaN."""
    for k in range(work.rank):
        for m in range(work.rank):
            work.first[k, m] = work.derivative[k, m]
    if work.rank == 1 and abs(work.first[0, 0]) < math.inf:
        work.a[0], work.b[0] = work.first[0, 0], 0.0
    elif not eigenvalues(work.first, work.rank, work.a, work.b):
        return math.nan
    largest, work.fastest, work.slowest = -math.inf, 0.0, math.inf
    for k in range(work.rank):
        modulus = math.hypot(work.a[k], work.b[k]) if work.b[k] else abs(work.a[k])
        largest = max(largest, work.a[k])
        work.fastest, work.slowest = max(work.fastest, modulus), min(work.slowest, modulus)
    if work.span == 0:
        return largest
    return math.log(work.fastest) if work.fastest > 0 else -math.inf
