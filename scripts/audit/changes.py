"""Ways to write a model differently that cannot change its answer."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy

from audit.cases import Case, Draw, Floats

_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_KNOWN = {"exp", "sin", "cos", "tanh", "sqrt", "pi"}


def _renamed(text: str, names: Mapping[str, str]) -> str:
    return _NAME.sub(lambda name: names.get(name[0], name[0]), text)


def _event_in_units(event: Mapping[str, Any], old: Mapping[str, str]) -> dict[str, Any]:
    changes = {f"{name}_new": f"{name}_unit*({_renamed(text, old)})" for name, text in event["set"].items()}
    return {key: changes if key == "set" else _renamed(text, old) for key, text in event.items()}


def _event_at_pace(event: Mapping[str, Any], pace: str) -> dict[str, Any]:
    return {key: text if key in ("set", "when") else f"({text})/{pace}" for key, text in event.items()}


def state_units(case: Case, draw: Draw) -> Case:
    factors = {name: draw.decades(1e-9, 1e9) for name in case.equations}
    old = {name: f"({name}_new/{name}_unit)" for name in case.equations}
    values = {name: value for name, value in case.values.items() if name not in old}
    for name, factor in factors.items():
        values |= {f"{name}_unit": factor, f"{name}_new": case.values[name] * factor}
    return replace(
        case,
        equations={
            f"{name}_new": f"{name}_unit*({_renamed(text, old)})" for name, text in case.equations.items()
        },
        definitions={name: _renamed(text, old) for name, text in case.definitions.items()},
        events=[_event_in_units(event, old) for event in case.events],
        values=values,
        units=[(name, f"{name}_new", factor) for name, factor in factors.items()],
    )


def at_pace(case: Case, pace: str, values: Floats) -> Case:
    old = {"t": f"(t*{pace})"}
    return replace(
        case,
        equations={name: f"{pace}*({_renamed(text, old)})" for name, text in case.equations.items()},
        definitions={name: _renamed(text, old) for name, text in case.definitions.items()},
        events=[_event_at_pace(event, pace) for event in case.events],
        values={**case.values, pace: values},
        forcing_period=case.forcing_period and f"({case.forcing_period})/{pace}",
    )


def time_unit(case: Case, draw: Draw) -> Case:
    return case if case.kind == "map" else at_pace(case, "pace", draw.decades(1e-9, 1e9))


def reordered(case: Case, draw: Draw) -> Case:
    return replace(
        case, equations={str(name): case.equations[name] for name in draw.rng.permutation([*case.equations])}
    )


def _rearranged(case: Case, rearrange: Callable[[list[Any]], tuple[list[Any], list[Any]]]) -> Case:
    """`rearrange` gives definitions and equations. A model with jumps or kinks is left as it is."""
    texts = {**case.definitions, **case.equations}
    symbols = {name: sympy.Symbol(name) for name in (*case.values, *case.definitions, "t")}
    used = {name for text in texts.values() for name in (*_NAME.findall(text), *re.findall("[<>]", text))}
    if not used <= _KNOWN | symbols.keys():
        return case
    parsed = {name: sympy.sympify(text, symbols, rational=True) for name, text in texts.items()}
    defined = {symbols[name]: parsed[name] for name in case.definitions}
    definitions, equations = rearrange([parsed[name].subs(defined) for name in case.equations])
    return replace(
        case,
        equations=dict(zip(case.equations, map(str, equations), strict=True)),
        definitions={str(name): str(value) for name, value in definitions},
    )


def expanded(case: Case, draw: Draw) -> Case:
    return _rearranged(case, lambda equations: ([], [sympy.expand(e, power_exp=False) for e in equations]))


def factored(case: Case, draw: Draw) -> Case:
    return _rearranged(
        case, lambda equations: ([], [sympy.factor_terms(sympy.together(e)) for e in equations])
    )


def in_definitions(case: Case, draw: Draw) -> Case:
    return _rearranged(case, lambda equations: sympy.cse(equations, sympy.numbered_symbols("part")))


def nonnegative(case: Case, draw: Draw) -> Case:
    return replace(case, nonnegative=not case.nonnegative) if case.keeps_sign else case


def eliminated(case: Case, draw: Draw) -> Case:
    """One state, through its total."""
    gone = draw.one_of(*case.total)
    rest = {gone: " - ".join(["(1", *(name for name in case.total if name != gone)]) + ")"}
    return replace(
        case,
        equations={name: _renamed(text, rest) for name, text in case.equations.items() if name != gone},
        definitions={name: _renamed(text, rest) for name, text in case.definitions.items()},
        values={name: value for name, value in case.values.items() if name != gone},
        eliminated=gone,
    )


def with_bystander(case: Case, draw: Draw) -> Case:
    equation = "(1 - fading)*bystander" if case.kind == "map" else "-fading*bystander"
    values = {**case.values, "fading": draw.decades(0.03, 0.9), "bystander": draw.decades(1e-6, 1e6)}
    return replace(case, equations={**case.equations, "bystander": equation}, values=values)


def changed(case: Case, draw: Draw) -> tuple[Case, list[str]]:
    """With about half of the changes, and their names."""
    order = (
        *[eliminated] * bool(case.total),
        with_bystander,
        draw.one_of(expanded, factored, in_definitions),
        time_unit,
        state_units,
        reordered,
        nonnegative,
    )
    chosen = [change for change in order if draw.one_of(False, True)]
    for change in chosen:
        case = change(case, draw)
    return case, [change.__name__ for change in chosen]
