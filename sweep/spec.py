"""The spec file: a model, the values to sweep, the analyses and the solver settings, in TOML."""

import dataclasses
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses import NAMES
from sweep.errors import InputError, suggest
from sweep.files.decoding import as_path, naming, shown
from sweep.files.toml import check_keys, check_placing, read_toml
from sweep.model import Model
from sweep.model.fields import is_finite_number
from sweep.model.loading import FIELDS, IMPORTED, load_model, model_file, model_from_table
from sweep.settings import Settings

MOST_RANGE_POINTS = 2 * 10**7
_KEYS = ("model", "analyses", "table", "values", "sample", "solver", "region", "carry", "outputs")
_SECTIONS = ("region", "carry", "outputs")
_SETTINGS = tuple(field.name for field in dataclasses.fields(Settings))
_KEY_FOR_SUFFIX = dict.fromkeys(IMPORTED, "model") | dict.fromkeys(
    (".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls"), "table"
)
_RANGE = "{ start = 0, stop = 1, num = 11 }"


@dataclasses.dataclass(frozen=True)
class Spec:
    """The arguments of `sweep.run`, with `solver` as its keywords."""

    model: Model
    values: dict[str, Any]
    analyses: list[str]
    solver: dict[str, Any]


def read_spec(path: str | os.PathLike[str]) -> Spec:
    """Paths in the file start from its folder. `sweep.run` checks the values against the model."""
    file = as_path(path, "spec file")
    with naming(file):
        if file.suffix.lower() in _KEY_FOR_SUFFIX:
            raise _not_a_spec(file, _KEY_FOR_SUFFIX[file.suffix.lower()])
        document = read_toml(file)
        _check_layout(document, file)
        model = _model(document["model"], file)
        solver = _section(document, "solver")
        with naming("[solver]"):
            for key in solver.keys() & _SECTIONS:
                raise _misplaced_setting(key)
            Settings.checked(model, solver)
        own: dict[str, Any] = {key: document[key] for key in _SECTIONS if key in document}
        Settings.checked(model, own)
        return Spec(model, _all_values(document, model, file.parent), _analyses(document), solver | own)


def _not_a_spec(file: Path, key: str) -> InputError:
    return InputError(f'This is a {key}, not a spec. Write a TOML spec with the line {key} = "{file.name}".')


def _misplaced_setting(name: str) -> InputError:
    places = dict.fromkeys(_SECTIONS, f"Write it as a section, [{name}].")
    places["carry"] = "Put it above the first [section]."
    return InputError(f"{name} is a solver setting. {places.get(name, 'Put it under [solver].')}")


def _check_layout(document: Mapping[str, Any], file: Path) -> None:
    if "equations" in document and "model" not in document:
        raise _not_a_spec(file, "model")
    for key in document:
        if key in _SETTINGS and key not in _KEYS:
            raise _misplaced_setting(key)
        if key in FIELDS:
            inline = isinstance(document.get("model"), dict)
            form = "[[model.events]]" if key == "events" else f"[model.{key}] if it is a table"
            mend = f"Put it under [model], as {form}." if inline else "Use [values] to set values."
            raise InputError(f"{key} belongs to a model, not to a spec. {mend}")
    check_keys(document, _KEYS)
    check_placing(document, {"model": str, "table": str, "carry": str, "analyses": (list, str)})
    if "model" not in document:
        raise InputError('The spec names no model. Add a first line such as model = "logistic".')


def _section(document: Mapping[str, Any], key: str) -> dict[str, Any]:
    section = document.get(key, {})
    if not isinstance(section, dict):
        raise InputError(f"{key} is {shown(section)}. Write [{key}] on a line, and name = value below it.")
    return section


def _model(given: object, file: Path) -> Model:
    if isinstance(given, dict):
        with naming("[model]"):
            return model_from_table(given, file.stem)
    if not isinstance(given, str):
        raise InputError(f"model is {shown(given)}. Give a name or a path in quotes, or a [model] table.")
    return load_model(model_file(_portable(given), file.parent))


def _portable(path: str) -> str:
    """A spec that was written on Windows should also work on a cluster."""
    return path.strip().replace("\\", "/")


def _analyses(document: Mapping[str, Any]) -> list[str]:
    given = document.get("analyses", "fate")
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'analyses is {shown(given)}. Give a list of names, such as ["fate", "equilibria"].')
    for name in names:
        if name not in NAMES:
            raise InputError(f"Unknown analysis {shown(name)}. {suggest(name, NAMES)}")
    return names


def _all_values(document: Mapping[str, Any], model: Model, folder: Path) -> dict[str, Any]:
    """The table, the sample and the values, in the file's order, which is that of the dimensions."""
    if "table" in document and "sample" in document:
        raise InputError("table and [sample] both give the sets. Keep one, and use [values] for a grid.")
    values: dict[str, Any] = {}
    for key in document:
        match key:
            case "table":
                part = _table(document[key], folder)
            case "sample":
                part = _sample(_section(document, key))
            case "values":
                part = _values(_section(document, key), model)
            case _:
                continue
        if twice := [name for name in part if name in values]:
            other = "the table" if "table" in document else "[sample]"
            raise InputError(f"{shown(twice[0])} is in both [values] and {other}. Remove one.")
        values |= part
    return values


