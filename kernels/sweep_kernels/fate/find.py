"""The entry point of `fate`, and the second runs that check on the integrator."""

from functools import partial

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import in_slices, joined
from sweep_kernels.compiler.jit import Bytes, Floats, Ints
from sweep_kernels.fate.clocks import read_clocks
from sweep_kernels.fate.false_chaos import suspect_chaos, verify_chaos
from sweep_kernels.fate.results import FIXED_POINT, PERIODIC, UNDECIDED, Fates, blank_fates, forget_survivors
from sweep_kernels.fate.sorting import fates_of, reduced_inputs
from sweep_kernels.solving.frame import Problem
from sweep_kernels.stepping.integrations import CancelledError
from sweep_kernels.stepping.layout import DT_LIMIT, FAILED, ROUNDING_LIMIT
from sweep_kernels.stepping.near_hyperplanes import near_hyperplanes
from sweep_kernels.stepping.parting import MORE_STEPS, parted
from sweep_kernels.stepping.recheck import ends_by_itself, finer, rechecked, take_truth
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.symbolic.reduction import reduced
from sweep_kernels.symbolic.system import System
from sweep_kernels.tracing.procedures import gpu_for_stages

# Enough sets to hide Python's time, and few enough for memory to stay flat however large a chunk is.
_MOST_SETS, _MOST_NUMBERS = 32768, 2**24
# Times as many, since Python's time must then hide behind far less.
_MORE_ON_A_GPU = 8


def find_fates(system: System, solver: Solver, max_period: int, inputs: Floats, cancel: Bytes) -> Fates:
    """With the sets first."""
    of_states = ("final", "minimum", "maximum", "mean", "drift", "survives", "peak")
    fates = near_hyperplanes(partial(_find_fates, solver, max_period, cancel), system, inputs, of_states)
    # Cells that have become exactly equal may be held on a repeller, which they need time to leave.
    repels = (fates.regime == FIXED_POINT) & (fates.lyapunov > 0)
    time = fates.stop_time + limits.E_FOLDS_TO_PART / np.where(repels, fates.lyapunov, np.inf)
    lost = parted(
        system,
        solver,
        inputs,
        fates.regime,
        time,
        MORE_STEPS * (fates.steps + limits.E_FOLDS_TO_PART * repels),
        cancel,
    )
    fates.limit[lost] = ROUNDING_LIMIT
    _fail(fates, lost)
    return fates


def _find_fates(solver: Solver, max_period: int, cancel: Bytes, system: System, inputs: Floats) -> Fates:
    n = len(system.states)

    def find(solver: Solver, inputs: Floats) -> Fates:
        problem = Problem(system, solver, system.is_map, max_period, cancel)
        most = min(_MOST_SETS, _MOST_NUMBERS // (n * max(n, max_period)))
        slices = in_slices(
            inputs.shape[1], most * (_MORE_ON_A_GPU if gpu_for_stages(system, inputs.shape[1]) else 1)
        )
        parts = [fates_of(problem, inputs[:, subset]) for subset in slices]
        return _sets_first(joined(parts or [blank_fates(n, 0)]))

    def find_and_verify(solver: Solver, inputs: Floats) -> Fates:
        fates = find(solver, inputs)
        controlled = not system.is_map and solver.dt is None
        if controlled and len(columns := suspect_chaos(system, solver.rtol, inputs, fates)):
            verify_chaos(fates, columns, find(finer(solver), inputs.take(columns, axis=1)))
        return fates

    try:
        # A set that has gone wrong is carried along as NaN.
        with np.errstate(all="ignore"):
            return rechecked(find_and_verify, system, solver, inputs, _is_in_doubt, _cross_check)
    except CancelledError:
        return _sets_first(blank_fates(n, inputs.shape[1]))


def is_beyond_judging(system: System, inputs: Floats) -> bool:
    """Whether, for this one set, the equations neither repeat in time nor settle."""
    if system.autonomous or system.forcing_period is not None:
        return False
    reduction = reduced(system, False)
    parameters = reduced_inputs(reduction, inputs[:, None])[len(reduction.system.states) :]
    with np.errstate(all="ignore"):
        return bool(read_clocks(reduction.system, parameters, 1).calm[0] == np.inf)


def _sets_first(fates: Fates) -> Fates:
    return Fates(*(field.T for field in fates))  # type: ignore[arg-type]


def _is_in_doubt(fates: Fates) -> np.ndarray:
    return np.asarray(fates.rough | ends_by_itself(fates.regime) | (fates.regime == FAILED))


def _cross_check(fates: Fates, columns: Ints, truth: Fates) -> None:
    regime, settled = fates.regime[columns], np.isin(truth.regime, (FIXED_POINT, PERIODIC))
    size = np.maximum(np.abs(truth.minimum), np.abs(truth.maximum))
    tolerance = 0.02 * (truth.maximum - truth.minimum) + 1e-3 * size + 1e-9 * truth.peak
    same_place = np.all(
        (np.abs(fates.minimum[columns] - truth.minimum) <= tolerance)
        & (np.abs(fates.maximum[columns] - truth.maximum) <= tolerance)
        | (np.abs(fates.drift[columns] / truth.drift - 1) <= 0.02),
        axis=1,
    )
    agrees = (regime == truth.regime) & (fates.period[columns] == truth.period) & (same_place | ~settled)
    # A cycle with a rough step in every period is never confirmed from RK4's orbit, however good that is.
    real = ends_by_itself(truth.regime) | (settled & same_place & (regime == UNDECIDED))
    take_truth(fates, columns, truth, real)
    artefacts = columns[~agrees & ~real]
    # Where step control failed too, its limit is the one to change.
    fates.limit[artefacts] = np.where(truth.regime == FAILED, truth.limit, DT_LIMIT)[~agrees & ~real]
    take_truth(fates, columns, truth, agrees & (regime == FAILED))
    _fail(fates, artefacts)


def _fail(fates: Fates, columns: Ints) -> None:
    fates.regime[columns], fates.period[columns] = FAILED, 0
    for values in (fates.lyapunov, fates.cycle_time, fates.minimum, fates.maximum, fates.mean, fates.drift):
        values[columns] = np.nan
    forget_survivors(fates, columns)
