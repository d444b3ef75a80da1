"""Paths as the columns that users get, with a row for each station."""

from collections.abc import Sequence

import numpy as np

from sweep.boundaries.continuation.births import doubled_growth
from sweep.boundaries.continuation.correcting import corrected
from sweep.boundaries.continuation.happenings import SEVERAL
from sweep.boundaries.continuation.homoclinics import HOMOCLINIC, Homoclinics, can_have_homoclinics
from sweep.boundaries.continuation.indicators import margins, others_attract, others_repel
from sweep.boundaries.continuation.marching import EXTINCTION, INFINITE_PERIOD, LOST, RESONANCE
from sweep.boundaries.continuation.paths import Path, Stations
from sweep.boundaries.continuation.points import Names, Points, length, named
from sweep.boundaries.continuation.rest_family import Rests
from sweep.boundaries.continuation.shooting import Cycles
from sweep.boundaries.continuation.tori import torus_growth
from sweep.boundaries.continuation.tracing import OF_CYCLES, Tracer, is_invasion
from sweep.boundaries.locating import Found
from sweep_kernels.bundles import Mask, joined, part
from sweep_kernels.compiler.jit import Floats, Ints

# Of the window: a homoclinic orbit further than this from the end of a branch is another one.
_BY_THE_END = 2e-3


def described(tracer: Tracer, paths: Sequence[Path]) -> Found:
    """For paths of one family. `number` says which each row is on."""
    family, stations = paths[0].family, joined([path.stations for path in paths])
    counts = np.array([len(path.stations.event) for path in paths])
    number, ends = np.repeat(np.arange(len(paths)), counts), named(counts.sum())
    ends[np.cumsum(counts) - counts], ends[np.cumsum(counts) - 1] = zip(
        *(path.ends for path in paths), strict=True
    )
    points, is_curve = stations.points, stations.points.freedom == 2
    kinds = points.setting.kind if is_curve else _kinds(tracer, stations, isinstance(family, Cycles))
    stable = others_attract(family, points, stations.test)
    if not is_curve:
        # Where the leading eigenvalue is within its error of neutral, a point takes after its neighbours.
        leading = np.where(stations.event == "", margins(family, points, True)[0], 0.0)
        is_stable = _filled_in(np.where(np.abs(leading) > 0, -leading, np.nan), number) > 0
        stable = np.where(stations.event == "", is_stable, stable)
        stable = np.where(
            stations.event == SEVERAL, _beside(is_stable & (stations.event == ""), number), stable
        )
    elif family.discrete and isinstance(family, Cycles):
        # So too where the others are within theirs.
        plain = stable | others_repel(family, points, stations.test)
        stable = _filled_in(np.where(plain, stable, np.nan), number) > 0
    stations = stations._replace(points=points._replace(setting=points.setting._replace(kind=kinds)))
    assert isinstance(family, Rests | Cycles)
    if isinstance(family, Homoclinics):
        own = _of_homoclinics(family, stations.points)
        stable = own["growth"] < 0
        # Its saddle has met a node.
        ends[ends == EXTINCTION] = RESONANCE
    else:
        own = _of_equilibria(family, stations) if isinstance(family, Rests) else _of_cycles(family, stations)
    own = {"kind": kinds.copy(), "place": points.position.T.copy()} | own
    if isinstance(family, Cycles) and not is_curve:
        open_ends = np.flatnonzero(np.isin(ends, (INFINITE_PERIOD, LOST)))
        _end_at_homoclinics(family, points, open_ends, own)
        ends[own["kind"] == HOMOCLINIC] = INFINITE_PERIOD
        stable = np.where(own["kind"] == HOMOCLINIC, own["growth"] < 0, stable)
    growth = own.pop("growth")
    if is_curve:
        # At a special point the tests are themselves zero.
        growth = _filled_in(np.where(stations.event == "", growth, np.nan), number)
    own["subcritical"] = growth > 0
    # Where a branch ends on another, an eigenvalue is neutral, so the point takes after its neighbour.
    stable = np.where(ends == EXTINCTION, _beside(stable, number), stable)
    if is_curve:
        # At a special point the tests are themselves zero, so it takes after its neighbours.
        special = stations.event != ""
        stable = np.where(special, _beside(stable & ~special, number), stable)
    special = stations.event if is_curve else named(len(number))
    return own | {"stable": stable, "special": special, "number": number, "end": ends}


