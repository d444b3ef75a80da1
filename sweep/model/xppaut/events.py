"""XPPAUT's `global` lines as a model's events."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sweep.errors import InputError, suggest
from sweep.files.decoding import naming, shown
from sweep.model.limits import MOST_NAMES
from sweep.model.xppaut.declarations import Declaration
from sweep.model.xppaut.factors import factors_of, moving_in
from sweep.model.xppaut.formulas import Context, Formulas
from sweep.model.xppaut.lines import Line, folded, unsupported
from sweep.model.xppaut.names import Names, start_time
from sweep.model.xppaut.order import behind, keys_in
from sweep.model.xppaut.syntax import Tree
from sweep.model.xppaut.terms import Term, chosen, joined, number, prefixed, runnable

_GLOBAL = re.compile(r"([-+]?\d{1,9})(?:\.0*+)?(?=[\s{])\s*+(?:\{([^{}]*+)\}|([^{}]++))\s*+\{([^{}]*+)\}(.*)")
# XPPAUT overlooks a crossing in which the condition changes by less.
_LEAST_CHANGE = 1e-10
_NEVER = "This condition never changes sign, so XPPAUT never fires the event."
_ONLY_BY_JUMPS = (
    "This condition never changes sign, so XPPAUT fires the event only if another makes it jump. "
    "Here it never fires. Write v-1 for v>1."
)


class Global(NamedTuple):
    """`changes` go by key, in their order."""

    sign: int
    condition: Declaration
    changes: list[tuple[str, Declaration]]


def read_global(line: Line, names: Names) -> Global:
    with naming(line.place):
        found = _GLOBAL.fullmatch(line.text)
        if not found or "{" in found[5]:
            raise InputError("The event cannot be read. Write global 1 v-vmax {v=0; n=n+1}.")
        if found[4].count(";") > MOST_NAMES:
            raise InputError(f"The event sets over {MOST_NAMES:,} values, which is the limit. Give fewer.")
        changes = [_change(own, line, names) for own in found[4].split(";") if own.strip()]
    condition = Declaration(line, "formula", "the event's condition", found[2] or found[3] or "")
    return Global(int(found[1]), condition, [own for own in changes if own])


def _change(text: str, line: Line, names: Names) -> tuple[str, Declaration] | None:
    name, _, formula = (own.strip() for own in text.partition("="))
    if names.role(key := names.key(name)) in ("state", "parameter"):
        return key, Declaration(line, "formula", f"the new {name}", formula)
    if key not in ("arret", "out_put", "no_interp"):
        mend = suggest(name, [own.name for own in names.ode.having("state", "parameter").values()])
        raise InputError(f"The event sets {shown(name)}, which is no state or parameter. {mend}")
    if key == "arret":
        names.ode.notes.add(line.place, "XPPAUT stops at this event (arret), but the run goes on here.")
    return None


def with_twins_merged(lines: list[Global], needs: Mapping[str, list[str]], names: Names) -> list[Global]:
    """Lines with one condition fire together. All of them see the old parameters and intermediates.

    So do the assignments of a single line, which they become where that matters.
    """
    twins: dict[object, list[Global]] = {}
    for k, own in enumerate(lines):
        condition = folded("".join(own.condition.formula.split()))
        twins.setdefault((own.sign, condition) if own.sign else k, []).append(own)
    merged: dict[int, Global | None] = {}
    for group in twins.values():
        if len(group) > 1 and _reads_the_stale(group, needs, names):
            merged |= dict.fromkeys(map(id, group))
            merged[id(group[0])] = group[0]._replace(changes=[c for own in group for c in own.changes])
    return [kept for own in lines if (kept := merged.get(id(own), own))]


def _reads_the_stale(group: list[Global], needs: Mapping[str, list[str]], names: Names) -> bool:
    changed = set[str]()
    for own in group:
        named = (key for _, formula in own.changes for key in keys_in(formula, names))
        if not changed.isdisjoint(behind([key for key in named if names.role(key) != "state"], needs)):
            return True
        changed |= {key for key, _ in own.changes}
    return False


def events_of(lines: list[Global], formulas: Formulas, is_map: bool) -> list[tuple[Global, dict[str, Any]]]:
    """Each with the line that it comes from."""
    names = formulas.names
    changed = {names.spelling[key] for own in lines for key, _ in own.changes}
    events = [(own, event) for own in lines if (event := _event(own, formulas, changed, is_map))]
    starting = [(own, event) for own, event in events if event.get("at") == 0]
    changed = {name for _, event in starting for name in event["set"]}
    for own, event in starting:
        if not changed.isdisjoint(names.used_by(" ".join(event["set"].values()))):
            names.note(own.condition, "XPPAUT fires the events at the start twice, and so does sweep.")
            return events + starting
    return events


def _event(own: Global, formulas: Formulas, everything_set: set[str], is_map: bool) -> dict[str, Any] | None:
    """None for one that XPPAUT never fires. `everything_set` has the states that any event changes."""
    names = formulas.names
    if own.sign not in (-1, 0, 1):
        names.note(own.condition, f"XPPAUT never fires an event with the sign {own.sign}. Give 1, -1 or 0.")
    if own.sign not in (-1, 0, 1) or not own.changes:
        return None
    with formulas.reading(own.condition):
        timing, gate = (_crossing if own.sign else _at_zero)(own, formulas, everything_set)
        if is_map and timing and timing != {"at": 0}:
            raise InputError(
                f"{own.condition.line.place}: The model {unsupported('an event in a map (global)')}"
            )
        if timing == {"at": 0}:
            _note_the_unready(own, names)
        changes = _changes(own, formulas)
        if gate is not None:
            changes = {name: chosen(gate, new, Term(name)) for name, new in changes.items()}
        texts = {name: names.count(runnable(new)).text for name, new in changes.items()}
    return {**timing, "set": texts} if timing else None


def _note_the_unready(own: Global, names: Names) -> None:
    if any(
        names.role(key) == "intermediate" for _, formula in own.changes for key in keys_in(formula, names)
    ):
        names.note(
            own.condition, "At the start, XPPAUT takes 0 for an intermediate. Here each has its value."
        )


def _changes(own: Global, formulas: Formulas) -> dict[str, Term]:
    """Each sees the new values of the states before it. All other names keep their old ones."""
    changes, seen = {}, dict[str, Term]()
    for key, formula in own.changes:
        changes[formulas.names.spelling[key]] = new = formulas.of(formula, seen)
        if formulas.names.role(key) == "state":
            seen[key] = new.enclosed()
    return changes


def _crossing(
    own: Global, formulas: Formulas, everything_set: set[str]
) -> tuple[dict[str, Any], Term | None]:
    """XPPAUT asks for a change of sign, so a factor such as heav(t-5) only says whether the others count."""
    names, context = formulas.names, Context(own.condition)
    whole = runnable(formulas.of(own.condition))
    jumping = _jumping(whole, names) & everything_set
    only_jumps = bool(jumping) and all(_is_held(name, names) for name in moving_in(names, whole))
    if only_jumps and whole.never_negative:
        return {"when": names.count(_compared(whole, ">" if own.sign > 0 else "<=")).text}, None
    if only_jumps and not re.search(r"\.\d*[1-9]", whole.text):
        names.note(
            own.condition,
            "XPPAUT fires this both when an event brings the condition to zero and when one takes it on from "
            "there. Here only the first counts. Put the threshold between two values, as in n-1.5.",
        )
    level, gate = None, None
    for tree in factors_of(names.tree(own.condition), formulas, context):
        if (factor := formulas.term(tree, context)).never_negative and factor.literal is None:
            gate = joined(gate, "*", factor) if gate else factor
        else:
            level = joined(level, "*", factor) if level else factor
    level = level if gate else whole
    is_time = whole.text == "t"
    if level is None or is_time or not moving_in(names, level):
        names.note(own.condition, _ONLY_BY_JUMPS if jumping else _NEVER)
        return {}, None
    when = _compared(level, ">=" if own.sign > 0 else "<=")
    return {"when": names.count(when).text}, joined(gate, ">", number(_LEAST_CHANGE)) if gate else None


def _compared(level: Term, sign: str) -> Term:
    """With zero. The edge of the level's domain is no crossing, so it must not be a switch."""
    return joined(replace(level, undefined=()), sign, number(0))


