"""The entry point of `fate`."""

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.compiler.records import new_record
from sweep_kernels.fate.checkpoints import follow
from sweep_kernels.fate.history import note_count
from sweep_kernels.fate.work import CHAOTIC, FIXED_POINT, PERIODIC, UNDECIDED, UNSURE, Case, Fates, Job, Work
from sweep_kernels.stepping.lanes import Solver, new_lanes
from sweep_kernels.stepping.layout import DIVERGED, FAILED, NEGATIVE
from sweep_kernels.stepping.probe import new_probe
from sweep_kernels.stepping.recheck import rechecked, take_truth
from sweep_kernels.symbolic.system import System

# E-folds a step, over the square root of rtol. Very eccentric orbits round a central force reach 10.
_FALSE_GROWTH = 30.0
_FINER, _FINEST_RTOL = 1000.0, 1e-14


def find_fates(system: System, solver: Solver, max_period: int, inputs: Floats, cancel: Bytes) -> Fates:
    def find(solver: Solver, inputs: Floats) -> Fates:
        job = new_job(system, solver, max_period, inputs)
        follow(job, cancel)
        return job.fates

    def find_and_verify(solver: Solver, inputs: Floats) -> Fates:
        fates = find(solver, inputs)
        if not system.is_map and solver.dt is None and len(columns := _faintly_chaotic(fates, solver.rtol)):
            _verify_chaos(fates, columns, find(_finer(solver), inputs.take(columns, axis=1)))
        return fates

    return rechecked(
        find_and_verify, system, solver, inputs, lambda f: f.rough | (f.regime >= DIVERGED), _cross_check
    )


def new_job(system: System, solver: Solver, max_period: int, inputs: Floats) -> Job:
    n, sets = len(system.states), inputs.shape[1]
    work = new_record(
        Work,
        size=n,
        is_map=system.is_map,
        controlled=not system.is_map and solver.dt is None,
        autonomous=system.autonomous,
        nonnegative=system.nonnegative,
        multiplicative=system.multiplicative,
        max_period=max_period,
        rtol=solver.rtol,
        t_max=solver.t_max,
        max_steps=solver.step_limit(system),
    )
    # Evidence never rests on the user's fixed step.
    probe = new_probe(system, solver.controlled(system), tangent=True)
    fates = Fates(
        regime=np.zeros(sets, np.uint8),
        period=np.zeros(sets, np.uint16),
        rough=np.zeros(sets, np.uint8),
        survives=np.zeros((sets, n), np.uint8),
        **{name: np.empty(sets) for name in ("lyapunov", "stop_time", "cycle_time", "steps")},
        **{name: np.empty((sets, n)) for name in ("final", "minimum", "maximum", "mean", "peak")},
    )
    lanes = new_lanes(system, solver, tangent=True, ranges=True, notes=note_count(n), leaps=True)
    return Job(lanes, Case(work, probe), inputs, fates)


def _faintly_chaotic(fates: Fates, rtol: float) -> np.ndarray:
    """The errors of step control turn the shear between regular orbits into slow exponential growth."""
    growth = fates.lyapunov * fates.stop_time
    return np.flatnonzero((fates.regime == CHAOTIC) & (growth < _FALSE_GROWTH * rtol**0.5 * fates.steps))


def _finer(solver: Solver) -> Solver:
    rtol = max(solver.rtol / _FINER, _FINEST_RTOL)
    return solver._replace(rtol=rtol, max_steps=int(solver.max_steps * (solver.rtol / rtol) ** (1 / 8)))


def _verify_chaos(fates: Fates, columns: np.ndarray, truth: Fates) -> None:
    """A true exponent stays when the steps are finer, and one that they made falls away."""
    fell = (truth.regime == CHAOTIC) & (truth.lyapunov < 0.5 * fates.lyapunov[columns])
    unsure = columns[fell | (truth.regime == FAILED)]
    take_truth(fates, columns, truth, truth.regime != FAILED)
    fates.regime[unsure], fates.survives[unsure] = UNDECIDED, UNSURE


def _cross_check(fates: Fates, columns: np.ndarray, truth: Fates) -> None:
    regime, settled = fates.regime[columns], np.isin(truth.regime, (FIXED_POINT, PERIODIC))
    size = np.maximum(np.abs(truth.minimum), np.abs(truth.maximum))
    tolerance = 0.02 * (truth.maximum - truth.minimum) + 1e-3 * size + 1e-9 * truth.peak
    same_place = np.all(
        (np.abs(fates.minimum[columns] - truth.minimum) <= tolerance)
        & (np.abs(fates.maximum[columns] - truth.maximum) <= tolerance),
        axis=1,
    )
    agrees = (regime == truth.regime) & (fates.period[columns] == truth.period) & (same_place | ~settled)
    # A cycle with a rough step in every lap is never confirmed from RK4's orbit, however good that is.
    real = np.isin(truth.regime, (DIVERGED, NEGATIVE)) | (settled & same_place & (regime == UNDECIDED))
    take_truth(fates, columns, truth, real)
    artefacts = columns[~agrees & ~real]
    fates.regime[artefacts], fates.period[artefacts] = FAILED, 0
    for values in (fates.lyapunov, fates.cycle_time, fates.minimum, fates.maximum, fates.mean):
        values[artefacts] = np.nan
    fates.survives[artefacts] = UNSURE
