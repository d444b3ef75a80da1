"""What `sweep analyze` and `sweep simulate` share: one parameter set, from the command line."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import typer

from sweep.cli.sources import is_store, overridden, spec_of_store
from sweep.errors import InputError
from sweep.files.decoding import naming, shown
from sweep.files.toml import read_toml
from sweep.model import Model
from sweep.model.loading import IMPORTED, builtin_files, load_model, model_file
from sweep.space.blocks import parse_value
from sweep.space.values import used_by_expressions
from sweep.spec import read_spec
from sweep.urls import without_secrets

Source = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A built-in model, a .toml, .xml or .ode file, or a spec or store with its fixed values.",
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Argument(metavar="NAME=VALUE", help="Parameters and initial states: numbers or expressions."),
]


class OneSet(NamedTuple):
    model: Model
    values: dict[str, Any]
    solver: dict[str, Any]


def one_set(source: str, assignments: Sequence[str] | None, **flags: float | str | None) -> OneSet:
    """The command line overrides what a spec or a store holds."""
    given = _parsed(assignments or ())
    model, values, solver = _read(source)
    names = (*model.states, *model.parameters)
    fixed = _settled({**values, **given}, set(values) - set(names))
    if swept := [name for name in values if name in names and name not in fixed | given]:
        warnings.warn(
            f"{without_secrets(source)} sweeps {', '.join(swept)}. "
            "Give NAME=VALUE for each, or the model's default is used.",
            stacklevel=2,
        )
    kept = {name: value for name, value in fixed.items() if name in names} | given
    # A free axis is only accepted while an expression needs it.
    used = used_by_expressions(fixed | given, names)
    kept |= {name: value for name, value in fixed.items() if name in used}
    solver = {
        name: value for name, value in solver.items() if name not in ("points", "carry", "faces", "outputs")
    }
    return OneSet(model, kept, overridden(solver, flags))


def _settled(values: Mapping[str, Any], free: set[str]) -> dict[str, Any]:
    """The single numbers, and the expressions that need no `free` axis or column which lacks one."""
    fixed = {name: value for name, value in values.items() if isinstance(value, str | float | int)}
    needs = {
        name: free & set(parse_value(name, own).names) for name, own in fixed.items() if isinstance(own, str)
    }
    while unsettled := [name for name in fixed if not needs.get(name, set()) <= fixed.keys()]:
        fixed = {name: value for name, value in fixed.items() if name not in unsettled}
    return fixed


def _parsed(assignments: Sequence[str]) -> dict[str, float | str]:
    values: dict[str, float | str] = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not name or not text:
            raise InputError(f"{shown(assignment)} is not NAME=VALUE. Write it without spaces, as in r=3.2.")
        if name in values:
            raise InputError(f"{shown(name)} is given twice. Keep one.")
        try:
            values[name] = float(text)
        except ValueError:
            values[name] = text
    return values


def _read(source: str) -> tuple[Model, Mapping[str, Any], Mapping[str, Any]]:
    if source not in builtin_files() and is_store(source):
        spec = spec_of_store(source)
    elif _is_spec(source):
        spec = read_spec(source)
    else:
        return load_model(source), {}, {}
    return spec.model, spec.values, spec.solver


def _is_spec(source: str) -> bool:
    path = model_file(source)
    with naming(path):
        return path.suffix.lower() not in IMPORTED and "model" in read_toml(path)
