"""Whether a species lives on a chaotic attractor or a torus, where a slow decline hides among its swings."""

from typing import cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, some
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.history import History, Summary
from sweep_kernels.fate.snapshots import Snapshot
from sweep_kernels.solving.equations import local, values_at
from sweep_kernels.solving.frame import Problem


def is_established(problem: Problem, snapshot: Snapshot, history: History, summary: Summary) -> Mask:
    """Whether each state is abundant time and again. One that acts on nothing has nothing to hold it up."""
    if not problem.system.nonnegative:
        return np.ones_like(snapshot.start, bool)
    sizes = np.maximum(np.abs(history.low), np.abs(history.high))
    recurring = np.where(history.windows(0, history.judged)[:, None], sizes, np.inf).min(axis=0)
    abundant = recurring > limits.NOTICEABLE * snapshot.frame.peak
    established = (abundant & (recurring > 0.1 * summary.high)) | ~problem.acting
    # A state that merely follows another down is no witness to it.
    witnesses = abundant | np.array(problem.system.multiplicative)[:, None]
    for i in np.flatnonzero(problem.system.multiplicative).tolist():
        established[i] = some(witnesses & _feels(problem, snapshot, i, recurring[i]))
    return cast(Mask, established)


def _feels(problem: Problem, snapshot: Snapshot, i: int, size: Floats) -> Mask:
    """Whether each state's growth differs between this size of state `i` and its rarity."""
    # Late in a forced run the terms' sizes would mostly be those of the time's rounding.
    frame, point = snapshot.frame._replace(time=np.zeros_like(size)), snapshot.start.copy()
    point[i] = limits.TRIAL_RARITY * size
    without = values_at(problem.system, point, frame.parameters, frame.time)
    point[i], without[i] = size, without[i] / limits.TRIAL_RARITY
    there = local(problem.system, point, frame.parameters, frame.time)
    return np.abs(there.values - without) > limits.NOTICEABLE * there.terms
