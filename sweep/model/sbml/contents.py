"""What an SBML model says, as plain data that is the same at every level."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sweep.errors import InputError


class Math(NamedTuple):
    """`op` is the MathML operator, or `number`, `name`, `time` or `call`. Names and calls have a `name`."""

    op: str
    args: tuple["Math", ...] = ()
    name: str = ""
    value: float = 0.0


class Formula(NamedTuple):
    """`place` starts its error messages, as in "line 12: The rule for x"."""

    math: Math
    place: str

    @property
    def line(self) -> str:
        return self.place.partition(":")[0]


class Annotation(NamedTuple):
    """The name of its element, and the address of what it stands for."""

    element: str
    definition: str


class Function(NamedTuple):
    """One that stands for something out of scope has that `feature` and its mend, and cannot be called."""

    arguments: tuple[str, ...]
    body: Math
    feature: tuple[str, str] | None = None


class Species(NamedTuple):
    """Its id means an amount or a concentration, and its value may have been given as either."""

    compartment: str
    means_amount: bool
    given_as_amount: bool
    is_boundary: bool
    conversion_factor: str


class Quantity(NamedTuple):
    """A compartment, a species, a parameter or a named stoichiometry."""

    value: float | None
    is_constant: bool
    species: Species | None = None


class Participant(NamedTuple):
    species: str
    is_product: bool
    stoichiometry: Formula


class Reaction(NamedTuple):
    line: int
    rate: Formula | None
    local_parameters: dict[str, float | None]
    participants: tuple[Participant, ...]


class Event(NamedTuple):
    trigger: Formula
    assignments: dict[str, Formula]
    may_fire_at_start: bool
    is_persistent: bool
    uses_trigger_values: bool


@dataclass
class Contents:
    """All go by id, in the order of the file. `titles` are the names that are meant for people."""

    title: str = ""
    titles: dict[str, str] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)
    quantities: dict[str, Quantity] = field(default_factory=dict)
    compartments: set[str] = field(default_factory=set)
    reactions: dict[str, Reaction] = field(default_factory=dict)
    initial_assignments: dict[str, Formula] = field(default_factory=dict)
    assignment_rules: dict[str, Formula] = field(default_factory=dict)
    rate_rules: dict[str, Formula] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)

    def rule_for(self, name: str) -> Formula | None:
        return self.assignment_rules.get(name) or self.rate_rules.get(name)


def out_of_scope(place: str, feature: str, mend: str) -> InputError:
    return InputError(f"{place} uses {feature}, which sweep does not support. {mend}")
