"""Equilibria or period-2 orbits of any model, by Newton's method.

It starts from what the form of the equations proposes, and where that may not be all, from many blind starts.
After the fixed ones come some on the line through each two roots found, because a root that is hard to reach
from outside, such as a saddle between two nodes, usually lies near such a line.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import by_sort
from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper, kernel
from sweep_kernels.equilibria.equilibrium_system import equilibrium_system, settles
from sweep_kernels.equilibria.finds import Finds, appraise, hand_over, is_known, new_finds
from sweep_kernels.equilibria.on_switches import with_equilibria_on_switches
from sweep_kernels.equilibria.polishing import Newton, descend, new_newton, settle
from sweep_kernels.equilibria.polynomials import degrees
from sweep_kernels.equilibria.proposals import proposals
from sweep_kernels.equilibria.records import ABSENT, Listing, new_listing
from sweep_kernels.equilibria.roots import (
    Gauge,
    aim,
    classify_roots,
    is_on_plateau,
    new_gauge,
    second_iterate,
)
from sweep_kernels.equilibria.starts import Starts, fill_start, starts_of, usual_sizes
from sweep_kernels.fate.clocks import turns_of
from sweep_kernels.pointwise import Point, linearise, new_point, set_parameters
from sweep_kernels.symbolic.conservation_laws import with_laws_of_zeros
from sweep_kernels.symbolic.system import System

# For one, two, three and more states.
_SLOTS = (8, 12, 32, 32)
# Places along the line from one root to another, and how many such starts a set may take.
_ALONG = (0.47, 0.12, 0.88, -0.9, 1.9)
_MOST_ON_LINES = 1000
# An angle is listed from this share of a turn below zero, so that half a turn is always above.
_BELOW_ZERO = 0.49


class _Guesses(NamedTuple):
    """For the first two see `Proposals`. The last two are by (state, set)."""

    points: Floats
    unsure: Bytes
    starts: Starts
    sizes: Floats
    turns: Floats


def slot_count(system: System, period: int) -> int:
    """For polynomial equations, no more than Bezout's bound on the isolated roots."""
    most = _SLOTS[min(len(system.states), len(_SLOTS)) - 1]
    capped = [int(min(max(1, degree), 2 * most)) for degree in degrees(system.equations, system.states)]
    roots = math.prod(capped) if period == 1 else math.prod(degree * max(capped) for degree in capped) // 2
    return max(1, min(roots, most))


def search_equilibria(system: System, inputs: Floats, cancel: Bytes, modes: int) -> Listing:
    """At the conserved levels of the initial state. Modes that are set aside are NaN."""
    n, slots = len(system.states), slot_count(system, 1)
    sorts = by_sort(inputs[n:] == 0, partial(with_laws_of_zeros, system))
    if len(sorts) == 1:
        return _equilibria_of(next(iter(sorts)), inputs, cancel, modes, slots)
    listing = new_listing(inputs.shape[1], slots, n, modes)
    for variant, chosen in sorts.items():
        found = _equilibria_of(variant, inputs.compress(chosen, axis=1), cancel, modes, slots)
        for whole, values in zip(listing, found, strict=True):
            whole[chosen] = values  # type: ignore[index]
    return listing


def _equilibria_of(system: System, inputs: Floats, cancel: Bytes, modes: int, slots: int) -> Listing:
    n = len(system.states)
    if (smaller := equilibrium_system(system)) is None:
        return _roots(system, inputs, cancel, modes, slots)
    size = len(smaller.system.states)
    found = _roots(
        smaller.system,
        np.vstack([smaller.narrowed(inputs[:n], inputs), inputs]),
        cancel,
        min(modes, size),
        slots,
    )
    is_forced = ~settles(system, inputs)
    found.stability[is_forced], found.truncated[is_forced] = ABSENT, 1
    sets, places = np.nonzero(found.stability != ABSENT)
    states, spectrum = (np.full((inputs.shape[1], slots, width), np.nan) for width in (n, 2 * modes))
    states[sets, places] = smaller.widened(found.states[sets, places].T, inputs[:, sets]).T + 0.0
    spectrum[sets, places, : 2 * size] = found.spectrum[sets, places]
    feasible, found.leading[is_forced] = (found.stability != ABSENT) & ~(states < 0).any(axis=2), np.nan
    # A state that was set aside may be the negative one.
    order = np.arange(len(states))[:, None], np.argsort(~feasible & system.nonnegative, axis=1, kind="stable")
    flags = feasible[order].view(np.uint8)
    return Listing(
        found.stability[order], flags, found.leading[order], states[order], spectrum[order], found.truncated
    )


def _roots(system: System, inputs: Floats, cancel: Bytes, modes: int, slots: int) -> Listing:
    found = search(system, 1, inputs, cancel, modes, slots)
    return with_equilibria_on_switches(
        system, inputs, found, lambda mixture, given: search(mixture, 1, given, cancel, 0, slots)
    )


