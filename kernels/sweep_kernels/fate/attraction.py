"""Is this orbit heading for that stable equilibrium or cycle, and not for some other attractor?

In a suitable norm the linearised dynamics shrink every offset at half the leading rate or better.
Points from the orbit down to the linear regime are followed side by side, and each must shrink at half
of that again, and not much slower than the nearest does. A repeller between the orbit and the candidate
would slow or reverse its neighbours. Near an equilibrium, `traps` can often prove it instead.
"""

import math

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, dot, every, first_of, largest, part, picked, some
from sweep_kernels.compiler.evaluate import exp, log
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.snapshots import Snapshot
from sweep_kernels.solving.frame import Frame, Problem, distance, noise, offset, wrapped
from sweep_kernels.solving.linearising import Linear
from sweep_kernels.solving.matrices import Modes
from sweep_kernels.solving.return_map import after_periods
from sweep_kernels.solving.traps import can_trap, credited_growth, is_trapped, length_in, metric_of
from sweep_kernels.tracing.control import holds

_TENFOLD = math.log(10)


def separation(problem: Problem, frame: Frame, state: Floats, point: Floats) -> Floats:
    """A population in a trough counts by its own size, which it will regain."""
    relative = np.where(frame.population & (point != 0), state / point - 1, 0.0)
    return np.maximum(distance(problem, frame, state, point), largest(relative))


def draws_in(
    problem: Problem, snapshot: Snapshot, solution: Linear, modes: Modes, loops: Floats | None = None
) -> Mask:
    """For stable solutions. Cycles have their `loops`, and equilibria None."""
    margin = np.minimum(1.0, -modes.leading / modes.fastest if loops is None else -log(modes.fastest))
    apart = separation(problem, snapshot.frame, snapshot.start, solution.point)
    is_sure = apart <= limits.PLAINLY_LINEAR * margin
    waits = np.zeros_like(is_sure, bool)
    if loops is None:
        # The orbit itself is better evidence than rungs, where one state's fall can hide another's stop.
        is_early = ~snapshot.is_last & (snapshot.steps < limits.FIRST_RUNGS)
        reach = limits.PLAINLY_LINEAR * exp(-limits.AGES_TO_WAIT * snapshot.age * modes.leading)
        waits = is_early | (~snapshot.is_last & (apart > limits.PLAINLY_LINEAR) & (apart < reach))
        if can_trap(problem):
            # Beside a state that goes to zero, no distance is plainly small.
            is_sure &= ~(is_early & some(snapshot.frame.free & (solution.point == 0) & (snapshot.start != 0)))
            is_sure |= holds(~is_sure, is_trapped, problem, snapshot.frame, solution, modes, snapshot.start)
    return is_sure | holds(
        ~is_sure & ~waits, _rungs_close_in, problem, snapshot, solution, modes, apart, loops
    )


def _rungs_close_in(
    problem: Problem, snapshot: Snapshot, solution: Linear, modes: Modes, apart: Floats, loops: Floats | None
) -> Mask:
    frame, point, rungs = snapshot.frame, solution.point, np.array(limits.RUNGS)[:, None]
    if loops is None:
        growth, unit = modes.leading, np.ones_like(apart)
        amount = np.minimum(-_TENFOLD / growth, 0.5 * snapshot.age)
    else:
        growth, unit = credited_growth(modes), solution.span
        # An even number of periods, so that the wobble of a negative multiplier cancels.
        amount = 2.0 * np.ceil(0.5 * np.minimum(-_TENFOLD / growth, 0.25 * snapshot.age / unit))
    # Accurate enough to see the nearest rung close in.
    rtol = np.clip(
        1e-3 * limits.RUNGS[-1] * apart * np.minimum(1.0, -growth * amount),
        limits.TIGHT_RTOL,
        limits.COARSEST_RUNG_RTOL,
    )
    ends, elapsed = _integrated(problem, snapshot, solution, amount * unit, rtol, loops)
    start, metric = offset(problem, frame, snapshot.start, point), metric_of(solution, modes)
    if len(solution.heading):
        start -= dot(solution.heading, start) * solution.heading
    ratios = length_in(metric, offset(problem, frame, ends, point).swapaxes(0, 1)) / (
        rungs * length_in(metric, start)
    )
    blur = noise(problem, frame, solution.span)
    seen = ~(np.stack([separation(problem, frame, end, point) for end in ends]) <= 4 * blur)
    seen[1:] &= (rungs[1:] * apart >= 1e4 * blur) | np.isnan(ends[1:, 0])
    return _all_shrank(ratios, log(ratios) * unit / elapsed, seen, growth, amount * growth > -0.99 * _TENFOLD)


def _integrated(
    problem: Problem,
    snapshot: Snapshot,
    solution: Linear,
    duration: Floats,
    rtol: Floats,
    loops: Floats | None,
) -> tuple[Floats, Floats]:
    """Where each rung ends, by (rung, state, set), and after how long. With no clock, on the section."""
    count, frame = len(limits.RUNGS), snapshot.frame
    copies = np.tile(np.arange(len(duration)), count)
    away = wrapped(problem, frame, snapshot.start - solution.point)
    starts = part(solution.point, copies) + np.repeat(limits.RUNGS, len(duration)) * part(away, copies)
    reach = 4 * distance(problem, frame, snapshot.start, solution.point) + limits.PLAINLY_LINEAR
    cycle = solution._replace(matrix=away[:0]), np.ones_like(duration) if loops is None else loops
    ends, elapsed = after_periods(
        problem, *part((frame, *cycle), copies), starts, *part((duration, rtol, reach), copies)
    )
    return ends.reshape(problem.size, count, -1).swapaxes(0, 1), elapsed.reshape(count, -1)


def _all_shrank(ratios: Floats, rates: Floats, seen: Mask, growth: Floats, brief: Mask) -> Mask:
    """By (rung, set). In a `brief` integration the slowest mode has not left the others behind."""
    nearest = picked(rates[::-1], first_of(seen[::-1]))
    shrank = (ratios <= limits.ALL_BUT_GONE) | (rates <= np.minimum(0.25 * growth, nearest - 0.75 * growth))
    # The decay of a faster mode would hide what the slowest is doing.
    hidden = brief & (nearest < 2 * growth) & some(seen)
    return every(shrank | ~seen) & ~hidden
