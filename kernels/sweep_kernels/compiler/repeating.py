"""Loops and branches inside a lane program. A vector stays in one until all its lanes are through."""

from collections.abc import Callable

from sweep_kernels.compiler.program import record
from sweep_kernels.symbolic.graph import MASKS, Node, Operand, Vector, equal, node, rewritten, walk, where


def while_any(
    going: Node, carried: tuple[Operand, ...], body: Callable[[Vector], tuple[Node, Vector]]
) -> Vector:
    """For each lane that is `going`, do `going, carried = body(carried)` until it is not. Gives `carried`.

    `body` may use any node. Those that it makes itself cost nothing where no lane of the vector is going.
    """
    flag, *own = inside = [Node("argument", data=i) for i in range(1 + len(carried))]
    goes_on, new = body(tuple(own))
    outputs = [
        where(flag > 0.0, *pair) for pair in zip((where(goes_on, 1.0, 0.0), *new), inside, strict=True)
    ]
    outer = list(
        dict.fromkeys(
            arg
            for part in walk(outputs, flag.serial)
            if part.serial > flag.serial
            for arg in part.args
            if arg.serial < flag.serial and (arg.args or arg.op in ("argument", "symbol"))
        )
    )
    # Only numbers can be handed in.
    handed = [where(part, 1.0, 0.0) if part.op in MASKS else part for part in outer]
    received = {part: Node("argument", data=i) for i, part in enumerate(outer, len(inside))}
    received = {part: new > 0.0 if part.op in MASKS else new for part, new in received.items()}
    args = (where(going, 1.0, 0.0), *map(node, carried), *handed)
    loop = Node("loop", args, record(rewritten(outputs, received.get, flag.serial)))
    return tuple(Node("result", (loop,), i) for i in range(1, len(inside)))


def only_where(needed: Node, compute: Callable[[], Vector], otherwise: tuple[Operand, ...]) -> Vector:
    """For what is costly and seldom `needed`."""
    return while_any(needed, otherwise, lambda _: (equal(0.0, 1.0), compute()))
