"""Angles that nothing depends on. The rest is judged without them, and their turning is then put back."""

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.clocks import common_period
from sweep_kernels.fate.results import FIXED_POINT, PERIODIC, QUASIPERIODIC, UNDECIDED, UNSURE, Fates
from sweep_kernels.solving.frame import Problem
from sweep_kernels.stepping.layout import PERIOD_LIMIT


def with_phases(problem: Problem, fates: Fates, forcing_period: Floats, turns: Floats) -> Fates:
    """An equilibrium or cycle with turning phases is periodic if they come round together, else a torus."""
    phases = [k for k, i in enumerate(problem.angles) if i in problem.system.passive]
    if not phases:
        return fates
    times = turns[phases] / np.abs(fates.drift[[problem.angles[k] for k in phases]])
    turning = np.isin(fates.regime, (FIXED_POINT, PERIODIC)) & (times < np.inf).any(axis=0)
    base = np.where(fates.regime == PERIODIC, fates.cycle_time, forcing_period)
    cycle = common_period(np.vstack([base, times]), problem.max_period, limits.WHOLE_MEASURED_RATIO)
    periods = np.where(base > 0, np.rint(cycle / base), 1.0)
    closes = (cycle < np.inf) & (forcing_period < np.inf)
    regime = np.where(
        closes, np.where(fates.period * periods <= problem.max_period, PERIODIC, UNDECIDED), QUASIPERIODIC
    )
    # A map whose phases go right round in each iteration has not moved.
    turning &= ~(problem.system.is_map & closes & (np.rint(cycle) == 1))
    loops = fates.period * periods
    if not problem.clocked:
        loops = np.minimum(loops, np.where(times < np.inf, np.rint(cycle / times), np.inf).min(axis=0))
    periodic, unknown = turning & (regime == PERIODIC), turning & (regime == UNDECIDED)
    return fates._replace(
        regime=np.where(turning, regime, fates.regime).astype(np.uint8),
        period=np.where(periodic, loops, fates.period * ~turning).astype(np.uint16),
        cycle_time=np.where(
            periodic, np.where(base > 0, periods * base, cycle), np.where(turning, np.nan, fates.cycle_time)
        ),
        lyapunov=np.where(turning, np.maximum(fates.lyapunov, 0.0), fates.lyapunov),
        limit=np.where(unknown, PERIOD_LIMIT, fates.limit).astype(np.uint8),
        survives=np.where(unknown, UNSURE, fates.survives).astype(np.uint8),
    )
