"""How a model shows itself: as text, and typeset in a notebook."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweep.model.fields import EVENT_FLAGS
from sweep.model.typesetting import aligned, typeset, typeset_name

_MOST_LINES, _MOST_VALUES, _WIDEST = 30, 40, 200
# A browser takes seconds over more.
_MOST_TYPESET = 6000


def as_text(fields: Mapping[str, Any]) -> str:
    left = "d{}/dt" if fields["kind"] == "flow" else "{}(t + 1)"
    lines = [f"{left.format(state)} = {text}" for state, text in fields["equations"].items()]
    lines += [f"{name} = {text}" for name, text in fields["definitions"].items()]
    for event in fields.get("events", ()):
        timing = ", ".join(f"{key} {own}" for key, own in event.items() if key != "set")
        lines.append(f"{timing}: " + ", ".join(f"{name} = {text}" for name, text in event["set"].items()))
    lines = [line if len(line) <= _WIDEST else f"{line[: _WIDEST - 3]}..." for line in lines]
    lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES:,} more"] * (len(lines) > _MOST_LINES)
    for key in (key for key in ("parameters", "initial") if fields[key]):
        values = [name if own is None else f"{name} = {_value(own)}" for name, own in fields[key].items()]
        lines.append(f"{key}: {', '.join(values[:_MOST_VALUES])}{', ...' * (len(values) > _MOST_VALUES)}")
    return "\n  ".join(
        [f"Model {fields['name']!r} ({fields['kind']})", *(" ".join(own.split()) for own in lines)]
    )


def _value(default: float | str) -> str:
    return default[:_WIDEST] if isinstance(default, str) else f"{default:.15g}"


def as_latex(fields: Mapping[str, Any]) -> str | None:
    """None for a large model, which a notebook then shows as text."""
    if sum(map(len, (*fields["equations"].values(), *fields["definitions"].values()))) > _MOST_TYPESET:
        return None
    return aligned(_lines(fields))


def _lines(fields: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    left = r"\frac{d %s}{dt}" if fields["kind"] == "flow" else "%s(t + 1)"
    yield from ((left % typeset_name(x), f"= {typeset(text)}") for x, text in fields["equations"].items())
    yield from ((typeset_name(name), f"= {typeset(text)}") for name, text in fields["definitions"].items())
    for event in fields.get("events", ()):
        timing = (
            rf"\text{{{key} }} {typeset(event[key])}" for key in event if key not in ("set", *EVENT_FLAGS)
        )
        changes = (rf"{typeset_name(name)} \leftarrow {typeset(text)}" for name, text in event["set"].items())
        yield r",\ ".join(timing), ": " + r",\ ".join(changes)
    known = [(name, own) for name, own in fields["parameters"].items() if own is not None][:_MOST_VALUES]
    values = [f"{typeset_name(name)} = {typeset(own)}" for name, own in known]
    yield from (("", r"\quad " + r",\ ".join(values[k : k + 6])) for k in range(0, len(values), 6))
