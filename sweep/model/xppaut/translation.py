"""From the declarations of an .ode file to a `Model`."""

import dataclasses
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sweep.errors import InputError, suggest
from sweep.files.decoding import naming, shown
from sweep.model.definition import Model
from sweep.model.faults import Fault
from sweep.model.tokens import Unreadable
from sweep.model.xppaut.auxiliaries import with_auxiliaries
from sweep.model.xppaut.declarations import Declaration, OdeFile
from sweep.model.xppaut.events import Global, events_of, read_global, with_twins_merged
from sweep.model.xppaut.formulas import Formulas
from sweep.model.xppaut.names import Names
from sweep.model.xppaut.order import check_constants, keys_in, needs_of, note_the_stale
from sweep.model.xppaut.statements import read_statements
from sweep.model.xppaut.terms import Term, number, runnable
from sweep.model.xppaut.value_lists import leading_number


def model_from_ode(text: str, name: str, folder: Path) -> Model:
    """Tables and included files are read from `folder`."""
    ode = read_statements(text, folder)
    if not ode.state_count:
        raise InputError("The file has no equations. Write each as x'=..., dx/dt=... or x(t+1)=....")
    formulas = Formulas(Names(ode))
    model = _with_folds(_model(formulas, name), formulas.names)
    model = with_auxiliaries(model, formulas)
    ode.notes.give(name)
    return model


def _model(formulas: Formulas, name: str) -> Model:
    names, ode, is_map = formulas.names, formulas.names.ode, _is_map(formulas.names.ode)
    lines = [read_global(line, names) for line in ode.events]
    needs = needs_of(names)
    check_constants(needs, names)
    note_the_stale(needs, names, is_map)
    reset = _reset_parameters(lines, needs, names)
    _define_all(needs, formulas)
    equations = {names.spelling[key]: _equation(own, formulas) for key, own in ode.having("state").items()}
    equations |= {state: state if is_map else "0" for state in reset}
    events = events_of(with_twins_merged(lines, needs, names), formulas, is_map)
    fields = {
        "kind": "map" if is_map else "flow",
        "equations": equations,
        "initial": _initial(formulas) | reset,
        "events": [event for _, event in events],
        "name": name,
    }
    return _built(fields | _constants(names, reset), names, [own for own, _ in events])


def _is_map(ode: OdeFile) -> bool:
    place, method = ode.options.get("meth", ("", ""))
    # XPPAUT takes any method that starts so for discrete.
    discrete = method.lower().startswith("d")
    if discrete and not re.fullmatch("di?s?|disc.*", method, re.IGNORECASE):
        raise InputError(
            f"{place}: Unknown method {shown(method)}. Give meth=discrete for a map, or leave it out."
        )
    return discrete or ode.has_map_equation


def _reset_parameters(lines: list[Global], needs: Mapping[str, list[str]], names: Names) -> dict[str, float]:
    """A parameter that an event sets becomes a state. These are their first values."""
    for line in lines:
        for own in (line.condition, *(formula for _, formula in line.changes)):
            keys_in(own, names)
    keys = dict.fromkeys(key for own in lines for key, _ in own.changes if names.role(key) == "parameter")
    names.terms |= {key: Term(names.spelling[key]) for key in keys}
    following = set(keys)
    for key, named in needs.items():
        following |= set() if following.isdisjoint(named) else {key}
        if key in following and (own := names.ode.declarations[key]).role == "table":
            raise InputError(
                f"{own.line.place}: The table {own.name} uses a parameter that an event sets, but XPPAUT "
                "would not fill it again. Use a function."
            )
    return {names.spelling[key]: names.ode.declarations[key].value for key in keys}


def _define_all(needs: Mapping[str, list[str]], formulas: Formulas) -> None:
    """Also those that nothing uses, so that their faults are found."""
    names = formulas.names
    for key in (*needs, *names.ode.having("special")):
        own = names.ode.declarations[key]
        with formulas.reading(own):
            if own.role == "table":
                formulas.table(key)
            elif own.role == "special":
                formulas.network(key)
            elif own.role == "function":
                formulas.check_names(own)
            else:
                formulas.named(key)


