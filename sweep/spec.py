"""The spec file: a model, the values to sweep, the analyses and the solver settings, in TOML."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sweep
from sweep.files.text import as_path, naming
from sweep.files.toml import check_keys, read_toml
from sweep.model import Model
from sweep.model.loading import load_model, model_file, model_from_table
from sweep.settings import Settings

MOST_RANGE_POINTS = 10**8
_KEYS = ("model", "analyses", "table", "values", "sample", "solver")


@dataclass(frozen=True)
class Spec:
    """The arguments of `sweep.run`, with `solver` as its keywords."""

    model: Model
    values: dict[str, Any]
    analyses: list[str]
    solver: dict[str, Any]


def read_spec(path: str | os.PathLike[str]) -> Spec:
    file = as_path(path, "spec file")
    with naming(file):
        document = read_toml(file)
        check_keys(document, _KEYS)
        model = _model(document.get("model"), file)
        solver = document.get("solver", {})
        with naming("[solver]"):
            Settings.checked(model, solver)
        values = {k: _range(v) if isinstance(v, dict) else v for k, v in document.get("values", {}).items()}
        if "sample" in document:
            ranges = dict(document["sample"])
            size, seed = ranges.pop("size"), ranges.pop("seed", 0)
            values |= sweep.sample({k: tuple(v) for k, v in ranges.items()}, size, seed=seed)
        if "table" in document:
            values |= sweep.read_table(file.parent / document["table"])
        return Spec(model, values, document.get("analyses", ["fate"]), solver)


def _model(given: Any, file: Path) -> Model:
    if isinstance(given, dict):
        return model_from_table(given, file.stem)
    return load_model(model_file(given, file.parent))


def _range(given: Mapping[str, Any]) -> NDArray[np.float64]:
    space = np.geomspace if given.get("log") else np.linspace
    return space(given["start"], given["stop"], given["num"])
