"""A model as the text of a model file."""

import re

from sweep.model.definition import Model, fields_of


def as_toml(model: Model) -> str:
    fields = {key: value for key, value in fields_of(model).items() if value}
    lines = [_line(key, value) for key, value in fields.items() if not isinstance(value, dict | list)]
    for heading, table in fields.items():
        if isinstance(table, dict):
            lines += ["", f"[{heading}]", *(_line(key, value) for key, value in table.items())]
    for event in fields.get("events", ()):
        changes = ", ".join(_line(key, value) for key, value in event.pop("set").items())
        lines += [
            "",
            "[[events]]",
            *(_line(key, value) for key, value in event.items()),
            f"set = {{ {changes} }}",
        ]
    return "\n".join(lines)


def _line(key: str, value: object) -> str:
    name = key if re.fullmatch(r"\w+", key, re.ASCII) else _quoted(key)
    return f"{name} = {_quoted(value) if isinstance(value, str) else repr(value).lower()}"


def _quoted(text: str) -> str:
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text) + '"'
