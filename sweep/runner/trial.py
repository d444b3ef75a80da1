"""What a sweep would cost, from a few small pieces of it."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sweep.plan import Plan
from sweep.runner.task import Job
from sweep.space.chunking import Chunking, scattered
from sweep.store.chunks import encode

_SECONDS = 1.5
_FEWEST_PIECES, _MOST_PIECES = 4, 64
_PIECES_A_CHUNK = 8
_FEWEST_SETS = 64


@dataclass(frozen=True)
class Estimate:
    sets_tried: int
    seconds_per_set: float
    nbytes: float


def estimate(plan: Plan) -> Estimate:
    """The time is for one thread to compute and compress, without compiling and without the disk."""
    whole = plan.chunking.sets_in(0)
    pieces = Chunking.of_at_most(max(whole // _PIECES_A_CHUNK, min(whole, _FEWEST_SETS)), plan.space.shape)
    job = replace(Job.of(plan), chunking=pieces)
    never = np.zeros(1, np.uint8)
    job.compute(0, plan.space.block(pieces.region(0)), never)  # Compiles.
    sets, raw, packed, started = 0, 0, 0, time.perf_counter()
    for tried, index in enumerate(_spread(pieces.count)):
        if tried >= _FEWEST_PIECES and time.perf_counter() - started > _SECONDS:
            break
        arrays = job.compute(index, plan.space.block(pieces.region(index)), never).values()
        sets += pieces.sets_in(index)
        raw += sum(array.nbytes for array in arrays)
        packed += sum(len(encode(array)) for array in arrays if array.size)
    seconds = time.perf_counter() - started
    listed = sum(known.array.nbytes for known in plan.known)
    return Estimate(sets, seconds / sets, plan.nbytes * packed / max(raw, 1) + listed)


def _spread(count: int) -> Iterator[int]:
    places = (scattered(step, count) for step in range(4 * _MOST_PIECES))
    return itertools.islice(dict.fromkeys(places), _MOST_PIECES)
