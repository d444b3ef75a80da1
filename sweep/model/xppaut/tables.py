"""Lookup tables as formulas. Between its points a table is linear, and so it is beyond its ends."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from sweep.errors import InputError
from sweep.files.decoding import naming, shown
from sweep.model.notation import typed
from sweep.model.terms import conditional
from sweep.model.tokens import Unreadable
from sweep.model.xppaut.declarations import Declaration
from sweep.model.xppaut.lines import Notes, unquoted, unsupported
from sweep.model.xppaut.names import Names
from sweep.model.xppaut.terms import Term, added, joined, number
from sweep.model.xppaut.value_lists import SIGNED, leading_number

# The pieces of a table that one definition chooses between, which keeps it within the limit on its length.
_PIECES_A_DEFINITION = 128


class Grid(NamedTuple):
    size: int
    low: float
    high: float

    @property
    def step(self) -> float:
        return (self.high - self.low) / (self.size - 1)


class Table:
    """One that is given by a formula in t. That is worked out at the points, so it follows the parameters."""

    def __init__(self, names: Names, key: str, grid: Grid, formula: Callable[[Term], Term]) -> None:
        self.grid, self._names, self._name, self._formula = grid, names, names.spelling[key], formula
        self._entries: dict[int, Term] = {}

    def entry(self, k: int) -> Term:
        if not 0 <= k < self.grid.size:
            raise Unreadable(f"needs more than the {self.grid.size:,} entries of {self._name}. Add some.")
        if k not in self._entries:
            self._entries[k] = self._names.helper(f"{self._name}_{k}", self._entry(k))
        return self._entries[k]

    def at(self, x: Term, in_sum: bool) -> Term:
        if x.value is not None and (in_sum or not x.behind):
            self._names.fix(x, f"it picks the entries of the table {self._name} in a sum")
            place = (x.value - self.grid.low) / self.grid.step
            if math.isfinite(place):
                k = min(max(math.floor(place), self._pieces[0]), self._pieces[-1])
                return self._piece(k, number(place - k))
        offset = joined(x, "-", number(self.grid.low)) if self.grid.low else x
        u = self._names.helper(f"{self._name}_place", joined(offset, "/", number(self.grid.step)))
        # Clipped to the middle of the outer pieces, so that the switches end where the table does.
        clipped = f"floor(min(max({u.text}, {self._pieces[0] + 0.5}), {self._pieces[-1] + 0.5}))"
        piece = self._names.helper(f"{self._name}_piece", Term(clipped))
        part = self._names.helper(f"{self._name}_part", joined(u, "-", piece))
        return self._names.helper(f"{self._name}_value", self._anywhere(piece, part))

    @property
    def _pieces(self) -> range:
        return range(self.grid.size - 1)

    def _entry(self, k: int) -> Term:
        return self._formula(number(self.grid.step * k + self.grid.low))

    def _piece(self, k: int, part: Term) -> Term:
        """The value that far into the piece which begins at the point `k`."""
        return self.entry(k) if part.literal == 0 else _between(self.entry(k), self.entry(k + 1), part)

    def _anywhere(self, piece: Term, part: Term) -> Term:
        ends = []
        for k in (piece, joined(piece, "+", number(1))):
            t = added([joined(number(self.grid.step), "*", k), number(self.grid.low)])
            t = self._names.helper(f"{self._name}_point", t)
            ends.append(self._names.helper(f"{self._name}_entry", self._formula(t)))
        return _between(ends[0], ends[1], part)


class _Listed(Table):
    """One from a file. Its `style` is i for steps, or s for cubic pieces."""

    def __init__(self, names: Names, key: str, grid: Grid, values: list[float], style: str) -> None:
        super().__init__(names, key, grid, lambda t: t)
        self._values, self._style = values, style

    @property
    def _pieces(self) -> range:
        # XPPAUT rounds towards zero, so the first step reaches one piece further down.
        return range(-2, self.grid.size) if self._style == "i" else super()._pieces

    def _entry(self, k: int) -> Term:
        return number(self._values[k])

    def _piece(self, k: int, part: Term) -> Term:
        first, *others = self._coefficients(k)
        if not all(map(math.isfinite, (first, *others))):
            raise Unreadable(f"looks up {self._name}, whose numbers are too large. Keep them below 1e300.")
        powers = itertools.accumulate([part] * len(others), lambda a, b: joined(a, "*", b))
        return added(
            [number(first), *(joined(number(c), "*", p) for c, p in zip(others, powers, strict=True))]
        )

    def _coefficients(self, k: int) -> tuple[float, ...]:
        """Of the polynomial in the distance from the point `k`, lowest power first."""
        y, last = self._values, self.grid.size - 1
        if self._style == "i" and -1 <= k < last:
            return (y[max(k, 0)],)
        if self._style == "s" and 0 < k < last - 1:
            a, b, c, d = y[k - 1 : k + 3]
            return b, c - a / 3 - b / 2 - d / 6, (a + c) / 2 - b, (b - c) / 2 + (d - a) / 6
        near = min(max(k, 0), last - 1)
        return y[near] + (k - near) * (y[near + 1] - y[near]), y[near + 1] - y[near]

    def _anywhere(self, piece: Term, part: Term) -> Term:
        runs: list[tuple[int, Term]] = []
        for k in self._pieces:
            self._names.spend(term := self._piece(k, part), 2)
            if not runs or term.text != runs[-1][1].text:
                runs.append((k, term))
        return replace(self._choice(piece, runs), undefined=part.undefined)

    def _choice(self, piece: Term, runs: Sequence[tuple[int, Term]]) -> Term:
        if len(runs) == 1:
            return runs[0][1]
        middle = len(runs) // 2
        halves = [self._choice(piece, half) for half in (runs[:middle], runs[middle:])]
        if len(runs) > _PIECES_A_DEFINITION:
            halves = [self._names.helper(f"{self._name}_half", half) for half in halves]
        whole = conditional(halves[0], Term(f"{piece.text} < {runs[middle][0]}"), halves[1])
        return Term(whole.text, whole.binding)


def _between(first: Term, second: Term, part: Term) -> Term:
    return joined(first, "+", joined(joined(second, "-", first), "*", part))


def grid_and_formula(own: Declaration, notes: Notes) -> tuple[Grid | None, str]:
    """Of `table name % count low high formula`. One from a file has neither."""
    with naming(own.line.place):
        if own.formula.startswith("@"):
            raise InputError(f"The model {unsupported('a table in two dimensions (@)')}")
        if own.formula and not own.formula.startswith("%"):
            return None, ""
        words = own.formula[1:].split(maxsplit=3)
        if len(words) < 4:
            raise InputError(
                "The table is incomplete. Write table name file, or table name % count low high formula."
            )
        numbers = (leading_number(f"the table {own.name}", word, own.line.place, notes) for word in words[:3])
        return _grid(*numbers), words[3]


def table_in_file(own: Declaration, names: Names) -> Table:
    """The file has a count, the two ends, and then the values, one on a line."""
    with naming(own.line.place):
        text = names.ode.folder.read(file := unquoted(own.formula))
        with naming(shown(file)):
            lines = typed(text).rstrip().split("\n")
            style = lines[0][0] if re.match(r"[is]\s*+\d", lines[0]) else ""
            lines[0] = lines[0].removeprefix(style)
            if len(lines) < 3:
                raise InputError(
                    "The table is incomplete. Give its count, its two ends, and then its values."
                )
            grid = _grid(*(_first_number(lines, k) for k in range(3)))
            if len(lines) - 3 < grid.size:
                raise InputError(
                    f"The table has {len(lines) - 3:,} lines of values, but its first line says "
                    f"{grid.size:,}. Give one value on each line."
                )
            values = [_first_number(lines, k) for k in range(3, 3 + grid.size)]
    if len(lines) - 3 > grid.size and SIGNED.match(lines[3 + grid.size].strip()):
        names.note(own, f"Only the first {grid.size:,} values of {shown(file)} are read, as it says.")
    if any(re.match(rf"\s*+{SIGNED.pattern},?\s++[-+.]*+\d", line) for line in lines[: 3 + grid.size]):
        names.note(own, f"XPPAUT reads only the first number on each line of {shown(file)}.")
    return _Listed(names, names.key(own.name), grid, values, style)


def _first_number(lines: list[str], k: int) -> float:
    found = re.match(rf"\s*+({SIGNED.pattern})(?:[,;]?(?:\s|$)|#)", lines[k])
    if not found or math.isinf(value := float(found[1])):
        raise InputError(
            f"Its line {k + 1} is {shown(lines[k])}. Give one number on each line, with a decimal point, and "
            "no heading or empty line."
        )
    return value


def _grid(count: float, low: float, high: float) -> Grid:
    if count < 2 or not 0 < (high - low) / (int(count) - 1) < math.inf:
        raise InputError(
            f"The table has {count:g} points from {low:g} to {high:g}. Give two or more, from low to high."
        )
    return Grid(int(count), low, high)
