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

# On a few words every detector takes some Western files for others. So it gets only those with a byte that
# Windows-1252 lacks, three accents in a row, or what Central European, Turkish or katakana letters look like.
_FOREIGN = r"\ufffd|(?!.[”\xa0])[^\0-\x7f]{3}|[£¥¯¹¼¾ŸŠšŽž][a-zà-ÿ]|[a-ln-z][³¹¾¿]|Ý|ð\w?\w?ý|\Bþ[^i]|ƒ.ƒ"
_MAC_ACCENT = re.compile(r"\ufffd|[a-z][ˆŠ‹ŒŽ˜Ÿ§]|[‡ˆ‹˜][a-z]")  # The detector does not know Mac Roman.
_UTF8_ACCENT = re.compile(rb"[\xc2\xc3][\x80-\xbf]|[\xc4\xc5][\x80-\x9f]|\xe2\x80")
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
    encoding, even, odd = json.detect_encoding(data), data[:4096:2].count(0), data[1:4096:2].count(0)
    if encoding in ("utf-8", "utf-16-le", "utf-16-be"):  # With no mark, two bytes are too few to go by.
        is_wide = max(even, odd) > len(data[:4096]) / 8 + 4 * min(even, odd)
        encoding = ("utf-16-le" if odd > even else "utf-16-be") if is_wide else "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or not (text := "\0" if b"\0" in data else _from_code_page(data, name)):
            line = error.object[: error.start].decode(error.encoding).count("\n") + 1
            fault = f"Line {line} has a character that is not valid {error.encoding.upper()}"
            raise InputError(f"{fault}. Retype it, or save the file again as UTF-8.") from None
    if "\0" in text:
        raise InputError("This is not a text file. Check the path, or save it as plain text in UTF-8.")
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _from_code_page(data: bytes, name: str) -> str:
    """Empty if none fits, or for UTF-8 with a stray byte, whose other accents a code page would garble."""
    lines = [line for line in data.splitlines(keepends=True) if not line.isascii()]
    sample = b"".join(lines[:: len(lines) // 1000 + 1]) + b"\n"
    western, utf8 = sample.decode("cp1252", "replace"), sample.decode("utf-8", "replace")
    page = chardetng_py.detect(sample) if re.search(_FOREIGN, western) else "windows-1252"
    is_utf8 = len(re.findall(r"[^\0-\x7f]", utf8)) > 3 * utf8.count("\ufffd")
    is_utf8 |= page == "windows-1252" and bool(_UTF8_ACCENT.search(sample))
    page = "mac-roman" if page == "windows-1252" and _MAC_ACCENT.search(western) else _CODECS.get(page, page)
    if is_utf8 or "\ufffd" in (text := data.decode(page, "replace")):
        return ""
    word = re.findall(r"\w{0,20}[^\0-\x7f]\w{0,20}", lines[0].decode(page))[0]
    guess = f"{name} is not UTF-8. It was read as {page}, which gives {word!r}"
    warnings.warn(f"{guess}. If that looks wrong, save the file as UTF-8.", stacklevel=3)
    return text
