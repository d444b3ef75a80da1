"""A step that has been tried, and what an analysis may add to it."""

from collections.abc import Callable
from typing import NamedTuple

from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.methods import Path
from sweep_kernels.symbolic.graph import Node, Vector, where


class Attempt(NamedTuple):
    """Where a step of `size` would end, and its `path` there, for the state and then the tangent.

    A jump is a step of size 0. `stops` says that one is due at the end, and `piled` that they have piled up.
    """

    time: Node
    state: Vector
    tangent: Vector
    path: Path
    size: Node
    updates: Updates
    accepted: Node | None = None
    slack: Vector = ()
    stops: Node | None = None
    piled: Node | None = None

    @property
    def is_jump(self) -> bool:
        return self.size.value == 0

    def kept(self, new: Vector, old: Vector) -> Vector:
        accepted = self.accepted
        return (
            new if accepted is None else tuple(where(accepted, *pair) for pair in zip(new, old, strict=True))
        )

    def vetoed(self, veto: Node, stretch: float) -> "Attempt":
        """The method's next step may be `stretch` times the row STEP."""
        if self.accepted is None:
            return self
        step = where(self.accepted & veto, (0.5 / stretch) * self.size, self.updates[at.STEP])
        return self._replace(accepted=self.accepted & ~veto, updates=self.updates | {at.STEP: step})


class Watch(NamedTuple):
    """What an analysis adds to a step. `veto` has a controlled step tried again at half the size."""

    event: Node
    updates: Callable[[Node], Updates] = lambda accepted: {}
    veto: Node | None = None


Watcher = Callable[[Bound, Attempt], Watch]
