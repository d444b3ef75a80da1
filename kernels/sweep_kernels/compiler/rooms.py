"""Long lists of operands. Those that lie side by side in memory are read there, or copied by a loop."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from sweep_kernels.compiler.instructions import DOUBLE, INT, VectorBuilder
from sweep_kernels.compiler.passes import room_of
from sweep_kernels.compiler.program import Tape

# The time to schedule one block's stores grows as the square of their number.
STORES_A_BLOCK = 32
_SHORTEST_LOOP = 12


class Run(NamedTuple):
    """Where the first vector lies, and how many doubles further each next one does."""

    start: Any
    stride: int


class Sources(NamedTuple):
    """`operand` gives an instruction's value, and keeps what it had to load in its `values`.

    `copies` collects the rooms that are only needed by the operation in hand. Rows are `stride` apart.
    """

    vectors: VectorBuilder
    tape: Tape
    base: Any
    stride: int
    rooms: Mapping[int, Any]
    known: dict[int, Any]
    operand: Callable[..., Any]
    copies: list[Any]

    def values(self, indices: Sequence[int]) -> list[Any]:
        return [self.operand(index, values=self.known) for index in indices]

    def run(self, indices: Sequence[int]) -> Run:
        is_in_place = len(self._stretches(indices)) == 1 and self._home(indices[0]) is not None
        return self._in_place(indices[0]) if is_in_place else Run(self._copied(indices), self.vectors.width)

    def side_by_side(self, indices: Sequence[int]) -> Any:
        """A room with their values, which is only to be read."""
        is_in_room = len(self._stretches(indices)) == 1 and isinstance(self._home(indices[0]), int)
        return self._in_place(indices[0]).start if is_in_room else self._copied(indices)

    def read(self, run: Run, place: Any) -> Any:
        builder = self.vectors.builder
        doubles = builder.bitcast(run.start, DOUBLE.as_pointer())
        cell = builder.gep(doubles, [builder.mul(place, INT(run.stride))])
        return builder.load(builder.bitcast(cell, self.vectors.floats.as_pointer()), align=8)

    def gathered(self, indices: Sequence[int], room: Any = None) -> Any:
        """A room with their values: a new one, unless it is given."""
        builder, single = self.vectors.builder, list[tuple[int, int]]()
        room = room or builder.room(self.vectors.floats, len(indices))
        for stretch in self._stretches(indices):
            if len(stretch) < _SHORTEST_LOOP or self._home(stretch[0][1]) is None:
                single += stretch
                continue
            run, first = self._in_place(stretch[0][1]), builder.element(room, stretch[0][0])
            with builder.counting(INT(0), INT(len(stretch)), 1) as (place, _):
                builder.store(self.read(run, place), builder.gep(first, [place]))
        for place, index in builder.in_blocks(single, STORES_A_BLOCK):
            builder.store(self.operand(index, values=self.known), builder.element(room, place))
        return room

    def _copied(self, indices: Sequence[int]) -> Any:
        self.copies.append(self.gathered(indices))
        return self.copies[-1]

    def _home(self, index: int) -> int | str | None:
        """The room, the block or the function's arguments, if the value lies in one of those."""
        op = self.tape.instructions[index].op
        return op if op in ("row", "argument") else room_of(self.tape, index)

    def _stretches(self, indices: Sequence[int]) -> list[list[tuple[int, int]]]:
        """Pairs of a place and an index, in groups that are neighbours at home or have none."""

        def origin(cell: tuple[int, int]) -> tuple[object, ...]:
            place, home = cell[0], self._home(cell[1])
            data: Any = self.tape.instructions[cell[1]].data
            return () if home is None else (home, data - place)

        return [list(cells) for _, cells in groupby(enumerate(indices), origin)]

    def _in_place(self, index: int) -> Run:
        builder, home, data = self.vectors.builder, self._home(index), self.tape.instructions[index].data
        assert isinstance(data, int)
        if home == "row":
            return Run(builder.element(self.base, data * self.stride), self.stride)
        room = self.rooms[home] if isinstance(home, int) else builder.function.args[1]
        return Run(builder.element(room, data), self.vectors.width)
