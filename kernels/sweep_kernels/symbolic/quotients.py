"""Products and sums taken apart, and the factors that a quotient's two sides have in common."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import MASKS, Node, node, walk
from sweep_kernels.symbolic.identities import at_zero, fingerprints, specialised
from sweep_kernels.symbolic.secants import secant_slope

# Squaring doubles the factors, so nested definitions could have billions. No written formula has this many.
MOST_PARTS = 64
# A search for roots costs the square of a factor's size.
_LARGEST_SEARCHED = 200


class Quotient(NamedTuple):
    above: list[Node]
    below: list[Node]

    def built(self) -> Node:
        return product(self.above) / product(self.below)


def is_plain(whole: Node) -> bool:
    """Whether it uses only + - * and /."""
    return all(part.op in ("add", "sub", "mul", "div", "neg") or not part.args for part in walk([whole]))


def product(factors: Sequence[Node]) -> Node:
    return math.prod(factors, start=node(1.0))


def factors_of(whole: Node, through_quotients: bool = True) -> Quotient:
    found, pending = Quotient([], []), [(whole, False)]
    while pending:
        part, inverted = pending.pop()
        if len(pending) + len(found.above) + len(found.below) > MOST_PARTS:
            return Quotient([whole], [])
        if part.op == "mul" or (part.op == "div" and through_quotients):
            pending += [(part.args[1], inverted != (part.op == "div")), (part.args[0], inverted)]
        elif part.op == "neg":
            pending += [(part.args[0], inverted), (node(-1.0), False)]
        else:
            found[inverted].append(part)
    return found


def whole_sums(outputs: Sequence[Node]) -> set[Node]:
    """Those that are not just part of a longer one."""
    used = [*outputs, *(arg for part in walk(outputs) if part.op not in ("add", "sub") for arg in part.args)]
    return {part for part in used if part.op in ("add", "sub")}


def terms_of(whole: Node) -> list[Node]:
    found, pending = list[Node](), [(whole, False)]
    while pending:
        part, negated = pending.pop()
        if len(pending) + len(found) > MOST_PARTS:
            return [whole]
        if part.op in ("add", "sub"):
            pending += [(part.args[1], negated != (part.op == "sub")), (part.args[0], negated)]
        else:
            found.append(-part if negated else part)
    return found


def without_common_zero(top: Node, bottom: Node) -> tuple[Node, Node] | None:
    """Both divided by (s - root), if both are zero wherever some s has that value, as in x / (exp(x) - 1)."""
    parts = list(walk([top, bottom]))
    if len(parts) > _LARGEST_SEARCHED:
        return None
    for copies in _shared(top, bottom):
        for root in (node(0.0), *linear_roots(parts, copies)):
            at_root = specialised([top, bottom], dict.fromkeys(copies, root))
            if at_root[top].value == 0 and at_root[bottom].value == 0:
                above, below = (secant_slope(side, copies, root) for side in (top, bottom))
                if above is not None and below is not None:
                    return above, below
    return None


def _shared(top: Node, bottom: Node) -> list[list[Node]]:
    """The largest expressions that occur on both sides, each as all its copies."""
    prints = fingerprints([top, bottom], {})
    numbers = (
        {prints[p] for p in walk([side]) if p.value is None and p.op not in MASKS} for side in (top, bottom)
    )
    common = set.intersection(*numbers)
    outer = [top, bottom, *(arg for part in prints if prints[part] not in common for arg in part.args)]
    largest = dict.fromkeys(prints[part] for part in outer if prints[part] in common)
    return [[part for part in prints if prints[part] == value] for value in largest]


def linear_roots(parts: list[Node], copies: list[Node]) -> Iterator[Node]:
    """Of each sum among the parts that is linear in the copies."""
    sums = [part for part in parts if part.op in ("add", "sub")]
    slopes = directional(sums, dict.fromkeys(copies, node(1.0)))
    anywhere, there = fingerprints(slopes, {}), at_zero(slopes, copies)
    at_start = specialised([*sums, *slopes], dict.fromkeys(copies, node(0.0)))
    for whole, slope in zip(sums, slopes, strict=True):
        if anywhere[slope] and anywhere[slope] == there[slope]:
            yield -at_start[whole] / at_start[slope]
