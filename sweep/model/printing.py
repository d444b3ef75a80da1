"""A model as the text of a model file."""

import re
from collections.abc import Mapping

from sweep.model.definition import INFERRED, Model, fields_of, is_inferred


def as_toml(model: Model, prefix: str = "", titles: Mapping[str, str] | None = None) -> str:
    """`prefix` goes before each heading, as "model." does in a spec. `titles` become comments."""
    fields = {key: value for key, value in fields_of(model).items() if value}
    fields |= {"nonnegative": INFERRED} if is_inferred(model) else {}
    lines = [toml_line(key, value) for key, value in fields.items() if not isinstance(value, dict | list)]
    for heading, table in fields.items():
        if isinstance(table, dict):
            lines += ["", f"[{prefix}{heading}]"]
            lines += [_entry(key, value, (titles or {}).get(key, "")) for key, value in table.items()]
    for event in fields.get("events", ()):
        changes = ", ".join(toml_line(key, value) for key, value in event.pop("set").items())
        lines += [
            "",
            f"[[{prefix}events]]",
            *(toml_line(key, value) for key, value in event.items()),
            f"set = {{ {changes} }}",
        ]
    return "\n".join(lines)


def _entry(key: str, value: object, title: str) -> str:
    comment = "".join(c if c.isprintable() else " " for c in title).strip()
    # TOML has no None.
    line = f"# {toml_key(key)} has no default" if value is None else toml_line(key, value)
    return f"{line}  # {comment}" if comment else line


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
