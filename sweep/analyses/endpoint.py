"""`endpoint`: the state at `t_max`."""

import numpy as np

from sweep.analyses.classes import Ending
from sweep.analyses.declaration import Analysis, Batch, Results, Schema, Variable, state_coordinate
from sweep.analyses.integration import by_system, ending_variables, seconds_per_set, solver_for
from sweep.model import Model
from sweep.settings import Settings
from sweep_kernels.symbolic.system import System


def _declare(model: Model, settings: Settings) -> Schema:
    settings.end_time("endpoint")
    variables = (
        Variable("endpoint", "state at t_max", ("state",)),
        *ending_variables("endpoint"),
    )
    return Schema(variables, (state_coordinate(model),), seconds_per_set(model, settings, 0.4))


@by_system
def _compute(model: Model, system: System, settings: Settings, batch: Batch) -> Results:
    from sweep_kernels.sampling.sample import sample

    solver = solver_for(model, settings)
    states, endings, limits, _ = sample(system, solver, batch.inputs, np.array([solver.t_max]), batch.cancel)
    states[(endings == Ending.DIVERGED) | (endings == Ending.FAILED)] = np.nan
    return {"endpoint": states[:, 0], "endpoint_status": endings, "endpoint_limit": limits}


ANALYSIS = Analysis(_declare, _compute, runs_on_gpu=True)
