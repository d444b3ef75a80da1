"""Orbits that go round a ring of saddles for ever, more slowly each time, as species replace each other.

By a saddle, the logarithm of each rare species changes at a steady rate, its eigenvalue there. The first to
come up invades, and a short run shows the saddle that it leads to. So the orbit can be followed from saddle
to saddle by those logarithms alone, its rarities. It is heteroclinic if it comes round again, and gets rarer
each time (Hofbauer and Sigmund, *Evolutionary Games and Population Dynamics*).
"""

import math
from typing import NamedTuple, cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, part, some
from sweep_kernels.compiler.evaluate import log
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate.history import History
from sweep_kernels.fate.orbits import Orbits
from sweep_kernels.fate.results import HETEROCLINIC, UNDECIDED, Attractor, no_attractor
from sweep_kernels.fate.snapshots import Snapshot
from sweep_kernels.solving.equations import local
from sweep_kernels.solving.evolving import integrate_from, true_values
from sweep_kernels.solving.frame import Frame, Problem
from sweep_kernels.solving.newton import equilibrium_near
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.integrations import rows_of
from sweep_kernels.tracing.control import holds, only, untraced

_FEWEST_SPECIES = 3
# Of the orbit's own steps, for each such integration.
_SHARE_OF_STEPS, _MOST_STEPS = 0.25, 16384
_HOPS_FOLLOWED = 400


class _Hop(NamedTuple):
    """A bundle. `rates` is NaN but for species that are rare at the `saddle`. `rarity` is the invader's."""

    saddle: Floats
    rates: Floats
    invader: Ints
    rarity: Floats


def find_heteroclinic(problem: Problem, orbits: Orbits, snapshot: Snapshot) -> Attractor:
    species, lane, none = (
        np.array(problem.system.multiplicative)[:, None],
        orbits.lane,
        no_attractor(snapshot.start),
    )
    if species.sum() < _FEWEST_SPECIES:
        return none
    rarities = log(snapshot.frame.peak / np.abs(lane.stored)) + lane.scale_exponent * math.log(2)
    rarities = np.where(species & (lane.stored != 0), rarities, np.nan)
    # Such an orbit spends nearly all its time by a saddle.
    asked, point = some(rarities > limits.RARE), np.where(rarities > limits.RARE, 0.0, snapshot.start)
    asked = holds(
        asked & (snapshot.forcing_period == problem.system.is_map),
        _is_by_a_saddle,
        problem,
        _by_peaks(snapshot),
        point,
    )
    return only(
        asked, untraced(_ring, none), problem, orbits.history, snapshot, rarities, lane.stored, otherwise=none
    )


def _is_by_a_saddle(problem: Problem, frame: Frame, point: Floats) -> Mask:
    return cast(Mask, ~np.isnan(_saddle_near(problem, frame, point)[0]))


def _ring(
    problem: Problem, history: History, snapshot: Snapshot, rarities: Floats, stored: Floats
) -> Attractor:
    hops, first, last, rarities = _itinerary(problem, snapshot, rarities, np.sign(stored))
    regime = np.where(_gets_rarer(hops, first, last, rarities), float(HETEROCLINIC), UNDECIDED)
    (low, high), order = (
        history.range(history.windows(0, history.judged)),
        np.arange(len(hops.rarity))[:, None],
    )
    ring = np.where(((first <= order) & (order < last))[:, None], hops.saddle, np.nan)
    drift = np.where(problem.acting, np.zeros_like(low), np.nan)
    low, high = np.fmin(low, np.fmin.reduce(ring)) + drift, np.fmax(high, np.fmax.reduce(ring)) + drift
    return no_attractor(snapshot.start + snapshot.origin)._replace(
        regime=regime, minimum=low, maximum=high, drift=drift
    )


def _by_peaks(snapshot: Snapshot) -> Frame:
    return snapshot.frame._replace(
        scale=np.where(snapshot.frame.peak > 0, snapshot.frame.peak, 1.0),
        most_steps=np.minimum(np.ceil(_SHARE_OF_STEPS * snapshot.steps), _MOST_STEPS),
    )


