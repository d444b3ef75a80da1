"""A first pass over the XML, so that libsbml sees only what is well formed, bounded and self-contained."""

import re
from typing import NamedTuple
from xml.parsers import expat

from sweep.errors import InputError
from sweep.files.decoding import shown
from sweep.model.sbml.contents import Annotation

# libsbml recurses once for each level, and for each term of a sum, and would overflow its stack.
DEEPEST_ELEMENTS, MOST_OPERANDS = 1000, 5000
# Ten times those of the largest curated models. libsbml takes about a kilobyte for each.
MOST_ELEMENTS = 500_000
# Words and diagrams never change what a model does, and hold most of the slips in published files.
_PROSE = ("notes", "annotation", "message", "listOfLayouts", "listOfGroups")
# But for these, with which COPASI, libsbml and Antimony write what a level lacks as a function.
_STAND_INS = ("symbols", "distribution")
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_EMPTY = re.compile(rb"<[^<]*/>")
_ENDS_EARLY = {
    expat.errors.codes[message]
    for message in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}


class Screened(NamedTuple):
    """`text` has no notes, annotations or diagrams, and each element is still on its line.

    `stand_ins` has, by id, the functions whose annotation gives them another meaning than their body.
    """

    text: str
    stand_ins: dict[str, Annotation]


def screened(text: str) -> Screened:
    # The text has been decoded, so what the declaration says of that no longer holds.
    data = re.sub(r"\A\s*+<\?xml\s[^>]*+>", lambda found: "\n" * found[0].count("\n"), text).encode()
    if not data.lstrip().startswith(b"<"):
        raise InputError("line 1: This is not XML, and so not SBML. Check the path, or download it again.")
    screen, kept, position = _Screen(data), [], 0
    for start, end in screen.prose:
        kept += [data[position:start], b"\n" * data.count(b"\n", start, end)]
        position = end
    return Screened(_DECLARATION + b"".join([*kept, data[position:]]).decode(), screen.stand_ins)


class _Screen:
    """Parses on creation. `prose` has the bytes at which each note or annotation starts and ends."""

    def __init__(self, data: bytes) -> None:
        self.prose: list[tuple[int, int]] = []
        self.stand_ins: dict[str, Annotation] = {}
        self._data, self._elements, self._function = data, 0, ""
        # For each open element: its name, its first byte, and how many children it has had.
        self._names, self._starts, self._children = list[str](), list[int](), [0]
        self._prose_depth: int | None = None
        self._parser = parser = expat.ParserCreate("UTF-8")
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        try:
            parser.Parse(data, True)
        except expat.ExpatError as error:
            raise InputError(f"line {error.lineno}: {self._fault(error.code)}") from None

    def _fault(self, code: int) -> str:
        inside = f" inside {shown(self._names[-1])}" if self._names else ""
        if code in _ENDS_EARLY:
            return f"The file ends{inside}, so it has been cut short. Download or save it again."
        return f"The XML is broken{inside} ({expat.ErrorString(code)}). Correct it, or save the model again."

    def _refusal(self, message: str) -> InputError:
        return InputError(f"line {self._parser.CurrentLineNumber}: {message}")

    def _refuse_doctype(self, name: str, *_: object) -> None:
        self._check_root(name)
        raise self._refusal(
            "The file has a DOCTYPE, whose entities are never read. SBML needs none: remove it."
        )

    def _check_root(self, name: str) -> None:
        if name.rpartition(":")[2] != "sbml":
            raise self._refusal(
                f"This is not SBML: it begins with {shown(name)}, and not 'sbml'. Give the model's SBML file."
            )

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        local = name.rpartition(":")[2]
        if not self._names:
            self._check_root(name)
        if len(self._names) >= DEEPEST_ELEMENTS:
            raise self._refusal(f"Elements nest beyond the limit of {DEEPEST_ELEMENTS:,}. Split the formula.")
        if local == "functionDefinition" and self._prose_depth is None:
            self._function = attributes.get("id", "")
        elif local in _STAND_INS and "definition" in attributes and self._is_in_a_functions_annotation():
            self.stand_ins[self._function] = Annotation(local, attributes["definition"])
        if self._prose_depth is None and local in _PROSE:
            self._prose_depth = len(self._names)
        elif self._prose_depth is None:
            self._count()
        self._names.append(local)
        self._starts.append(self._parser.CurrentByteIndex)
        self._children.append(0)

    def _is_in_a_functions_annotation(self) -> bool:
        parents = [name.rpartition(":")[2] for name in self._names[-2:]]
        return parents == ["functionDefinition", "annotation"] and self._prose_depth == len(self._names) - 1

    def _count(self) -> None:
        self._elements += 1
        self._children[-1] += 1
        if self._elements > MOST_ELEMENTS:
            raise self._refusal(f"The model has over {MOST_ELEMENTS:,} elements, which is the limit.")
        if self._names[-1:] == ["apply"] and self._operands_on_the_way() > MOST_OPERANDS:
            raise self._refusal(
                f"A formula chains over {MOST_OPERANDS:,} terms, which is the limit. Split it."
            )

    def _operands_on_the_way(self) -> int:
        return sum(self._children[self._names.index("apply") + 1 :])

    def _close(self, _: str) -> None:
        self._names.pop()
        self._children.pop()
        start = self._starts.pop()
        if self._prose_depth == len(self._names):
            self._prose_depth, here = None, self._parser.CurrentByteIndex
            # An empty element ends where it is reported, and any other with the tag that begins there.
            is_empty = _EMPTY.fullmatch(self._data, start, here)
            self.prose.append((start, here if is_empty else self._data.index(b">", here) + 1))
