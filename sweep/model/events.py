"""A model's events, from their text to graphs."""

from collections.abc import Mapping, Sequence
from typing import Any

from sweep.errors import InputError, suggest
from sweep.files.text import shown
from sweep.model.expressions import Expression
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
    built = tuple(_built(f"Event {k}", event, scope, states, is_map) for k, event in enumerate(events, 1))
    for k, (given, event) in enumerate(zip(events, built, strict=True), 1):
        if event.when is not None and not is_map and _is_fleeting(event.when, flowing, scope["t"]):
            raise InputError(
                f"Event {k}'s when, {shown(given['when'])}, asks for equality, which a flow passes in no "
                "time. Use >= or <=, or at for a time."
            )
    return built


def _is_fleeting(mask: Node, flowing: Vector, time: Node) -> bool:
    return not symbols_in(locked((), [mask], flowing, time).conditions).isdisjoint((*flowing, time))


def _built(
    place: str, given: Mapping[str, Any], scope: Mapping[str, Node], states: Mapping[str, Node], is_map: bool
) -> Event:
    after = {state: state for state in states.values()}
    for name, text in given["set"].items():
        if name not in states:
            mend = "To change it, make it a state whose equation keeps it constant."
            mend = mend if name in scope else suggest(name, states)
            raise InputError(f"{place} sets {shown(name)}, which is no state. {mend}")
        after[states[name]] = Expression(text, f"{place}'s new {name}").build(scope)
    moving = (*states.values(), scope["t"])
    event = Event(tuple(after.values()), **{key: given[key] for key in EVENT_FLAGS if key in given})
    if "when" in given:
        return event._replace(when=_condition(place, str(given["when"]), scope, moving))
    keys = [key for key in ("at", "first", "every") if key in given]
    times = {key: _time(place, key, given[key], scope, moving, is_map) for key in keys}
    return event._replace(first=times[keys[0]], every=times.get("every"))


def _condition(place: str, text: str, scope: Mapping[str, Node], moving: Vector) -> Node:
    said = f"{place}'s when, {shown(text)},"
    mask = Expression(text, f"{place}'s when").condition(scope)
    if mask is None:
        raise InputError(f'{said} is no condition. Write a comparison, such as "x >= 1". For a time, use at.')
    if symbols_in([mask]).isdisjoint(moving):
        raise InputError(f"{said} uses no state and not t, so it never turns true. Compare a state.")
    return mask


def _time(
    place: str,
    key: str,
    given: float | str,
    scope: Mapping[str, Node],
    moving: tuple[Node, ...],
    is_map: bool,
) -> Node:
    said = f"{place}'s {key}, {shown(given)},"
    time = Expression(str(given), f"{place}'s {key}").build(scope)
    if not symbols_in([time]).isdisjoint(moving):
        raise InputError(
            f"{said} uses a state or t. Give a number or an expression in the parameters, or use when."
        )
    if time.value is not None and (time.value < 0 or (key == "every" and time.value == 0)):
        raise InputError(
            f"{said} is too small. Give {'more than zero' if key == 'every' else 'zero or more'}."
        )
    if time.value is not None and is_map and not time.value.is_integer():
        raise InputError(f"{said} counts a map's iterations. Give a whole number.")
    return time
