"""Sorts the lines of an .ode file into declarations. XPPAUT knows a keyword by its first letter or two."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from sweep.errors import InputError, suggest
from sweep.files.decoding import naming, shown
from sweep.model.limits import MOST_EVENTS, MOST_NAMES
from sweep.model.notation import NAME, NUMBER, is_name
from sweep.model.xppaut.arrays import RANGE, Arrays, with_blocks_repeated
from sweep.model.xppaut.declarations import Declaration, OdeFile, Role, Start, is_odd
from sweep.model.xppaut.lines import Folder, Line, Notes, folded, lines_of, unsupported
from sweep.model.xppaut.options import read_options
from sweep.model.xppaut.value_lists import SIGNED, leading_number, pairs_in, start_value

# To XPPAUT, a name is whatever comes before one of these.
_WORD = r"[^\s=/'′’(]++"
_STATE = re.compile(
    rf"(?:({_WORD})\s*+['′’](?:\(t\))?|d({_WORD})\s*+/\s*+d\s*+\w++|({_WORD})\s*+\(\s*+t\s*+\+\s*+1\s*+\))\s*+=(.*)",
    re.IGNORECASE,
)
_START = re.compile(rf"({_WORD})\s*+\(\s*+0\s*+\)\s*+=(.*)")
_FUNCTION = re.compile(rf"({_WORD})\s*+\(\s*+({NAME}(?:\s*+,\s*+{NAME})*+)\s*+\)\s*+=(.*)")
_QUANTITY = re.compile(rf"(!?+)\s*+({_WORD})\s*+=(.*)")
_COMMAND = re.compile(rf"(?!@|!\s*+{_WORD}\s*+=)({_WORD})(?:\s++(?!=|[('′’/].*=)(.*)|$)")
# The keywords whose lines may be arrays. Any other line's brackets may be prose.
_REPEATABLE = re.compile(r"[pnwig]|ta|sp")
_IGNORED = re.compile(r"se|on|b$|b[dno]")
_REFUSED_COMMANDS = {
    "ma": "noise (markov)",
    "gr": "a group (group)",
    "so": "an algebraic equation (solve)",
    "vo": "an integral equation (volterra)",
    "ex": "compiled code (export)",
}
_REFUSED_PATTERNS = {
    r"\bint\s*+(\{|\[[^][]*+\]\s*+\{)": "an integral equation (int)",
    r"^0\s*+=": "an algebraic equation (0=)",
}
# Of lines, and of values on one. It leaves room for an equation, a start and an aux for every name.
_MOST_ENTRIES = 4 * MOST_NAMES
_KEYWORDS = ("par", "init", "number", "aux", "global", "table", "done")


def read_statements(text: str, folder: Path) -> OdeFile:
    ode = OdeFile(Folder(folder))
    # An aux line has a count of its own, since it must never stop a file from being read.
    arrays, aux_arrays = Arrays(ode.notes), Arrays(Notes())
    lines = with_blocks_repeated(lines_of(text, ode.folder, ode.notes), arrays)
    for count, (line, index) in enumerate(lines):
        if count > _MOST_ENTRIES:
            raise InputError(
                f"{line.place}: The file is over the limit of {_MOST_ENTRIES:,} lines. Shorten it."
            )
        word = command[1].lower() if (command := _COMMAND.fullmatch(line.text)) else ""
        if word.startswith("d"):
            if not re.fullmatch(r"d|do|don|done.*", word) and next(lines, None):
                ode.notes.add(line.place, f"XPPAUT takes {shown(word)} for done, so the rest is not read.")
            break
        if word.startswith("au"):
            with contextlib.suppress(InputError):
                ode.auxiliaries += filter(None, map(_auxiliary, aux_arrays.written_out(line, index)))
        elif not _IGNORED.match(word):
            _read_array(
                ode, _without_remark(line) if word.startswith(tuple("pnwi")) else line, index, arrays, word
            )
    return ode


def _without_remark(line: Line) -> Line:
    code, sign, remark = line.text.partition("%")
    return line._replace(text=code.rstrip(), comment=f"{remark} {line.comment}") if sign else line


def _auxiliary(line: Line) -> Declaration | None:
    name, equals, formula = "".join(line.text.split(maxsplit=1)[1:]).partition("=")
    return Declaration(line, "formula", name.strip(), formula) if equals else None


def _read_array(ode: OdeFile, line: Line, index: int | None, arrays: Arrays, word: str) -> None:
    """`word` is the line's keyword, if it has one."""
    for pattern, feature in _REFUSED_PATTERNS.items():
        if re.search(pattern, line.text, re.IGNORECASE):
            raise InputError(f"{line.place}: The model {unsupported(feature)}")
    is_start = index is None and "](0)" in line.text
    if is_start and not _is_array_start(line):
        ode.notes.add(line.place, "XPPAUT skips this line. Write u[1..5](0)=1 or init u[1..5]=1.")
        return
    is_plain = line.text.startswith("@") or (word and "[" not in word and not _REPEATABLE.match(word))
    for own in [line] if is_plain else arrays.written_out(line, index):
        with naming(line.place):
            if is_start and (found := _START.fullmatch(own.text)):
                if own.comment:
                    _note_the_missed(ode, own, "Give the comment its own line.")
                ode.starts.append(Start(own, found[1], found[2]))
            elif own.text.startswith("@"):
                read_options(ode, own)
            elif command := _COMMAND.fullmatch(own.text):
                if word.startswith("i") and re.search(r"[^ ,\t]\t++[^ ,]", own.text):
                    _note_the_missed(ode, own, "Use spaces or commas for the tabs.")
                _read_command(ode, own._replace(text=command[2] or ""), command[1].lower())
            else:
                _read_equation(ode, own)


