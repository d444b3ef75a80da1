"""Matches a table's headers to a model's names."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sweep.errors import InputError, suggest
from sweep.files.decoding import naming, shown
from sweep.model.notation import NAME, plain
from sweep.tables.column_kinds import Content
from sweep.tables.reading import CONTENT


def match_columns(
    values: Mapping[str, Any], names: Iterable[str], wanted: Iterable[str] = ()
) -> dict[str, Any]:
    """`values`, with each table column under the one of `names` that its header can only mean.

    A numeric column that matches none only labels the sets, with a warning, unless an expression uses it.
    `wanted` are the names that outputs use.
    """
    known = dict.fromkeys(names)
    used = {word for value in values.values() if isinstance(value, str) for word in re.findall(NAME, value)}
    needed = {*known, *used, *wanted}
    values = _without_comment_marks(values, needed)
    tables = _tables_of(values)
    unclaimed: dict[str, list[str]] = {}
    for name in (name for name in known if name not in tables):
        unclaimed.setdefault(_folded(name), []).append(name)
    matched: dict[str, Any] = {}
    for key, value in values.items():
        if key not in tables:
            matched[key] = value
            continue
        own = value.encoding.get(CONTENT) or Content(key, value.values, None, None, value.dtype.kind == "f")
        with naming(tables[key]):
            name, *others = [key] if key in known else unclaimed.get(_folded(key), [key])
            if others:
                raise InputError(f"Column {shown(key)} could mean {name} or {others[0]}. Spell it exactly.")
            if name != key and (name in values or name in matched):
                raise InputError(f"Column {shown(key)} gives {name}, which is given twice. Remove one.")
            # 1.1 and 1.10 are one number to an equation, and otherwise two codes.
            meant = own.numbers if name in needed else own.labels
            matched[name] = value if meant is None or meant is own.values else _as_meant(value, own, meant)
            if name in known and matched[name].dtype.kind in "OUT":
                cell = own.first_text or f"Column {shown(key)} holds text"
                raise InputError(f"{cell}, but the model's {name} needs a number. Give one, or rename it.")
        if name not in needed and own.is_numeric:
            offer = suggest(re.split(r"[(\[]", key)[0].strip(), known)  # without its unit
            unused = f"column {shown(key)} is no parameter or state of the model, so it only labels the sets"
            warnings.warn(f"{tables[key]}: {unused}. {offer}", stacklevel=2)
    return matched


def _as_meant(column: Any, content: Content, meant: Any) -> Any:
    """The user may have sliced or changed the column since it was read."""
    if np.array_equal(column.values, content.values):
        return column.copy(data=meant)
    by_cell = dict(zip(content.values, meant, strict=True))
    cells = [by_cell.get(cell, cell) for cell in column.values.flat]
    return column.copy(data=np.reshape(cells, column.shape))


def _tables_of(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: own.attrs["table"] for key, own in values.items() if "table" in getattr(own, "attrs", ())}


def _without_comment_marks(values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """A header that starts with % is a MATLAB comment if one of `names` follows. "% cover" is a name."""
    firsts = {table: key for key, table in reversed(_tables_of(values).items())}.values()
    meant = set(map(_folded, names))
    bare = {key: key[1:].strip() for key in firsts if key.startswith("%") and _folded(key[1:]) in meant}
    return {key if bare.get(key, key) in values else bare[key]: own for key, own in values.items()}


def _folded(name: str) -> str:
    return plain(name).casefold().replace(" ", "")
