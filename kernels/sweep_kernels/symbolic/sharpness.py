"""Where a formula can change far faster than samples of it would show.

Sums, products and sines show their pace wherever they are sampled. A pulse needs a part that is flat in one
place and steep in another: an exponential, a sigmoid, a high power or a divisor. Each such part has a level,
in e-folds, and is smooth over any stretch in which that level changes by only a few.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import permutations
from typing import Literal, NamedTuple

from sweep_kernels.symbolic.elementary import binary_exponent
from sweep_kernels.symbolic.graph import Node, apply, larger, node, smaller, walk, where
from sweep_kernels.symbolic.intervals import Range, size_of
from sweep_kernels.symbolic.quotients import factors_of
from sweep_kernels.symbolic.sizes import SCALED
from sweep_kernels.symbolic.steep import hill_terms

_EVEN = {"cosh", "besselj", "besseli"}
# These keep what rises or falls doing so.
_PLAIN = {"add", "sub", "neg", "mul", "div", "where", "sqrt", "log", "log10"}
_ROOTS = {"sqrt", "log", "log10"}
# A sine to this power is still above 1e-9 for five sixths of the time.
_HIGHEST_TAME_POWER = 16.0
# By which a level may change. Some sample of the part is then within about e^6 of its largest value.
FEW_E_FOLDS = 6.0
# Far from zero it may change by this share of itself, so that a long tail takes some twenty steps.
_SHARE_OF_LEVEL = 1 / 4
# Beyond this level an exponential has overflowed or vanished.
_FLAT = 750.0
# And beyond this a Hill term is within rounding of 0 or 1.
_SATURATED = 40.0


class Sharp(NamedTuple):
    """The level is the `argument` itself, or else its logarithm times the `exponent`."""

    kind: Literal["scaled", "divisor", "root", "power", "hill"]
    argument: Node
    exponent: Node = node(1.0)


def sharp_parts(outputs: Sequence[Node], moving: Collection[Node]) -> list[Sharp]:
    """Those whose argument is among the `moving` nodes."""
    found, powers = list[Sharp](), dict[Node, tuple[Node, int]]()
    plain = _sums_of_exponentials(outputs)
    for part in (part for part in walk(outputs) if part in moving and part.args):
        first, last = part.args[0], part.args[-1]
        if part.op in SCALED:
            found.append(Sharp("scaled", last))
        elif part.op in _ROOTS:
            found.append(Sharp("root", first))
        elif part.op == "div" and last in moving and last not in plain:
            found.append(Sharp("divisor", last))
            hills = (hill for factor in factors_of(last).above for hill in hill_terms(factor))
            found += [
                Sharp("hill", *hill) for hill in hills if abs(hill[1].value or math.inf) > _HIGHEST_TAME_POWER
            ]
        elif part.op == "atan2":
            found.append(Sharp("divisor", abs(first) + abs(last)))
        elif part.op == "pow" and last in moving:
            found.append(Sharp("scaled", last * apply("log", first)))
        elif part.op == "pow":
            found.append(Sharp("power", first, last))
        elif part.op == "mul":
            # Whole powers are products, and a power of one can be of any degree.
            (base, m), (other, n) = (powers.get(arg, (arg, 1)) for arg in part.args)
            if base is other:
                powers[part] = base, m + n
                found += [Sharp("power", base, node(m + n))] * (m + n > _HIGHEST_TAME_POWER)
    return list(dict.fromkeys(found))


def _sums_of_exponentials(outputs: Sequence[Node]) -> set[Node]:
    """Such as 1 + exp(u). As divisors, they are sharp only where their exponentials are."""
    found = set[Node]()
    for part in walk(outputs):
        is_moderate = (part.value or 0.0) > 0 and abs(math.log(part.value or 1.0)) < FEW_E_FOLDS
        has_one_scale = part.op == "mul" or (part.op == "add" and any(arg.value for arg in part.args))
        if is_moderate or part.op in ("exp", "cosh") or (has_one_scale and found.issuperset(part.args)):
            found.add(part)
    return found


def level_of(part: Sharp, ranges: Mapping[Node, Range]) -> Range:
    if part.kind == "scaled":
        return ranges[part.argument]
    low, high = size_of(ranges[part.argument])
    if part.kind == "divisor":
        return Range(_rough_log(low), _rough_log(high))
    if part.kind == "hill":
        levels = (
            smaller(_SATURATED, larger(-_SATURATED, abs(part.exponent) * apply("log", end)))
            for end in (low, high)
        )
        return Range(*(where(may_be_high(part), end, 0.0) for end in levels))
    # The zero of a root hides nothing. But a root that only comes near it can be a rounded corner.
    root = Range(_rough_log(where(low > 0.0, low, high)), _rough_log(high))
    if part.kind == "root":
        return root
    # A high power is sharp near the top of its base, and not at its zeros.
    n = part.exponent
    ends = n * apply("log", where(n > 0.0, larger(low, 0.5 * high), low)), n * apply("log", high)
    is_tame = (n >= 0.0) & (n <= _HIGHEST_TAME_POWER)
    return Range(where(is_tame, root.low, smaller(*ends)), where(is_tame, root.high, larger(*ends)))


def is_unresolved(level: Range, e_folds: float = FEW_E_FOLDS) -> Node:
    """Whether it ranges too widely for its part to be smooth. One that is undefined does not."""
    low, high = (smaller(_FLAT, larger(-_FLAT, end)) for end in level)
    return high - low > larger(_SHARE_OF_LEVEL * larger(low, -high), e_folds)


def folds_in(argument: Node, moving: Collection[Node]) -> list[Node]:
    """What changes sign where a square, a power or a size within it is least."""
    bases = [part.args[0] for part in walk([argument]) if part.op in ("abs", "pow") or _is_square(part)]
    return [base for base in dict.fromkeys(bases) if base in moving and not _is_square(base)]


def _is_square(part: Node) -> bool:
    return part.op == "mul" and part.args[0] is part.args[1]


def shaped(outputs: Sequence[Node], moving: Collection[Node]) -> set[Node]:
    """The arguments of the exponentials and sigmoids that may be shaped into a pulse.

    Each is even, or is bent by a further function, or is added to another of the same symbol, or is
    multiplied by something that has that symbol or is steep. Any other shows at the two ends of a step.
    """
    found, leaves, steep = set[Node](), dict[Node, set[Node]](), dict[Node, set[Node]]()
    for part in (part for part in walk(outputs) if part in moving):
        args = [arg for arg in part.args if arg in moving]
        leaves[part] = set[Node]().union(*(leaves[arg] for arg in args)) or {part}
        steep[part] = set[Node]().union(*(steep[arg] for arg in args))
        for one, other in permutations(args, 2):
            if part.op in ("add", "sub"):
                shared = set[Node]().union(*(leaves[argument] for argument in steep[other]))
            else:
                shared = leaves[one] if steep[other] else leaves[other]
            found.update(argument for argument in steep[one] if not shared.isdisjoint(leaves[argument]))
        if part.op not in _PLAIN:
            found |= steep[part]
        if part.op in SCALED:
            steep[part].update(args[-1:])
            found.update(args[-1:] * (part.op in _EVEN))
    return found


def may_be_high(part: Sharp) -> Node:
    return abs(part.exponent) > _HIGHEST_TAME_POWER


def _rough_log(size: Node) -> Node:
    return binary_exponent(abs(size)) * math.log(2)
