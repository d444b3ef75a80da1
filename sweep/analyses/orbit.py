"""`orbit`: the last iterates of a map, or the last maxima of a flow, for orbit diagrams."""

import numpy as np

from sweep.analyses.declaration import (
    Analysis,
    Batch,
    Coordinate,
    Results,
    Schema,
    Variable,
    state_coordinate,
)
from sweep.analyses.integration import by_system, ending_variables, seconds_per_set, solver_for
from sweep.model import Model
from sweep.settings import OF_INTEGRATION, Settings
from sweep_kernels.symbolic.system import System

_DEFAULT_POINTS = 128


def _declare(model: Model, settings: Settings) -> Schema:
    points = Coordinate("point", "point", "oldest first", tuple(range(settings.points or _DEFAULT_POINTS)))
    orbit = Variable("orbit", "last iterates" if model.kind == "map" else "last maxima", ("point", "state"))
    variables = (orbit, *ending_variables("orbit"))
    return Schema(variables, (points, state_coordinate(model)), seconds_per_set(model, settings, 2.0))


@by_system
def _compute(model: Model, system: System, settings: Settings, batch: Batch) -> Results:
    from sweep_kernels.maxima import find_maxima
    from sweep_kernels.sampling.sample import sample

    solver, points = solver_for(model, settings), settings.points or _DEFAULT_POINTS
    if model.kind == "flow":
        states, endings, limits = find_maxima(system, solver, points, batch.inputs, batch.cancel)
    else:
        times = np.arange(max(0.0, solver.t_max - points + 1), solver.t_max + 1)
        states, endings, limits, _ = sample(system, solver, batch.inputs, times, batch.cancel)
        states[endings != 0] = np.nan
        states = np.pad(states, ((0, 0), (0, points - len(times)), (0, 0)), constant_values=np.nan)
    return {"orbit": states, "orbit_status": endings, "orbit_limit": limits}


ANALYSIS = Analysis(_declare, _compute, (*OF_INTEGRATION, "points"))
