"""Invariant corners of the states' range, at which a share is 1, and from which no hyperplane measures.

Two demes that exchange migrants can fix an allele only together. And with recombination, the last of four
haplotypes is absent for good only where a single one is left. Near such a corner the equations take small
differences of the states, which have lost their digits.
"""

from collections.abc import Iterator

from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import Node, Vector, apply, larger, node, rewritten, symbols_in, walk
from sweep_kernels.symbolic.hyperplanes import change_of, motion, vanishes_on, written_out
from sweep_kernels.symbolic.identities import are_same, fingerprint, fingerprints
from sweep_kernels.symbolic.quotients import linear_roots, whole_sums
from sweep_kernels.symbolic.system import System

# Each vertex that is tried takes a pass through the equations.
_MOST_VERTICES = 12

# The value of some states, by their places.
_Corner = dict[int, Node]


def corner_gaps(system: System) -> Iterator[tuple[tuple[int, ...], Node, Node]]:
    """For each: the places of the states that are not 0 there, the distance to it, and a rate of that."""
    x, changes = system.states, _as_multiples(tuple(change_of(system, i) for i in range(len(system.states))))
    for corner in filter(None, (_of_levels(system, changes), *_vertices(system, changes))):
        members = tuple(corner)
        slopes = (abs(directional([changes[i]], {x[i]: node(1.0)})[0]) for i in members)
        gap = larger(*(abs(level - x[i]) for i, level in corner.items()))
        yield members, gap, node(1.0) if system.is_map else larger(*slopes)


def _as_multiples(changes: Vector) -> Vector:
    """For its form alone: a power of a sum as that sum times something."""

    def multiple(_: Node, new: Node) -> Node:
        is_power = new.op == "pow" and new.args[0].op in ("add", "sub") and (new.args[1].value or 1.0) > 0
        return new.args[0] * apply("cos", new.args[0]) if is_power else new

    return rewritten(changes, multiple)


def _still(system: System, changes: Vector, corner: _Corner) -> _Corner:
    """Those of its states that do not move there."""
    given = {system.states[i]: fingerprint(level) for i, level in corner.items()}
    prints = fingerprints([changes[i] for i in corner], given)
    return {i: level for i, level in corner.items() if prints[changes[i]] == 0}


def _of_levels(system: System, changes: Vector) -> _Corner:
    """Where differences such as 1 - p and 1 - q stay 0 together, and something else sets their pace."""
    places = {x: i for i, x in enumerate(system.states)}
    leaves, sums, written = {*places, system.time}, whole_sums(system.written), _Corner()
    for whole in (part for part in walk(system.written) if part in sums):
        if len(used := symbols_in([whole]) & leaves) == 1 and (x := used.pop()) in places:
            for level in filter(fingerprint, linear_roots([whole], [x])):
                written.setdefault(places[x], level)
    # Whatever can be absent may be a share.
    shares = _still(system, changes, dict.fromkeys(places.values(), node(0.0)))
    corner = dict.fromkeys(shares, node(1.0)) | written
    while len(corner) > len(corner := _still(system, changes, corner)):
        pass
    left = {i: level for i, level in corner.items() if not _is_a_hyperplane(system, changes, i, level)}
    drivers = symbols_in(changes[i] for i in left) & leaves - {system.states[i] for i in left}
    return left if drivers else {}


def _is_a_hyperplane(system: System, changes: Vector, i: int, level: Node) -> bool:
    """Then it has a hidden state if it needs one, unless the distance is raised to a power."""
    return are_same(change := change_of(system, i), changes[i]) and vanishes_on(system, {i: level}, change)


def _vertices(system: System, changes: Vector) -> Iterator[_Corner]:
    """Of a simplex whose remainder is written out, where that remainder feeds the shares that are absent."""
    for plane in written_out(system, set()) if len(system.states) <= _MOST_VERTICES else ():
        for pivot in () if vanishes_on(system, plane, motion(system, plane)) else plane:
            absent = {i: node(0.0) for i in plane if i != pivot}
            is_fed = len(_still(system, changes, absent)) < len(absent)
            if is_fed and len(_still(system, changes, absent | {pivot: plane[pivot]})) == len(plane):
                yield {pivot: plane[pivot]}