def _jumping(whole: Term, names: Names) -> set[str]:
    """What a jump shows in at once. XPPAUT does not work out the intermediates again after an event."""
    is_stale = any(names.role(names.key(name)) == "intermediate" for name in names.used_by(whole.text))
    return set() if is_stale else moving_in(names, whole)


def _is_held(name: str, names: Names) -> bool:
    """Whether nothing but events can change it."""
    own = names.ode.declarations.get(names.key(name))
    return own is not None and (own.role == "parameter" or bool(re.fullmatch(r"[\s0.]+", own.formula)))


def _at_zero(own: Global, formulas: Formulas, everything_set: set[str]) -> tuple[dict[str, Any], Term | None]:
    """XPPAUT fires these where the condition is exactly zero, at the start or at the end of a step."""
    names, level = formulas.names, runnable(formulas.of(own.condition))
    tree, start = names.tree(own.condition), start_time(names.ode)
    while tree.kind == "brackets":
        tree = tree.parts[0]
    if level.text == "t":
        return {"at": 0}, None
    if (moving := moving_in(names, level)) and moving.isdisjoint({"t", *everything_set}):
        names.note(
            own.condition,
            "With the sign 0, XPPAUT overlooks a crossing, and fires only on an exact zero. So this "
            "event can fire only at the start. For crossings both ways, give it twice, with 1 and -1.",
        )
        return {"at": 0}, joined(level, "==", number(0))
    if moving == {"t"} and (timing := _timing(tree, start, Context(own.condition), formulas)):
        if isinstance(time := timing.get("at"), float) and time < 0:
            names.note(own.condition, "This time is before the start, so XPPAUT never fires the event.")
            return {}, None
        names.note(own.condition, "This event fires on time here, but in XPPAUT only if a step ends on it.")
        return timing, None
    raise InputError(
        f"{own.condition.line.place}: With the sign 0, XPPAUT fires this event only where a step happens to "
        "make the condition exactly zero. Give the sign 1 or -1, or a time, as in global 0 t-5."
    )


def _timing(tree: Tree, start: float, context: Context, formulas: Formulas) -> dict[str, Any]:
    """Of t, t-c, c-t or mod(t,c), where c stays the same."""
    is_time = [own.kind == "name" and folded(own.text) == "t" for own in (tree, *tree.parts)]
    if not any(is_time):
        return {}
    rest = formulas.term(tree, context._replace(changed={"t": number(0)}))
    if tree.kind == "call" and folded(tree.text) == "mod" and is_time[1] and not start:
        period = formulas.term(tree.parts[1], context)
        return {} if period.value is None else {"every": period.text, "first": 0}
    others = [
        formulas.term(own, context) for own, flag in zip(tree.parts, is_time[1:], strict=True) if not flag
    ]
    is_linear = set(tree.signs) <= {"+", "-"} and tree.kind in ("name", "chain") and sum(is_time) == 1
    if not is_linear or any(own.value is None for own in others):
        return {}
    is_subtracted = tree.kind == "chain" and ("+", *tree.signs)[is_time.index(True) - 1] == "-"
    time = rest if is_subtracted else prefixed("-", rest)
    time = joined(time, "-", number(start)) if start else time
    return {"at": time.text if time.literal is None else time.literal + 0.0}