def _note_the_missed(ode: OdeFile, line: Line, mend: str) -> None:
    ode.notes.add(
        line.place, f"XPPAUT 6.11 misses a start on this line, and takes 0. Here it is read. {mend}"
    )


def _is_array_start(line: Line) -> bool:
    """XPPAUT hands any line with ](0) to its reader of array starts. False if that does nothing with it."""
    if found := re.fullmatch(
        rf"([a-z]++\s++)?[^][\s=/'(]++(?:\[\d++\]|{RANGE.pattern})\(0\)\s*+=.*", line.text
    ):
        return not found[1] and found[2] is not None and int(found[2]) <= int(found[3])
    raise InputError(f"{line.place}: The start of an array cannot be read. Write it as u[1..5](0)=1.")


def _read_equation(ode: OdeFile, line: Line) -> None:
    if found := _STATE.fullmatch(line.text):
        ode.declare(Declaration(line, "state", found[1] or found[2] or found[3], found[4]))
        ode.has_map_equation |= bool(found[3])
    elif found := _START.fullmatch(line.text):
        _read_start(ode, line, found[1], found[2])
    elif found := _FUNCTION.fullmatch(line.text):
        arguments = tuple(folded(argument.strip()) for argument in found[2].split(","))
        if len(set(arguments)) < len(arguments):
            ode.notes.add(line.place, "Two arguments have one name, and XPPAUT takes the first. Rename one.")
        ode.declare(Declaration(line, "function", found[1], found[3], arguments))
    elif found := _QUANTITY.fullmatch(line.text):
        ode.declare(
            Declaration(line, "derived parameter" if found[1] else "intermediate", found[2], found[3])
        )
    else:
        raise InputError(
            f"{shown(line.text)} cannot be read. Write x'=..., dx/dt=..., x(t+1)=..., f(u)=... or name=..., "
            "and start a comment with #."
        )


def _read_start(ode: OdeFile, line: Line, name: str, text: str) -> None:
    value = start_value(name, text, line.place, ode.notes)
    is_missed = (value < 0 and text[0] != "-") or (value > 0 and (line.comment or text.lstrip()[0] == "+"))
    if value and line.text[len(name)] == " ":
        _note_the_missed(ode, line, "Remove the space before (0).")
    elif is_missed and SIGNED.fullmatch(text.strip()):
        ode.notes.add(
            line.place,
            f"{name[:80]} starts at {value:g} here, but XPPAUT 6.11 misreads this line and starts it at 0. "
            f"For both to agree, write init {name[:80]}={value:g}.",
        )
    ode.starts.append(Start(line, name, value))


