"""`fate`: what each orbit does in the long run."""

import warnings

from sweep.analyses.declaration import Analysis, Batch, Results, Schema, Variable, state_coordinate
from sweep.analyses.integration import by_system, check_size, limit_variable, seconds_per_set, solver_for
from sweep.classes import Answer, Limit, Regime
from sweep.model import Model
from sweep.model.definition import system_of
from sweep.model.equilibria import require_no_events
from sweep.settings import Settings
from sweep_kernels.symbolic.system import System

_STATE = ("state",)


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
    return tuple(variables)


def _declare(model: Model, settings: Settings) -> Schema:
    check_size(model, "fate")
    require_no_events(model, "'fate'")
    if settings.method == "stiff":
        warnings.warn("'fate' takes explicit steps, whatever the method.", stacklevel=2)
    if not system_of(model).autonomous and model.forcing_period is None:
        warnings.warn(
            "The equations depend on t, so a set that stays finite will be undecided. "
            "If they are periodic in t, give the model its forcing_period.",
            stacklevel=2,
        )
    variables = (*_variables(model), limit_variable("fate"))
    return Schema(variables, (state_coordinate(model),), 2e-6 + seconds_per_set(model, settings, 1.5))


@by_system
def _compute(model: Model, system: System, settings: Settings, batch: Batch) -> Results:
    from sweep_kernels.fate.find import find_fates

    solver = solver_for(model, settings)
    fates = find_fates(system, solver, settings.max_period, batch.inputs, batch.cancel)
    if settings.t_max is None:
        # A map's steps are its time.
        fates.limit[fates.limit == Limit.T_MAX] = Limit.MAX_STEPS
    results = {variable.name: getattr(fates, variable.name) for variable in _variables(model)}
    return results | {"fate_limit": fates.limit}


ANALYSIS = Analysis(_declare, _compute)
