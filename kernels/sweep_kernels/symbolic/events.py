"""Events: sudden changes of the state."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sweep_kernels.symbolic.graph import Node, Vector, substitute, symbol, where


class Event(NamedTuple):
    """`after` is the whole state once it has fired.

    It fires as the mask `when` turns true, or else at the time `first` and then `every` so long. Of
    events at one time, a `simultaneous` one sees the state from before them all, and a `cancellable` one is
    dropped if those before it have made its condition false.
    """

    after: Vector
    when: Node | None = None
    first: Node | None = None
    every: Node | None = None
    simultaneous: bool = False
    cancellable: bool = False

    def due(self, count: Node) -> Node:
        """When a timed event fires next, after `count` times."""
        assert self.first is not None
        return (
            where(count > 0.0, math.inf, self.first)
            if self.every is None
            else self.first + count * self.every
        )


def with_replacements(
    events: Sequence[Event], replacements: Mapping[Node, Node], states: Vector
) -> tuple[Event, ...]:
    """A state that an event leaves alone is still left alone."""
    found = []
    for event in events:
        changes = zip(states, event.after, substitute(event.after, replacements), strict=True)
        after = tuple(old if old is state else new for state, old, new in changes)
        when = None if event.when is None else substitute([event.when], replacements)[0]
        found.append(event._replace(after=after, when=when))
    return tuple(found)


def as_pulses(equations: Vector, states: Vector, time: Node, events: Sequence[Event]) -> Vector:
    """With each event as a source behind a switch. What holds for the form of these holds across events."""
    for event in events:
        on = time > symbol("some time")
        equations = tuple(
            equation if new is state else equation + where(on, new, 0.0)
            for equation, state, new in zip(equations, states, event.after, strict=True)
        )
    return equations
