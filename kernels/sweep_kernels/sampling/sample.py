"""Choosing how to sample, and explaining the sets that a fixed step could not follow."""

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.sampling.guarded import Samples, sample_guarded
from sweep_kernels.sampling.lockstep import sample_lockstep
from sweep_kernels.stepping.lanes import Solver
from sweep_kernels.stepping.layout import DIVERGED, FAILED, NEGATIVE
from sweep_kernels.symbolic.system import System

# An RK4 result that was in doubt stands if it is this close to the controlled one.
_AGREEMENT = 0.05


def sample(system: System, solver: Solver, inputs: Floats, times: Floats, cancel: Bytes) -> Samples:
    """`times` rise, and the last is `solver.t_max`."""
    if not system.is_map and solver.dt is None:
        return sample_guarded(system, solver, inputs, times, cancel)
    states, doubtful = sample_lockstep(system, solver.dt, inputs, times, cancel)
    endings = np.zeros(len(states), np.uint8)
    columns = np.flatnonzero(doubtful)
    inputs = inputs.take(columns, axis=1)
    if len(columns) and system.is_map:
        states[columns], endings[columns] = sample_guarded(system, solver, inputs, times, cancel)
    elif len(columns):
        truth = sample_guarded(system, solver, inputs, times[-1:], cancel)
        endings[columns] = _judged(states[columns, -1], truth, system)
        states[np.isinf(states)] = np.nan
    return Samples(states, endings)


def _judged(ends: Floats, truth: Samples, system: System) -> Bytes:
    true_ends = truth.states[:, 0]
    with np.errstate(invalid="ignore"):
        agrees = np.all(np.abs(ends - true_ends) <= _AGREEMENT * np.abs(true_ends), axis=1)
    if system.nonnegative:
        agrees &= np.all(ends >= 0, axis=1)
    belongs_to_system = np.isin(truth.endings, (DIVERGED, NEGATIVE))
    return np.where(belongs_to_system | agrees, truth.endings, FAILED).astype(np.uint8)
