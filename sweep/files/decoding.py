"""The one place where users' files are read and decoded."""

import json
import os
import re
import reprlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import chardetng_py

from sweep.errors import InputError, suggest
from sweep.urls import local_path, without_secrets

MOST_TEXT_BYTES = 4 * 2**20
MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"  # with the hyphens and dashes
INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff"

# Every detector takes some Western words, such as µM, for another script. So it is asked only about text
# with three accents in a row, or a byte that the Western code page lacks.
_NOT_WESTERN, _LINES_SAMPLED = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|\x83.\x83"), 1000
_CODECS = {"Shift_JIS": "cp932", "EUC-KR": "cp949", "Big5": "cp950"}  # Python's own lack Windows' additions.
_BRIEF = reprlib.Repr()
_BRIEF.maxstring, _BRIEF.maxother, _BRIEF.maxlevel = 80, 80, 2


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
    encoding: str = json.detect_encoding(data)  # By the byte-order mark, or the zero bytes of wide text.
    if b"\0" in data and (encoding == "utf-8" or data.count(0) < len(data) / 100):
        data, encoding = b"\0", "utf-8"
    elif encoding == "utf-8" and not _is_meant_as_utf8(data):
        sample = b"".join([line + b"\n" for line in data.splitlines() if not line.isascii()][:_LINES_SAMPLED])
        encoding = chardetng_py.detect(sample) if _NOT_WESTERN.search(sample) else "windows-1252"
    try:
        text = data.decode(_CODECS.get(encoding, encoding))
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        fault = f"Line {line} has a character that is not valid {encoding.upper().removesuffix('-SIG')}"
        raise InputError(f"{fault}. Retype it, or save the file again as UTF-8.") from None
    if "\0" in text:
        raise InputError("This is not a text file. Check the path, or save it as plain text in UTF-8.")
    if not encoding.startswith("utf") and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        guess = f"{name} is not UTF-8. It was read as {encoding}, which gives {word[0]!r}"
        warnings.warn(f"{guess}. If that looks wrong, save the file as UTF-8.", stacklevel=2)
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _is_meant_as_utf8(data: bytes) -> bool:
    """Read in a code page for the sake of a stray byte, all its other accents would be garbled."""
    text = data.decode("utf-8", "replace")
    if not (faults := text.count("\ufffd")):
        return True
    accents, others = (len(re.findall(kind, text)) for kind in (r"[\xa0-\xff]", r"[^\0-\x7f]"))
    return accents >= faults or others > 3 * faults
