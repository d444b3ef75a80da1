"""From the text of an .ode file to its lines: continued ones joined, comments cut off, and files included."""

import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from sweep.errors import InputError
from sweep.files.decoding import MOST_TEXT_BYTES, naming, read_text, shown
from sweep.model.notation import plain, typed

# An array repeats its line's fault for each member, and a file of prose has one on every line.
_NOTES_A_LINE, _MOST_NOTED_LINES = 3, 30
# Far above real use. They stop files that include each other, or name one large table many times.
_MOST_FILES, _MOST_CHARACTERS = 100, 2 * MOST_TEXT_BYTES
# A remark may follow the backslash.
_CONTINUED = re.compile(r'([^#%"\\]*+)\\++\s*+[#%].*')


class Line(NamedTuple):
    """`place` is "line 3", or the like. One that an array has made is `repeated`."""

    place: str
    text: str
    comment: str = ""
    repeated: bool = False
    is_indented: bool = False


@dataclass
class Notes:
    """Warnings by their place. They wait until the file is read, so that a bad file gets one message."""

    found: dict[str, list[str]] = field(default_factory=dict)

    def add(self, place: str, text: str) -> None:
        if len(own := self.found.setdefault(place, [])) < _NOTES_A_LINE and text not in own:
            own.append(text)

    def give(self, file: str) -> None:
        places = sorted(self.found, key=lambda place: int(place.split()[1]))
        for place in places[:_MOST_NOTED_LINES]:
            warnings.warn(f"{file}, {place}: {' '.join(self.found[place])}", stacklevel=4)
        if (more := len(places) - _MOST_NOTED_LINES) > 0:
            warnings.warn(f"{file} has {more:,} more lines like those. Mend those to see them.", stacklevel=4)


@dataclass
class Folder:
    """The model's folder. Nothing outside it is read, since a model may come from anyone."""

    path: Path
    files_read: int = 0
    characters_read: int = 0

    def locate(self, name: str) -> Path:
        given, home = PureWindowsPath(name), Path(os.path.realpath(self.path))
        if not given.anchor and ".." not in given.parts:
            path = Path(os.path.realpath(home.joinpath(*given.parts)))
            if path.is_relative_to(home):
                return path
        raise InputError("This path leaves the model's folder. Copy the file there, and give only its name.")

    def has(self, name: str) -> bool:
        try:
            return os.path.exists(self.locate(name))
        except InputError:
            return False

    def read(self, name: str) -> str:
        with naming(shown(name)):
            path = self.locate(name)
            # Opening a pipe would wait for ever.
            if os.path.exists(path) and not os.path.isfile(path):
                raise InputError("This is no ordinary file. Check the path.")
            text = read_text(path)
        self.files_read += 1
        self.characters_read += len(text)
        if self.files_read > _MOST_FILES or self.characters_read > _MOST_CHARACTERS:
            raise InputError(
                f"The model reads over {_MOST_FILES} files or {_MOST_CHARACTERS // 2**20} MiB, which is the "
                "limit. Name fewer, and check that none includes itself."
            )
        return text


def folded(name: str) -> str:
    return plain(name).lower()


def unquoted(file: str) -> str:
    """From version 8 on, XPPAUT takes a file's name in quotes, and ignores what follows them."""
    return "".join(file.split('"')[:2])


def unsupported(feature: str) -> str:
    return (
        f"uses {feature}, which sweep does not support. "
        "Rewrite it with plain differential equations or maps, or remove it."
    )


def lines_of(text: str, folder: Folder, notes: Notes, included: str = "") -> Iterator[Line]:
    """A line that is only % is kept, as it ends a block. Others that start so are comments."""
    swallowed = 0
    for first, last, written in _joined(text):
        place, whole = f"line {first}" + (f" of {shown(included)}" if included else ""), written.strip()
        if included and re.match(r"#?done\s*+$", whole, re.IGNORECASE):
            return
        if whole.startswith("#include "):
            yield from _included(unquoted(whole.removeprefix("#include").strip()), place, folder, notes)
        code, _, comment = typed(whole).partition("#")
        if re.match(r"%(?!\s*+\[)", code):
            yield Line(place, "%")
        elif code.strip() and not code.lstrip().startswith('"'):
            if first == swallowed:
                notes.add(
                    place, "XPPAUT loses this line to the backslash in the comment above. Here it is read."
                )
            yield Line(place, code.strip(), comment, is_indented=written[0].isspace())
        swallowed = last + 1 if whole[0] in '#%"' and "\\" in whole else 0


def _included(name: str, place: str, folder: Folder, notes: Notes) -> Iterator[Line]:
    if " " in name and "." not in name.rstrip(".") and not folder.has(name):
        notes.add(place, f"There is no file {shown(name)} to include, so this is taken for a comment.")
        return
    with naming(place):
        text = folder.read(name)
    yield from lines_of(text, folder, notes, name)


def _joined(text: str) -> Iterator[tuple[int, int, str]]:
    """With the numbers of the first and last lines of each."""
    pieces: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], 1):
        continued = _CONTINUED.fullmatch(line)
        pieces.append(continued[1] if continued else line.rstrip().rstrip("\\"))
        if not continued and not line.rstrip().endswith("\\"):
            if (whole := "".join(pieces)).strip():
                yield number + 1 - len(pieces), number, whole
            pieces = []
