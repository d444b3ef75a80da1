"""Sliding along a switch that both sides push towards.

The orbit then follows the one mixture of the two sides' rates that keeps it on the switch (Filippov,
*Differential Equations with Discontinuous Righthand Sides*), until one side stops pushing.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from sweep_kernels.symbolic.derivatives import directional, jacobian
from sweep_kernels.symbolic.graph import (
    Node,
    Operand,
    Vector,
    equal,
    node,
    substitute,
    symbol,
    symbols_in,
    total,
    where,
)
from sweep_kernels.symbolic.identities import PRIME, fingerprint, fingerprints, is_singular
from sweep_kernels.symbolic.sizes import ROUNDING, term_sizes
from sweep_kernels.symbolic.switches import Locking, Switch

# A change by this share of a state is no more than a few of its own roundings.
_LAST_DIGITS = 8 * ROUNDING
# Each adds a copy of the rates that it moves. A neural field with 200 would compile for many minutes.
_MOST_SURFACES = 16


class Surface(NamedTuple):
    """Switches that lie in one place, as the two comparisons of a `sign` do. Its level is the `leader`'s.

    Each of the `members`, by its mode, has a number that is positive if its level rises with the leader's.
    `followers` are the modes of the kinks whose levels jump here, as that of max(x, sign(v)) does.
    """

    leader: Switch
    members: dict[Node, Node]
    followers: frozenset[Node]


class Sliding:
    """Formulas in a flow's symbols, its modes and `index`, which counts the `surfaces` from 1.

    The orbit slides on the surface with that index, and the modes of its members are then `centred`.
    On none, the index is 0, or below 0 once it has slid.
    """

    def __init__(self, locking: Locking, surfaces: Sequence[Surface], states: Vector, time: Node) -> None:
        self.switches, self.surfaces, self.index = locking.switches, surfaces, symbol("sliding")
        self._locking, self._states, self._time = locking, states, time
        self.above, self.below = (substitute(locking.held, self.side(upper)) for upper in (True, False))
        levels = [surface.leader.level for surface in surfaces]
        self._speeds = list(
            zip(self.speeds(levels, self.above), self.speeds(levels, self.below), strict=True)
        )
        # How hard each side pushes towards the surface. Sliding lasts while both are positive.
        self.pushes = (self.chosen(-a for a, _ in self._speeds), self.chosen(b for _, b in self._speeds))
        self.level, self.height = (
            self.chosen(levels),
            self.chosen(surface.leader.height for surface in surfaces),
        )

    def is_on(self, mode: Node) -> Node | None:
        """A mask: the orbit slides on this switch. None if it never does."""
        indices = [k for k, surface in enumerate(self.surfaces, 1) if mode in surface.members]
        return equal(self.index, indices[0]) if indices else None

    def chosen(self, values: Iterable[Operand]) -> Node:
        """Of one value for each surface. It is 0 off them all."""
        found = node(0.0)
        for k, value in enumerate(values, 1):
            found = where(equal(self.index, k), value, found)
        return found

    def speeds(self, levels: Sequence[Node], rates: Vector) -> Vector:
        return directional(levels, {self._time: node(1.0), **dict(zip(self._states, rates, strict=True))})

    def side(self, upper: bool) -> dict[Node, Node]:
        """What each mode is just above the surface, or just below."""
        modes = dict[Node, Node]()
        for switch in self.switches:
            mode = switch.mode
            for k, surface in enumerate(self.surfaces, 1):
                if switch.mode in surface.members:
                    beside = _beside(switch, surface.members[switch.mode], upper)
                    mode = where(equal(self.index, k), beside, mode)
                elif switch.mode in surface.followers:
                    mode = where(equal(self.index, k), substitute([switch.reading], modes)[0], mode)
            modes[switch.mode] = mode
        return modes

    @cached_property
    def blur(self) -> Node:
        """What rounding does to the `height`."""
        return ROUNDING * term_sizes([self.level])[0]

    @cached_property
    def centred(self) -> Vector:
        """The modes, with the members' as they are on the surface."""
        masks = ((switch, self.is_on(switch.mode)) for switch in self.switches)
        return tuple(
            switch.mode if on is None else where(on, switch.centred, switch.mode) for switch, on in masks
        )

    @cached_property
    def held(self) -> Vector:
        """The rates, whether it slides or not. They go on smoothly past the end of the sliding."""
        return self._mixed()

    @cached_property
    def stepped(self) -> Vector:
        """As `held`, but that the loose switches are left so while it does not slide."""
        if not self._locking.loose:
            return self.held
        pairs = zip(self.held, self._locking.stepped, strict=True)
        return tuple(where(self.index > 0.0, *pair) for pair in pairs)

    @cached_property
    def unless_leaving(self) -> Vector:
        """As `held`, but with the rates of a side that does not push."""
        leaves = [push < 0.0 for push in self.pushes]
        triples = zip(self.above, self.below, self.held, strict=True)
        return tuple(
            a if a is b else where(leaves[0], a, where(leaves[1], b, mixed)) for a, b, mixed in triples
        )

    def _mixed(self) -> Vector:
        found, used = list(self.above), [symbols_in([rate]) for rate in self._locking.held]
        for k, (surface, (a, b)) in enumerate(zip(self.surfaces, self._speeds, strict=True), 1):
            level, gap = surface.leader.level, b - a
            upper, lower = where(equal(gap, 0.0), 1.0, b / gap), where(equal(gap, 0.0), 0.0, -a / gap)
            moved = {
                i: upper * self.above[i] + lower * self.below[i]
                for i, symbols in enumerate(used)
                if not symbols.isdisjoint({*surface.members, *surface.followers})
            }
            moved |= self._solved_for(level, moved)
            for i, rate in moved.items():
                found[i] = where(equal(self.index, k), rate, found[i])
        return tuple(found)

    def _solved_for(self, level: Node, mixed: dict[int, Node]) -> dict[int, Node]:
        """One of the `mixed` rates, from the level's standing still, if it has a state that always serves.

        The mixture would leave the rounding of the two sides in the speed of a mass that is stuck.
        """
        leaves, [slopes] = (self._time, *self._states), jacobian([level], self._states)
        places = [i for i in mixed if slopes[i].value != 0]
        for i in places:
            if len(places) == 1 or symbols_in([slopes[i]]).isdisjoint(leaves):
                motion = (node(1.0), *(mixed.get(j, rate) for j, rate in enumerate(self.above)))
                others = {x: rate for x, rate in zip(leaves, motion, strict=True) if x is not self._states[i]}
                [speed] = directional([level], others)
                return {
                    i: where(equal(slopes[i], 0.0), mixed[i], 0.0 if speed.value == 0 else -speed / slopes[i])
                }
        return {}

    @cached_property
    def way_back(self) -> Vector:
        """What a state beside the surface gains on the orbit as it falls in, for each unit of its level."""
        gap = total(self.pushes)
        pairs = zip(self.above, self.below, strict=True)
        return tuple(node(0.0) if a is b else where(gap > 0.0, (a - b) / gap, 0.0) for a, b in pairs)


