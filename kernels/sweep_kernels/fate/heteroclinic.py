"""Orbits that go round a ring of saddles for ever, more slowly each time, as species replace each other.

By a saddle, the logarithm of each rare species changes at a steady rate, its eigenvalue there. The first to
come up invades, and a short trip shows the saddle that it leads to. So the orbit can be followed from saddle
to saddle by those logarithms alone, its depths. It is heteroclinic if it comes round again, and goes deeper
each time (Hofbauer and Sigmund, *Evolutionary Games and Population Dynamics*).
"""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, part, some
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.orbits import Orbits, sizes_so_far
from sweep_kernels.fate.outlook import Outlook
from sweep_kernels.fate.results import HETEROCLINIC, Verdicts
from sweep_kernels.solving.equations import local
from sweep_kernels.solving.frame import Frame, Rig
from sweep_kernels.solving.newton import equilibrium_near
from sweep_kernels.solving.trips import fly_from, true_values
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.flights import rows_of

_FEWEST_SPECIES = 3
# An invader starts at this share of its peak, and its trip must end this near the next saddle.
_INVASION, _AT_THE_SADDLE = 1e-6, 1e-3
# Of the orbit's own steps, for each such trip.
_SHARE_OF_STEPS, _MOST_STEPS = 0.25, 16384
_HOPS_FOLLOWED = 400


class _Hop(NamedTuple):
    """A bundle. `rates` is NaN but for species that are rare at the `saddle`. `depth` is the invader's."""

    saddle: Floats
    rates: Floats
    invader: Ints
    depth: Floats


def _depths(rig: Rig, orbits: Orbits) -> Floats:
    """NaN for a state that is absent, or no species."""
    species, lane = np.array(rig.system.multiplicative)[:, None], orbits.lane
    depths = np.log(sizes_so_far(rig, orbits) / np.abs(lane.stored)) + lane.depth * math.log(2)
    return np.where(species & (lane.stored != 0), depths, np.nan)


def has_rare_species(rig: Rig, orbits: Orbits) -> Mask | bool:
    if sum(rig.system.multiplicative) < _FEWEST_SPECIES:
        return False
    return some(_depths(rig, orbits) > limits.RARE) & (orbits.tick == rig.system.is_map)


def find_heteroclinic(rig: Rig, orbits: Orbits, look: Outlook) -> Verdicts:
    """For orbits that `has_rare_species`."""
    depths, none = _depths(rig, orbits), Verdicts(np.zeros(0, np.int64), HETEROCLINIC, look.start[:, :0])
    # Such an orbit spends nearly all its time by a saddle.
    points = np.where(depths > limits.RARE, 0.0, look.start)
    if not len(sets := np.flatnonzero(~np.isnan(_saddle_near(rig, _by_peaks(look), points)[0]))):
        return none
    look, depths, signs = part((look, depths, np.sign(orbits.lane.stored)), sets)
    hops, first, last, depths = _itinerary(rig, look, depths, signs)
    if not (found := _deepens(hops, first, last, depths)).any():
        return none
    look, hops, first, last = part(look, found), part(hops, found), first[found], last[found]
    history, order = part(orbits.history, sets[found]), np.arange(len(hops.depth))[:, None]
    low, high = history.range(history.legs(0, history.judged))
    ring = np.where(((first <= order) & (order < last))[:, None], hops.saddle, np.nan)
    drifts = np.where(rig.acting, 0.0, np.nan)
    low, high = np.fmin(low, np.fmin.reduce(ring)) + drifts, np.fmax(high, np.fmax.reduce(ring)) + drifts
    final = look.start + look.origin
    return Verdicts(sets[found], HETEROCLINIC, final, low, high, drift=np.broadcast_to(drifts, final.shape))


def _by_peaks(look: Outlook) -> Frame:
    return look.frame._replace(
        scale=np.where(look.frame.peak > 0, look.frame.peak, 1.0),
        most_steps=np.minimum(np.ceil(_SHARE_OF_STEPS * look.steps), _MOST_STEPS),
    )


