"""A model's events, from their text to graphs."""

from collections.abc import Mapping, Sequence
from typing import Any

from sweep.errors import suggest
from sweep.files.decoding import shown
from sweep.model.expressions import Expression
from sweep.model.faults import Subject
from sweep.model.fields import EVENT_FLAGS
from sweep_kernels.symbolic.events import Event
from sweep_kernels.symbolic.graph import Node, Vector, symbols_in
from sweep_kernels.symbolic.switches import locked


def plain_events(events: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    return [{**event, "set": dict(event["set"])} for event in events]


def built_events(
    events: Sequence[Mapping[str, Any]],
    scope: Mapping[str, Node],
    states: Mapping[str, Node],
    flowing: Vector,
    is_map: bool,
) -> tuple[Event, ...]:
    """The states that are not `flowing` change only by events."""
    built = tuple(_built(k, event, scope, states, is_map) for k, event in enumerate(events))
    for k, (given, event) in enumerate(zip(events, built, strict=True)):
        if event.when is not None and not is_map and _is_fleeting(event.when, flowing, scope["t"]):
            raise _part(k, "when").fault(
                f", {shown(given['when'])}, asks for equality, which a flow passes in no time. "
                "Use >= or <=. In a model file, a time goes in at."
            )
    return built


def _part(k: int, what: str, *names: str) -> Subject:
    return Subject(f"Event {k + 1}'s {what}", names, k)


def _is_fleeting(mask: Node, flowing: Vector, time: Node) -> bool:
    return not symbols_in(locked((), [mask], flowing, time).conditions).isdisjoint((*flowing, time))


def _built(
    k: int, given: Mapping[str, Any], scope: Mapping[str, Node], states: Mapping[str, Node], is_map: bool
) -> Event:
    after = {state: state for state in states.values()}
    for name, text in given["set"].items():
        if name not in states:
            mend = "To change it, make it a state whose equation keeps it constant."
            mend = mend if name in scope else suggest(name, states)
            raise Subject(f"Event {k + 1}", event=k).fault(f" sets {shown(name)}, which is no state. {mend}")
        after[states[name]] = Expression(text, _part(k, f"new {name}", name)).build(scope)
    moving = (*states.values(), scope["t"])
    event = Event(tuple(after.values()), **{key: given[key] for key in EVENT_FLAGS if key in given})
    if "when" in given:
        return event._replace(when=_condition(_part(k, "when"), str(given["when"]), scope, moving))
    keys = [key for key in ("at", "first", "every") if key in given]
    times = {key: _time(_part(k, key), key, given[key], scope, moving, is_map) for key in keys}
    return event._replace(first=times[keys[0]], every=times.get("every"))


def _condition(subject: Subject, text: str, scope: Mapping[str, Node], moving: Vector) -> Node:
    said = f", {shown(text)},"
    mask = Expression(text, subject).condition(scope)
    if mask is None:
        raise subject.fault(
            f'{said} is no condition. Write a comparison, such as "x >= 1". For a time, use at.'
        )
    if symbols_in([mask]).isdisjoint(moving):
        raise subject.fault(f"{said} uses no state and not t, so it never turns true. Compare a state.")
    return mask


def _time(
    subject: Subject, key: str, given: float | str, scope: Mapping[str, Node], moving: Vector, is_map: bool
) -> Node:
    said = f", {shown(given)},"
    time = Expression(str(given), subject).build(scope)
    if not symbols_in([time]).isdisjoint(moving):
        raise subject.fault(
            f"{said} uses a state or t. Give a number or an expression in the parameters, or use when."
        )
    if time.value is not None and (time.value < 0 or (key == "every" and time.value == 0)):
        raise subject.fault(
            f"{said} is too small. Give {'more than zero' if key == 'every' else 'zero or more'}."
        )
    if time.value is not None and is_map and not time.value.is_integer():
        raise subject.fault(f"{said} counts a map's iterations. Give a whole number.")
    return time
