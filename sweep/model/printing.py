"""A model as the text of a model file."""

import re

from sweep.model.definition import Model, fields_of


def as_toml(model: Model, prefix: str = "") -> str:
    """`prefix` goes before each heading, as "model." does in a spec."""
    fields = {key: value for key, value in fields_of(model).items() if value}
    lines = [toml_line(key, value) for key, value in fields.items() if not isinstance(value, dict | list)]
    for heading, table in fields.items():
        if isinstance(table, dict):
            lines += ["", f"[{prefix}{heading}]", *(toml_line(key, value) for key, value in table.items())]
    for event in fields.get("events", ()):
        changes = ", ".join(toml_line(key, value) for key, value in event.pop("set").items())
        lines += [
            "",
            f"[[{prefix}events]]",
            *(toml_line(key, value) for key, value in event.items()),
            f"set = {{ {changes} }}",
        ]
    return "\n".join(lines)


def toml_line(key: str, value: object) -> str:
    return f"{toml_key(key)} = {_value(value)}"


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"\w+", key, re.ASCII) else _quoted(key)


def _value(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return _quoted(value) if isinstance(value, str) else repr(value).lower()


def _quoted(text: str) -> str:
    return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in text) + '"'
