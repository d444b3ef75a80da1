"""`linearize`: the model of small perturbations about an equilibrium."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sweep.analyses.classes import Stability
from sweep.errors import InputError, suggest
from sweep.files.decoding import shown
from sweep.model.defaults import defaults_of, worked_out
from sweep.model.definition import Model, system_of
from sweep.model.equilibria import face_name, face_names, is_complete, list_equilibria, require_autonomous
from sweep.model.fields import is_finite_number
from sweep.model.loading import as_model
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.on_switches import is_at_a_jump
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.system import System, per_system

# A state that was typed in may be this far from the equilibrium that it stands for.
_TYPED = 1e-4
_BALANCED = 1e-13
_NEWTON_STEPS = 60


def linearize(
    model: Model | str | os.PathLike[str],
    at: str | int | Mapping[str, float] | ArrayLike,
    values: Mapping[str, Any] | None = None,
) -> Model:
    """The linear model u' = J u of a small perturbation u from an equilibrium, for one parameter set.

    `at` is an equilibrium's name ("N1+N2"), its published label ("E8"), its index along `equilibrium`,
    or its state, as a sequence or by name, to five digits or more. `values` are numbers or expressions.

    The states keep their names, and now stand for the perturbations. They start at the model's initial
    state less the equilibrium, so give others as usual: `simulate(linear, {"N1": 0.1}, t_max=5)`.
    """
    model = as_model(model)
    require_autonomous(model, "linearize")
    numbers, n = _numbers(model, {} if values is None else values), len(model.states)
    inputs = np.array([numbers.get(name, 1.0) for name in (*model.states, *model.parameters)])
    at = _unwrapped(at)
    if isinstance(at, str | Integral) and not isinstance(at, bool):
        state = _listed(model, at if isinstance(at, str) else int(at), inputs)
    else:
        state = _on_a_jump_or_refined(model, _as_state(model, at), inputs)
    if is_at_a_jump(system_of(model), np.r_[state, inputs[n:]][:, None])[0]:
        raise InputError(
            f"The equations jump at {_text(state)}, so no linear model holds there. "
            "Simulate the model itself from a state nearby."
        )
    jacobian = _evaluated(model, state, inputs[n:])[2]
    if not np.isfinite(jacobian).all():
        raise InputError(f"The equations have no finite slope at {_text(state)}. Choose another equilibrium.")
    return Model(
        kind=model.kind,
        equations={name: _sum(line, model.states) for name, line in zip(model.states, jacobian, strict=True)},
        initial={
            name: numbers[name] - x for name, x in zip(model.states, state, strict=True) if name in numbers
        },
        name=f"{model.name}_linearized",
        description=f"Small perturbations of {model.name} about {_text(state)}",
    )


def _numbers(model: Model, values: Mapping[str, Any]) -> dict[str, float]:
    """Every parameter, and each state that has an initial value."""
    names = (*model.states, *model.parameters)
    if not isinstance(values, Mapping):
        raise InputError(f"values is {shown(values)}. Give a dictionary from names to numbers.")
    for name in values:
        if name not in names:
            raise InputError(
                f"Unknown name {shown(name)}: it is no parameter or state. {suggest(str(name), names)}"
            )
    given = {k: v for k, v in defaults_of(model).items() if v is not None} | dict(values)
    if missing := [name for name in model.parameters if name not in given]:
        raise InputError(f"No value for {', '.join(missing)}: the model has no default. Give one in values.")
    numbers = worked_out({k: v if isinstance(v, str) else _one_number(k, v) for k, v in given.items()})
    return {name: _one_number(name, numbers[name]) for name in names if name in numbers}


def _unwrapped(value: Any) -> Any:
    """The item in an array with no dimensions, such as one picked from a lazy dataset."""
    return np.asarray(value).item() if getattr(value, "shape", None) == () else value


def _one_number(name: str, value: Any) -> float:
    number = _unwrapped(value)
    if not is_finite_number(number):
        raise InputError(f"{name} is {shown(value)}. linearize takes one set, so give one finite number.")
    return float(number)


def _listed(model: Model, at: str | int, inputs: Floats) -> Floats:
    listing = list_equilibria(model, inputs[:, None].copy(), np.zeros(1, np.uint8), eigenvalues=False)
    states: Floats = listing.states[0]
    exists = listing.stability[0] != Stability.ABSENT
    names = (
        face_names(model) if is_complete(model) else [face_name(model.states, x != 0) for x in states[exists]]
    )
    slot = _slot_named(model, at, names) if isinstance(at, str) else at
    if not 0 <= slot < len(names):
        raise InputError(
            f"at is {at}, but the list has {len(names)} equilibria. Give an index, counted from 0."
        )
    if not exists[slot]:
        raise InputError(
            f"{shown(at)} is absent for these values: its species have no isolated equilibrium. "
            "Choose another, or give a state."
        )
    return np.where(np.isnan(states[slot]), inputs[: len(model.states)], states[slot])


def _slot_named(model: Model, at: str, names: Sequence[str]) -> int:
    face = next((face for face, label in model.labels.items() if label == at), at)
    species = sorted(part.strip() for part in face.split("+"))
    slots = [slot for slot, name in enumerate(names) if sorted(name.split("+")) == species]
    if not slots:
        known = dict.fromkeys([*(model.labels[name] for name in names if name in model.labels), *names])
        raise InputError(f"There is no equilibrium {shown(at)}. {suggest(at, known) or 'Give its state.'}")
    if len(slots) > 1:
        raise InputError(f"{shown(at)} fits the equilibria {slots}. Give one of these indexes, or a state.")
    return slots[0]


def _as_state(model: Model, at: Any) -> Floats:
    by_name = isinstance(at, Mapping) and set(at) == set(model.states)
    given = [at[name] for name in model.states] if by_name else at
    try:
        state: Floats = np.atleast_1d(given).astype(np.float64, casting="same_kind")
        if state.shape == (len(model.states),) and np.isfinite(state).all() and not isinstance(at, bool):
            return state
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"at is {shown(at)}. Give an equilibrium's name or index, "
        f"or a finite number for each of {', '.join(model.states)}."
    )


def _on_a_jump_or_refined(model: Model, given: Floats, inputs: Floats) -> Floats:
    """Newton's method would lead away from a rest on a switch."""
    system, parameters = system_of(model), inputs[len(given) :]
    if system.locking.jumps:
        listed = list_equilibria(model, inputs[:, None].copy(), np.zeros(1, np.uint8), eigenvalues=False)
        for state in (given, *listed.states[0]):
            is_meant = (abs(state - given) <= _TYPED * abs(state)).all()
            if is_meant and is_at_a_jump(system, np.r_[state, parameters][:, None])[0]:
                return state
    return _refined(model, given, parameters)