def _itinerary(rig: Rig, look: Outlook, depths: Floats, signs: Floats) -> tuple[_Hop, Ints, Ints, Floats]:
    """The hops by (hop, ..., set), the first and last that are alike, or 0, and the depths at the last."""
    frame = _by_peaks(look)
    count, point = len(look.age), np.where(depths > limits.RARE, 0.0, look.start)
    hops, going, (first, last) = list[_Hop](), np.ones(count, bool), np.zeros((2, count), np.int64)
    while going.any() and len(hops) <= 2 * rig.size:
        saddle = np.full_like(point, np.nan)
        saddle[:, going] = _rest_from(rig, part(frame, going), part(point, going))
        slopes = np.einsum("iis->is", local(rig.system, saddle, frame.parameters, frame.time).jacobian)
        rates = np.where(
            (saddle == 0) & ~np.isnan(depths), np.log(np.abs(slopes)) if rig.system.is_map else slopes, np.nan
        )
        invader, depth, later = _next_invasion(depths, rates)
        going &= depth >= (0.5 * limits.RARE if hops else 0.0)
        for k, earlier in enumerate(hops):
            again = (
                going
                & (earlier.invader == invader)
                & (np.isnan(earlier.rates) == np.isnan(rates)).all(axis=0)
            )
            first[again], last[again] = k, len(hops)
        hops.append(_Hop(saddle, rates, invader, depth))
        going &= last == 0
        depths = np.where(going, later, depths)
        point = np.where(np.arange(rig.size)[:, None] == invader, _INVASION * signs * frame.peak, saddle)
    return _Hop(*map(np.array, zip(*hops, strict=True))), first, last, depths


def _rest_from(rig: Rig, frame: Frame, point: Floats) -> Floats:
    """The equilibrium that a trip comes to, or NaN."""
    span = frame.most_steps if rig.system.is_map else np.full_like(frame.time, np.inf)
    wanted = rows_of(rig.system, at.STATE, at.DEPTH)
    end = true_values(*np.split(fly_from(rig, frame, point, span, rig.solver.rtol, wanted).rows, 2))
    return _saddle_near(rig, frame, np.where(rig.acting, end, 0.0))


def _saddle_near(rig: Rig, frame: Frame, point: Floats) -> Floats:
    found, root = equilibrium_near(rig, frame, point, _AT_THE_SADDLE)
    return np.where(found, root.point, np.nan)


def _next_invasion(depths: Floats, rates: Floats) -> tuple[Ints, Floats, Floats]:
    """The invader, how deep it was, or NaN if there is none, and all the depths once it has come up."""
    waits = np.where(rates > 0, depths / rates, np.inf)
    invader, wait = waits.argmin(axis=0), waits.min(axis=0)
    depth = np.where(wait < np.inf, np.take_along_axis(depths, invader[None], 0)[0], np.nan)
    return invader, depth, np.where(np.isnan(rates), 0.0 * depths, np.maximum(depths - rates * wait, 0.0))


def _deepens(hops: _Hop, first: Ints, last: Ints, depths: Floats) -> Mask:
    """Whether the same invasions go on for ever, and a lap gains far more than its hops could lose."""
    sound, sets, place = last > 0, np.arange(len(first)), first
    logs, scale = np.zeros((2, len(first))), np.zeros(len(first))
    for _ in range(_HOPS_FOLLOWED):
        if not sound.any():
            break
        invader, depth, depths = _next_invasion(depths, hops.rates[place, :, sets].T)
        sound &= (invader == hops.invader[place, sets]) & (depth > 0)
        logs = np.where(place == first, [scale + np.log(depth), logs[0]], logs)
        depths, scale = depths / depth, scale + np.log(depth)
        place = np.where(place + 1 < last, place + 1, first)
    gain = np.expm1(logs[0] - logs[1]) * hops.depth[last, sets]
    return np.asarray(sound & (gain > limits.DEEPER * (last - first)))