def _itinerary(
    problem: Problem, snapshot: Snapshot, rarities: Floats, signs: Floats
) -> tuple[_Hop, Ints, Ints, Floats]:
    """The hops by (hop, ..., set), the first and last that are alike, or 0, and the rarities at the last."""
    frame = _by_peaks(snapshot)
    count, point = len(snapshot.age), np.where(rarities > limits.RARE, 0.0, snapshot.start)
    hops, going, (first, last) = list[_Hop](), np.ones(count, bool), np.zeros((2, count), np.int64)
    while going.any() and len(hops) <= 2 * problem.size:
        saddle = np.full_like(point, np.nan)
        saddle[:, going] = _equilibrium_from(problem, part(frame, going), part(point, going))
        slopes = np.einsum("iis->is", local(problem.system, saddle, frame.parameters, frame.time).jacobian)
        rates = np.where(
            (saddle == 0) & ~np.isnan(rarities),
            np.log(np.abs(slopes)) if problem.system.is_map else slopes,
            np.nan,
        )
        invader, rarity, later = _next_invasion(rarities, rates)
        going &= rarity >= (0.5 * limits.RARE if hops else 0.0)
        for k, earlier in enumerate(hops):
            again = (
                going
                & (earlier.invader == invader)
                & (np.isnan(earlier.rates) == np.isnan(rates)).all(axis=0)
            )
            first[again], last[again] = k, len(hops)
        hops.append(_Hop(saddle, rates, invader, rarity))
        going &= last == 0
        rarities = np.where(going, later, rarities)
        point = np.where(
            np.arange(problem.size)[:, None] == invader, limits.INVADER_SHARE * signs * frame.peak, saddle
        )
    return _Hop(*map(np.array, zip(*hops, strict=True))), first, last, rarities


def _equilibrium_from(problem: Problem, frame: Frame, point: Floats) -> Floats:
    """The equilibrium that an integration comes to, or NaN."""
    span = frame.most_steps if problem.system.is_map else np.full_like(frame.time, np.inf)
    wanted = rows_of(problem.system, at.STATE, at.SCALE_EXPONENT)
    end = true_values(
        *np.split(integrate_from(problem, frame, point, span, problem.solver.rtol, wanted).rows, 2)
    )
    return _saddle_near(problem, frame, np.where(problem.acting, end, 0.0))


def _saddle_near(problem: Problem, frame: Frame, point: Floats) -> Floats:
    found, root = equilibrium_near(problem, frame, point, limits.AT_THE_SADDLE)
    return np.where(found, root.point, np.nan)


def _next_invasion(rarities: Floats, rates: Floats) -> tuple[Ints, Floats, Floats]:
    """The invader, how rare it was, or NaN if there is none, and all the rarities once it has invaded."""
    waits = np.where(rates > 0, rarities / rates, np.inf)
    invader, wait = waits.argmin(axis=0), waits.min(axis=0)
    rarity = np.where(wait < np.inf, np.take_along_axis(rarities, invader[None], 0)[0], np.nan)
    return (
        invader,
        rarity,
        np.where(np.isnan(rates), 0.0 * rarities, np.maximum(rarities - rates * wait, 0.0)),
    )


def _gets_rarer(hops: _Hop, first: Ints, last: Ints, rarities: Floats) -> Mask:
    """Whether the same invasions go on for ever, and a period gains far more than its hops could lose."""
    sound, sets, place = last > 0, np.arange(len(first)), first
    logs, scale = np.zeros((2, len(first))), np.zeros(len(first))
    for _ in range(_HOPS_FOLLOWED):
        if not sound.any():
            break
        invader, rarity, rarities = _next_invasion(rarities, hops.rates[place, :, sets].T)
        sound &= (invader == hops.invader[place, sets]) & (rarity > 0)
        logs = np.where(place == first, [scale + np.log(rarity), logs[0]], logs)
        rarities, scale = rarities / rarity, scale + np.log(rarity)
        place = np.where(place + 1 < last, place + 1, first)
    gain = np.expm1(logs[0] - logs[1]) * hops.rarity[last, sets]
    return np.asarray(sound & (gain > limits.RARER * (last - first)))