def _refined(model: Model, given: Floats, parameters: Floats) -> Floats:
    """The equilibrium that a rounded state stands for."""
    state, negligible = given, 1e-9 * abs(given).max()
    for _ in range(_NEWTON_STEPS):
        value, size, slope = _evaluated(model, state, parameters)
        if model.kind == "map":
            value, slope = value - state, slope - np.eye(len(state))
        if (abs(value) <= _BALANCED * size).all() and np.isfinite(size).all():
            if (abs(state - given) <= _TYPED * abs(state) + negligible).all():
                return state
            raise InputError(f"{_text(given)} is not an equilibrium. Did you mean {_text(state)}?")
        if not np.isfinite(value).all() or not np.isfinite(slope).all():
            break
        moved = state - np.linalg.lstsq(slope, value)[0]
        state = np.where(abs(moved) <= 1e-12 * abs(state).max(), 0.0, moved)
    raise InputError(
        f"{_text(given)} is not an equilibrium. The 'equilibria' analysis lists those there are."
    )


def _evaluated(model: Model, state: Floats, parameters: Floats) -> tuple[Floats, Floats, Floats]:
    """The equations, their terms' sizes, and their Jacobian."""
    results = _formulas(system_of(model))(np.r_[state, parameters][:, None]).reshape(-1, len(state))
    return results[0], results[1], results[2:]


@per_system
def _formulas(system: System) -> Formulas:
    entries = [entry for line in system.jacobian for entry in line]
    outputs = [*system.equations, *term_sizes(system.equations), *entries]
    return Formulas(outputs, [*system.states, *system.parameters])


def _sum(slopes: Floats, names: Sequence[str]) -> str:
    terms = [f"{float(slope)!r}*{name}" for slope, name in zip(slopes, names, strict=True) if slope]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _text(state: Floats) -> str:
    return f"({', '.join(f'{x:.8g}' for x in state)})"
