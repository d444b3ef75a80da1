"""Choosing how to sample, and explaining the sets that a fixed step could not follow."""

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.sampling.guarded import Samples, sample_guarded
from sweep_kernels.sampling.lockstep import sample_lockstep
from sweep_kernels.stepping.lanes import Solver
from sweep_kernels.stepping.layout import DT_LIMIT, FAILED
from sweep_kernels.stepping.recheck import ends_by_itself, take_truth
from sweep_kernels.symbolic.system import System

# An RK4 result that was in doubt stands if it is this close to the controlled one.
_AGREEMENT = 0.05
# A state that started below this share of its end started empty.
_EMPTY = 1e-6


def sample(system: System, solver: Solver, inputs: Floats, times: Floats, cancel: Bytes) -> Samples:
    """`times` rise, and the last is `solver.t_max`."""
    if not system.is_map and solver.dt is None:
        return sample_guarded(system, solver, inputs, times, cancel)
    states, doubtful = sample_lockstep(system, solver.dt, inputs, times, cancel)
    found = Samples(states, np.zeros(len(states), np.uint8), np.zeros(len(states), np.uint8))
    columns = np.flatnonzero(doubtful)
    inputs = inputs.take(columns, axis=1)
    if len(columns) and system.is_map:
        take_truth(found, columns, sample_guarded(system, solver, inputs, times, cancel))
    elif len(columns):
        truth = sample_guarded(system, solver, inputs, times[-1:], cancel)
        ends, true_ends = states[columns, -1], truth.states[:, 0]
        close = _are_close(ends, true_ends, system)
        stands = ends_by_itself(truth.endings) | close.all(axis=1)
        found.endings[columns] = np.where(stands, truth.endings, FAILED)
        found.limits[columns] = np.where(stands | (truth.endings == FAILED), truth.limits, DT_LIMIT)
        early = ~stands & np.all(
            close | _are_newborn(inputs[: len(system.states)].T, ends, true_ends), axis=1
        )
        if early.any():
            take_truth(
                found,
                columns[early],
                sample_guarded(system, solver, inputs.compress(early, axis=1), times, cancel),
            )
        states[np.isinf(states)] = np.nan
    return found


def _are_close(ends: Floats, true_ends: Floats, system: System) -> NDArray[np.bool_]:
    with np.errstate(invalid="ignore"):
        close = np.abs(ends - true_ends) <= _AGREEMENT * np.abs(true_ends)
    return np.asarray(close & (ends >= 0) if system.nonnegative else close)


def _are_newborn(starts: Floats, ends: Floats, true_ends: Floats) -> NDArray[np.bool_]:
    """Far down an empty chain, a state rises as a high power of the time, and any fixed step lags."""
    return np.asarray((np.abs(starts) <= _EMPTY * np.abs(true_ends)) & (np.abs(ends) <= np.abs(true_ends)))
