"""A flow at one point, where it may be confined: sliding on a switch, or with a state that has run out."""

import math
from typing import NamedTuple

from sweep_kernels.symbolic.derivatives import directional, jacobian
from sweep_kernels.symbolic.draining import drained, drains_of
from sweep_kernels.symbolic.extension import with_integrals
from sweep_kernels.symbolic.graph import Node, Vector, equal, node, substitute, total, where
from sweep_kernels.symbolic.sizes import ROUNDING, term_sizes
from sweep_kernels.symbolic.switches import Switch, readings
from sweep_kernels.symbolic.system import System, per_system

# Of a level's terms. A point this near is on the surface, for all that Newton's method can tell.
_ON_THE_SURFACE = 1e-12


class Confined(NamedTuple):
    """The `rates` and their `jacobian`, which are the equations' own wherever the flow is not confined.

    `collapse` is the matrix of what an offset loses at once. It is empty if the flow never is confined.
    """

    rates: Vector
    jacobian: tuple[Vector, ...]
    collapse: tuple[Vector, ...]


def is_on(switch: Switch, time: Node) -> Node:
    [ageing] = directional([switch.level], {time: time})
    return abs(switch.height) <= _ON_THE_SURFACE * (term_sizes([switch.level])[0] + abs(ageing))


@per_system
def modes_at_a_point(system: System) -> dict[Node, Node]:
    """Each mode, and the index of the surface that the point slides on, in the system's own symbols."""
    sliding = system.sliding
    assert sliding
    modes, index = readings(sliding.switches), node(0.0)
    for k, surface in enumerate(sliding.surfaces, 1):
        index = where(substitute([is_on(surface.leader, system.time)], modes)[0], k, index)
    modes[sliding.index] = index
    modes |= zip(modes, substitute(sliding.centred, modes), strict=False)
    upper, lower, *sizes = substitute([*sliding.pushes, *term_sizes(sliding.pushes)], modes)
    # An overdamped mass creeps to the very edge of where it would stick.
    blur = _ON_THE_SURFACE * total(sizes)
    return modes | {
        sliding.index: where((upper >= -blur) & (lower >= -blur) & (upper + lower > blur), index, 0.0)
    }


def while_sliding(system: System, outputs: Vector) -> Vector:
    """Where it slides, an output that jumps there too is the same mixture of its two sides as the rates."""
    if not system.sliding or not (sliding := (extended := with_integrals(system, outputs)).sliding):
        return outputs
    n, modes = len(system.states), modes_at_a_point(extended)
    mixed = zip(
        outputs, substitute(sliding.held[n:], modes), sliding.above[n:], sliding.below[n:], strict=True
    )
    return tuple(old if a is b else where(modes[sliding.index] > 0.0, new, old) for old, new, a, b in mixed)


def _without_rounding(values: Vector, slides: Node) -> Vector:
    """The two sides' forces cancel in a mixture, and what they leave would pass for a slow drift."""
    pairs = zip(values, term_sizes(values), strict=True)
    return tuple(
        x if x.value == 0 else where(slides & (abs(x) < ROUNDING * size), 0.0, x) for x, size in pairs
    )


@per_system
def confined(system: System) -> Confined:
    rates, slopes, states, collapses = system.equations, system.jacobian, system.states, []
    if sliding := system.sliding:
        modes = modes_at_a_point(system)
        pairs = zip(substitute(sliding.held, modes), rates, strict=True)
        rates = tuple(where(modes[sliding.index] > 0.0, *pair) for pair in pairs)
        rates, *lines = (
            _without_rounding(formulas, modes[sliding.index] > 0.0)
            for formulas in (rates, *jacobian(rates, states))
        )
        slopes = tuple(lines)
        collapses.append(
            [
                substitute(formulas, modes)
                for formulas in (sliding.way_back, *jacobian([sliding.level], states))
            ]
        )
    if drains := drains_of(system):
        columns, ways = list(zip(*slopes, strict=True)), {}
        for drain in drains:
            i = drain.place
            is_out = drain.stays & equal(states[i], 0.0) & ~(abs(system.jacobian[i][i]) < math.inf)
            is_out &= drain.slopes[i] < 0.0
            columns[i] = tuple(x if x.value == 0 else where(is_out, 0.0, x) for x in columns[i])
            ways[i] = drain.way_back(is_out)
            collapses.append([ways[i], tuple(node(x is states[i]) for x in states)])
        slopes = tuple(zip(*(drained(column, ways) for column in columns), strict=True))
    places = range(len(states) if collapses else 0)
    collapse = tuple(
        tuple(
            -total(
                way[i] * across[j] for way, across in collapses if 0 not in (way[i].value, across[j].value)
            )
            for j in places
        )
        for i in places
    )
    return Confined(rates, slopes, collapse)
