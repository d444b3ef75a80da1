"""Checks on a model's fields, which may come from a file, a call or a store's attributes."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from sweep.errors import InputError, suggest
from sweep.files.decoding import shown
from sweep.model.limits import LONGEST_MODEL, LONGEST_NAME, MOST_EVENTS, MOST_NAMES, MOST_STATES
from sweep.model.notation import is_name
from sweep.model.read_only import ReadOnlyDict
from sweep.model.tokens import KEYWORDS

EVENT_FLAGS = ("simultaneous", "cancellable")
_EVENT_KEYS = ("when", "every", "first", "at", *EVENT_FLAGS, "set")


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
        "angles": _table(given, "angles", _number_or_expression),
        "labels": _table(given, "labels", _text),
        "fixed": _table(given, "fixed", _text),
        "nonnegative": _flag("nonnegative", given["nonnegative"]),
        "forcing_period": None if period is None else _number_or_expression("forcing_period", period),
        **{key: _text(key, given[key]) for key in ("name", "description", "citation")},
    }
    return _consistent(fields | {"events": _events(given["events"])})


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


def _default(place: str, value: Any) -> float | str | None:
    if value is None or isinstance(value, str) or is_finite_number(value):
        return None if value is None else _number_or_expression(place, value)
    raise InputError(
        f"{place} is {shown(value)}. Give one finite number, or an expression. Sweeps belong in the values."
    )


def _expression(place: str, value: object) -> str:
    if isinstance(value, str) or is_finite_number(value):
        return str(value)
    raise InputError(f"{place} is {shown(value)}. Give an expression as text, in quotes.")


def _number_or_expression(place: str, value: Any) -> float | str:
    return float(value) if is_finite_number(value) else _expression(place, value)


def _events(given: object) -> tuple[ReadOnlyDict, ...]:
    if given is None:
        return ()
    if not isinstance(given, list | tuple) or not all(isinstance(event, Mapping) for event in given):
        raise InputError(
            f"events is {shown(given)}. Give a list of dicts, or in a file one [[events]] table for each "
            "([[model.events]] in a spec), with two pairs of brackets."
        )
    if len(given) > MOST_EVENTS:
        raise InputError(
            f"The model has {len(given):,} events, over the limit of {MOST_EVENTS}. Use `every`."
        )
    return tuple(_event(f"Event {number}", event) for number, event in enumerate(given, 1))


def _event(place: str, given: Mapping[Any, Any]) -> ReadOnlyDict:
    for key in given:
        if key not in _EVENT_KEYS:
            raise InputError(f"{place} has the unknown key {shown(key)}. {suggest(str(key), _EVENT_KEYS)}")
    triggers = [key for key in ("when", "every", "at") if key in given]
    if len(triggers) != 1:
        raise InputError(
            f"{place} has {' and '.join(triggers) or 'nothing to say when it fires'}. "
            "Give just one of when (a condition), every (a period) and at (a time)."
        )
    if "first" in given and "every" not in given:
        raise InputError(
            f"{place} has first, which is when a repeating event begins. Add every, or use at alone."
        )
    if not isinstance(changes := given.get("set"), Mapping) or not changes:
        raise InputError(
            f'{place} needs a table in set. Give the new values of states, as in set = {{ x = "x / 2" }}.'
        )
    if isinstance(given.get("at"), list | tuple | np.ndarray):
        raise InputError(f"{place} has several times in at. Give one event for each, or use every.")
    if "cancellable" in given and "when" not in given:
        raise InputError(f"{place} has cancellable, but no condition to check again. Leave it out.")
    checks = dict.fromkeys(EVENT_FLAGS, _flag)
    times = {
        key: checks.get(key, _number_or_expression)(f"{place}'s {key}", given[key])
        for key in given
        if key != "set"
    }
    name = f"{place.lower()}'s set"
    return ReadOnlyDict(times | {"set": ReadOnlyDict(_table({name: changes}, name, _expression))})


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
    for key in ("initial", "angles"):
        for name in (name for name in fields[key] if name not in states):
            raise InputError(f"{key} has {shown(name)}, which is no state. {suggest(name, states)}")
    for name, value in fields["initial"].items():
        if fields["nonnegative"] and isinstance(value, float) and value < 0:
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
    texts = [*fields["equations"].values(), *fields["definitions"].values(), *map(str, fields["events"])]
    texts += [
        own for key in ("parameters", "initial") for own in fields[key].values() if isinstance(own, str)
    ]
    if sum(map(len, texts)) > LONGEST_MODEL:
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


def range_of(owner: str, name: str, pair: Any) -> tuple[float, float]:
    ends = list(pair) if isinstance(pair, (tuple, list, np.ndarray)) else []
    if len(ends) != 2 or not all(isinstance(end, Real) and not isinstance(end, bool) for end in ends):
        raise InputError(f"The {owner}'s range for {name} is {pair!r:.60}. Give two numbers: low, high.")
    low, high = map(float, ends)
    if not 0 < high - low < math.inf:
        raise InputError(
            f"The {owner}'s range for {name}, {low:g} to {high:g}, is empty or not finite. "
            "Give finite numbers with low below high."
        )
    return low, high
