"""Arrays, which XPPAUT writes out as text: u[1..3]'=u[j-1] is three lines, the first of them u1'=u0."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from sweep.errors import InputError
from sweep.files.decoding import naming, shown
from sweep.model.limits import LONGEST_MODEL, MOST_NAMES
from sweep.model.xppaut.lines import Line, Notes

RANGE = re.compile(r"\[\s*+(-?\d{1,9})\s*+\.{2,3}\s*+(-?\d{1,9})\s*+\]")
_SUBSCRIPT = re.compile(r"j(?:([-+*])(\d{1,9}))?|(-?\d{1,9})")
# A name may have lines for its equation, its start and an event. Subscripts shrink when written out.
_MOST_LINES, _MOST_CHARACTERS = 3 * MOST_NAMES, 2 * LONGEST_MODEL


@dataclass
class Arrays:
    """Keeps count of what it has written out."""

    notes: Notes
    lines: int = 0
    characters: int = 0

    def written_out(self, line: Line, index: int | None = None) -> Iterator[Line]:
        """`index` is that of the block which the line is in."""
        if "[" not in line.text:
            yield line
            return
        with naming(line.place):
            text, indices = self._with_indices(line) if index is None else (line.text, [index])
            self.count(len(indices) if index is None else 0, [line])
            texts = [re.sub(r"\[([^][]*+)\]", partial(_subscript, j), text) for j in indices]
            if "[" in texts[0]:
                raise InputError("A subscript of an array is not closed. Add the ].")
        yield from (line._replace(text=own, repeated=True) for own in texts)

    def count(self, times: int, lines: list[Line]) -> None:
        self.lines += times * len(lines)
        self.characters += times * sum(len(line.text) + len(line.comment) for line in lines)
        if self.lines > _MOST_LINES or self.characters > _MOST_CHARACTERS:
            raise InputError(
                f"The arrays are over the limit of {_MOST_LINES:,} lines or {_MOST_CHARACTERS:,} characters "
                "once they are written out. Make them shorter."
            )

    def _with_indices(self, line: Line) -> tuple[str, range | list[None]]:
        ranges = list(RANGE.finditer(line.text))
        if not ranges:
            return line.text, [None]
        if len(ranges) > 1:
            self.notes.add(
                line.place,
                "XPPAUT runs through only the last range on a line, and takes the first member of any other. "
                "Give each range its own line.",
            )
        before, after = line.text[: ranges[-1].start()], line.text[ranges[-1].end() :]
        return RANGE.sub(r"[\1]", before) + "[j]" + after, _indices(ranges[-1])


def with_blocks_repeated(lines: Iterator[Line], arrays: Arrays) -> Iterator[tuple[Line, int | None]]:
    """The lines between %[1..3] and % come once for each index."""
    for line in lines:
        if not line.text.startswith("%"):
            yield line, None
        elif found := RANGE.match(line.text[1:].lstrip()):
            block = _block(line, lines)
            with naming(line.place):
                arrays.count(len(_indices(found)), block or [line])
            yield from ((own, index) for index in _indices(found) for own in block)
        elif ".." in line.text:
            raise InputError(f"{line.place}: {_bad_subscript(line.text.strip('%[] '))}")


def _block(first: Line, lines: Iterator[Line]) -> list[Line]:
    block: list[Line] = []
    for line in lines:
        if line.text == "%":
            return block
        if line.text.startswith("%"):
            break
        block.append(line)
    raise InputError(f"{first.place}: This block of arrays is not closed. End it with a line that is only %.")


def _indices(found: re.Match[str]) -> range:
    first, last = int(found[1]), int(found[2])
    return range(first, last + 1) if first <= last else range(first, last - 1, -1)


def _subscript(j: int | None, bracket: re.Match[str]) -> str:
    text = bracket[1]
    found = _SUBSCRIPT.fullmatch("".join(text.split()))
    # XPPAUT reads [ j] as 0.
    if not found or not (found[3] or text.startswith("j")):
        raise InputError(_bad_subscript(text))
    if found[3]:
        return str(int(found[3]))
    if j is None:
        raise InputError("The line has [j], but is no array. Give it a range, as in u[1..5]'=-u[j].")
    value = j * int(found[2]) if found[1] == "*" else j + int(found[1] + found[2] if found[1] else 0)
    before, after = bracket.string[: bracket.start()].rstrip(), bracket.string[bracket.end() :].lstrip()
    # XPPAUT refuses two signs in a row, and here the second would not go into the power.
    if value < 0 and before.endswith(tuple("+-*/^")) and after.startswith(("^", "**")):
        raise InputError(f"[{text}] is {value}, between an operator and a power. Write ([{text}]).")
    return str(value)


def _bad_subscript(text: str) -> str:
    return (
        f"XPPAUT would misread the subscript {shown(f'[{text}]')} of an array. Give one range of whole "
        "numbers, as [1..5], and then [j], [j+1], [j-1] or [j*2]. To group terms, use round brackets."
    )
