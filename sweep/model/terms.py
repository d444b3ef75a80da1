"""The text of our expressions, put together piece by piece with no more brackets than it needs."""

from dataclasses import dataclass
from enum import IntEnum


class Binding(IntEnum):
    """How tightly one of our expressions holds together."""

    LOGIC = 0
    SUM = 1
    PRODUCT = 2
    NEGATION = 3
    POWER = 4
    ATOM = 5


# Any other sign is a comparison, `and` or `or`.
_BINDINGS = {
    "+": Binding.SUM,
    "-": Binding.SUM,
    "*": Binding.PRODUCT,
    "/": Binding.PRODUCT,
    "^": Binding.POWER,
}


# Never changed, but not frozen: a large file makes millions, and frozen ones are slower to make.
@dataclass(slots=True)
class Term:
    text: str
    binding: Binding = Binding.ATOM

    def at(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def number(value: float) -> Term:
    text = repr(abs(float(value))).removesuffix(".0")
    text = {"inf": "Infinity", "nan": "NaN"}.get(text, text)
    return Term(f"-{text}", Binding.NEGATION) if value < 0 else Term(text)


def joined(left: Term, sign: str, right: Term) -> Term:
    """`sign` comes with the spaces that it is to have."""
    binding = _BINDINGS.get(sign.strip(), Binding.LOGIC)
    is_chained = binding in (Binding.SUM, Binding.PRODUCT)
    return Term(left.at(binding if is_chained else binding + 1) + sign + right.at(binding + 1), binding)


def negated(term: Term) -> Term:
    return Term(f"-{term.at(Binding.POWER)}", Binding.NEGATION)


def conditional(value: Term, condition: Term, otherwise: Term) -> Term:
    text = f"{value.at(Binding.SUM)} if {condition.at(Binding.SUM)} else {otherwise.text}"
    return Term(text, Binding.LOGIC)
