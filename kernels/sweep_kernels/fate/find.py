"""The entry point of `fate`."""

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.compiler.records import new_record
from sweep_kernels.fate.checkpoints import follow
from sweep_kernels.fate.history import new_history
from sweep_kernels.fate.work import FIXED_POINT, PERIODIC, UNSURE, Case, Fates, Job, Work
from sweep_kernels.stepping.lanes import Solver, new_lanes
from sweep_kernels.stepping.layout import DIVERGED, FAILED, NEGATIVE
from sweep_kernels.stepping.probe import new_probe
from sweep_kernels.symbolic.system import System


def find_fates(system: System, solver: Solver, max_period: int, inputs: Floats, cancel: Bytes) -> Fates:
    job = new_job(system, solver, max_period, inputs)
    follow(job, cancel)
    fates = job.fates
    doubtful = np.flatnonzero(fates.rough | (fates.regime >= DIVERGED))
    if solver.dt is not None and len(doubtful):
        inputs = inputs.take(doubtful, axis=1)
        _cross_check(
            fates, doubtful, find_fates(system, solver._replace(dt=None), max_period, inputs, cancel)
        )
    return fates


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
    probe = new_probe(system, solver._replace(dt=None), tangent=True)
    fates = Fates(
        regime=np.zeros(sets, np.uint8),
        period=np.zeros(sets, np.uint16),
        rough=np.zeros(sets, np.uint8),
        survives=np.zeros((sets, n), np.uint8),
        **{name: np.empty(sets) for name in ("lyapunov", "stop_time", "cycle_time")},
        **{name: np.empty((sets, n)) for name in ("final", "minimum", "maximum", "mean")},
    )
    lanes = new_lanes(system, solver, tangent=True, ranges=True, leaps=True)
    return Job(lanes, Case(work, probe), *new_history(n), inputs, fates)


def _cross_check(fates: Fates, columns: np.ndarray, truth: Fates) -> None:
    """Where RK4 was rough or came to grief, step control says whether the system or the step is to blame."""
    agrees = (fates.regime[columns] == truth.regime) & (fates.period[columns] == truth.period)
    size = np.maximum(np.abs(truth.minimum), np.abs(truth.maximum))
    same_place = np.all(np.abs(fates.mean[columns] - truth.mean) <= 1e-3 * size + 1e-300, axis=1)
    agrees &= same_place | ~np.isin(truth.regime, (FIXED_POINT, PERIODIC))
    real = np.isin(truth.regime, (DIVERGED, NEGATIVE))
    for name in Fates._fields:
        getattr(fates, name)[columns[real]] = getattr(truth, name)[real]
    artefacts = columns[~agrees & ~real]
    fates.regime[artefacts], fates.period[artefacts] = FAILED, 0
    for values in (fates.lyapunov, fates.cycle_time, fates.minimum, fates.maximum, fates.mean):
        values[artefacts] = np.nan
    fates.survives[artefacts] = UNSURE