def _read_command(ode: OdeFile, line: Line, word: str) -> None:
    """The line is without its keyword."""
    if re.match("ve...r", word) and "=" in line.text:
        raise InputError(
            "The model uses a vector of variables (vector), which sweep does not support. "
            "Write each member as shift(u0,k), or by its name."
        )
    if feature := _REFUSED_COMMANDS.get("vo" if word[0] == "v" and "=" in line.text else word[:2]):
        raise InputError(f"The model {unsupported(feature)}")
    if word[0] in "pnw":
        _read_parameters(ode, line, "wiener" if word[0] == "w" else "parameter")
    elif word[0] == "i":
        _read_starts(ode, line)
    elif word[0] == "g":
        ode.events.append(line)
        if len(ode.events) > MOST_EVENTS:
            raise InputError(f"The file has over {MOST_EVENTS:,} events, which is the limit. Give fewer.")
    elif word.startswith("ta"):
        name, source = [*line.text.split(maxsplit=1), "", ""][:2]
        ode.declare(Declaration(line, "table", name, source))
    elif word.startswith("sp") and "=" in line.text:
        name, _, formula = line.text.partition("=")
        ode.declare(Declaration(line, "special", name.strip(), formula))
    elif word.startswith("op") and os.path.exists(ode.folder.locate(line.text)):
        raise InputError(f"The model {unsupported('a separate file of options (option)')}")
    elif word.isdigit() and not ode.declarations:
        raise InputError(f"The model {unsupported('the syntax of before 1995 (a count of equations)')}")
    else:
        mend = f"Start a comment with #. {suggest(word, _KEYWORDS) if '=' in line.text else ''}"
        ode.notes.add(line.place, f"XPPAUT skips a line that starts with {shown(word)}. {mend}".strip())


def _read_parameters(ode: OdeFile, line: Line, role: Role) -> None:
    """XPPAUT knows no comment on such a line. It declares each word, with 0 if it has no value."""
    code, in_remark = line.text, False
    if re.search(r"\S=\s++[-+.\d]", code) and not re.search(r"\s=", code):
        ode.notes.add(
            line.place, "XPPAUT 6.11 takes 0 for a value after a space. Here it is read as written."
        )
    for name, equals, text in _items(code):
        if name.endswith("(0)"):
            ode.notes.add(
                line.place,
                f"To XPPAUT, {shown(name)} here names a parameter and sets no start, so it is skipped. "
                f"To start there, write init {name[:-3][:80]}={text[:80]}.",
            )
        elif equals or (is_name(name) and not in_remark):
            value = leading_number(name, text, line.place, ode.notes) if equals else 0.0
            ode.declare(Declaration(line, role, name, value=value))
        elif is_odd(name) and role == "wiener":
            ode.declare(Declaration(line, role, name))
        elif name.strip(";") and not in_remark:
            ode.notes.add(line.place, f"{shown(name)} is no name, and is skipped. Start a comment with #.")
        in_remark |= not equals and not is_name(name)
    # Its first word may be joined to the #, and is then no number.
    ode.remarked |= dict.fromkeys(re.findall(rf"(?<=[ ,]){NUMBER}(?![^ ,])", line.comment), line.place)
    for name, _, text in pairs_in(line.comment):
        if is_name(name) and SIGNED.fullmatch(text) and math.isfinite(float(text)):
            ode.spare.setdefault(folded(name), Declaration(line, role, name, value=float(text)))


def _read_starts(ode: OdeFile, line: Line) -> None:
    for name, equals, text in _items(line.text):
        if name.strip(";") or equals:
            value = leading_number(name, text, line.place, ode.notes) if equals else 0.0
            ode.starts.append(Start(line, name.removesuffix("(0)"), value))


def _items(text: str) -> Iterator[tuple[str, str, str]]:
    for count, item in enumerate(pairs_in(text)):
        if count > _MOST_ENTRIES:
            raise InputError(f"The line is over the limit of {_MOST_ENTRIES:,} entries. Shorten it.")
        # XPPAUT would take it for a name, and then read those digits in every formula as 0.
        if SIGNED.fullmatch(item[0].rstrip(";")):
            raise InputError(
                f"{shown(item[0])} is no name. Write name=number, with a decimal point, and commas between."
            )
        yield item
