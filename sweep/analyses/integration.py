"""What the analyses that follow orbits have in common."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sweep.analyses.classes import Ending, Limit
from sweep.analyses.declaration import Batch, Results, Variable
from sweep.analyses.sorts import in_sorts
from sweep.errors import InputError
from sweep.model import Model
from sweep.model.definition import system_of
from sweep.settings import Settings
from sweep_kernels.symbolic.exponents import whole_exponents, with_exponents
from sweep_kernels.symbolic.graph import walk
from sweep_kernels.symbolic.system import System, sharing, with_zeros

if TYPE_CHECKING:
    from sweep_kernels.stepping.solver import Solver

# With no t_max, a run is measured in steps, which no choice of units can change.
_DEFAULT_STEPS = {"map": 10_000, "rk4": 200_000, "controlled": 20_000}
# With a t_max, this is about a minute for one set of a small model. A stiff or chattering one may need years.
MOST_STEPS = 10**9
_EVALUATIONS_A_STEP = {"map": 1, "rk4": 4, "controlled": 12}
_SECONDS_AN_OPERATION = 1e-10
_MOST_PARAMETERS_IN_CACHE = 100
# For the analyses that give each state a lane, or each pair of them a record.
_MOST_STATES = 64


def _method(model: Model, settings: Settings) -> str:
    return "map" if model.kind == "map" else "controlled" if settings.dt is None else "rk4"


def limit_variable(analysis: str) -> Variable:
    return Variable.of_classes(f"{analysis}_limit", "the setting that ended the set without an answer", Limit)


def ending_variables(analysis: str) -> tuple[Variable, Variable]:
    status = Variable.of_classes(f"{analysis}_status", "how the integration to t_max ended", Ending)
    return status, limit_variable(analysis)


def check_size(model: Model, analysis: str) -> None:
    if len(model.states) > _MOST_STATES:
        raise InputError(
            f"{analysis!r} takes at most {_MOST_STATES} states, and this model has {len(model.states)}. "
            "Use 'fate' or simulate."
        )


def _system_for(model: Model, batch: Batch) -> System:
    """A large model is compiled for the parameters that are swept, so that the rest fit in the cache."""
    system, first = system_of(model), len(model.states)
    if len(system.parameters) <= _MOST_PARAMETERS_IN_CACHE:
        return system
    return sharing(system, frozenset(row - first for row in batch.fixed if row >= first))


def by_system(
    compute: Callable[[Model, System, Settings, Batch], Results],
) -> Callable[[Model, Settings, Batch], Results]:
    """Sets are followed apart from the others where their values make for a better system.

    A parameter that is 0 may let more states get rare, and an exponent may be whole. Only its default counts
    as that, or a sweep of it would compile for each whole value.
    """

    def in_parts(model: Model, settings: Settings, batch: Batch) -> Results:
        def by_zeros(system: System, batch: Batch) -> Results:
            if all(system.multiplicative) or not (zero := batch.inputs[first:] == 0).any():
                return compute(model, system, settings, batch)
            return in_sorts(
                batch,
                zero,
                partial(with_zeros, system),
                lambda own, part: compute(model, own, settings, part),
            )

        system, first = _system_for(model, batch), len(model.states)
        defaults = tuple((i, x) for i, x in enumerate(model.parameters.values()) if isinstance(x, float))
        if not (whole := list(whole_exponents(system, defaults).items())):
            return by_zeros(system, batch)
        usual = np.array([batch.inputs[first + i] == value for i, value in whole])
        return in_sorts(
            batch, usual, lambda own: with_exponents(system, tuple(whole[k] for k in own)), by_zeros
        )

    return in_parts


def _default_steps(model: Model, method: str) -> int:
    from sweep_kernels.symbolic.drives import may_pulse_for_ever

    # A train of pulses takes many steps a period.
    is_pulsed = method == "controlled" and may_pulse_for_ever(system_of(model))
    return _DEFAULT_STEPS[method] * (5 if is_pulsed else 1)


def solver_for(model: Model, settings: Settings) -> "Solver":
    """`max_steps` is where a run with no t_max ends, and where a controlled one with a t_max fails."""
    from sweep_kernels.stepping.solver import Solver

    method = _method(model, settings)
    solver = Solver(math.inf, settings.dt, settings.rtol, MOST_STEPS, method=settings.method)
    if settings.t_max is not None:
        return solver._replace(t_max=settings.t_max, max_steps=settings.max_steps or MOST_STEPS)
    steps = settings.max_steps or _default_steps(model, method)
    return solver._replace(t_max=float(steps) if method == "map" else math.inf, max_steps=steps)


def seconds_per_set(model: Model, settings: Settings, overhead: float = 1.0) -> float:
    """A rough cost for following one orbit to the end. `overhead` is relative to bare steps."""
    method = _method(model, settings)
    steps: float = settings.max_steps or _default_steps(model, method)
    if settings.t_max is not None:
        steps = 10 * settings.t_max if method == "controlled" else settings.t_max / (settings.dt or 1)
        # A vast t_max is more often a stiff model, or small units, than a long run.
        steps = min(max(steps, 100), _DEFAULT_STEPS[method]) if method == "controlled" else steps
    operations = sum(1 for _ in walk(system_of(model).written))
    return 1e-7 + overhead * steps * _EVALUATIONS_A_STEP[method] * operations * _SECONDS_AN_OPERATION
