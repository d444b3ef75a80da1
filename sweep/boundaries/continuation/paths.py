"""Whole branches and curves from seeds, of which many lie on each."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep.boundaries.continuation.correcting import corrected
from sweep.boundaries.continuation.happenings import ends_of_pairs, events_in, within, zeros_of
from sweep.boundaries.continuation.indicators import turning_on_curve
from sweep.boundaries.continuation.marching import (
    CLOSED,
    EXTINCTION,
    LOST,
    MERGED,
    RESONANCE,
    UNFINISHED,
    Limits,
    Steps,
    marched,
    off_chords,
)
from sweep.boundaries.continuation.points import WEIGHT, Family, Look, Names, Points, Test, length, named
from sweep_kernels.bundles import Mask, in_slices, joined, part, put
from sweep_kernels.compiler.jit import Floats, Ints

# The seeds of one group that each round follows. A round costs far more than a seed that was not needed.
_ROUNDS = (3, 12, 48, 48)
# In marks: a newborn cycle this near to where a path merged is on that path.
_BORN_THERE = 0.02
# Near a curve's end the tests lose their meaning, so they are watched only up to this share of the way.
_SHORT_OF_THE_END = 0.98
# Of the window. Near a degenerate point, noise can pass for a shorter one.
_SHORTEST_CURVE = 2e-4
# Of its unknown: a population this small is absent, whether or not it is held there.
_NO_POPULATION = 1e-9
# Of the largest spread along a curve of cycles.
_SHRUNK = 0.01
_PAIRS_AT_ONCE = 2**17


class Stations(NamedTuple):
    """A bundle: points in order, each with what happens there, and the test that then holds."""

    points: Points
    look: Look
    event: Names
    test: Ints
    stride: Floats


class Path(NamedTuple):
    """`ends` says why it stops, at its first station and at its last."""

    family: Family
    stations: Stations
    ends: tuple[str, str]


def traced(
    family: Family, seeds: Points, known: Sequence[Path], limits: Limits, newborn: int = 0
) -> tuple[list[Path], Points]:
    """The paths through `seeds` that are not `known`, and the seeds from which none could be followed.

    The first so many are `newborn`: they have just left a shorter cycle or an equilibrium, and go one way.
    """
    if not seeds.size:
        return [], seeds
    looks, paths, groups = family.look(seeds), list[Path](), _groups(family, seeds)
    waiting, failed = (
        np.isfinite(looks.marks[0]).all(axis=0) & seeds.are_inside & (looks.room > 0),
        np.zeros(seeds.size, bool),
    )
    older = defaultdict[Hashable, list[Path]](list)
    for path in known:
        older[_group_of_path(path)].append(path)
    for most in (*_ROUNDS, 0):
        for key, members in groups.items():
            if not len(own := members[waiting[members] | failed[members]]):
                continue
            marks = looks.marks[..., own]
            covered = own[_lie_on(marks, older[key]) | ((own < newborn) & _begin(marks, older[key]))]
            waiting[covered] = failed[covered] = False
        if not waiting.any() or not most or limits.budget.is_spent:
            break
        chosen = joined([_spread_out(own[waiting[own]], most) for own in groups.values()])
        waiting[chosen], failed[chosen] = False, True
        found = _followed(family, part(seeds, chosen), part(looks, chosen), limits, chosen < newborn)
        for path in sorted(found, key=lambda own: -own.stations.points.size):
            kin = older[_group_of_path(path)]
            if _is_new(path, kin):
                paths = [own for own in paths if all(own is not old for old in kin) or _is_new(own, [path])]
                paths.append(path)
                kin.append(path)
    return paths, part(seeds, np.flatnonzero(failed | waiting))


def _group_of(family: Family, points: Points, i: int) -> Hashable:
    """Only points that have this in common can be on one path."""
    own, fixed = points.setting, points.setting.origin[:, i].copy()
    fixed[own.axes[:, i]] = -1.0
    is_zero = ~own.logged[:, i] & (np.abs(points.u[: len(own.held), i]) < _NO_POPULATION) & family.has_faces
    return own.kind[i], fixed.tobytes(), is_zero.tobytes(), own.period[i] if len(own.laps) else 0


def _group_of_path(path: Path) -> Hashable:
    """At an end, a population may have vanished."""
    return _group_of(path.family, path.stations.points, path.stations.points.size // 2)


def _groups(family: Family, points: Points) -> dict[Hashable, Ints]:
    groups = defaultdict(list)
    for i in range(points.size):
        groups[_group_of(family, points, i)].append(i)
    return {key: np.array(members) for key, members in groups.items()}


def _spread_out(members: Ints, most: int) -> Ints:
    count = min(most, len(members))
    return np.asarray(members[((np.arange(count) + 0.5) * len(members) / max(count, 1)).astype(int)])


def _lie_on(marks: Floats, paths: Sequence[Path]) -> Mask:
    found = np.zeros(marks.shape[2], bool)
    marks = marks[~np.isnan(marks[:, 0]).all(axis=1)].swapaxes(0, 1)[..., None]
    for path in paths:
        own, strides = path.stations.look.marks[0][:, None, None], path.stations.stride
        left = np.flatnonzero(~found)
        for some in in_slices(len(left), _PAIRS_AT_ONCE // (len(strides) * max(marks.shape[1], 1))):
            longer = np.maximum(strides[:-1], strides[1:])
            off = off_chords(marks[:, :, left[some]], own[..., :-1], own[..., 1:], longer)[0]
            found[left[some]] = (off < 1).any(axis=(0, 2))
    return found


def _begin(marks: Floats, paths: Sequence[Path]) -> Mask:
    found = np.zeros(marks.shape[2], bool)
    for path in paths:
        for end, place in zip(path.ends, (0, -1), strict=True):
            apart = length((marks - path.stations.look.marks[0, :, place, None]).swapaxes(0, 1))
            found |= (end == MERGED) & (apart < _BORN_THERE).any(axis=0)
    return found


def _is_new(path: Path, others: Sequence[Path]) -> bool:
    strides = path.stations.stride
    return bool(strides[_lie_on(path.stations.look.marks, others)].sum() < 0.5 * strides.sum())


def _followed(family: Family, seeds: Points, looks: Look, limits: Limits, one_way: Mask) -> Iterator[Path]:
    count, backs = seeds.size, seeds._replace(tangent=-seeds.tangent)
    ends = np.concatenate([named(count), np.where(one_way, MERGED, "")])
    steps, ends = marched(family, joined([seeds, backs]), joined([looks, looks]), ends, limits)
    tracks, stations = _in_order(family, steps, ends)
    bounds = np.searchsorted(tracks, np.arange(2 * count + 1))
    starts = _plain(seeds, looks, np.zeros(count))
    for i in range(count):
        onward, back = (part(stations, np.arange(*bounds[k : k + 2])) for k in (i, i + count))
        start, first, last = part(starts, np.array([i])), ends[i + count], ends[i]
        if CLOSED in (first, last):
            lap, first, last = onward if last == CLOSED else back, CLOSED, CLOSED
            parts = [start, part(lap, slice(-1)), start._replace(stride=lap.stride[-1:])]
            # An angle may have gone round meanwhile.
            parts = parts if length(lap.points.u[:, -1] - seeds.u[:, i]) < WEIGHT else [start, lap]
        else:
            parts = [part(back, slice(None, None, -1)), start, onward]
        whole = joined(parts)
        # A curve stands still in the plane as its cycle shrinks to nothing, which would pass for a cusp.
        whole.event[(whole.event == "cusp") & (whole.look.spread < _SHRUNK * whole.look.spread.max())] = ""
        is_scrap = seeds.freedom == 2 and length(np.diff(whole.points.place)).sum() < _SHORTEST_CURVE
        if not is_scrap and len(whole.event) > (2 if {LOST, UNFINISHED} & {first, last} else 1):
            yield Path(family, whole, (first, last))


def _plain(points: Points, look: Look, stride: Floats) -> Stations:
    return Stations(points, look, named(points.size), points.setting.test, stride)


def _in_order(family: Family, steps: Steps, ends: Names) -> tuple[Ints, Stations]:
    """Every step's end and every event, by track."""
    strides = length(steps.end.u - steps.start.u)
    cut, last = _cut_short(family, steps, ends)
    events = events_in(family, steps)
    looks = family.look(events.point) if events.point.size else part(steps.after, events.step)
    marked = Stations(events.point, looks, events.name, events.test, strides[events.step])
    stations = joined([_plain(steps.end, steps.after, strides), marked, last])
    numbers = np.concatenate([np.arange(len(strides)), events.step, cut])
    shares = np.concatenate([np.ones(len(strides)), events.share, np.full(len(cut), 2.0)])
    order = np.lexsort((shares, numbers, steps.track[numbers]))
    return steps.track[numbers[order]], part(stations, order)


