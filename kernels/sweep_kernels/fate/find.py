"""The entry point of `fate`."""

import numpy as np

from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.compiler.records import new_record
from sweep_kernels.fate.checkpoints import follow
from sweep_kernels.fate.false_chaos import suspect_chaos, verify_chaos
from sweep_kernels.fate.history import note_count
from sweep_kernels.fate.work import (
    FIXED_POINT,
    PERIODIC,
    UNDECIDED,
    Case,
    Fates,
    Job,
    Work,
    forget_survivors,
)
from sweep_kernels.stepping.lanes import Solver, new_lanes
from sweep_kernels.stepping.layout import DIVERGED, DT_LIMIT, FAILED
from sweep_kernels.stepping.probe import new_probe
from sweep_kernels.stepping.recheck import ends_by_itself, finer, rechecked, take_truth
from sweep_kernels.symbolic.system import System


def find_fates(system: System, solver: Solver, max_period: int, inputs: Floats, cancel: Bytes) -> Fates:
    def find(solver: Solver, inputs: Floats) -> Fates:
        job = new_job(system, solver, max_period, inputs)
        follow(job, cancel)
        return job.fates

    def find_and_verify(solver: Solver, inputs: Floats) -> Fates:
        fates = find(solver, inputs)
        controlled = not system.is_map and solver.dt is None
        if controlled and len(columns := suspect_chaos(system, solver.rtol, inputs, fates)):
            verify_chaos(fates, columns, find(finer(solver), inputs.take(columns, axis=1)))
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
        population=system.multiplicative,
        grouped=system.grouped,
        linear_when_rare=system.linear_when_rare,
        max_period=max_period,
        rtol=solver.rtol,
        t_max=solver.t_max,
        max_steps=solver.step_limit(system),
        patience=solver.patience,
    )
    # Evidence never rests on the user's fixed step.
    probe = new_probe(system, solver.controlled(system))
    fates = Fates(
        regime=np.zeros(sets, np.uint8),
        period=np.zeros(sets, np.uint16),
        rough=np.zeros(sets, np.uint8),
        limit=np.zeros(sets, np.uint8),
        survives=np.zeros((sets, n), np.uint8),
        **{name: np.empty(sets) for name in ("lyapunov", "stop_time", "cycle_time", "steps")},
        **{name: np.empty((sets, n)) for name in ("final", "minimum", "maximum", "mean", "peak")},
    )
    recipe = solver.basic(system)._replace(tangent=True, ranges=True)
    lanes = new_lanes(system, solver, recipe, notes=note_count(n), leaps=True)
    return Job(lanes, Case(work, probe), inputs, fates)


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
    real = ends_by_itself(truth.regime) | (settled & same_place & (regime == UNDECIDED))
    take_truth(fates, columns, truth, real)
    artefacts = columns[~agrees & ~real]
    # Where step control failed too, its limit is the one to change.
    fates.limit[artefacts] = np.where(truth.regime == FAILED, truth.limit, DT_LIMIT)[~agrees & ~real]
    take_truth(fates, columns, truth, agrees & (regime == FAILED))
    fates.regime[artefacts], fates.period[artefacts] = FAILED, 0
    for values in (fates.lyapunov, fates.cycle_time, fates.minimum, fates.maximum, fates.mean):
        values[artefacts] = np.nan
    forget_survivors(fates, artefacts)
