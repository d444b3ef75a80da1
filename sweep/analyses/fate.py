"""`fate`: what each orbit does in the long run."""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from sweep.analyses.classes import Answer, Regime
from sweep.analyses.declaration import Analysis, Batch, Results, Schema, Variable, state_coordinate
from sweep.analyses.integration import by_system, limit_variable, seconds_per_set, solver_for
from sweep.model import Model
from sweep.model.definition import system_of
from sweep.model.equilibria import default_inputs
from sweep.settings import OF_INTEGRATION, Settings
from sweep_kernels.symbolic.drives import drives_of
from sweep_kernels.symbolic.reduction import reduced
from sweep_kernels.symbolic.system import System

if TYPE_CHECKING:
    from sweep_kernels.stepping.solver import Solver

_STATE = ("state",)
# With no limit from the user, a set that is still in doubt may take so many times the usual steps.
_SECOND_LOOK, _SECOND_LOOK_AT_FIXED_STEPS = 32, 8
# The stages' Python takes about as long for each batch as a thousand easy sets do.
_BATCH_SETS = 65536
# But a batch shows no progress, and is lost whole if the run is killed.
_BATCH_SECONDS = 30


def _variables(model: Model) -> tuple[Variable, ...]:
    variables = [
        Variable.of_classes("regime", "long-run behaviour", Regime),
        Variable("period", "minimal period (0 where there is none)", dtype="uint16"),
        Variable("lyapunov", "largest Lyapunov exponent"),
        Variable("stop_time", "time at which the regime was decided"),
        Variable("final", "point of the attractor, or else the last state", _STATE),
        Variable("minimum", "minimum over the attractor", _STATE),
        Variable("maximum", "maximum over the attractor", _STATE),
        Variable("mean", "mean over the attractor", _STATE),
    ]
    if model.kind == "flow":
        variables.append(Variable("cycle_time", "duration of one cycle"))
    if model.nonnegative:
        variables.append(Variable.of_classes("survives", "present on the attractor", Answer, _STATE))
    variables.append(limit_variable("fate"))
    if reduced(system_of(model)).drifts:
        variables.append(Variable("drift", "mean rate at which an angle or a passive state advances", _STATE))
    return tuple(variables)


def _declare(model: Model, settings: Settings) -> Schema:
    _warn_of_time(model)
    seconds = 2e-6 + seconds_per_set(model, settings, 1.5)
    batch_sets = min(math.ceil(_BATCH_SECONDS / seconds), _BATCH_SETS)
    return Schema(_variables(model), (state_coordinate(model),), seconds, batch_sets=batch_sets)


def _warn_of_time(model: Model) -> None:
    system = system_of(model)
    if system.autonomous or not drives_of(system).trends:
        return
    from sweep_kernels.fate.find import is_beyond_judging

    if is_beyond_judging(system, default_inputs(model)):
        warnings.warn(
            "The equations neither repeat in t nor settle, so a set that stays finite will be undecided. "
            "If they are periodic in t, give the model its forcing_period. If t drives a ramp, end it, "
            "as in min(t, 100), or use the analysis 'endpoint'.",
            stacklevel=2,
        )


def patient_solver(model: Model, settings: Settings) -> "Solver":
    solver = solver_for(model, settings)
    if settings.t_max is not None:
        return solver
    patience = _SECOND_LOOK if settings.dt is None else _SECOND_LOOK_AT_FIXED_STEPS
    return solver._replace(t_max=math.inf, patience=1 if settings.max_steps else patience)


@by_system
def _compute(model: Model, system: System, settings: Settings, batch: Batch) -> Results:
    """Also `final_time` and a map's `cycle_time`, which `carry` and the outputs need."""
    from sweep_kernels.fate.find import find_fates

    solver = patient_solver(model, settings)
    found = find_fates(system, solver, settings.max_period, batch.inputs, batch.cancel)._asdict()
    found["fate_limit"] = found["limit"]
    names = [variable.name for variable in _variables(model)]
    return {name: np.ascontiguousarray(found[name]) for name in (*names, "final_time", "cycle_time")}


ANALYSIS = Analysis(_declare, _compute, (*OF_INTEGRATION, "max_period"), runs_on_gpu=True)
