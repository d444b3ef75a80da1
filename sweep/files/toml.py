"""TOML files."""

import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from sweep.errors import InputError, suggest
from sweep.files.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{error}.") from None


def check_keys(given: Iterable[str], known: Collection[str]) -> None:
    for key in given:
        if key not in known:
            raise InputError(f"Unknown key {key[:80]!r}. {suggest(key, known)}")
