"""Loops and branches inside a lane program. A vector stays in one until all its lanes are through."""

from collections.abc import Callable, Sequence
from itertools import chain

from sweep_kernels.compiler.program import Each, Tape, record
from sweep_kernels.symbolic.graph import MASKS, Node, Operand, Vector, equal, node, rewritten, walk, where

# Sums over shorter ones run faster written out. Work that is heavy or rare loses nothing by a loop.
LONG_VECTOR, WORTH_A_LOOP = 40, 4


def while_any(
    going: Node, carried: tuple[Operand, ...], body: Callable[[Vector], tuple[Node, Vector]]
) -> Vector:
    """For each lane that is `going`, do `going, carried = body(carried)` until it is not. Gives `carried`.

    `body` may use any node. Those that it makes itself cost nothing where no lane of the vector is going.
    """
    flag, *given = inside = [Node("argument", data=i) for i in range(1 + len(carried))]
    goes_on, new = body(tuple(given))
    outputs = [
        where(flag > 0.0, *pair) for pair in zip((where(goes_on, 1.0, 0.0), *new), inside, strict=True)
    ]
    tape, handed = _closed(outputs, inside)
    loop = Node("loop", (where(going, 1.0, 0.0), *map(node, carried), *handed), tape)
    return tuple(Node("result", (loop,), i) for i in range(1, len(inside)))


def only_where(needed: Node, compute: Callable[[], Vector], otherwise: tuple[Operand, ...]) -> Vector:
    """For what is costly and seldom `needed`."""
    return while_any(needed, otherwise, lambda _: (equal(0.0, 1.0), compute()))


def for_each(
    function: Callable[..., Vector], *vectors: Vector, shortest: int = LONG_VECTOR
) -> tuple[Vector, ...]:
    """As `map`. Over long vectors it is a loop, which compiles in no time and stays in the caches."""
    if (count := len(vectors[0])) < shortest:
        return tuple(function(*items) for items in zip(*vectors, strict=True))
    inside = [Node("argument", data=i) for i in range(len(vectors))]
    tape, handed = _closed(function(*inside), inside)
    loop = Node("each", (*chain(*vectors), *handed), Each(tape, len(vectors), count))
    results = [Node("result", (loop,), i) for i in range(count * len(tape.outputs))]
    return tuple(tuple(results[i::count]) for i in range(count))


def each(function: Callable[..., Node], *vectors: Vector) -> Vector:
    return tuple(only for (only,) in for_each(lambda *items: (function(*items),), *vectors))


def _closed(outputs: Sequence[Node], arguments: list[Node]) -> tuple[Tape, list[Node]]:
    """A body, and the further arguments through which it gets the older nodes that it uses."""
    since = arguments[0].serial
    used = [*(arg for part in walk(outputs, since) if part.serial > since for arg in part.args), *outputs]
    outer = [
        part
        for part in dict.fromkeys(used)
        if part.serial < since and (part.args or part.op in ("argument", "symbol"))
    ]
    # Only numbers can be handed in.
    handed = [where(part, 1.0, 0.0) if part.op in MASKS else part for part in outer]
    received = {part: Node("argument", data=i) for i, part in enumerate(outer, len(arguments))}
    received = {part: new > 0.0 if part.op in MASKS else new for part, new in received.items()}
    return record(rewritten(outputs, received.get, since)), handed
