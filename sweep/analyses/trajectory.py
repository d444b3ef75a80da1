"""`trajectory`: the state from 0 to `t_max`. This is what `simulate` runs."""

import math

import numpy as np
from numpy.typing import NDArray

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
from sweep.errors import InputError
from sweep.model import Model
from sweep.settings import OF_INTEGRATION, Settings
from sweep_kernels.symbolic.system import System

_DEFAULT_POINTS = 1001
_MOST_DEFAULT_POINTS = 1_000_001


def times_of(model: Model, settings: Settings) -> NDArray[np.float64]:
    """Evenly spaced, and on whole steps where those are fixed. By default, every fixed step."""
    end, step = settings.end_time("trajectory"), 1.0 if model.kind == "map" else settings.dt
    if settings.points == 1:
        raise InputError("A trajectory has a start and an end. Give 2 or more points.")
    if step is None:
        points = settings.points or _DEFAULT_POINTS
        times = np.arange(points) * end / (points - 1)
    else:
        steps = max(1, math.ceil(end / step - 1e-6))
        counts = np.linspace(0, steps, min(steps + 1, settings.points or _MOST_DEFAULT_POINTS)).round()
        # Dividing gives 0.3 where multiplying by 0.1 gives 0.30000000000000004.
        times = counts / (1 / step) if (1 / step).is_integer() else counts * step
    times[-1] = end
    return times


def _declare(model: Model, settings: Settings) -> Schema:
    times = times_of(model, settings)
    variables = (
        Variable("trajectory", "state over time", ("time", "state")),
        *ending_variables("trajectory"),
    )
    time = Coordinate("time", "time", "iteration" if model.kind == "map" else "time", tuple(times.tolist()))
    cost = seconds_per_set(model, settings) + 1e-7 * len(times)
    return Schema(variables, (time, state_coordinate(model)), cost)


@by_system
def _compute(model: Model, system: System, settings: Settings, batch: Batch) -> Results:
    from sweep_kernels.sampling.sample import sample

    solver, times = solver_for(model, settings), times_of(model, settings)
    states, endings, limits, _ = sample(system, solver, batch.inputs, times, batch.cancel)
    return {"trajectory": states, "trajectory_status": endings, "trajectory_limit": limits}


ANALYSIS = Analysis(_declare, _compute, (*OF_INTEGRATION, "points"), runs_on_gpu=True)
