"""The loop: follow the orbits for twice as long as before, examine them, and keep those with no verdict."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, in_slices, joined, part, put
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.examination import Round, examined
from sweep_kernels.fate.follow import follow
from sweep_kernels.fate.orbits import Orbits
from sweep_kernels.fate.results import CHAOTIC, FIXED_POINT, NO, UNSURE, YES, Fates, Verdict
from sweep_kernels.fate.terminations import stop_time, termination_of
from sweep_kernels.gpu.arrays import on_host
from sweep_kernels.solving.frame import Problem
from sweep_kernels.stepping.integrations import Windows
from sweep_kernels.stepping.underflow import TOO_SMALL
from sweep_kernels.tracing.procedures import gpu_for_stages, sorted_out
from sweep_kernels.trees import mapped

# No window is shorter. A map's last a multiple of this many steps, which it takes in one leap.
_UNIT = limits.EARLY
_WINDOWS = limits.JUDGED_WINDOWS // 2
# A map's iterations cost less than its examination, and by this many most orbits have converged.
_FIRST_LOOK_AT_A_MAP = 192
# States in all, in a slice of the batch. It bounds the memory.
_MOST_NUMBERS = 24_576
# Slices that are this many times smaller than that are copied into one.
_WORTH_JOINING = 2

# Which orbits are done, their places with their results, and the orbits themselves.
_Outcome: TypeAlias = tuple[Mask, Any, Orbits]


def rounds_for(problem: Problem) -> Iterator[Round]:
    system, solver = problem.system, problem.solver
    length = solver.t_max if system.is_map and solver.t_max < math.inf else solver.step_limit(system)
    is_planned, budget, done = system.is_map or solver.t_max == math.inf, length * solver.patience, 0.0
    for end in _ends(system.is_map, length) if is_planned else (_UNIT * 2.0**k for k in itertools.count()):
        end = min(_UNIT * round(end / _UNIT) if end < length else end, budget)
        if end > done:
            # Only the last three quarters of a run are judged.
            is_judged = not is_planned or end > 0.3 * length
            count = _WINDOWS * round(math.log2(end / max(done, end / 4))) if is_judged else 2
            steps = math.ceil((end - done) / max(count, 1))
            steps = _UNIT * max(1, round(steps / _UNIT)) if system.is_map else max(steps, _UNIT)
            numbers = float(end), float(steps), is_planned and end >= length, end >= budget
            yield Round._make([*(np.array([x]) for x in numbers), math.ceil((end - done) / steps), is_judged])
            done = end


def _ends(is_map: bool, length: float) -> Iterator[float]:
    """Of the rounds, for a run of that many steps and its second look. A map's are fewer, and start later."""
    factor, shortest = (4, _FIRST_LOOK_AT_A_MAP) if is_map else (2, 2 * _UNIT)
    earlier = int(math.log(max(length / shortest, factor), factor))
    if not is_map or earlier < 2:
        yield _UNIT
    yield from (length / factor**k for k in range(earlier, 0, -1))
    yield from (length * 2.0**k for k in itertools.count())


def label(problem: Problem, orbits: Orbits, fates: Fates) -> None:
    """Fill `fates` at the orbits' places."""
    most, batches = _MOST_NUMBERS // problem.size, [orbits]
    for this in rounds_for(problem):
        slices = (some for batch in batches for some in _sliced(problem, batch, most))
        batches = [_unfinished(fates, _one_round, problem, batch, this) for batch in slices]
        if not (left := sum(len(batch.sets) for batch in batches)):
            return
        # Those that take long fill the vectors better together.
        batches = [joined(batches)] if left < len(batches) * most / _WORTH_JOINING else batches


def _sliced(problem: Problem, orbits: Orbits, most: int) -> Iterator[Orbits]:
    """A GPU takes them whole, and has them from round to round."""
    if gpu_for_stages(problem.system, len(orbits.sets)):
        return iter([orbits])
    return map(partial(part, mapped(on_host, orbits)), in_slices(len(orbits.sets), most))


def still_running(problem: Problem, orbits: Orbits, fates: Fates) -> Orbits:
    """The others go into `fates`."""
    return cast(Orbits, mapped(on_host, _unfinished(fates, _ended, problem, orbits)))


def _unfinished(fates: Fates, stage: Callable[..., _Outcome], problem: Problem, *arguments: Any) -> Orbits:
    (places, found), orbits = sorted_out(stage, problem, *arguments)
    put(fates, places.astype(np.int64), found)
    return orbits._replace(sets=on_host(orbits.sets).astype(np.int64))


def _ended(problem: Problem, orbits: Orbits) -> _Outcome:
    return _outcome(problem, orbits, termination_of(orbits))


def _one_round(problem: Problem, orbits: Orbits, this: Round) -> _Outcome:
    this = mapped(lambda field: np.broadcast_to(field, orbits.time.shape), this)
    orbits = follow(
        problem,
        orbits,
        problem.solver.t_max,
        this.steps,
        Windows(this.windows, steps=this.window_steps),
        this.has_tangent,
    )
    verdict, held = examined(problem, orbits, this)
    lane = orbits.lane._replace(tangent=np.where(held, 0.0, orbits.lane.tangent))
    return _outcome(problem, orbits._replace(lane=lane), verdict)


def _outcome(problem: Problem, orbits: Orbits, verdict: Verdict) -> _Outcome:
    found, peak = verdict.attractor, orbits.lane.peak
    low, high = (np.where(end == TOO_SMALL, 0.0, end) for end in (found.minimum, found.maximum))
    when = verdict.limit, stop_time(problem, orbits), verdict.final_time
    rest = _survivors(problem, verdict, peak), orbits.was_rough, peak, orbits.lane.steps
    fates = Fates._make([*found._replace(minimum=low, maximum=high), *when, *rest])
    return verdict.done, (orbits.sets, fates), orbits


def _survivors(problem: Problem, verdict: Verdict, peak: Floats) -> Floats:
    found = verdict.attractor
    has_attractor = (found.regime >= FIXED_POINT) & (found.regime <= CHAOTIC)
    can_be_absent = np.logical_or(problem.system.multiplicative, problem.system.in_siphon)[:, None]
    lacking = (can_be_absent & (peak == 0)) | (has_attractor & (found.maximum <= 0))
    return np.where(lacking, float(NO), np.where(has_attractor & verdict.established, YES, UNSURE))
