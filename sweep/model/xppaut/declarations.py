"""What an .ode file declares, before any formula is read."""

import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sweep.errors import InputError
from sweep.files.decoding import shown
from sweep.model.fields import check_name
from sweep.model.limits import LONGEST_MODEL, LONGEST_NAME, MOST_NAMES, MOST_STATES
from sweep.model.notation import is_name, plain
from sweep.model.xppaut.lines import Folder, Line, Notes, folded

Role = Literal[
    "state",
    "parameter",
    "wiener",
    "intermediate",
    "derived parameter",
    "function",
    "table",
    "special",
    "formula",
]
CALLED: tuple[Role, ...] = ("function", "table", "special")
# Every formula is searched for each of them.
_MOST_ODD_NAMES = 256


class Declaration(NamedTuple):
    """`name` is as it was written."""

    line: Line
    role: Role
    name: str
    formula: str = ""
    arguments: tuple[str, ...] = ()
    value: float = 0.0


class Start(NamedTuple):
    """Only that of an array can be a formula."""

    line: Line
    name: str
    value: float | str


@dataclass
class OdeFile:
    """`declarations` go by folded name, and so do the `spare` ones, which count only if a formula uses them.

    The `odd` names are those that XPPAUT allows and a model does not, such as Ca2+. `remarked` has the place
    of each number that stands alone in the comment of a par line.
    """

    folder: Folder
    notes: Notes = field(default_factory=Notes)
    declarations: dict[str, Declaration] = field(default_factory=dict)
    spare: dict[str, Declaration] = field(default_factory=dict)
    remarked: dict[str, str] = field(default_factory=dict)
    odd: list[str] = field(default_factory=list)
    auxiliaries: list[Declaration] = field(default_factory=list)
    starts: list[Start] = field(default_factory=list)
    events: list[Line] = field(default_factory=list)
    options: dict[str, tuple[str, str]] = field(default_factory=dict)
    folds: dict[str, str] = field(default_factory=dict)
    state_count: int = 0
    characters: int = 0
    has_map_equation: bool = False

    def declare(self, new: Declaration) -> None:
        key = folded(new.name)
        if is_odd(new.name):
            self.odd.append(key)
        else:
            check_name("t" if key == "t" else new.name)
        if (old := self.declarations.setdefault(key, new)) is not new:
            raise InputError(
                f"{shown(new.name)} is already declared on {old.line.place}, and letter case does not count. "
                "Rename one."
            )
        self.state_count += new.role == "state"
        self.characters += len(new.formula)
        for count, most, what in (
            (len(self.declarations), MOST_NAMES, "names"),
            (self.state_count, MOST_STATES, "states"),
            # Spaces and comparisons shrink in translation, after which the model's own limit applies.
            (self.characters, 2 * LONGEST_MODEL, "characters of formulas"),
            (len(self.odd), _MOST_ODD_NAMES, "names with signs in them"),
        ):
            if count > most:
                raise InputError(f"The file declares over {most:,} {what}, which is the limit. Give fewer.")

    def having(self, *roles: Role) -> dict[str, Declaration]:
        return {key: own for key, own in self.declarations.items() if own.role in roles}


def is_odd(name: str) -> bool:
    is_possible = len(name) <= LONGEST_NAME and name.isprintable() and re.search(r"[^\W\d]", name)
    return name in ("and", "or") or bool(is_possible and not is_name(name))


def respelled(name: str) -> str:
    """With _ for whatever a model's names cannot have."""
    if not is_odd(name):
        return name
    letters = re.sub(r"\W", "_", plain(name), flags=re.ASCII)
    return f"{letters}_" if name in ("and", "or") else f"_{letters}" if letters[0].isdigit() else letters
