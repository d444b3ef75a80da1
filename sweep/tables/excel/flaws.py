"""What can be wrong with a cell, whatever the format."""

from collections.abc import Iterable
from typing import NamedTuple

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


class Flaw(NamedTuple):
    """An error, or else a formula that awaits calculation. `row` and `column` count from 0.

    `has_value` is for a formula whose saved value is more than the 0 or "" that programs put in its place.
    """

    row: int
    column: int
    error: str = ""
    has_value: bool = False

    @property
    def address(self) -> str:
        letters, number = "", self.column + 1
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{self.row + 1}"


class Scan(NamedTuple):
    """`corner` is a sheet's last row and column in use, or (0, 0) if it cannot be large."""

    corner: tuple[int, int]
    flaws: Iterable[Flaw]


def error_named(code: int) -> str:
    """As the binary formats number them."""
    return _ERRORS.get(code, f"#{code}")
