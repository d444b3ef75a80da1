"""The `aux` quantities, as definitions that nothing uses. One that would harm the model is left out."""

import dataclasses
from collections import ChainMap

from sweep.errors import InputError
from sweep.model.definition import Model, scope_of
from sweep.model.expressions import Expression
from sweep.model.fields import check_name
from sweep.model.limits import LONGEST_MODEL, MOST_NAMES
from sweep.model.xppaut.declarations import Declaration, respelled
from sweep.model.xppaut.formulas import Formulas
from sweep.model.xppaut.lines import Notes
from sweep_kernels.symbolic.graph import Node


def with_auxiliaries(model: Model, formulas: Formulas) -> Model:
    names, added = formulas.names, dict[str, str]()
    scope = ChainMap(dict[str, Node](), dict(scope_of(model)))
    notes, names.ode.notes = names.ode.notes, Notes()
    room = LONGEST_MODEL - sum(map(len, (*model.equations.values(), *model.definitions.values())))
    room -= len(str(model.events)) + len(str(model.initial))
    for own in names.ode.auxiliaries[: MOST_NAMES - len(model.definitions)]:
        name, text = respelled(own.name), _text(own, formulas)
        if text is None or name == text or added.get(name) == text or model.definitions.get(name) == text:
            continue
        if is_taken := name in scope or name in ("pi", "π"):
            name = names.unused(f"{name}_aux")
        # With any that its tables and special arrays have added.
        helpers = {own for own in names.used_by(text, scope) if own in names.definitions}
        new = {k: term.text for k, term in names.definitions.items() if k in helpers} if helpers else {}
        new[name] = text
        size = sum(map(len, new.values()))
        if (
            size <= room
            and len(model.definitions) + len(added) + len(new) <= MOST_NAMES
            and _builds(new, scope)
        ):
            added, room = added | new, room - size
            if is_taken:
                notes.add(
                    own.line.place, f"{own.name} already names something, so this aux is called {name}."
                )
    names.ode.notes = notes
    return dataclasses.replace(model, definitions={**model.definitions, **added}) if added else model


def _text(own: Declaration, formulas: Formulas) -> str | None:
    """None if it cannot be read, or needs a parameter to be fixed."""
    fixed = formulas.names.fixed
    count = len(fixed)
    if formulas.names.is_spent:
        return None
    try:
        term = formulas.of(own)
    except InputError:
        # Wording the message has searched every name.
        formulas.names.steps += len(formulas.names.spelling)
        term = None
    fixes_more = len(fixed) > count
    while len(fixed) > count:
        fixed.popitem()
        formulas.forget_networks()
    return None if term is None or term.flaw or fixes_more else term.text


def _builds(definitions: dict[str, str], scope: ChainMap[str, Node]) -> bool:
    """If so, they are added to the scope."""
    trial = scope.new_child()
    try:
        for name, text in definitions.items():
            check_name(name)
            trial[name] = Expression(text, name).build(trial)
    except InputError:
        return False
    scope.update(trial.maps[0])
    return True
