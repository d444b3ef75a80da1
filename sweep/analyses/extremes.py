"""`extremes`: each state's peak and trough, their times, and its integral, from 0 to `t_max`."""

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.declaration import Analysis, Batch, Results, Schema, Variable, state_coordinate
from sweep.analyses.integration import by_system, ending_variables, seconds_per_set, solver_for
from sweep.model import Model
from sweep.settings import Settings
from sweep_kernels.symbolic.system import System

# In the order of a record's rows.
_LONG_NAMES = {
    "peak": "highest value up to t_max",
    "peak_time": "time of the peak",
    "trough": "lowest value up to t_max",
    "trough_time": "time of the trough",
    "integral": "integral from 0 to t_max",
}


def _declare(model: Model, settings: Settings) -> Schema:
    settings.end_time("extremes")
    variables = (Variable(name, text, ("state",)) for name, text in _LONG_NAMES.items())
    cost = seconds_per_set(model, settings, 1.5)
    return Schema((*variables, *ending_variables("extremes")), (state_coordinate(model),), cost)


def by_name(records: NDArray[np.float64]) -> Results:
    """From (state, row, set)."""
    return dict(zip(_LONG_NAMES, np.ascontiguousarray(records.transpose(1, 2, 0)), strict=True))


@by_system
def _compute(model: Model, system: System, settings: Settings, batch: Batch) -> Results:
    from sweep_kernels.extremes.find import Stretch, extremes_of_states

    solver = solver_for(model, settings)
    stretch = Stretch(batch.inputs, np.zeros(len(batch)), np.full(len(batch), solver.t_max))
    found = extremes_of_states(system, solver, stretch, batch.cancel)
    return by_name(found.records) | {"extremes_status": found.endings, "extremes_limit": found.limits}


ANALYSIS = Analysis(_declare, _compute, runs_on_gpu=True)