def fallen_in(vector: Vector, height: Node, way_back: Vector, blur: Operand = 0.0) -> Vector:
    """A state or a tangent at that `height`, put on the surface. What cancels to rounding is zero.

    A height within its `blur` is only the rounding of the larger states, which would swamp a small one.
    """
    found = []
    for old, way in zip(vector, way_back, strict=True):
        change = height * way
        change = where((abs(height) > blur) | (abs(change) <= _LAST_DIGITS * abs(old)), change, 0.0)
        new = old + change
        found.append(old if way.value == 0 else where(abs(new) <= ROUNDING * abs(old), 0.0, new))
    return tuple(found)


def _beside(switch: Switch, orientation: Node, upper: bool) -> Node:
    high, low = (switch.mode, switch.mode - 1.0) if switch.is_floor else (node(1.0), node(0.0))
    same, opposite = (high, low) if upper else (low, high)
    if orientation.value is not None:
        return same if orientation.value > 0 else opposite
    return where(orientation > 0.0, same, where(orientation < 0.0, opposite, switch.mode))


def sliding_of(locking: Locking, states: Vector, time: Node) -> Sliding | None:
    """None if the form of the equations shows that no orbit slides, or if they jump in too many places."""
    if not (jumps := locking.jumps):
        return None
    surfaces, places = [], list(_by_place(locking.switches, states, time))
    if sum(any(switch in jumps for switch in together) for together in places) > _MOST_SURFACES:
        return None
    for together in places:
        if leaders := [switch for switch in together if switch in jumps]:
            members = {switch.mode: _orientation(switch, leaders[0], states) for switch in together}
            followers = _followers(locking.switches, {switch.mode for switch in together if not switch.kink})
            surface = Surface(leaders[0], members, frozenset(switch.mode for switch in followers))
            # A follower that jumps would be a second switch on each side, with no step ending on it.
            if all(switch.kink for switch in followers) and _turns_the_flow(surface, locking, states, time):
                surfaces.append(surface)
    return Sliding(locking, surfaces, states, time) if surfaces else None


