"""What `sweep analyze` and `sweep simulate` share: one parameter set, from the command line."""

import dataclasses
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import typer

from sweep.cli.stores import opened
from sweep.errors import InputError
from sweep.files.text import naming, shown
from sweep.files.toml import read_toml
from sweep.model import Model
from sweep.model.loading import builtin_files, load_model, model_file
from sweep.space.blocks import parse_value

Source = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="A built-in model, a .toml or .ode file, or a spec or store for its model and fixed values.",
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Argument(metavar="NAME=VALUE", help="Parameters and initial states: numbers or expressions."),
]
Step = Annotated[float | None, typer.Option("--dt", metavar="H", help="Take fixed RK4 steps of this size.")]
Tolerance = Annotated[
    float | None, typer.Option("--rtol", metavar="TOL", help="The step control's tolerance.")
]

Method = Annotated[
    str | None, typer.Option("--method", metavar="NAME", help="auto (the default), explicit or stiff.")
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
    columns = set(values) - set(names)
    fixed = {name: value for name, value in values.items() if _is_fixed(name, value, columns)}
    if swept := [name for name in values if name in names and name not in fixed | given]:
        warnings.warn(
            f"{source} sweeps {', '.join(swept)}. Give NAME=VALUE for each, or the model's default is used.",
            stacklevel=2,
        )
    chosen = {name: value for name, value in flags.items() if value is not None}
    ignored: tuple[str, ...] = (
        ("points", "dt") if "rtol" in chosen or chosen.get("method") == "stiff" else ("points",)
    )
    ignored += ("carry",) + ("method",) * ("dt" in chosen)
    kept = {name: value for name, value in solver.items() if name not in ignored and value is not None}
    return OneSet(model, fixed | given, kept | chosen)


def _is_fixed(name: str, value: object, columns: set[str]) -> bool:
    """An expression in a table's other `columns` has no value outside the table."""
    if isinstance(value, str):
        return columns.isdisjoint(parse_value(name, value).names)
    return isinstance(value, float | int)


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
    if source not in builtin_files() and (
        "://" in source or source.endswith(".zarr") or os.path.isdir(source)
    ):
        return _from_store(source)
    if _is_spec(source):
        from sweep.spec import read_spec

        spec = read_spec(source)
        return spec.model, spec.values, spec.solver
    return load_model(source), {}, {}


def _is_spec(source: str) -> bool:
    path = model_file(source)
    with naming(path):
        return path.suffix.lower() != ".ode" and "model" in read_toml(path)


def _from_store(location: str) -> tuple[Model, Mapping[str, Any], Mapping[str, Any]]:
    from sweep.description import model_of, settings_of, values_of

    # Only the description is used, so it does not matter whether the sweep is finished.
    with warnings.catch_warnings(action="ignore"), opened(location) as ds:
        return model_of(ds), values_of(ds), dataclasses.asdict(settings_of(ds))