def _equation(own: Declaration, formulas: Formulas) -> str:
    with formulas.reading(own):
        return formulas.names.count(runnable(formulas.of(own))).text


def _initial(formulas: Formulas) -> dict[str, float | str]:
    """A state starts at 0 unless told otherwise. The last value stands, but an array's formula beats any."""
    names = formulas.names
    initial: dict[str, float | str] = {names.spelling[key]: 0.0 for key in names.ode.having("state")}
    for line, name, value in sorted(names.ode.starts, key=lambda start: isinstance(start.value, str)):
        is_state = names.role(key := names.key(name)) == "state"
        if is_state and isinstance(value, str):
            value = _start(Declaration(line, "formula", f"{name}(0)", value), formulas)
        if is_state:
            initial[names.spelling[key]] = value
        elif isinstance(value, str):
            names.ode.notes.add(line.place, f"{shown(name)} has no equation, so XPPAUT skips its start.")
        else:
            raise InputError(
                f"{line.place}: {shown(name)} has an initial value but no equation. {suggest(name, initial)}"
            )
    return initial


def _start(own: Declaration, formulas: Formulas) -> float | str:
    names = formulas.names
    with formulas.reading(own):
        term = runnable(formulas.of(own, {"t": number(0)}))
        for key in map(names.key, (*keys_in(own, names), *names.used_by(term.text))):
            if names.role(key) in ("state", "intermediate"):
                raise Unreadable(f"uses {names.spelling[key]}, which has no value yet. Use only parameters.")
        return names.count(term).text if term.literal is None else term.literal


def _constants(names: Names, reset: Mapping[str, float]) -> dict[str, Any]:
    """A parameter that is fixed becomes a definition."""
    values = {names.spelling[key]: own.value for key, own in names.ode.having("parameter").items()}
    written = (names.spelling[key] for key in names.ode.having("derived parameter", "intermediate"))
    order = [name for name in written if name in names.definitions] + list(names.definitions)
    return {
        "parameters": {
            name: own for name, own in values.items() if name not in names.fixed and name not in reset
        },
        "definitions": {name: number(values[name]).text for name in names.fixed}
        | {name: names.definitions[name].text for name in order},
        "fixed": names.fixed,
    }


def _built(fields: dict[str, Any], names: Names, events: list[Global]) -> Model:
    """Adds the line to a fault that only the model finds, such as 1/0."""
    try:
        return Model(**fields)
    except Fault as fault:
        if fault.subject.event is not None:
            raise InputError(f"{events[fault.subject.event].condition.line.place}: {fault}") from None
        # A helper is named after its table or array.
        stems = (name.rsplit("_", count)[0] for name in fault.subject.names for count in range(3))
        if own := next(filter(None, (names.ode.declarations.get(names.key(stem)) for stem in stems)), None):
            raise InputError(f"{own.line.place}: {fault}") from None
        raise


def _with_folds(model: Model, names: Names) -> Model:
    """A folded state is an angle."""
    folded = {}
    for name, place in names.ode.folds.items():
        if names.role(key := names.key(name)) == "state":
            folded[names.spelling[key]] = place
        else:
            names.ode.notes.add(place, f"{shown(name)} is no state, so it is not folded.")
    if not folded:
        return model
    angles = dict.fromkeys(folded, _period(names.ode))
    try:
        return dataclasses.replace(model, angles=angles)
    except InputError as error:
        raise InputError(f"{next(iter(folded.values()))}: @ fold gives the model angles. {error}") from None


def _period(ode: OdeFile) -> float:
    place, text = ode.options.get("tor_per", ("", repr(math.tau)))
    with naming(place):
        period = leading_number("tor_per", text, place, ode.notes)
    # As people type it: 6.28 or 6.2832.
    return (
        math.tau if text.startswith("6.28") and abs(period - math.tau) < 10.0 ** (2 - len(text)) else period
    )
