"""What each formula names, which gives the order to read them in, and shows where XPPAUT's order matters."""

import graphlib
from collections.abc import Mapping

from sweep.errors import InputError
from sweep.model.xppaut.declarations import CALLED, Declaration, Role
from sweep.model.xppaut.lines import folded
from sweep.model.xppaut.names import Names
from sweep.model.xppaut.syntax import within
from sweep.model.xppaut.tables import grid_and_formula

_WRITTEN: tuple[Role, ...] = ("state", "intermediate", "derived parameter", "function", "table")
_MENDS = {
    "derived parameter": "Remove the ! so that it is worked out at every step.",
    "table": "Use a function.",
}


def keys_in(own: Declaration, names: Names) -> list[str]:
    """Declares any that stands only in the comment of a par line, as XPPAUT does."""
    ode, keys = names.ode, {}
    for tree in within(names.tree(own)):
        key = names.key(tree.text)
        if tree.kind == "name" and folded(tree.text) not in own.arguments:
            if key in ode.spare and key not in ode.declarations and key not in names.terms:
                ode.declarations[key] = ode.spare[key]
                names.admit(key)
                names.note(ode.spare[key], f"XPPAUT knows no comment here, so {tree.text} is read from it.")
            keys[key] = names.role(key) not in CALLED
        elif tree.kind == "call" and names.role(key) in CALLED:
            keys[key] = True
        elif tree.kind == "number" and tree.text in ode.remarked and float(tree.text):
            ode.notes.add(
                ode.remarked[tree.text],
                f"XPPAUT knows no comment here. It takes {tree.text[:80]} for a name, and so for 0 in "
                "formulas. Here it is a number. Give the comment its own line.",
            )
    return [key for key, is_meant in keys.items() if is_meant]


def needs_of(names: Names) -> dict[str, list[str]]:
    """For all but the states, each after those that it names."""
    needs: dict[str, list[str]] = {}
    for key, own in names.ode.having(*_WRITTEN).items():
        if own.role == "table":
            own = own._replace(formula=grid_and_formula(own, names.ode.notes)[1] or "0")
        named = keys_in(own, names)
        needs |= {} if own.role == "state" else {key: named}
    try:
        return {key: needs[key] for key in graphlib.TopologicalSorter(needs).static_order() if key in needs}
    except graphlib.CycleError as error:
        circle = [names.ode.declarations[key] for key in reversed(error.args[1])]
        what = "functions" if all(own.role == "function" for own in circle) else "definitions"
        raise InputError(
            f"{circle[0].line.place}: The {what} are circular: "
            f"{' -> '.join(own.name for own in circle)[:400]}. Give one of them without the others."
        ) from None


def behind(keys: list[str], needs: Mapping[str, list[str]]) -> set[str]:
    """Those, and all that they need."""
    found, waiting = set[str](), list(keys)
    while waiting:
        if (key := waiting.pop()) not in found:
            found.add(key)
            waiting += needs.get(key, ())
    return found


def check_constants(needs: dict[str, list[str]], names: Names) -> None:
    """XPPAUT works out a table or a derived parameter once, so neither may follow the orbit."""
    culprits = {key: key for key in ("t", *names.ode.having("state", "intermediate", "special"))}
    for key, named in needs.items():
        own = names.ode.declarations[key]
        found = [culprits[name] for name in named if name in culprits]
        found = sorted((name for name in found if (name, own.role) != ("t", "table")), key="t".__eq__)
        if found and own.role in _MENDS:
            raise InputError(
                f"{own.line.place}: The {own.role} {own.name} uses {names.spelling.get(found[0], 't')}, "
                f"which is no parameter. {_MENDS[own.role]}"
            )
        if found:
            culprits.setdefault(key, found[0])
        if own.role == "table" and "derived parameter" in map(names.role, named):
            names.note(
                own, "XPPAUT first fills this table with 0 for any !parameter. Here each has its value."
            )


def note_the_stale(needs: dict[str, list[str]], names: Names, is_map: bool) -> None:
    """XPPAUT works out the intermediates in their order, and then the special arrays."""
    row = [*names.ode.having("intermediate").values(), *names.ode.having("special").values()]
    ranks = {folded(own.name): rank for rank, own in enumerate(row)}
    # For all that change during a run, the rank after which they are up to date.
    ready = dict.fromkeys(("t", *names.ode.having("state")), -1)
    ready |= {key: ranks[key] for key in names.ode.having("special")}
    # A constant is stale only at first, which a flow soon forgets.
    constant = -1 if is_map else None
    for key, named in needs.items():
        latest = max((ready[name] for name in named if name in ready), default=constant)
        if latest is not None and names.role(key) != "table":
            ready[key] = ranks.get(key, latest)
            if latest > ready[key]:
                names.note(
                    own := row[ranks[key]],
                    f"{own.name} uses {row[latest].name}, which XPPAUT works out later, and so takes from "
                    "the evaluation before. Here it is up to date.",
                )
