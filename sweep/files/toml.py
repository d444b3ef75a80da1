"""TOML files as people type them."""

import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from sweep.errors import NO_DEVICE_KEY, InputError, suggest
from sweep.files.decoding import INVISIBLE, MINUS_SIGNS, read_text, shown

_DEEPEST = 32
_LONGEST_WORD = 200
# The four kinds of string, and comments. An unclosed one still matches, to keep the search linear.
_VERBATIM = (
    r'"{3}(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|'
    r"'{3}(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+"
)
_PIECE = re.compile(
    rf"(?P<verbatim>{_VERBATIM})"
    r"|[“”„‘’](?P<curly>[^“”‘’\"\\\n]*+)[“”‘’]"
    r"|(?P<key>[\w\u0300-\u036f]++)(?=[^\S\n]*+=)"
    r"|(?P<point>(?:\d++\.(?!\d)|\.\d++)(?=[eE][-+\d]|[\s,\]}#]|$))"
    r"|(?P<word>\w++(?:\.\w++)?)"
    r"|(?P<other>[^\0-\x7f])",
    re.DOTALL,
)
_PATH = re.compile(r'^([ \t]*+(?:model|table)[ \t]*+=[ \t]*+)("[^"\n]*+")', re.MULTILINE)
# What the line at fault looks like, and the mend. The first that matches is given.
_MENDS = (
    (r"^[^=\"'#]*[/'(][^=\"]*=", 'Write an equation under the bare name of its state, as x = "...".'),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write decimals with a point."),
    (r"(?i:=\s*(true|false)\b)", "Write true and false in lower case."),
    (r"^[^=\[]*$|^[^=]*:", "Write each setting as name = value, and start comments with #."),
    (r"=\s*[^\s\"'\[{][^\"']*$", "Give a plain number, or put text and expressions in quotes."),
    (r"\\", "Put text with backslashes in single quotes."),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = _PATH.sub(_keep_backslashes, read_text(path))
    _check_lengths(re.sub(_VERBATIM, "s ", text, flags=re.DOTALL))
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_PIECE.sub(_as_toml, text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None
    except RecursionError:
        raise InputError("Lists or tables are nested too deeply. Remove the extra brackets.") from None


def check_keys(given: Mapping[str, object], known: Collection[str]) -> None:
    for key in (key for key in given if key not in known):
        raise InputError(
            NO_DEVICE_KEY if key == "device" else f"Unknown key {shown(key)}. {suggest(key, known)}"
        )


def check_placing(document: Mapping[str, object], top_level: Mapping[str, type | tuple[type, ...]]) -> None:
    """Catch a top-level key that was typed below a [table], where TOML makes it part of that table."""
    for heading, table in document.items():
        for key, value in table.items() if isinstance(table, dict) else ():
            if key in top_level and key not in document and isinstance(value, top_level[key]):
                raise InputError(f"{key} is under [{heading}]. Move its line above the first [table].")


def _check_lengths(unquoted: str) -> None:
    # The time that tomllib takes grows with the square of a dotted key's length.
    if re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_DEEPEST}}}", unquoted):
        raise InputError(f"A key has over {_DEEPEST} dotted parts, which is the limit. Shorten it.")
    # Every integer that passes fits in a float.
    if word := re.search(rf"\b\w{{{_LONGEST_WORD + 1}}}", unquoted):
        limit = f"the limit of {_LONGEST_WORD} characters for a word"
        raise InputError(f"{word[0][:20]}... is over {limit}. Shorten it.")


def _keep_backslashes(line: re.Match[str]) -> str:
    """In a Windows path such as "data\\table.csv", a backslash starts no escape."""
    escapes = r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}|\\"
    return line[1] + re.sub(escapes, lambda found: found[0] if len(found[0]) > 1 else "\\\\", line[2])


def _as_toml(piece: re.Match[str]) -> str:
    """What has only one reading but is not TOML: α = .5, a pasted minus or space, curly quotes."""
    text = piece[0]
    match piece.lastgroup:
        case "curly":
            return f'"{piece["curly"]}"'
        case "key" if not text.isascii():
            return f'"{text}"'
        case "point":
            return f"0{text}" if text.startswith(".") else f"{text}0"
        case "other":
            return "-" if text in MINUS_SIGNS else "" if text in INVISIBLE else re.sub(r"\s", " ", text)
    return text


def _explain(message: str, text: str) -> str:
    cause, _, place = message.rpartition(" (at ")
    lines = text.rstrip().split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    if re.search("overwrite|twice|Duplicate|redefine", cause):
        return f"Line {number}, {shown(line)}, repeats a name. Give each key and [table] once."
    mends = (mend for pattern, mend in _MENDS if re.search(pattern, line[:500]))
    fallback = "Check the quotes, brackets and commas here and on the line before."
    mend = fallback if cause.startswith(("Unclosed", "Unterminated")) else next(mends, fallback)
    return f"Line {number}, {shown(line)}, is not valid TOML ({cause[:80]}). {mend}"
