"""The one place where users' files are read and decoded."""

import codecs
import os
import re
import reprlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep.errors import InputError, suggest

MOST_TEXT_BYTES = 4 * 2**20
MINUS_SIGNS = (
    "\N{MINUS SIGN}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}\N{EN DASH}\N{EM DASH}\ufe63\uff0d"
)
INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff"

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950", "mac_roman"]
_SAMPLE_BYTES = 2**16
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
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"{shown(given)} is not the path of a {what}. Give a string or a Path.")
    return Path(os.path.expanduser(given))


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            # The size on record spares reading a huge file; a pipe has none.
            too_large = os.fstat(file.fileno()).st_size > most or len(data := file.read(most + 1)) > most
    except FileNotFoundError:
        raise InputError(f"There is no such file. {_neighbour(path)}") from None
    except OSError as error:
        raise InputError(f"The file cannot be read ({error.strerror}). Check the path.") from None
    if too_large:
        raise InputError(f"The file is over the limit of {most // 2**20} MiB. Check the path, or split it.")
    return data


def read_text(path: Path) -> str:
    """A spec or model file, with plain line ends."""
    return decode(read_bytes(path, MOST_TEXT_BYTES), path.name)


def decode(data: bytes, name: str) -> str:
    """Text with plain line ends. A code page has to be guessed, so that is done with a warning."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or _is_mostly_utf8(data):
            encoding = encoding or "utf-8"
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"Line {line} has a character that is not valid {encoding.upper()}. "
                "Retype it, or save the file again as UTF-8."
            ) from None
        text = "\0" if b"\0" in data else _from_code_page(data, error.start, name)
    if "\0" in text:
        raise InputError("This is not a text file. Check the path, or save it as plain text in UTF-8.")
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows in the zero byte of each ASCII character.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    """Read as a code page for the sake of one stray byte, all its other accents would be garbled."""
    text = data.decode("utf-8", "replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - faults > 2 * faults


def _from_code_page(data: bytes, first_fault: int, name: str) -> str:
    start = max(data.rfind(b"\n", 0, first_fault), data.rfind(b"\r", 0, first_fault)) + 1
    lines = data[start : start + _SAMPLE_BYTES].splitlines()
    encoding = _likeliest_code_page(b"\n".join(line for line in lines if not line.isascii()))
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        raise InputError("The file is not UTF-8, and its code page is unclear. Save it as UTF-8.") from None
    example = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)
    warnings.warn(
        f"{name} is not UTF-8. It was read as {encoding}, which gives {example[0] if example else ''!r}. "
        "If that looks wrong, save the file as UTF-8.",
        stacklevel=2,
    )
    return text


def _likeliest_code_page(sample: bytes) -> str:
    """Detection is unreliable on a few words, so Western European stands wherever it reads like words."""
    western = sample.decode(_WESTERN, "replace")
    if not re.search(r"\ufffd|[^\0-\x7f]{3}", western):
        return _WESTERN
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else _WESTERN


def _neighbour(path: Path) -> str:
    try:
        offer = suggest(path.name, os.listdir(path.parent))
    except OSError:
        offer = ""
    return offer if offer.startswith("Did you mean") else "Check the path."
