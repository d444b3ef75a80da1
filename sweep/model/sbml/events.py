"""SBML's events as ours."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sweep.model.sbml.contents import Event, out_of_scope
from sweep.model.sbml.instants import same_time
from sweep.model.sbml.resizing import Resizing
from sweep.model.terms import Binding, Term, conditional

# Every name behind a formula, through its definitions.
_Behind = Callable[[str], set[str]]
# One of the file's events, and one of ours that it has become.
_Pair = tuple[Event, dict[str, Any]]


class Translated(NamedTuple):
    """`time` is a constant at which the `condition` turns true, provided that any `proviso` holds then.

    `values` are what the file assigns. `changes` are the new states, with what a resizing dilutes.
    """

    source: Event
    condition: Term
    values: Mapping[str, Term]
    time: Term | None = None
    proviso: Term | None = None
    changes: Mapping[str, Term] = {}


def as_events(
    events: Sequence[Translated],
    behind: _Behind,
    moving: set[str],
    at_start: Callable[[Term], Term],
    resizing: Resizing,
) -> list[_Pair]:
    """`at_start` gives a parameter that keeps a formula's initial value."""
    events = [e._replace(values=resizing.as_held(e.values)) for e in events]
    events = [e._replace(changes=resizing.changes(e.values, e.source.trigger.place)) for e in events]
    for own in events:
        _check_proviso(own, events, behind)
    first = [own for own in events if own.source.may_fire_at_start and own.time is None]
    later = [own for own in events if not behind(own.condition.text).isdisjoint(moving)]
    return [
        *_at_the_start(first, behind, at_start, resizing),
        *_during_the_run(later, behind, moving, resizing),
    ]


def _check_proviso(event: Translated, events: Sequence[Translated], behind: _Behind) -> None:
    """It is read once, as the event applies. That is exact unless another can interfere at that instant."""
    if not (event.time and event.proviso):
        return
    touched = behind(event.proviso.text) | event.changes.keys()
    rivals = (own for own in events if own.source is not event.source and touched & own.changes.keys())
    if any(not own.time or same_time(own.time, event.time) for own in rivals):
        raise out_of_scope(
            event.source.trigger.place,
            "time == T with a condition on states that another event may set at that time",
            "Make them one event, or use time >= T.",
        )


def _with_what_precedes(events: Sequence[Translated]) -> Iterator[tuple[Translated, set[str]]]:
    """Each, with the states that those before it set. SBML leaves the order open, so the file's is kept."""
    changed = set[str]()
    for event in events:
        yield event, changed
        changed = changed | event.changes.keys()


def _during_the_run(
    events: Sequence[Translated], behind: _Behind, moving: set[str], resizing: Resizing
) -> Iterator[_Pair]:
    for k, (event, changed) in enumerate(_with_what_precedes(events)):
        found: dict[str, Any] = {"at": event.time.text} if event.time else {"when": _as_condition(event)}
        # Only its own values are read at the trigger's time. It dilutes whatever is there when it applies.
        if event.source.uses_trigger_values and _read_by(event.values, behind) & changed:
            _check_resizing(event, events[:k], resizing, moving)
            found["simultaneous"] = True
        if not (event.source.is_persistent or event.time) and behind(event.condition.text) & changed:
            found["cancellable"] = True
        yield event.source, found | {"set": _texts(event.changes, event.proviso)}


def _read_by(formulas: Mapping[str, Term], behind: _Behind) -> set[str]:
    return {name for formula in formulas.values() for name in behind(formula.text)}


def _check_resizing(
    event: Translated, earlier: Sequence[Translated], resizing: Resizing, moving: set[str]
) -> None:
    """A simultaneous event rescales what there was before them all, and would undo a dose given since."""
    behind, homes = resizing.behind, resizing.homes
    diluted = (event.changes.keys() & homes.keys()) - event.values.keys()
    inputs = diluted.union(*map(behind, {homes[name] for name in diluted})) - event.values.keys()
    for rival in (rival for rival in earlier if inputs & rival.values.keys()):
        if event.time and rival.time:
            may_coincide = bool(same_time(event.time, rival.time))
        else:
            may_coincide = bool(behind(event.condition.text) & behind(rival.condition.text) & moving)
        if may_coincide:
            raise out_of_scope(
                event.source.trigger.place,
                "a new size from the values at its trigger, as another event changes the same compartment",
                'Make them one event, or give this one useValuesFromTriggerTime="false".',
            )


def _as_condition(event: Translated) -> str:
    """From level 3 version 2 on, a number counts as true unless it is zero."""
    if event.source.trigger.math.op in ("lt", "leq", "gt", "geq", "eq", "neq", "not"):
        return event.condition.text
    is_logic = event.source.trigger.math.op in ("and", "or") and len(event.source.trigger.math.args) > 1
    return event.condition.text if is_logic else f"{event.condition.at(Binding.SUM)} != 0"


def _at_the_start(
    events: Sequence[Translated], behind: _Behind, at_start: Callable[[Term], Term], resizing: Resizing
) -> Iterator[_Pair]:
    """One of our conditions that holds at the start has not turned true, so these fire by the clock."""
    for event, changed in _with_what_precedes(events):
        condition, changes = event.condition, event.changes
        if behind(condition.text) & changed:
            still = f" and {condition.at(Binding.SUM)}" * (not event.source.is_persistent)
            condition = Term(at_start(condition).text + still, Binding.LOGIC)
        if event.source.uses_trigger_values and _read_by(event.values, behind) & changed:
            values = {k: at_start(x) if behind(x.text) & changed else x for k, x in event.values.items()}
            changes = resizing.changes(values, event.source.trigger.place)
        yield event.source, {"at": 0, "set": _texts(changes, condition)}


def _texts(changes: Mapping[str, Term], proviso: Term | None) -> dict[str, str]:
    return {k: (conditional(own, proviso, Term(k)) if proviso else own).text for k, own in changes.items()}
