"""Outputs: a user's own quantities, as formulas in a model's names."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sweep.errors import InputError
from sweep.files.decoding import shown
from sweep.model.definition import Model, scope_of, sorted_by_need, system_of
from sweep.model.expressions import Expression
from sweep.model.limits import LONGEST_NAME, MOST_OUTPUTS
from sweep.model.notation import is_name
from sweep_kernels.symbolic.graph import Node, symbols_in
from sweep_kernels.symbolic.system import System, per_system

_FORMS = 'Give names with their expressions, as {"total": "x + y"}, or a list of definitions.'


class Outputs(NamedTuple):
    """Those that are `moving` depend on the states or the time."""

    moving: dict[str, Node]
    static: dict[str, Node]


def checked_outputs(model: Model, given: object) -> dict[str, str] | None:
    """Their texts. The names in them are checked by `outputs_of`, once the free axes are known."""
    if isinstance(given, str | list | tuple):
        names = [given] if isinstance(given, str) else given
        given = {name: name for name in names} if all(isinstance(name, str) for name in names) else given
    if not isinstance(given, Mapping):
        raise InputError(f"outputs is {shown(given)}. {_FORMS}")
    if len(given) > MOST_OUTPUTS:
        raise InputError(f"There are {len(given):,} outputs, over the limit of {MOST_OUTPUTS}. Give fewer.")
    for name, text in given.items():
        if not (isinstance(name, str) and is_name(name) and len(name) <= LONGEST_NAME):
            raise InputError(f"An output has the name {shown(name)}. Use only letters, digits and _.")
        if not isinstance(text, str):
            raise InputError(f"The output {name} is {shown(text)}. Give an expression, in quotes.")
        if name in scope_of(model) and text.strip() not in (name, model.definitions.get(name)):
            raise InputError(f"The output {name} has a name that the model uses. Give it another.")
    # A state is reported anyway.
    return {name: text for name, text in given.items() if name not in model.states} or None


def names_in(texts: Mapping[str, str] | None) -> Iterable[str]:
    return dict.fromkeys(name for own in _parsed(texts or {}).values() for name in own.names)


def behind_the_moving(model: Model, texts: Mapping[str, str] | None) -> dict[str, str]:
    """The outputs that move, and the others that those use."""
    found, waiting = dict[str, str](), list(outputs_of(model, texts).moving)
    while texts and waiting:
        if (name := waiting.pop()) in texts and name not in found:
            found[name] = texts[name]
            waiting += names_in({name: texts[name]})
    return found


def outputs_of(model: Model, texts: Mapping[str, str] | None) -> Outputs:
    """The same nodes for the same model and texts, so that what is compiled for them is kept."""
    return _built(system_of(model), tuple((texts or {}).items()), model)


@per_system
def _built(system: System, texts: tuple[tuple[str, str], ...], model: Model) -> Outputs:
    parsed, scope, built = _parsed(dict(texts)), dict(scope_of(model)), {}
    # One that names itself has a name that the model lacks, which building it says.
    others = {name: [n for n in own.names if n in parsed and n != name] for name, own in parsed.items()}
    needs = {name: [n for n in own if n not in scope] for name, own in others.items()}
    for name in sorted_by_need(needs, "outputs"):
        built[name] = parsed[name].build(scope)
        scope.setdefault(name, built[name])
    found = Outputs({}, {})
    for name in parsed:
        is_static = symbols_in([built[name]]).isdisjoint((*system.states, system.time))
        (found.static if is_static else found.moving)[name] = built[name]
    return found


def _parsed(texts: Mapping[str, str]) -> dict[str, Expression]:
    return {name: Expression(text, f"The output {name}") for name, text in texts.items()}
