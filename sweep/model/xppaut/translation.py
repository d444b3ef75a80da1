"""From the declarations of an .ode file to a `Model`."""

import itertools
import re
import warnings
from collections import ChainMap
from contextlib import AbstractContextManager
from pathlib import Path

from sweep.errors import InputError, suggest
from sweep.files.text import naming, shown
from sweep.model.definition import Model, sorted_by_need
from sweep.model.expressions import Expression, explaining
from sweep.model.limits import LONGEST_MODEL
from sweep.model.tokens import Token, tokens_of
from sweep.model.xppaut.formulas import Binding, Formula, Function, Term
from sweep.model.xppaut.statements import Declaration, OdeFile, Role, folded, read_number, read_statements

# XPPAUT knows a method by its first character. All but `discrete` integrate a flow.
_INTEGRATORS = "emragvbqsc582y"


def model_from_ode(text: str, name: str, folder: Path) -> Model:
    ode = read_statements(text)
    states = _having(ode, "state")
    if not states:
        raise InputError("The file has no equations. Write each as x'=..., dx/dt=... or x(t+1)=....")
    texts = _translate_all(ode, name)
    _check_derived(ode, texts)
    return Model(
        kind="map" if _is_map(ode) else "flow",
        equations={state.name: texts[state] for state in states},
        definitions={d.name: texts[d] for d in _having(ode, "derived parameter", "intermediate")},
        parameters={d.name: d.value for d in _having(ode, "parameter")},
        initial=_initial(ode, states),
        name=name,
    )


def _having(ode: OdeFile, *roles: Role) -> list[Declaration]:
    return [declaration for declaration in ode.declarations.values() if declaration.role in roles]


def _is_map(ode: OdeFile) -> bool:
    line, method = ode.options.get("meth", (0, _INTEGRATORS))
    discrete = bool(re.fullmatch("di?s?|disc.*", method, re.IGNORECASE))
    if not discrete and (not method or method[0].lower() not in _INTEGRATORS):
        raise InputError(
            f"line {line}: Unknown method {shown(method)}. Give meth=discrete for a map, or leave it out."
        )
    return discrete or ode.has_map_equation


def _initial(ode: OdeFile, states: list[Declaration]) -> dict[str, float]:
    """A state starts at 0 unless told otherwise, and the last value given stands."""
    spelling = {folded(state.name): state.name for state in states}
    initial = dict.fromkeys(spelling.values(), 0.0)
    for line, name, value in ode.starts:
        if folded(name) not in spelling:
            raise InputError(
                f"line {line}: {shown(name)} has an initial value but no equation. {suggest(name, initial)}"
            )
        initial[spelling[folded(name)]] = value
    return initial


def _time(ode: OdeFile) -> Term:
    """Our time starts at 0, so `@ t0` shifts it."""
    line, text = ode.options.get("t0", (0, "0"))
    with naming(f"line {line}"):
        start = read_number("t0", text)
    return Term(f"t + {start!r}", Binding.SUM) if start else Term("t")


def _translate_all(ode: OdeFile, file: str) -> dict[Declaration, str]:
    written = _having(ode, "state", "intermediate", "derived parameter", "function")
    _check_total(sum(len(declaration.formula) for declaration in written))
    tokens = {declaration: _tokens(declaration) for declaration in written}
    names = {"pi": Term("pi"), "π": Term("π"), "t": _time(ode)}
    names |= {key: Term(d.name) for key, d in ode.declarations.items() if d.role != "function"}
    functions: dict[str, Function] = {}
    texts: dict[Declaration, str] = {}
    total = 0
    for declaration in _functions_first(ode, tokens):
        arguments = {argument: Term(f"{{{place}}}") for place, argument in enumerate(declaration.arguments)}
        with _explaining(declaration):
            formula = Formula(tokens[declaration], ChainMap(arguments, names), functions)
        if formula.surprising:
            _warn_of_order(file, declaration, formula.term.text.format(*declaration.arguments))
        if declaration.role == "function":
            functions[folded(declaration.name)] = Function(len(arguments), formula.term)
        texts[declaration] = formula.term.text
        total += len(formula.term.text)
        _check_total(total)
    return texts


def _explaining(declaration: Declaration) -> AbstractContextManager[None]:
    return explaining(
        declaration.formula.strip(), f"line {declaration.line}: The formula for {declaration.name}"
    )


def _tokens(declaration: Declaration) -> list[Token]:
    with _explaining(declaration):
        # i' is the index of a sum, which is then refused by name.
        return tokens_of(re.sub(r"(?i)\bi'", "i_", declaration.formula), keywords=frozenset())


def _functions_first(ode: OdeFile, tokens: dict[Declaration, list[Token]]) -> list[Declaration]:
    """Each function after those that it calls, and then the other formulas."""
    functions = {key: d for key, d in ode.declarations.items() if d.role == "function"}
    calls = {
        key: [
            folded(a.text)
            for a, b in itertools.pairwise(tokens[d])
            if b.text == "(" and folded(a.text) in functions
        ]
        for key, d in functions.items()
    }
    ordered = [functions[key] for key in sorted_by_need(calls, "functions")]
    return ordered + [declaration for declaration in tokens if declaration.role != "function"]


def _check_total(length: int) -> None:
    if length > LONGEST_MODEL:
        raise InputError(
            f"The formulas are over the limit of {LONGEST_MODEL:,} characters in all. Give fewer."
        )


def _warn_of_order(file: str, declaration: Declaration, reading: str) -> None:
    warnings.warn(
        f"{file}, line {declaration.line}: XPPAUT compares before it adds or multiplies, so the formula for "
        f"{declaration.name} is read as {shown(reading)}. Add brackets to say which you mean.",
        stacklevel=2,
    )


def _check_derived(ode: OdeFile, texts: dict[Declaration, str]) -> None:
    """XPPAUT works out a derived parameter once, so one that follows the orbit would differ here."""
    changing = {"t", *(declaration.name for declaration in _having(ode, "state", "intermediate"))}
    for derived in _having(ode, "derived parameter"):
        for name in Expression(texts[derived], f"line {derived.line}: The formula for {derived.name}").names:
            if name in changing:
                raise InputError(
                    f"line {derived.line}: The derived parameter {derived.name} uses {name}, which is no "
                    "parameter. Remove the ! so that it is worked out at every step."
                )
