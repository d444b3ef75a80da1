"""What a sweep would cost, from a few small pieces of it."""

import itertools
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.plan import Plan
from sweep.runner.task import Job
from sweep.space.chunking import Chunking, scattered
from sweep.store.chunks import encode

_SECONDS, _MOST_SECONDS = 1.5, 60.0
_FEWEST_PIECES, _MOST_PIECES = 4, 64
_PIECES_A_CHUNK = 8
_FEWEST_SETS = 64
# A piece that is this much slower than those before it is timed again.
_SUSPECT = 1.5


@dataclass(frozen=True)
class Estimate:
    """Unless the trial `finished` a piece, the time is a lower bound and the size an upper one."""

    sets_tried: int
    seconds_per_set: float
    nbytes: float
    finished: bool = True


def estimate(plan: Plan) -> Estimate:
    """The time is for one thread to compute and compress, without compiling and without the disk."""
    whole = plan.chunking.sets_in(0)
    pieces = Chunking.of_at_most(
        max(whole // _PIECES_A_CHUNK, min(whole, _FEWEST_SETS)), plan.space.shape, plan.uncut
    )
    job = replace(Job.of(plan), chunking=pieces)
    cancel = np.zeros(1, np.uint8)
    limit = threading.Timer(_MOST_SECONDS, cancel.fill, [1])
    limit.start()
    try:
        # The kernels run on another thread, as they would keep this one from hearing Ctrl-C.
        trials = ThreadPoolExecutor(1, "sweep").submit(_trials, job, plan, cancel).result()
    finally:
        limit.cancel()
        cancel[0] = 1
    if not trials:
        return Estimate(pieces.sets_in(0), _MOST_SECONDS / pieces.sets_in(0), plan.nbytes, finished=False)
    sets, seconds, raw, packed = np.sum(trials, axis=0)
    listed = sum(known.array.nbytes for known in plan.known)
    return Estimate(int(sets), seconds / sets, plan.nbytes * packed / max(raw, 1) + listed)


class _Trial(NamedTuple):
    """Of one piece, with its bytes before and after compression."""

    sets: int
    seconds: float
    raw: int
    packed: int


def _trials(job: Job, plan: Plan, cancel: NDArray[np.uint8]) -> list[_Trial]:
    trials = list[_Trial]()
    for index in _spread(job.chunking.count):
        trial = _trial(job, plan, index, cancel)
        if cancel[0]:
            break
        sets, seconds = np.sum([(0, 0), *(own[:2] for own in trials)], axis=0)
        # Any piece may be the first to need a stage, and wait for it to be compiled or loaded.
        if not trials or trial.seconds / trial.sets > _SUSPECT * seconds / sets:
            again = _trial(job, plan, index, cancel)
            trial = trial if cancel[0] else again
        trials.append(trial)
        if cancel[0] or (len(trials) >= _FEWEST_PIECES and seconds + trial.seconds > _SECONDS):
            break
    return trials


def _trial(job: Job, plan: Plan, index: int, cancel: NDArray[np.uint8]) -> _Trial:
    started = time.perf_counter()
    arrays = job.compute({index: plan.block(job.chunking.region(index))}, cancel).get(index, {}).values()
    packed = sum(len(encode(array)) for array in arrays if array.size)
    seconds = time.perf_counter() - started
    return _Trial(job.chunking.sets_in(index), seconds, sum(array.nbytes for array in arrays), packed)


def _spread(count: int) -> Iterator[int]:
    places = (scattered(step, count) for step in range(4 * _MOST_PIECES))
    return itertools.islice(dict.fromkeys(places), _MOST_PIECES)