def _table(given: object, folder: Path) -> dict[str, Any]:
    from sweep.tables import read_table

    if not isinstance(given, str):
        raise InputError(f'table is {shown(given)}. Give a path in quotes, as table = "sets.csv".')
    return read_table(folder / as_path(_portable(given), "table"))


def _sample(section: Mapping[str, Any]) -> dict[str, Any]:
    from sweep.space.laws import named_law
    from sweep.space.sobol import sample

    # A list is always a range, so a parameter that is called `seed` can still be sampled.
    ranges: dict[str, Any] = {
        name: given for name, given in section.items() if isinstance(given, list | dict)
    }
    options = {name: given for name, given in section.items() if name not in ranges}
    with naming("[sample]"):
        for name, given in options.items():
            if name not in ("size", "seed"):
                raise InputError(
                    f"{shown(name)} is {shown(given)}. Give size, seed, or a range as name = [low, high] "
                    "or { normal = [mean, sd] }. A fixed value goes under [values]."
                )
        for name in (name for name in ranges if isinstance(ranges[name], dict)):
            with naming(name if name.isidentifier() else shown(name)):
                ranges[name] = named_law(ranges[name])
        if "size" not in options:
            raise InputError("size is missing. Give the number of sets, as size = 1024.")
        return dict(sample(ranges, options["size"], seed=options.get("seed", 0)))


def _values(section: Mapping[str, Any], model: Model) -> dict[str, Any]:
    values, points = {}, 0
    for name, given in section.items():
        if name in _SETTINGS and name not in model.parameters and name not in model.equations:
            raise _misplaced_setting(name)
        values[name] = value = _value(name, given)
        points += value.size if isinstance(value, np.ndarray) else 0
        if points > MOST_RANGE_POINTS:
            raise InputError(
                f"The ranges have over {MOST_RANGE_POINTS:,} points in all, the limit. Lower num."
            )
    return values


def _value(name: str, given: object) -> object:
    with naming(f"[values] {name if name.isidentifier() else shown(name)}"):
        if isinstance(given, dict):
            return _range(given)
        if isinstance(given, list):
            if not given:
                raise InputError("The list is empty. Give at least one number.")
            return _listed(given)
        return given if isinstance(given, str) else _number("The value", given)


def _listed(given: list[Any]) -> NDArray[np.float64]:
    """Numbers and ranges. Where one range begins at the end of another, that value is taken once."""
    parts: list[NDArray[np.float64]] = []
    for entry in given:
        own = _range(entry) if isinstance(entry, dict) else np.array([_number("An entry", entry)])
        repeats = isinstance(entry, dict) and len(own) > 1 and bool(parts) and own[0] == parts[-1][-1]
        parts.append(own[int(repeats) :])
        if isinstance(entry, dict) and sum(map(len, parts)) > MOST_RANGE_POINTS:
            raise InputError(f"The ranges have over {MOST_RANGE_POINTS:,} points, the limit. Lower num.")
    return np.concatenate(parts)


def _range(given: Mapping[str, Any]) -> NDArray[np.float64]:
    if "step" in given:
        raise InputError(f"A range takes num, the number of points, in place of step. Write it as {_RANGE}.")
    check_keys(given, ("start", "stop", "num", "log"))
    if missing := [key for key in ("start", "stop", "num") if key not in given]:
        raise InputError(f"The range has no {missing[0]}. Write it as {_RANGE}.")
    start, stop, count = (
        _number("start", given["start"]),
        _number("stop", given["stop"]),
        _count(given["num"]),
    )
    if start == stop and count > 1:
        raise InputError(
            f"The range is empty, as start and stop are both {start:g}. Widen it, or give one number."
        )
    if abs(stop - start) > sys.float_info.max:
        raise InputError("The range is wider than 1e308. Narrow it.")
    log = given.get("log", False)
    if not isinstance(log, bool):
        raise InputError(f"log is {shown(log)}. Give true or false, without quotes.")
    if log and not (min(start, stop) > 0 or max(start, stop) < 0):
        raise InputError("A log range cannot reach or cross zero. Give start and stop of one sign.")
    return np.geomspace(start, stop, count) if log else np.linspace(start, stop, count)


def _count(given: object) -> int:
    count = int(given) if isinstance(given, float) and given.is_integer() else given  # 1e3 is a float
    if type(count) is not int or not 1 <= count <= MOST_RANGE_POINTS:
        empty = ", so the range is empty" if type(count) is int and count < 1 else ""
        raise InputError(
            f"num is {shown(given)}{empty}. Give a whole number from 1 to {MOST_RANGE_POINTS:,}."
        )
    return count


def _number(what: str, given: Any) -> float:
    if not is_finite_number(given):
        raise InputError(f"{what} is {shown(given)}. Give a finite number, without quotes.")
    return float(given)
