"""The text of our expressions, put together piece by piece with no more brackets than it needs."""

from enum import IntEnum
from typing import NamedTuple


class Binding(IntEnum):
    """How tightly one of our expressions holds together."""

    LOGIC = 0
    SUM = 1
    PRODUCT = 2
    NEGATION = 3
    POWER = 4
    ATOM = 5


class Term(NamedTuple):
    text: str
    binding: Binding = Binding.ATOM

    def at(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"
