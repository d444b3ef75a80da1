"""Sorts the lines of an .ode file into declarations. Whatever is neither used nor harmless is refused."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from sweep.errors import InputError, suggest
from sweep.files.text import naming, shown
from sweep.model.fields import check_name
from sweep.model.limits import MOST_NAMES
from sweep.model.notation import NAME, NUMBER, plain, typed

Role = Literal["state", "parameter", "intermediate", "derived parameter", "function"]

_STATE = re.compile(
    rf"(?:({NAME})\s*+['′’]|d({NAME})\s*+/\s*+dt|({NAME})\s*+\(\s*+t\s*+\+\s*+1\s*+\))\s*+=(.*)",
    re.IGNORECASE,
)
_START = re.compile(rf"({NAME})\s*+\(\s*+0\s*+\)\s*+=(.*)")
_FUNCTION = re.compile(rf"({NAME})\s*+\(\s*+({NAME}(?:\s*+,\s*+{NAME})*+)\s*+\)\s*+=(.*)")
_QUANTITY = re.compile(rf"(!?)\s*+({NAME})\s*+=(.*)")
_COMMAND = re.compile(r"([a-z]++)(?:\s++(?![=('/])(.*)|$)", re.IGNORECASE)
# XPPAUT knows a keyword by its first letter or two.
_IGNORED = re.compile(r"au|se|on|b$|b[dno]")
_REFUSED_COMMANDS = {
    "w": "noise (wiener)",
    "ma": "noise (markov)",
    "gr": "a group",
    "g": "an event (global)",
    "ta": "a lookup table (table)",
    "sp": "an array operation (special)",
    "so": "an algebraic equation (solve)",
    "v": "an integral equation (volterra)",
    "ex": "compiled code (export)",
    "op": "a separate file of options (option)",
}
_REFUSED_PATTERNS = {
    r"\bint\s*+[\[{]": "an integral equation (int)",
    r"\[|^%": "an array ([...])",
    r"^0\s*+=": "an algebraic equation (0=)",
}
_KEYWORDS = ("par", "init", "number", "aux", "done")


@dataclass(frozen=True)
class Declaration:
    line: int
    role: Role
    name: str
    formula: str = ""
    arguments: tuple[str, ...] = ()
    value: float = 0.0


@dataclass
class OdeFile:
    """`declarations` go by folded name. `starts` and `options` hold a line number with each value."""

    declarations: dict[str, Declaration] = field(default_factory=dict)
    starts: list[tuple[int, str, float]] = field(default_factory=list)
    options: dict[str, tuple[int, str]] = field(default_factory=dict)
    has_map_equation: bool = False

    def declare(self, new: Declaration) -> None:
        check_name("t" if folded(new.name) == "t" else new.name)
        old = self.declarations.setdefault(folded(new.name), new)
        if old is not new:
            raise InputError(
                f"{new.name!r} is already declared on line {old.line}, and letter case does not count. "
                "Rename one."
            )
        if len(self.declarations) > MOST_NAMES:
            raise InputError(f"The file declares over {MOST_NAMES:,} names, which is the limit. Give fewer.")


def folded(name: str) -> str:
    return plain(name).lower()


def unsupported(feature: str) -> str:
    return (
        f"uses {feature}, which sweep does not support. "
        "Rewrite it with plain differential equations or maps, or remove it."
    )


def read_statements(text: str) -> OdeFile:
    ode = OdeFile()
    for number, line in _lines(text):
        if re.match(r"(d|do|don|done\w*+)(\s++(?![=('/])|$)", line, re.IGNORECASE):
            break
        with naming(f"line {number}"):
            _read_line(ode, number, line)
    return ode


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Statements with their first line's number: continued lines joined, and comments taken out."""
    pieces: list[str] = []
    for number, line in enumerate([*text.split("\n"), ""], 1):
        pieces.append(line.rstrip().rstrip("\\"))
        if line.rstrip().endswith("\\"):
            continue
        whole, first, pieces = "".join(pieces).strip(), number + 1 - len(pieces), []
        if whole.startswith("#include"):
            raise InputError(
                f"line {first}: #include is not supported. Paste in the lines of the other file."
            )
        if (statement := typed(whole.partition("#")[0]).strip()) and not re.match(
            r'"|%(?!\s*+\[)', statement
        ):
            yield first, statement


