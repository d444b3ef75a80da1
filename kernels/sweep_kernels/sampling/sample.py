"""Choosing how to sample, and explaining the sets that a fixed step could not follow."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.sampling.guarded import Samples, sample_guarded
from sweep_kernels.sampling.lockstep import TOO_RARE, sample_lockstep
from sweep_kernels.stepping.layout import DT_LIMIT, FAILED
from sweep_kernels.stepping.near_hyperplanes import near_hyperplanes
from sweep_kernels.stepping.parting import unless_parted
from sweep_kernels.stepping.recheck import ends_by_itself, take_truth
from sweep_kernels.stepping.recipe import must_land
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.symbolic.draining import drains_of
from sweep_kernels.symbolic.system import System

# An RK4 result that was in doubt stands if it is this close to the controlled one.
_AGREEMENT = 0.05
# A state that started below this share of its end started empty.
_EMPTY = 1e-6


def sample(system: System, solver: Solver, inputs: Floats, times: Floats, cancel: Bytes) -> Samples:
    """`times` rise, and the last is `solver.t_max`."""
    find = unless_parted(partial(sample_as_given, times, cancel), solver, cancel)
    return near_hyperplanes(find, system, inputs, ["states"], solver.t_max)


def sample_as_given(times: Floats, cancel: Bytes, system: System, solver: Solver, inputs: Floats) -> Samples:
    if system.events if system.is_map else solver.dt is None:
        return sample_guarded(system, solver, inputs, times, cancel)
    found, doubtful = _with_fixed_steps(system, solver, inputs, times, cancel)
    for i in np.flatnonzero(system.never_crossing):
        doubtful |= (found.states[:, -1, i] < 0) & (inputs[i] > 0)
    columns = np.flatnonzero(doubtful)
    inputs, states, solver = inputs.take(columns, axis=1), found.states, solver.controlled()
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


def _with_fixed_steps(
    system: System, solver: Solver, inputs: Floats, times: Floats, cancel: Bytes
) -> tuple[Samples, NDArray[np.bool_]]:
    """And which sets need a closer look. Without events, a rough step counts only at the end."""
    if solver.dt is None or not must_land(system, fixed=True):
        states, doubtful, limits = sample_lockstep(system, solver, inputs, times, cancel)
        found = Samples.of(states)._replace(limits=limits)
        # Only steps that are checked stop where a state runs out, or have exponents.
        unfollowed = doubtful == TOO_RARE
        if drains_of(system):
            unfollowed |= np.isnan(states[:, -1]).any(axis=1)
        if solver.dt is not None and len(columns := np.flatnonzero(unfollowed)):
            again = sample_guarded(system, solver, inputs.take(columns, axis=1), times, cancel)
            take_truth(found, columns, again)
            is_sound = (again.endings == 0) & (again.rough <= max(times[-1] - solver.dt, 0.0))
            doubtful[columns[is_sound & (doubtful[columns] == TOO_RARE)]] = 0
        return found, doubtful > 0
    found = sample_guarded(system, solver, inputs, times, cancel)
    recently = 0.0 if system.events else max(times[-1] - solver.dt, 0.0)
    return found, (found.endings != 0) | (found.rough > recently)


def _are_close(ends: Floats, true_ends: Floats, system: System) -> NDArray[np.bool_]:
    with np.errstate(invalid="ignore"):
        close = np.abs(ends - true_ends) <= _AGREEMENT * np.abs(true_ends)
    return np.asarray(close & (ends >= 0) if system.nonnegative else close)


def _are_newborn(starts: Floats, ends: Floats, true_ends: Floats) -> NDArray[np.bool_]:
    """Far down an empty chain, a state rises as a high power of the time, and any fixed step lags."""
    return np.asarray((np.abs(starts) <= _EMPTY * np.abs(true_ends)) & (np.abs(ends) <= np.abs(true_ends)))
