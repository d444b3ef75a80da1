"""Whether a model that was inferred to be `nonnegative` is so for the values of a sweep."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from sweep.model.definition import Model, is_inferred, system_of, with_nonnegative
from sweep.model.populations import sign_conditions
from sweep.space.blocks import Derived, Listed, Space, dims_of, parse_value
from sweep.space.sobol import Sampled
from sweep.space.values import whole_region
from sweep_kernels.compiler.evaluate import Formulas, evaluate
from sweep_kernels.symbolic.graph import (
    MASKS,
    Node,
    Vector,
    any_of,
    apply,
    equal,
    node,
    substitute,
    symbol,
    symbols_in,
    walk,
    where,
)
from sweep_kernels.symbolic.intervals import Range, between, combined
from sweep_kernels.symbolic.structure import dependents
from sweep_kernels.symbolic.system import System, per_system

# Few enough to hold in memory with thousands of parameters each.
_SETS_AT_ONCE = 4096


def with_signs_checked(model: Model, space: Space) -> Model:
    """One that is not shown to be so for every set is run as an ordinary model."""
    if not is_inferred(model):
        return model
    # Each condition uses few values, so a vast grid is checked along a few of its dimensions at a time.
    by_dims = defaultdict[frozenset[str], list[Node]](list)
    for condition in sign_conditions(system := system_of(model)):
        columns = (space.columns[name] for name in _names_in(system, (condition,)))
        by_dims[frozenset(dim for column in columns for dim in dims_of(column))].append(condition)
    # The same model keeps the programs that it has compiled.
    holds = all(_hold(system, tuple(group), space, tuple(dims)) for dims, group in by_dims.items())
    return model if holds else with_nonnegative(model, False)


@per_system
def _names_in(system: System, conditions: Vector) -> dict[str, Node]:
    return {str(leaf.data): leaf for leaf in sorted(symbols_in(conditions), key=lambda leaf: leaf.serial)}


@per_system
def _any_fails(system: System, conditions: Vector) -> Formulas:
    fails = where(any_of(~holds for holds in conditions), 1.0, 0.0)
    return Formulas([fails], list(_names_in(system, conditions).values()), once=True)


def _hold(system: System, conditions: Vector, space: Space, dims: tuple[str, ...]) -> bool:
    needed = space.behind(*(names := _names_in(system, conditions)))
    if (region := whole_region(space, dims)) is None:
        return _is_never_true(any_of(~holds for holds in conditions), needed)
    formula, block = _any_fails(system, conditions), needed.block(region)
    values, size = block.values(), math.prod(block.shape)
    columns = [np.broadcast_to(values[name], block.shape).flat for name in names]
    for first in range(0, size, _SETS_AT_ONCE):
        count = min(_SETS_AT_ONCE, size - first)
        inputs = np.array([column[first : first + count] for column in columns])
        if formula(inputs.reshape(len(names), count)).any():
            return False
    return True


def _is_never_true(mask: Node, space: Space) -> bool:
    """By interval arithmetic over the box that holds every set. False where that cannot show it."""
    scope, box = dict[str, Node](), dict[Node, Range]()
    for name, column in space.columns.items():
        if isinstance(column, Derived):
            written = parse_value(name, column.text).build({used: symbol(used) for used in column.uses})
            scope[name] = _in_terms_of(written, scope)
        elif isinstance(column, Listed):
            box[scope.setdefault(name, symbol(name))] = between(column.array.min(), column.array.max())
        elif isinstance(column, Sampled):
            box[scope.setdefault(name, symbol(name))] = between(
                column.least, math.inf if column.law else column.high
            )
        else:
            scope[name] = node(column)
    return bool(evaluate([where(_never(_in_terms_of(mask, scope), box), 1.0, 0.0)], {}, 1).item())


def _in_terms_of(whole: Node, scope: Mapping[str, Node]) -> Node:
    return substitute([whole], {leaf: scope[str(leaf.data)] for leaf in symbols_in([whole])})[0]


def _never(mask: Node, box: Mapping[Node, Range]) -> Node:
    """Unlike `range_of`, it decides each comparison that the box does not straddle."""
    ranges, moving = dict(box), dependents([mask], list(box))
    always, never = dict[Node, Node](), dict[Node, Node]()
    for part in (part for part in walk([mask]) if part not in box):
        if part not in moving and part.op not in MASKS:
            # With two ends, infinity times a range that starts at 0 is 0 there, as in the conditions.
            ranges[part] = Range(part, node(part.value) if part.value and math.isinf(part.value) else part)
            continue
        a, b = part.args[0], part.args[-1]
        if part not in moving:
            always[part], never[part] = part, ~part
        elif part.op == "not":
            always[part], never[part] = never[a], always[a]
        elif part.op == "and":
            always[part], never[part] = always[a] & always[b], never[a] | never[b]
        elif part.op == "or":
            always[part], never[part] = always[a] | always[b], never[a] & never[b]
        elif part.op == "equal":
            x, y = ranges[a], ranges[b]
            always[part], never[part] = (
                equal(x.low, y.high) & equal(x.high, y.low),
                (x.high < y.low) | (y.high < x.low),
            )
        elif part.op in MASKS:
            x, y = ranges[a], ranges[b]
            always[part] = apply(part.op, x.high, y.low)
            never[part] = x.low >= y.high if part.op == "less" else x.low > y.high
        elif part.op == "where":
            ends = zip(ranges[part.args[1]], ranges[b], combined(part, ranges, moving), strict=True)
            ranges[part] = Range(*(where(always[a], x, where(never[a], y, z)) for x, y, z in ends))
        else:
            ranges[part] = combined(part, ranges, moving)
    return never[mask]