def search(system: System, period: int, inputs: Floats, cancel: Bytes, modes: int, slots: int) -> Listing:
    """The orbits of minimal `period`, 1 or 2, with `modes` eigenvalues each: all of them, or none."""
    repeated, n = system if period == 1 else second_iterate(system), len(system.states)
    sets, width, starts = inputs.shape[1], period * n, starts_of(system, period)
    listing, counts = new_listing(sets, slots, width, modes), np.zeros(sets, np.int64)
    sizes, turns = usual_sizes(inputs[:n]), _turns(system, inputs[n:])
    points, unsure = proposals(repeated, inputs, sizes, turns)
    guesses = _Guesses(points, unsure.view(np.uint8), starts, sizes, turns)
    finds = new_finds(len(points) + len(starts.unit) + _MOST_ON_LINES, width, system.nonnegative)
    once, gauge, newton = new_point(system), new_gauge(repeated), new_newton(repeated)
    _search(inputs, once, gauge, newton, guesses, finds, listing.states, counts, cancel)
    listing.truncated[:] = counts > listing.states.shape[1]
    classify_roots(inputs, new_gauge(repeated), counts, listing, cancel)
    return listing


def _turns(system: System, parameters: Floats) -> Floats:
    """Of each state of a flow, or infinity."""
    turns = np.full((len(system.states), parameters.shape[1]), np.inf)
    if not system.is_map:
        with np.errstate(all="ignore"):
            turns[[angle.state for angle in system.angles]] = turns_of(system, parameters)
    return turns


@kernel
def _search(
    inputs: Floats,
    once: Point,
    gauge: Gauge,
    newton: Newton,
    guesses: _Guesses,
    finds: Finds,
    states: Floats,
    counts: Ints,
    cancel: Bytes,
) -> None:
    n, starts, proposed = once.size, guesses.starts, len(guesses.points)
    for column in range(inputs.shape[1]):
        aim(gauge, inputs, column)
        set_parameters(once, inputs, column)
        for i in range(n):
            gauge.scale[i] = guesses.sizes[i, column]
        count = 0
        for k in range(len(finds.states) if guesses.unsure[column] else proposed):
            if cancel[0]:
                return
            state, blind = finds.states[count, :n], k - proposed
            if blind < 0:
                if not _fill_proposed(guesses.points, k, column, state):
                    continue
            elif blind < len(starts.unit):
                fill_start(starts, blind, inputs, column, gauge.scale, state)
                for _ in range(starts.warm_up[blind]):
                    linearise(once, 0.0, state, state, newton.slope)
            elif not _fill_from_line(finds.states, count, blind - len(starts.unit), state):
                break
            descend(gauge, newton, state)
            _wrap(guesses.turns, column, state)
            if is_known(finds, count, n, False) or not settle(gauge, newton, state):
                continue
            invadable = _is_invadable(gauge.linear.matrix, newton.factored, state)
            _fill_row(once, gauge, finds.states[count], finds.radii[count])
            if not is_known(finds, count, n, True) and not is_on_plateau(gauge, state):
                appraise(finds, count, gauge.scale, invadable)
                count += 1
        counts[column] = hand_over(finds, count, states[column])


@helper
def _fill_proposed(points: Floats, k: int, column: int, state: Floats) -> bool:
    finite = True
    for i in range(len(state)):
        state[i] = points[k, i, column]
        finite &= abs(state[i]) < math.inf
    return finite


@helper
def _wrap(turns: Floats, column: int, state: Floats) -> None:
    for i in range(len(state)):
        if turns[i, column] < math.inf:
            state[i] -= turns[i, column] * np.floor(state[i] / turns[i, column] + _BELOW_ZERO)


@helper
def _fill_from_line(found: Floats, count: int, k: int, state: Floats) -> bool:
    """Start k of those on the lines through each two finds, in each phase. False once there are no more."""
    n, share = len(state), _ALONG[k % len(_ALONG)]
    pair, phase = divmod(k // len(_ALONG), found.shape[1] // n)
    later, size = 0, 0.0
    while pair > later:
        pair, later = pair - later - 1, later + 1
    if later >= count:
        return False
    for i in range(n):
        state[i] = found[pair, i] + share * (found[later, phase * n + i] - found[pair, i])
        size = max(size, abs(state[i]))
    # A find paired with itself gives starts of its own size, with the species that it lacks brought in.
    for i in range(n if pair == later else 0):
        state[i] = abs(share) ** (1 + 2 * (k % 2)) * (state[i] or size)
    return True


@helper
def _is_invadable(slope: Floats, factored: Bytes, state: Floats) -> bool:
    invadable = False
    for i in range(len(state)):
        invadable |= factored[i] != 0 and state[i] == 0.0 and slope[i, i] > 0.0
    return invadable


@helper
def _fill_row(once: Point, gauge: Gauge, state: Floats, radii: Floats) -> None:
    """Add the radii of the root just measured and, for a cycle, its other phase."""
    n, slope = once.size, gauge.linear.matrix
    for i in range(n):
        radii[i] = gauge.radius[i]
    if len(state) == n:
        return
    linearise(once, 0.0, state, gauge.value, slope)
    for i in range(n):
        radii[n + i] = 1e-14 * abs(gauge.value[i])
        for j in range(n):
            radii[n + i] += abs(slope[i, j]) * radii[j] if radii[j] else 0.0
        state[n + i] = 0.0 if abs(gauge.value[i]) <= radii[n + i] else gauge.value[i]
