"""Models by name or from a file."""

import dataclasses
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from sweep.errors import InputError, suggest
from sweep.files.decoding import as_path, naming, read_text
from sweep.files.toml import check_keys, check_placing, read_toml
from sweep.model.definition import INFERRED, InferredNonnegative, Model, with_nonnegative

_BUILTIN = Path(__file__).with_name("builtin")
_SBML = (".xml", ".sbml")
# The endings of the model files that are not TOML.
IMPORTED = (*_SBML, ".ode")
FIELDS = tuple(field.name for field in dataclasses.fields(Model))
_ABOVE_TABLES: dict[str, type | tuple[type, ...]] = {
    "kind": str,
    "nonnegative": (bool, str),
    "forcing_period": object,
    "description": str,
    "citation": str,
}


def builtin_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILTIN.glob("*.toml"))}


def load_model(name_or_path: str | os.PathLike[str]) -> Model:
    """A built-in model by its name, or the model in a .toml, SBML (.xml, .sbml) or XPPAUT .ode file."""
    return load_with_titles(name_or_path)[0]


def load_with_titles(name_or_path: str | os.PathLike[str]) -> tuple[Model, dict[str, str]]:
    """With what the file calls the model's names, where it has other words for them."""
    path = model_file(name_or_path)
    with naming(path):
        if path.suffix.lower() in _SBML:
            from sweep.model.sbml import read_sbml

            return read_sbml(path)
        if path.suffix.lower() == ".ode":
            from sweep.model.xppaut import model_from_ode

            return model_from_ode(read_text(path), path.stem, path.parent), {}
        return model_from_table(_model_table(read_toml(path)), path.stem), {}


def is_builtin(model: Model) -> bool:
    return model.name in builtin_files() and load_model(model.name) == model


def as_model(model: Model | str | os.PathLike[str]) -> Model:
    if isinstance(model, str) and model in builtin_files():
        return _builtin(model)
    return model if isinstance(model, Model) else load_model(model)


@cache
def _builtin(name: str) -> Model:
    """What has been compiled for a model lasts as long as it does."""
    return load_model(name)


def model_file(name_or_path: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """The file that a name or a path stands for. A relative path starts from `folder`."""
    builtin = builtin_files()
    if isinstance(name_or_path, str) and name_or_path in builtin:
        return builtin[name_or_path]
    given = as_path(name_or_path, "model")
    if not given.suffix and len(given.parts) <= 1 and not os.path.isfile(folder / given):
        name = str(name_or_path)
        raise InputError(
            f"Unknown model {name[:80]!r}. {suggest(name, builtin)} "
            "For a model of your own, give the path of a .toml, .xml (SBML) or .ode file."
        )
    return folder / given


def model_from_table(table: Mapping[str, Any], name: str = "model") -> Model:
    """The model that a file, or a spec's `[model]` table, describes."""
    check_keys(table, FIELDS)
    check_placing(table, _ABOVE_TABLES)
    if "kind" not in table:
        raise InputError('The model has no kind. Add kind = "flow" or kind = "map" above its tables.')
    fields: dict[str, Any] = {"name": name, "equations": {}, **table}
    if fields.get("nonnegative") != INFERRED:
        return Model(**fields)
    del fields["nonnegative"]
    model = Model(**fields)
    starts_below = any(isinstance(value, float) and value < 0 for value in model.initial.values())
    return model if starts_below else with_nonnegative(model, True, InferredNonnegative)


def _model_table(document: dict[str, Any]) -> dict[str, Any]:
    if "model" not in document:
        return document
    if len(document) > 1 or not isinstance(document["model"], dict):
        raise InputError(
            "This is a spec, not a model. Give the name or file of its model, or use `sweep run`."
        )
    return document["model"]
