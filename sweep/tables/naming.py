"""Matches a table's headers to a model's names."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from sweep.errors import InputError, suggest
from sweep.files.decoding import naming, shown
from sweep.model.notation import NAME, plain
from sweep.tables.reading import FIRST_TEXT_CELL


def match_columns(
    values: Mapping[str, Any], names: Iterable[str], wanted: Iterable[str] = ()
) -> dict[str, Any]:
    """`values`, with each table column under the one of `names` that its header can only mean.

    A numeric column that matches none stays as it is, with a warning unless an expression uses it.
    `wanted` are the names that outputs use.
    """
    known = dict.fromkeys(names)
    used = {word for value in values.values() if isinstance(value, str) for word in re.findall(NAME, value)}
    values = _without_comment_marks(values, {*known, *used, *wanted})
    tables = _tables_of(values)
    unclaimed: dict[str, list[str]] = {}
    for name in known:
        if name not in tables:
            unclaimed.setdefault(_folded(name), []).append(name)
    matched: dict[str, Any] = {}
    for key, value in values.items():
        if key not in tables:
            matched[key] = value
            continue
        with naming(tables[key]):
            name = key if key in known else _only(key, unclaimed.get(_folded(key), [key]))
            if name != key and (name in values or name in matched):
                raise InputError(f"Column {shown(key)} gives {name}, which is given twice. Remove one.")
            if name in known and value.dtype.kind in "OUT":
                cell = value.encoding.get(FIRST_TEXT_CELL, f"Column {shown(key)} holds text")
                raise InputError(
                    f"{cell}, but the model's {name} needs a number. Give one, or rename the column."
                )
        if name not in known and name not in used and value.dtype.kind not in "OUT":
            _warn_unmatched(tables[key], key, known)
        matched[name] = value
    return matched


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


def _only(header: str, candidates: list[str]) -> str:
    if len(candidates) > 1:
        raise InputError(f"Column {shown(header)} could mean {' or '.join(candidates)}. Spell it exactly.")
    return candidates[0]


def _warn_unmatched(table: str, header: str, known: Iterable[str]) -> None:
    without_unit = re.split(r"[(\[]", header)[0].strip()
    warnings.warn(
        f"{table}: column {shown(header)} is no parameter or state of the model, so it only labels the sets. "
        f"{suggest(without_unit, known)}",
        stacklevel=3,
    )
