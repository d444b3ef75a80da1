"""A procedure while it is traced: its tasks in order, and the cells in which values pass between them."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.symbolic.arrays import Item, number
from sweep_kernels.symbolic.graph import Node, node

# Of a system that is traced. The code grows as their cube, and integration soon takes most of the time.
MOST_STATES = 6

# From (inputs, sets) to (outputs, sets). The second argument is nonzero once the work is to end.
Service: TypeAlias = Callable[[Floats, Bytes], Floats]


@dataclass
class Task:
    """It has the nodes from the serial number `first` on. After it, a set goes on to the task `following`.

    It goes to `taken` instead if the `condition` holds. A task with a `service` is no lane program: that gets
    the `inputs`, for so many `copies` of each set, and gives the `outputs`. One that `is_on_gpu` takes and
    gives device arrays too. One that a GPU's lane can do by itself has a driver for that, `in_lane`.
    """

    first: int
    following: int
    condition: Node | None = None
    taken: int = 0
    service: Service | None = None
    inputs: list[Node] = field(default_factory=list)
    outputs: list[Node] = field(default_factory=list)
    copies: int = 1
    is_on_gpu: bool = False
    in_lane: Callable[..., None] | None = None


class Trace:
    """`sources` has what each cell is given, and by which task. `loops` has their first and last tasks."""

    def __init__(self) -> None:
        self.tasks: list[Task] = []
        self.sources: dict[Node, list[tuple[Node | None, int]]] = {}
        self.loops: list[tuple[int, int]] = []
        # The masks that only read a cell.
        self.flags: dict[Node, Node] = {}
        self.begin()

    @property
    def now(self) -> int:
        return len(self.tasks) - 1

    def begin(self, **options: Any) -> int:
        self.tasks.append(Task(node(0.0).serial, len(self.tasks) + 1, **options))
        return self.now

    def cell(self) -> Node:
        self.sources[cell := Node("cell")] = []
        return cell

    def read(self, cell: Node, as_mask: bool) -> Node:
        if as_mask:
            self.flags[flag := cell > 0.0] = cell
        return flag if as_mask else cell

    def stored(self, item: Item) -> Node:
        """As a number. This is part of the present task."""
        return self.flags[item] if item in self.flags else node(number(item))


current = ContextVar[Trace]("trace")


def is_tracing() -> bool:
    return current.get(None) is not None
