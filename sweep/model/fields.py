"""Checks on a model's fields, which may come from a file, a call or a store's attributes."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from sweep.errors import InputError, suggest
from sweep.files.text import shown
from sweep.model.limits import LONGEST_MODEL, LONGEST_NAME, MOST_NAMES, MOST_STATES
from sweep.model.notation import is_name
from sweep.model.tokens import KEYWORDS


def checked_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields as plain data of the right types, or an `InputError` that names the one at fault."""
    if not isinstance(given["kind"], str) or given["kind"] not in ("flow", "map"):
        raise InputError(
            f"The model's kind is {shown(given['kind'])}. "
            "Give 'flow' (differential equations) or 'map' (discrete time)."
        )
    period = given["forcing_period"]
    fields = {
        "equations": _table(given, "equations", _expression),
        "definitions": _table(given, "definitions", _expression),
        "parameters": _table(given, "parameters", _default),
        "initial": {k: v for k, v in _table(given, "initial", _default).items() if v is not None},
        "labels": _table(given, "labels", _text),
        "nonnegative": _flag("nonnegative", given["nonnegative"]),
        "forcing_period": _plain_period(period),
        **{key: _text(key, given[key]) for key in ("name", "description", "citation")},
    }
    return _consistent(fields)


def check_name(name: str) -> None:
    if name == "t":
        raise InputError("'t' is time, and cannot name anything else. Rename it.")
    if name in KEYWORDS:
        raise InputError(f"{name!r} is an operator, and cannot be a name. Rename it.")
    if len(name) > LONGEST_NAME or not is_name(name):
        raise InputError(
            f"{shown(name)} cannot be a name. Use up to {LONGEST_NAME} letters, digits and _, "
            "starting with a letter. An equation goes under the bare name of its state."
        )


def _table(given: Mapping[str, Any], key: str, check: Callable[[str, object], object]) -> dict[str, Any]:
    table = {} if given[key] is None else given[key]
    if not isinstance(table, Mapping) or not all(isinstance(name, str) for name in table):
        raise InputError(f"{key} is {shown(table)}. Give a table (a dict) of names and their values.")
    if len(table) > MOST_NAMES:
        raise InputError(f"{key} has over {MOST_NAMES:,} entries, which is the limit. Give fewer.")
    return {str(name): check(f"{shown(str(name))} in {key}", value) for name, value in table.items()}


def is_finite_number(value: Any) -> bool:
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return False


def is_whole_number(value: Any) -> bool:
    return is_finite_number(value) and value == int(value)


def _default(place: str, value: Any) -> float | None:
    if value is None or is_finite_number(value):
        return None if value is None else float(value)
    mend = (
        "An expression belongs in definitions." if isinstance(value, str) else "Sweeps belong in the values."
    )
    raise InputError(f"{place} is {shown(value)}. Give one finite number, without quotes. {mend}")


def _expression(place: str, value: object) -> str:
    if isinstance(value, str) or is_finite_number(value):
        return str(value)
    raise InputError(f"{place} is {shown(value)}. Give an expression as text, in quotes.")


def _plain_period(value: Any) -> float | str | None:
    if value is None:
        return None
    return float(value) if is_finite_number(value) else _expression("forcing_period", value)


def _text(place: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{place} is {shown(value)}. Give text, in quotes.")
    return str(value)


def _flag(place: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{place} is {shown(value)}. Give true or false, without quotes.")
    return bool(value)


def _consistent(fields: dict[str, Any]) -> dict[str, Any]:
    states = list(fields["equations"])
    _check_size(fields)
    for name, count in Counter([*states, *fields["parameters"], *fields["definitions"]]).items():
        check_name(name)
        if count > 1:
            places = " and ".join(k for k in ("equations", "parameters", "definitions") if name in fields[k])
            raise InputError(f"{name!r} is in both {places}. Rename or remove one.")
    for name, value in fields["initial"].items():
        if name not in fields["equations"]:
            raise InputError(f"initial has {shown(name)}, which is no state. {suggest(name, states)}")
        if fields["nonnegative"] and value < 0:
            raise InputError(
                f"The initial value of {name} is {value:g}, but a population cannot be negative. "
                "Give zero or more, or leave out nonnegative."
            )
    return fields | {"labels": {_face(key, states): label for key, label in fields["labels"].items()}}


def _check_size(fields: Mapping[str, Any]) -> None:
    count = len(fields["equations"])
    if not count:
        raise InputError("The model has no equations. Give one for each state.")
    if count > MOST_STATES:
        raise InputError(f"The model has {count:,} states, over the limit of {MOST_STATES}. Give fewer.")
    if sum(map(len, [*fields["equations"].values(), *fields["definitions"].values()])) > LONGEST_MODEL:
        raise InputError(
            f"The model's expressions are over the limit of {LONGEST_MODEL:,} characters in all. "
            "Move parts that repeat to definitions."
        )


def _face(key: str, states: list[str]) -> str:
    """A key of `labels` as results spell it, with the species in the model's order."""
    if key == "none":
        return key
    present = dict.fromkeys(part.strip() for part in key.split("+"))
    for name in present:
        if name not in states:
            raise InputError(
                f"labels has {shown(key)}, but {shown(name)} is no state. {suggest(name, [*states, 'none'])}"
            )
    return "+".join(state for state in states if state in present)