def _read_line(ode: OdeFile, number: int, line: str) -> None:
    if line.startswith("@"):
        _read_options(ode, number, line[1:])
    elif command := _COMMAND.fullmatch(line):
        _read_command(ode, number, command[1].lower(), command[2] or "")
    else:
        _refuse_features(line)
        _read_equation(ode, number, line)


def _refuse_features(text: str) -> None:
    for pattern, feature in _REFUSED_PATTERNS.items():
        if re.search(pattern, text, re.IGNORECASE):
            raise InputError(f"The model {unsupported(feature)}")


def _read_equation(ode: OdeFile, number: int, line: str) -> None:
    if found := _STATE.fullmatch(line):
        ode.declare(Declaration(number, "state", found[1] or found[2] or found[3], found[4]))
        ode.has_map_equation |= bool(found[3])
    elif found := _START.fullmatch(line):
        if re.search(r"\bt\b", found[2], re.IGNORECASE):
            raise InputError(f"The model {unsupported('the history of a delay (an initial value with t)')}")
        ode.starts.append((number, found[1], read_number(f"{found[1]}(0)", found[2])))
    elif found := _FUNCTION.fullmatch(line):
        arguments = tuple(folded(argument.strip()) for argument in found[2].split(","))
        if len(set(arguments)) < len(arguments):
            raise InputError(f"Two arguments of {found[1][:80]} have the same name. Rename one.")
        ode.declare(Declaration(number, "function", found[1], found[3], arguments))
    elif found := _QUANTITY.fullmatch(line):
        ode.declare(
            Declaration(number, "derived parameter" if found[1] else "intermediate", found[2], found[3])
        )
    else:
        raise InputError(
            f"{shown(line)} cannot be read. Write x'=..., dx/dt=..., x(t+1)=..., f(u)=... or name=..., "
            "and start a comment with #."
        )


def _read_command(ode: OdeFile, number: int, word: str, rest: str) -> None:
    if _IGNORED.match(word):
        return
    if word[0] in "pn":
        for name, value in _assignments(rest):
            ode.declare(Declaration(number, "parameter", name, value=value))
    elif word[0] == "i":
        ode.starts += [(number, name, value) for name, value in _assignments(rest)]
    else:
        for start, feature in _REFUSED_COMMANDS.items():
            if word.startswith(start):
                raise InputError(f"The model {unsupported(feature)}")
        raise InputError(f"Unknown keyword {shown(word)}. Start a comment with #. {suggest(word, _KEYWORDS)}")


def _pairs(text: str) -> Iterator[tuple[str, str, str]]:
    tight = "=".join(part.strip() for part in text.split("="))
    return (item.partition("=") for item in tight.replace(",", " ").split())


def _assignments(text: str) -> Iterator[tuple[str, float]]:
    """A name without a value is 0, as in XPPAUT."""
    _refuse_features(text)
    for name, equals, value in _pairs(text):
        if not re.fullmatch(NAME, name):
            raise InputError(
                f"{shown(name)} is no name. Write name=number, with a decimal point, and commas between them."
            )
        yield name, read_number(name, value) if equals else 0.0


def _read_options(ode: OdeFile, number: int, text: str) -> None:
    for name, _, value in _pairs(text):
        key = "meth" if name.lower().startswith("meth") else name.lower()
        if key == "fold":
            raise InputError(f"The model {unsupported('a variable wrapped round a torus (fold)')}")
        ode.options[key] = number, value


def read_number(name: str, text: str) -> float:
    text = text.strip()
    # XPPAUT would quietly read 1/4 as 1, so no reading of a formula here could be trusted.
    if not re.fullmatch(rf"[-+]?{NUMBER}", text) or math.isinf(float(text)):
        raise InputError(
            f"{name[:80]} is {shown(text)}, but XPPAUT takes only a plain number here. "
            "Give one, or write a derived parameter as !name=formula."
        )
    return float(text)