def _by_place(switches: Sequence[Switch], states: Vector, time: Node) -> Iterable[list[Switch]]:
    """Levels are zero together if their ratio is the same at two arbitrary points."""
    guards = [switch for switch in switches if not switch.timed]
    levels, leaves = [switch.level for switch in guards], (time, *states, *(s.mode for s in switches))
    here, there = (
        fingerprints(levels, {}),
        fingerprints(levels, {x: fingerprint(symbol(None)) for x in leaves}),
    )
    found = dict[object, list[Switch]]()
    for switch in guards:
        a, b = here[switch.level], there[switch.level]
        key: object = switch.mode
        if a and b:
            key = ("floor", min(a, PRIME - a)) if switch.is_floor else a * pow(b, -1, PRIME) % PRIME
        found.setdefault(key, []).append(switch)
    return found.values()


def _orientation(switch: Switch, leader: Switch, states: Vector) -> Node:
    if (ratio := fingerprint(switch.level / leader.level)) in (1, PRIME - 1) or switch is leader:
        return node(-1.0 if ratio == PRIME - 1 else 1.0)
    used = symbols_in([leader.level])
    slopes = (directional([switch.level, leader.level], {x: node(1.0)}) for x in states if x in used)
    return total(slope * leading for slope, leading in slopes)


def _followers(switches: Sequence[Switch], modes: set[Node]) -> list[Switch]:
    found = []
    for switch in switches:
        if not modes.isdisjoint(symbols_in([switch.level])):
            found.append(switch)
            modes = modes | {switch.mode}
    return found


def _turns_the_flow(surface: Surface, locking: Locking, states: Vector, time: Node) -> bool:
    """Whether the level's speed jumps at the surface. It does not at the kink (x - h) * heav(x - h)."""
    level = surface.leader.level
    [speed] = directional([level], {time: node(1.0), **dict(zip(states, locking.held, strict=True))})
    prints = fingerprints([level, speed], {})
    of_level = None if surface.leader.is_floor else prints[level]
    zeros = {part: 0 for part, value in prints.items() if of_level and value in (of_level, PRIME - of_level)}
    others = {mode: fingerprint(symbol(None)) for mode in (*surface.members, *surface.followers)}
    one, another = (fingerprints([speed], {**zeros, **modes}) for modes in ({}, others))
    if is_singular(one):
        one, another = (fingerprints([speed], modes) for modes in ({}, others))
    return one[speed] != another[speed]
