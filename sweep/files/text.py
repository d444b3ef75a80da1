"""The one place where users' files are read and decoded."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep.errors import InputError, suggest

MOST_TEXT_BYTES = 4 * 2**20

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Start the message of any `InputError` raised inside with the file, key or line that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def as_path(given: object, what: str) -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"{repr(given)[:80]} is not the path of a {what}. Give a string or a Path.")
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
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    text = data.decode(encoding or "utf-8", errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _neighbour(path: Path) -> str:
    try:
        offer = suggest(path.name, os.listdir(path.parent))
    except OSError:
        offer = ""
    return offer if offer.startswith("Did you mean") else "Check the path."
