"""Orbits that go round a ring of saddles for ever, more slowly each time, as species replace each other.

By a saddle, the logarithm of each rare species changes at a steady rate, its eigenvalue there. The first to
come up invades, and a short run shows the saddle that it leads to. So the orbit can be followed from saddle
to saddle by those logarithms alone, its depths. It is heteroclinic if it comes round again, and goes deeper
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
# An invader starts at this share of its peak, and its integration must end this near the next saddle.
_INVASION, _AT_THE_SADDLE = 1e-6, 1e-3
# Of the orbit's own steps, for each such integration.
_SHARE_OF_STEPS, _MOST_STEPS = 0.25, 16384
_HOPS_FOLLOWED = 400


class _Hop(NamedTuple):
    """A bundle. `rates` is NaN but for species that are rare at the `saddle`. `depth` is the invader's."""

    saddle: Floats
    rates: Floats
    invader: Ints
    depth: Floats


def find_heteroclinic(problem: Problem, orbits: Orbits, snapshot: Snapshot) -> Attractor:
    species, lane, none = (
        np.array(problem.system.multiplicative)[:, None],
        orbits.lane,
        no_attractor(snapshot.start),
    )
    if species.sum() < _FEWEST_SPECIES:
        return none
    depths = log(snapshot.frame.peak / np.abs(lane.stored)) + lane.depth * math.log(2)
    depths = np.where(species & (lane.stored != 0), depths, np.nan)
    # Such an orbit spends nearly all its time by a saddle.
    asked, point = some(depths > limits.RARE), np.where(depths > limits.RARE, 0.0, snapshot.start)
    asked = holds(
        asked & (snapshot.tick == problem.system.is_map), _is_by_a_saddle, problem, _by_peaks(snapshot), point
    )
    return only(
        asked, untraced(_ring, none), problem, orbits.history, snapshot, depths, lane.stored, otherwise=none
    )


def _is_by_a_saddle(problem: Problem, frame: Frame, point: Floats) -> Mask:
    return cast(Mask, ~np.isnan(_saddle_near(problem, frame, point)[0]))


def _ring(
    problem: Problem, history: History, snapshot: Snapshot, depths: Floats, stored: Floats
) -> Attractor:
    hops, first, last, depths = _itinerary(problem, snapshot, depths, np.sign(stored))
    regime = np.where(_deepens(hops, first, last, depths), float(HETEROCLINIC), UNDECIDED)
    (low, high), order = (
        history.range(history.windows(0, history.judged)),
        np.arange(len(hops.depth))[:, None],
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
    problem: Problem, snapshot: Snapshot, depths: Floats, signs: Floats
) -> tuple[_Hop, Ints, Ints, Floats]:
    """The hops by (hop, ..., set), the first and last that are alike, or 0, and the depths at the last."""
    frame = _by_peaks(snapshot)
    count, point = len(snapshot.age), np.where(depths > limits.RARE, 0.0, snapshot.start)
    hops, going, (first, last) = list[_Hop](), np.ones(count, bool), np.zeros((2, count), np.int64)
    while going.any() and len(hops) <= 2 * problem.size:
        saddle = np.full_like(point, np.nan)
        saddle[:, going] = _rest_from(problem, part(frame, going), part(point, going))
        slopes = np.einsum("iis->is", local(problem.system, saddle, frame.parameters, frame.time).jacobian)
        rates = np.where(
            (saddle == 0) & ~np.isnan(depths),
            np.log(np.abs(slopes)) if problem.system.is_map else slopes,
            np.nan,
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
        point = np.where(np.arange(problem.size)[:, None] == invader, _INVASION * signs * frame.peak, saddle)
    return _Hop(*map(np.array, zip(*hops, strict=True))), first, last, depths


def _rest_from(problem: Problem, frame: Frame, point: Floats) -> Floats:
    """The equilibrium that an integration comes to, or NaN."""
    span = frame.most_steps if problem.system.is_map else np.full_like(frame.time, np.inf)
    wanted = rows_of(problem.system, at.STATE, at.DEPTH)
    end = true_values(
        *np.split(integrate_from(problem, frame, point, span, problem.solver.rtol, wanted).rows, 2)
    )
    return _saddle_near(problem, frame, np.where(problem.acting, end, 0.0))


def _saddle_near(problem: Problem, frame: Frame, point: Floats) -> Floats:
    found, root = equilibrium_near(problem, frame, point, _AT_THE_SADDLE)
    return np.where(found, root.point, np.nan)


def _next_invasion(depths: Floats, rates: Floats) -> tuple[Ints, Floats, Floats]:
    """The invader, how deep it was, or NaN if there is none, and all the depths once it has come up."""
    waits = np.where(rates > 0, depths / rates, np.inf)
    invader, wait = waits.argmin(axis=0), waits.min(axis=0)
    depth = np.where(wait < np.inf, np.take_along_axis(depths, invader[None], 0)[0], np.nan)
    return invader, depth, np.where(np.isnan(rates), 0.0 * depths, np.maximum(depths - rates * wait, 0.0))


def _deepens(hops: _Hop, first: Ints, last: Ints, depths: Floats) -> Mask:
    """Whether the same invasions go on for ever, and a period gains far more than its hops could lose."""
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
