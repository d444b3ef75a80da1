"""Equilibria on a jump in a flow's equations, of which their slopes say nothing.

Where both sides push towards the jump, a mixture of the two may balance: a pseudo-equilibrium (di Bernardo,
Budd, Champneys and Kowalczyk, *Piecewise-smooth Dynamical Systems*).
"""

import operator
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sweep_kernels.bundles import Mask, dot, summed
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.records import ABSENT, NONHYPERBOLIC, SADDLE, STABLE, Listing, new_listing
from sweep_kernels.solving.equations import collapse_at, local
from sweep_kernels.solving.stacks import spectra
from sweep_kernels.symbolic.confined import is_on, modes_at_a_point
from sweep_kernels.symbolic.graph import Node, any_of, node, rewritten, substitute, symbol, symbols_in, where
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.switches import readings
from sweep_kernels.symbolic.system import System, per_system

# This share of a rate's terms, of a state, of the mixture or of the fastest eigenvalue counts as none.
# It is far above rounding, since these roots come with no bound on their errors.
_NOTHING = 1e-9
_COMPARISONS = {"less": operator.lt, "at_most": operator.le, "equal": operator.eq}


def is_at_a_jump(system: System, inputs: Floats) -> Mask:
    """For states and parameters by (input, set)."""
    if not system.locking.jumps:
        return np.zeros(inputs.shape[1], bool)
    return np.asarray(_jumping(system)(np.vstack([inputs, np.zeros(inputs.shape[1])]))[0] > 0)


@per_system
def _jumping(system: System) -> Formulas:
    locking, masks = system.locking, []
    for switch in locking.jumps:
        rates, high = [rate for rate in locking.held if switch.mode in symbols_in([rate])], switch.centred
        high = high if switch.is_floor else node(1.0)
        above, below = (
            substitute([*rates, *term_sizes(rates)], {switch.mode: x}) for x in (high, high - 1.0)
        )
        sizes = map(sum, zip(above[len(rates) :], below[len(rates) :], strict=True))
        gaps = (abs(a - b) > _NOTHING * size for a, b, size in zip(above, below, sizes, strict=False))
        masks.append(is_on(switch, system.time) & any_of(gaps))
    found = substitute([where(any_of(masks), 1.0, 0.0)], readings(locking.switches))
    return Formulas(found, [*system.states, *system.parameters, system.time])


@per_system
def _mixtures(system: System) -> list[System]:
    """For each surface, a system whose roots lie on it. Its last state is the upper side's share."""
    found, share = [], symbol("share")
    for k, surface in enumerate(sliding.surfaces if (sliding := system.sliding) else (), 1):
        assert sliding
        modes = readings(sliding.switches) | {sliding.index: node(k)}
        modes |= zip(modes, substitute(sliding.centred, modes), strict=False)
        pairs = zip(sliding.above, sliding.below, strict=True)
        rates = [a if a is b else share * a + (1.0 - share) * b for a, b in pairs]
        written = rewritten(substitute([*rates, surface.leader.height], modes), _decided)
        found.append(replace(system, written=written, states=(*system.states, share), known_siphons=()))
    return found


def _decided(_: Node, part: Node) -> Node:
    """A choice on a comparison of numbers is made, so that the search can tell a polynomial."""
    if part.op != "where" or part.args[0].op not in _COMPARISONS:
        return part
    a, b = (arg.value for arg in part.args[0].args)
    return part if a is None or b is None else part.args[1 if _COMPARISONS[part.args[0].op](a, b) else 2]


def with_equilibria_on_switches(
    system: System, inputs: Floats, listing: Listing, search: Callable[[System, Floats], Listing]
) -> Listing:
    """`listing` has the roots of the equations as written, and `search` lists those of any other system."""
    if not system.locking.jumps:
        return listing
    n, modes = len(system.states), listing.spectrum.shape[2] // 2
    with np.errstate(all="ignore"):
        _unclassify_at_jumps(system, inputs[n:], listing)
        mixed = (search(mixture, np.insert(inputs, n, 0.5, axis=0)) for mixture in _mixtures(system))
        equilibria = [_pseudo_equilibria(system, inputs[n:], roots, modes) for roots in mixed]
        return _merged([*equilibria, listing], system.nonnegative) if equilibria else listing


def _unclassify_at_jumps(system: System, parameters: Floats, listing: Listing) -> None:
    sets, slots = np.nonzero(listing.stability != ABSENT)
    jumps = is_at_a_jump(system, np.vstack([listing.states[sets, slots].T, parameters[:, sets]]))
    if jumps.any():
        place = sets, slots = sets[jumps], slots[jumps]
        there = local(system, listing.states[place].T, parameters[:, sets], np.zeros(len(sets)))
        slides_on = (np.abs(there.values) > _NOTHING * there.terms).any(axis=0)
        listing.stability[place] = np.where(slides_on, ABSENT, NONHYPERBOLIC)
        listing.leading[place] = listing.spectrum[place] = np.nan


