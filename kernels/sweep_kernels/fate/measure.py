"""The range, mean and period of a cycle, and whether it is several periods of a shorter one."""

from typing import NamedTuple

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, every
from sweep_kernels.compiler.evaluate import log
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.snapshots import Snapshot
from sweep_kernels.solving.evolving import evolve, evolve_and_measure
from sweep_kernels.solving.frame import Problem, wrapped
from sweep_kernels.solving.linearising import Linear
from sweep_kernels.solving.return_map import period_of
from sweep_kernels.tracing.control import holds, looped


class Measures(NamedTuple):
    """A bundle. `period` is 0 if the period did not close. `pace` is each state's mean rate of advance."""

    low: Floats
    high: Floats
    mean: Floats
    pace: Floats
    period: Floats


def measures_of_point(root: Linear) -> Measures:
    return Measures(root.point, root.point, root.point, root.pace, np.ones_like(root.span))


def measure_cycle(problem: Problem, snapshot: Snapshot, cycle: Linear) -> Measures:
    frame, point, span = snapshot.frame, cycle.point, cycle.span
    found, maxima = evolve_and_measure(problem, frame, point, span)
    advance = found.state - point
    # Newton's steps are also short where the slope is enormous, as from one deep trough to the next.
    size = np.where(frame.population & (point != 0), np.abs(point), frame.scale)
    closed = every(~problem.acting | (np.abs(wrapped(problem, frame, advance)) <= limits.CAME_BACK * size))
    period = period_of(problem, frame, span, found.high - found.low, maxima, advance)
    return Measures(found.low, found.high, found.area / span, advance / span, np.where(closed, period, 0.0))


class _Factoring(NamedTuple):
    """What is `left` of the period has no factor below `factor`. None up to the one `tried` is a repeat."""

    repeats: Floats
    left: Floats
    factor: Floats
    tried: Floats


def repeats_within(
    problem: Problem, snapshot: Snapshot, cycle: Linear, measures: Measures, blur: Floats
) -> Floats:
    """Some number of equal periods that the cycle has: 1 if it is minimal, and 0 if it is no cycle.

    Timing a return needs no section, which fails where the orbit all but stands still.
    """
    ones = np.ones_like(measures.period)
    first = _Factoring(np.minimum(measures.period, 1.0), measures.period, 2 * ones, ones)
    return looped(measures.period > 1, _next_factor, first, problem, snapshot, cycle, measures, blur).repeats


def _next_factor(
    old: _Factoring, problem: Problem, snapshot: Snapshot, cycle: Linear, measures: Measures, blur: Floats
) -> tuple[Mask, _Factoring]:
    factor = np.where(old.factor * old.factor > old.left, old.left, old.factor)
    divides = np.floor(old.left / factor) * factor == old.left
    repeated = holds(
        divides & (factor > old.tried), _has_repeated, problem, snapshot, cycle, measures, factor, blur
    )
    left, following = np.where(divides, old.left / factor, old.left), np.where(divides, factor, factor + 1)
    return ~repeated & (left > 1), _Factoring(np.where(repeated, factor, 1.0), left, following, factor)


def _has_repeated(
    problem: Problem, snapshot: Snapshot, cycle: Linear, measures: Measures, periods: Floats, blur: Floats
) -> Mask:
    frame, point, same = snapshot.frame, cycle.point, np.maximum(blur, limits.SAME_POINT)
    state = evolve(problem, frame, point, cycle.span / periods, limits.TIGHT_RTOL).state
    apart, width, size = (
        np.abs(wrapped(problem, frame, state - point)),
        measures.high - measures.low,
        frame.scale,
    )
    if any(problem.system.multiplicative) or any(problem.system.in_siphon):
        by_logs = frame.population & (measures.low > 0)
        apart, size = np.where(by_logs, np.abs(log(state / point)), apart), np.where(by_logs, 1.0, size)
        width = width if problem.clocked else np.where(by_logs, log(measures.high) - log(measures.low), width)
    tolerance = (
        same * size
        if problem.clocked
        else np.maximum(same, limits.SAME_REPEAT) * width + limits.STEADY_ON_A_CYCLE * size
    )
    return every(~frame.free | (apart <= tolerance))