def _cut_short(family: Family, steps: Steps, ends: Names) -> tuple[Ints, Stations]:
    """Shorten the steps that went past their track's end. Returns their numbers, and those ends."""
    last = len(steps.track) - 1 - np.unique(steps.track[::-1], return_index=True)[1]
    cut = last[np.isin(ends[steps.track[last]], (EXTINCTION, RESONANCE))]
    own, dies = part(steps, cut), ends[steps.track[cut]] == EXTINCTION
    if not len(cut):
        return cut, _plain(own.end, own.after, np.zeros(0))

    def measure(points: Points, rows: Ints) -> Floats:
        return np.where(dies[rows], family.look(points).room, turning_on_curve(family, points))

    every = np.arange(len(cut))
    real, shares, found = zeros_of(family, own, measure, measure(own.start, every), measure(own.end, every))
    sound, short = corrected(family, within(own, _SHORT_OF_THE_END * shares), own.end.u - own.start.u)
    put(short, ~sound, part(own.start, np.flatnonzero(~sound)))
    put((steps.end, steps.after), cut, (short, family.look(short)))
    stations = _plain(found, family.look(found), length(found.u - own.start.u))
    special = real & ~dies & (found.setting.test == Test.PAIR)
    stations.event[special] = ends_of_pairs(family, own, found)[special]
    return cut, stations