@per_system
def _surface(system: System) -> Formulas:
    assert system.sliding
    index = modes_at_a_point(system)[system.sliding.index]
    return Formulas([index], [*system.states, *system.parameters, system.time])


def _pseudo_equilibria(system: System, parameters: Floats, roots: Listing, modes: int) -> Listing:
    """Those `roots` of a mixture at which the orbit slides. Its eigenvalue across the surface is -inf."""
    n, (sets, slots) = len(system.states), np.nonzero(roots.stability != ABSENT)
    found = new_listing(len(roots.states), roots.states.shape[1], n, modes)
    # Only some points of a line of roots are found, and they may all lie beyond where the orbit slides.
    found.stability[:] = ABSENT
    found.truncated[:] = roots.truncated | (roots.stability == NONHYPERBOLIC).any(axis=1)
    slides = (
        _surface(system)(np.vstack([roots.states[sets, slots, :n].T, parameters[:, sets], 0.0 * sets]))[0] > 0
    )
    share = roots.states[sets, slots, n]
    if not (slides := slides & (np.abs(share - 0.5) <= 0.5 + _NOTHING)).any():
        return found
    place = sets, slots = sets[slides], slots[slides]
    states = roots.states[place][:, :n]
    values, blur = _eigenvalues(system, states.T, parameters[:, sets])
    # At the end of the sliding, one side alone balances, and an orbit may leave by that side.
    unsure = ~(np.abs(values.real) > blur).all(axis=1) | (np.abs(share[slides] - 0.5) >= 0.5 - _NOTHING)
    kind = np.where(values[:, 0].real < 0, STABLE, SADDLE) + (values.imag != 0).any(axis=1)
    found.stability[place], found.feasible[place] = (
        np.where(unsure, NONHYPERBOLIC, kind),
        (states >= 0).all(axis=1),
    )
    found.leading[place], found.states[place] = values[:, 0].real, states
    found.spectrum[place] = np.ascontiguousarray(values[:, :modes]).view(np.float64)
    return found


def _eigenvalues(system: System, states: Floats, parameters: Floats) -> tuple[np.ndarray, Floats]:
    """By (point, mode), the leading one first, and the size below which one has no sign."""
    time = np.zeros(states.shape[1])
    jacobian, collapse = (
        local(system, states, parameters, time).jacobian,
        collapse_at(system, states, parameters, time),
    )
    assert collapse is not None
    roots = np.sqrt(np.abs(jacobian))
    # The directions that collapse are given a decay that is faster than any other, which tells them apart.
    bound = np.abs(spectra(jacobian.transpose(2, 0, 1))).max(axis=1) + summed(
        dot(roots, roots.swapaxes(0, 1))
    )
    decay = np.where(bound > 0, 2 * bound, 1.0)
    values = -np.sort(-spectra((jacobian - decay * collapse).transpose(2, 0, 1)).astype(complex), axis=1)
    left = len(states) - np.rint(summed(np.einsum("iis->is", collapse)))
    blur = _NOTHING * decay[:, None]
    values = np.where(np.abs(values.imag) > blur, values, values.real)
    return np.where(np.arange(len(states)) < left[:, None], values, -np.inf), blur


def _merged(listings: list[Listing], nonnegative: bool) -> Listing:
    """In the slots of the last, and in the usual order. Of two at one place, the earlier is kept."""
    stability, feasible, leading, states, spectrum = (
        np.concatenate(fields, axis=1) for fields in list(zip(*listings, strict=True))[:-1]
    )
    slots = listings[-1].stability.shape[1]
    for k in np.flatnonzero((stability != ABSENT)[:, :-slots].any(axis=0)):
        here, later = states[:, k, None], states[:, k + 1 :]
        same = (np.abs(later - here) <= _NOTHING * np.abs(here)).all(axis=2) & (
            stability[:, k, None] != ABSENT
        )
        stability[:, k + 1 :][same] = ABSENT
    absent = stability == ABSENT
    feasible[absent], leading[absent], states[absent], spectrum[absent] = 0, np.nan, np.nan, np.nan
    first = [(states != 0).sum(axis=2), feasible == 0] if nonnegative else []
    order = np.lexsort([*states.transpose(2, 0, 1)[::-1], *first, absent])
    kept = np.arange(len(order))[:, None], order[:, :slots]
    truncated = np.any([listing.truncated for listing in listings], axis=0) | ((~absent).sum(axis=1) > slots)
    return Listing(
        stability[kept], feasible[kept], leading[kept], states[kept], spectrum[kept], truncated.view(np.uint8)
    )