def _end_at_homoclinics(cycles: Cycles, points: Points, rows: Ints, found: Found) -> None:
    """Those `rows` have the longest cycles of their branches. Each gives way to the orbit that it nears."""
    if not (len(rows) and can_have_homoclinics(cycles)):
        return
    family = Homoclinics(cycles)
    passes, guesses = family.from_cycles(cycles, part(points, rows))
    if not guesses.size:
        return
    sound, orbits = corrected(family, guesses)
    sound &= (length(orbits.place - guesses.place) < _BY_THE_END) & (family.strays(orbits) < 1)
    if sound.any():
        for name, column in _of_homoclinics(family, part(orbits, sound)).items():
            found[name][rows[passes][sound]] = column


def _beside(flags: Mask, number: Names) -> Mask:
    """Whether a neighbour on the same path has the flag."""
    same = number[1:] == number[:-1]
    return np.asarray(np.append(flags[1:] & same, False) | np.insert(flags[:-1] & same, 0, False))


def _filled_in(values: Floats, number: Ints) -> Floats:
    """A value that is missing becomes the lesser of the nearest on each side, along its path."""
    known, rows = ~np.isnan(values), np.arange(len(values))
    before = np.maximum.accumulate(np.where(known, rows, 0))
    after = np.minimum.accumulate(np.where(known, rows, rows[-1])[::-1])[::-1]
    return np.fmin(*(np.where(number[side] == number, values[side], np.nan) for side in (before, after)))


def _kinds(tracer: Tracer, stations: Stations, of_cycles: bool) -> Names:
    """Along branches. Where equilibria cross, the survey has told a pitchfork from the rest."""
    kinds = np.where(stations.event == SEVERAL, "other", stations.event)
    if of_cycles:
        return np.array([OF_CYCLES.get(name, name) for name in kinds], object)
    known = tracer.surveyed
    for i in np.flatnonzero(kinds == "crossing"):
        kinds[i] = "other"
        if known is not None:
            near = np.abs(known["place"] - stations.points.position[:, i]).max(axis=1) < 1e-5
            kinds[i] = next(
                (kind for kind in known["kind"][near] if kind in ("transcritical", "pitchfork")), "other"
            )
    return kinds


def _of_equilibria(rests: Rests, stations: Stations) -> Found:
    count, states = len(stations.event), stations.look.low.T
    return {
        "growth": rests.cubic(stations.points),
        "period": np.ones(count, int),
        "cycle_time": np.full(count, np.nan),
        "is_cycle": np.zeros(count, bool),
        "state": states,
        "absent": rests.absent(stations.points).T,
        "minimum": states,
        "maximum": states,
    }


def _of_homoclinics(family: Homoclinics, points: Points) -> Found:
    (state, attracts), count, look = family.saddles(points), points.size, family.look(points)
    low, high, state = (family.orbits.widened(own).T for own in (look.low, look.high, state))
    return {
        "kind": named(count, HOMOCLINIC),
        "place": points.position.T,
        "growth": np.where(attracts, -1.0, 1.0),
        "period": np.ones(count, int),
        "cycle_time": np.full(count, np.inf),
        "is_cycle": np.ones(count, bool),
        "state": state,
        "absent": (points.setting.held | ~family.problem.acting)[: low.shape[1]].T,
        "minimum": low,
        "maximum": high,
    }


def _of_cycles(cycles: Cycles, stations: Stations) -> Found:
    points, look = stations.points, stations.look
    growth, flips = np.full(points.size, np.nan), points.setting.kind == "cycle_flip"
    if flips.any():
        growth[flips] = doubled_growth(cycles, part(points, flips))
    if (tori := points.setting.kind == "cycle_torus").any():
        growth[tori] = torus_growth(cycles, part(points, tori))
    state, period, turning = cycles.laps(points, look)
    low, high = (cycles.orbits.widened(np.where(turning, np.nan, own)).T for own in (look.low, look.high))
    is_map, kinds = cycles.problem.system.is_map, points.setting.kind
    is_point = (period == 1) & (is_map | ((look.high == look.low) | ~cycles.problem.acting).all(axis=0))
    names = {
        "transcritical": (kinds == "other") & is_invasion(cycles, points) & cycles.problem.system.nonnegative,
        "fold": (kinds == "cycle_fold") & is_point & is_map,
        "flip": (kinds == "cycle_flip") & is_point & is_map,
    }
    return {
        "kind": np.select(list(names.values()), list(names), kinds),
        "growth": growth,
        "period": period,
        "cycle_time": np.where(is_point, np.nan, look.duration),
        "is_cycle": ~is_point,
        "state": cycles.orbits.widened(state).T,
        "absent": (points.setting.held | ~cycles.problem.acting)[: low.shape[1]].T,
        "minimum": low,
        "maximum": high,
    }
