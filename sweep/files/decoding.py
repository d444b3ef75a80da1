"""The one place where users' files are read and decoded."""

import os
import re
import reprlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sweep.errors import InputError, suggest
from sweep.urls import local_path, without_secrets

MOST_TEXT_BYTES = 4 * 2**20
MINUS_SIGNS = (
    "\N{MINUS SIGN}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}\N{EN DASH}\N{EM DASH}\ufe63\uff0d"
)
INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff"

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# With Central European, Mac Roman, Korean or Big5 among them, words such as Coruña or µM are often misread.
_CODE_PAGES = ("cp1252", "cp1251", "cp1253", "cp1254", "cp932", "gb18030")
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80
_BRIEF.maxlevel = 2


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Start the message of any `InputError` raised inside with the file, key or line that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place if str(place).isprintable() else shown(str(place))}: {error}") from None


def shown(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    try:
        return _BRIEF.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"


def as_path(given: object, what: str) -> Path:
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if isinstance(text, str) and (path := local_path(text)) is None:
        raise InputError(f"{shown(without_secrets(text))} is not on this machine. Give the path of a {what}.")
    if not isinstance(text, str) or path is None or "\0" in path:
        raise InputError(f"{shown(given)} is not the path of a {what}. Give a string or a Path.")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            # The size on record spares reading a huge file; a pipe has none.
            too_large = os.fstat(file.fileno()).st_size > most or len(data := file.read(most + 1)) > most
    except FileNotFoundError:
        offer = suggest(path.name, (own.name for own in path.parent.glob("*")))
        mend = offer if offer.startswith("Did you mean") else "Check the path."
        raise InputError(f"There is no such file. {mend}") from None
    except OSError as error:
        raise InputError(f"The file cannot be read ({error.strerror}). Check the path.") from None
    if too_large:
        raise InputError(f"The file is over the limit of {most // 2**20} MiB. Check the path, or split it.")
    return data


def read_text(path: Path) -> str:
    """A spec or model file, with plain line ends."""
    return decode(read_bytes(path, MOST_TEXT_BYTES), path.name)


def decode(data: bytes, name: str) -> str:
    """Text with plain line ends. A code page can only be guessed, so the user is told of the guess."""
    import chardet

    options: Any = {"include_encodings": _UNICODE + _CODE_PAGES, "compat_names": False}
    # DOS programs end a file with Ctrl-Z.
    encoding = chardet.detect(data.rstrip(b"\x1a"), max_bytes=len(data) + 1, **options)["encoding"]
    try:
        text = data.decode(encoding) if encoding else "\0"
    except UnicodeDecodeError as error:
        raise InputError(f"Byte {error.start + 1:,} is not valid {encoding}. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError("This is not a text file. Check the path, or save it as plain text in UTF-8.")
    if encoding not in _UNICODE and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        warnings.warn(
            f"{name} is not UTF-8. It was read as {encoding}, which gives {word[0]!r}. "
            "If that looks wrong, save the file as UTF-8.",
            stacklevel=2,
        )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
