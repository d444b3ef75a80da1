"""Whether a species lives on a chaotic attractor or a torus, where a slow decline hides among its swings."""

import math

from sweep_kernels.compiler.jit import helper
from sweep_kernels.fate import history
from sweep_kernels.fate.work import Job, copy
from sweep_kernels.pointwise import linearise, term_size

_NOTICEABLE = 1e-3
_RARE = 1e-9


@helper
def is_established(job: Job, lane: int, i: int) -> bool:
    """Whether state `i` is abundant time and again. One that acts on nothing has nothing to hold it up."""
    work, size = job.case.work, _recurring_size(job, lane, i)
    if work.multiplicative[i]:
        return _is_felt(job, lane, i, size)
    return bool(size > _NOTICEABLE * work.peak[i] and size > 0.1 * work.high[i])


@helper
def _recurring_size(job: Job, lane: int, i: int) -> float:
    """The size that the state reaches in every stretch."""
    size = math.inf
    for age in range(history.judged(job, lane)):
        size = min(size, history.size_of(job, lane, age, i))
    return size


@helper
def _is_felt(job: Job, lane: int, i: int, size: float) -> bool:
    """Whether its own growth rate or another's differs between this size and rarity."""
    work, point = job.case.work, job.case.probe.point
    copy(work.start, work.b, work.size)
    work.b[i] = _RARE * size
    linearise(point, work.time, work.b, work.c, work.first)
    work.b[i], work.c[i] = size, work.c[i] / _RARE
    linearise(point, work.time, work.b, work.a, work.first)
    for j in range(work.size):
        # A state that merely follows this one down is no witness.
        witness = work.multiplicative[j] or _recurring_size(job, lane, j) > _NOTICEABLE * work.peak[j]
        if witness and abs(work.a[j] - work.c[j]) > _NOTICEABLE * term_size(point, j):
            return True
    return False
