"""What happens within steps: bifurcations along a branch, special points along a curve, and ends."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep.boundaries.continuation import indicators
from sweep.boundaries.continuation.correcting import corrected
from sweep.boundaries.continuation.marching import Steps
from sweep.boundaries.continuation.points import Family, Names, Points, Test, length, named
from sweep_kernels.bundles import Mask, joined, part, put
from sweep_kernels.compiler.jit import Floats, Ints

# The rows of `_watched`.
STEADY, FLIP, PAIR, CUBIC, REVERSAL, RESONANCE_3, RESONANCE_4 = range(7)
# The event at which several eigenvalues cross, or one jumps.
SEVERAL = "several"
# Of a step. Newton's method blurs a point at which several cross.
_ONE_PLACE = 0.02
_MOST_ROUNDS, _NARROW = 30, 1e-10
# Of its size at the ends of the step. A quantity that changes sign without getting so small has jumped.
_VANISHED = 1e-3
# Of a step: the least and the most by which a point is missed on purpose.
_SHY = (1e-8, 1e-3)
_DEGENERATE = 1e-4
# In a canard explosion a branch moves along its axis by less than this, and which way is noise.
_UPRIGHT = 1e-6
_FOLDS = ("fold", "cycle_fold")

_Watched = Callable[[Points, Floats, bool], Floats]
_Measure = Callable[[Points, Ints], Floats]


class Events(NamedTuple):
    """A bundle: at `share` of the step with the number `step`. `test` holds there, if it is on a branch."""

    step: Ints
    share: Floats
    point: Points
    name: Names
    test: Ints


def within(steps: Steps, share: Floats) -> Points:
    """A guess, on the parabola that has both ends' tangents as nearly as it can."""
    start, end = steps.start, steps.end
    bulge = 0.5 * share * (1 - share) * length(end.u - start.u) * (start.tangent - end.tangent)
    return start._replace(u=start.u + share * (end.u - start.u) + bulge)


def zeros_of(
    family: Family, steps: Steps, measure: _Measure, first: Floats, last: Floats
) -> tuple[Mask, Floats, Points]:
    """By the Illinois method: whether `measure(points, their steps)` vanishes, at what share, and where."""
    count, chords = len(first), steps.end.u - steps.start.u
    shares, values = np.array([np.zeros(count), np.ones(count)]), np.array([first, last])
    best, least, where = part(steps.start, np.arange(count)), np.abs(first), np.zeros(count)
    rows, shyness = np.arange(count), np.zeros(count)
    for _ in range(_MOST_ROUNDS if count else 0):
        (a, b), (at_a, at_b) = shares[:, rows], values[:, rows]
        share = b - at_b * (b - a) / (at_b - at_a)
        share += np.where(share < 0.5, shyness[rows], -shyness[rows])
        sound, found = corrected(family, within(part(steps, rows), share), chords[:, rows], exact=True)
        value = np.where(sound, measure(found, rows), np.nan)
        better = np.abs(value) <= least[rows]
        put((best, least, where), rows[better], (part(found, better), np.abs(value[better]), share[better]))
        passed = value * at_b < 0
        shares[:, rows] = np.where(sound, [np.where(passed, b, a), share], [a, b])
        values[:, rows] = np.where(sound, [np.where(passed, at_b, at_a / 2), value], [at_a, at_b])
        # Where solutions cross, Newton's method may fail on the very point, and not just beside it.
        shyness[rows] = np.where(sound, shyness[rows], np.maximum(100 * shyness[rows], _SHY[0]))
        is_wide = (
            np.abs(share - b) * length(chords[:, rows])
            > _NARROW + 2 * shyness[rows] * length(chords[:, rows])
        ) & (np.abs(value) > 0)
        if not len(rows := rows[np.where(sound, is_wide, (shyness[rows] < _SHY[1]) & np.isfinite(share))]):
            break
    return least <= _VANISHED * np.maximum(np.abs(first), np.abs(last)), where, best


def events_in(family: Family, steps: Steps) -> Events:
    which, numbers, first, last = _changes(steps, partial(_watched, family))
    own = part(steps, numbers)

    def measure(points: Points, rows: Ints) -> Floats:
        return np.asarray(
            _watched(family, points, own.start.tangent[:, rows], False)[which[rows], np.arange(len(rows))]
        )

    real, shares, points = zeros_of(family, own, measure, first, last)
    real &= (which != PAIR) | _is_complex_pair(family, points)
    # A curve may well degenerate on the edge, as a tongue does at its tip.
    real &= (points.freedom == 1) | ~points.are_near_the_edge(_DEGENERATE)
    own, which, points = part(own, real), which[real], part(points, real)
    names = (
        named(0) if not len(which) else (_kinds, _specials)[points.freedom - 1](family, own, which, points)
    )
    tests = np.where(points.freedom == 1, which + 1, points.setting.test)
    events = Events(numbers[real], shares[real], points, names, tests)
    return _with_the_unexplained(family, steps, events) if points.freedom == 1 else events


def _changes(steps: Steps, watched: _Watched) -> tuple[Ints, Ints, Floats, Floats]:
    """Which quantity changes sign in which step, and its values at that step's ends.

    One within its own error of zero is no evidence. It must be beyond that on both sides, if steps apart.
    """
    order, ends, headings = (
        np.argsort(steps.track, kind="stable"),
        (steps.start, steps.end),
        steps.start.tangent,
    )
    first, last = (np.sign(np.nan_to_num(watched(own, headings, True)))[:, order] for own in ends)
    begins = np.diff(steps.track[order], prepend=-1) != 0
    since = np.maximum.accumulate(np.where((first != 0) | begins, np.arange(len(order)), 0), axis=1)
    which, found = np.nonzero(np.take_along_axis(first, since, 1) * last < 0)
    if not len(which):
        return which, found, np.zeros(0), np.zeros(0)
    first, last = (watched(own, headings, False)[:, order] for own in ends)
    for k, (row, step) in enumerate(zip(which, found, strict=True)):
        between = slice(since[row, step], step + 1)
        found[k] = (
            between.start + (np.sign(last[row, between]) == -np.sign(first[row, between.start])).argmax()
        )
    return which, order[found], first[which, found], last[which, found]


def _with_the_unexplained(family: Family, steps: Steps, events: Events) -> Events:
    """Every change in the count of unstable directions gets a point.

    No test function shows two eigenvalues that cross together, as symmetry makes them, or one that jumps.
    """
    which, numbers, first, last = _changes(
        steps, lambda own, _, blunt: indicators.margins(family, own, blunt)
    )
    crossed, explained = (
        np.bincount(own, weights, len(steps.track))
        for own, weights in ((numbers, None), (events.step, 1 + (events.test == Test.PAIR)))
    )
    if not (asked := (crossed > explained)[numbers]).any():
        return events
    which, numbers = which[asked], numbers[asked]

    def measure(points: Points, rows: Ints) -> Floats:
        return np.asarray(indicators.margins(family, points, False)[which[rows], np.arange(len(rows))])

    _, shares, points = zeros_of(family, part(steps, numbers), measure, first[asked], last[asked])
    together = (numbers[:, None] == numbers) & (np.abs(shares[:, None] - shares) < _ONE_PLACE)
    known = (numbers[:, None] == events.step) & (np.abs(shares[:, None] - events.share) < _ONE_PLACE)
    is_new = (together.argmax(axis=1) == np.arange(len(which))) & (
        together.sum(axis=1) > known @ (1 + (events.test == Test.PAIR))
    )
    new = Events(numbers, shares, points, named(len(which), SEVERAL), np.full(len(which), Test.SEVERAL))
    return joined([part(events, ~known[is_new].any(axis=0)), part(new, np.flatnonzero(is_new))])


def _watched(family: Family, points: Points, headings: Floats, blunt: bool) -> Floats:
    """At a cusp, a curve of folds stands still in the plane and turns back against its heading."""
    found = np.zeros((RESONANCE_4 + 1, points.size))
    found[:CUBIC] = indicators.further_tests(family, points, points.setting.test, blunt)
    if points.freedom == 2 and points.size:
        found[CUBIC] = family.cubic(points)
        found[REVERSAL] = _is_fold(points) * (points.tangent[-2:] * headings[-2:]).sum(axis=0)
        if family.discrete:
            found[RESONANCE_3:] = np.nan_to_num(
                indicators.cosine_on_curve(points) - np.array([[-0.5], [0.0]])
            )
    return found


def _is_fold(points: Points) -> Mask:
    return np.isin(points.setting.kind, _FOLDS)


def _is_complex_pair(family: Family, points: Points) -> Mask:
    """Whether the neutral pair among the eigenvalues that are not critical is complex."""
    found, values = np.zeros(points.size, bool), indicators.eigenvalues_of(points.matrix, family.discrete)
    for test in np.unique(tests := points.setting.test):
        if len(others := indicators.critical_first(values[:, tests == test], test, family.discrete)[1]) > 1:
            pair = indicators.critical_first(others, Test.PAIR, family.discrete)[0]
            found[tests == test] = indicators.turning(pair) > 0
    return found


def _kinds(family: Family, steps: Steps, which: Ints, points: Points) -> Names:
    """A branch turns back at a fold, but so it does on the prongs of a pitchfork, where it meets another."""
    headings = np.array([steps.start.tangent[-1], steps.end.tangent[-1]])
    turns_back = (headings.prod(axis=0) < 0) | (np.abs(headings).max(axis=0) < _UPRIGHT)
    turns_back &= _is_alone(family, steps, points)
    names = np.array(["crossing", "flip", "neimark_sacker" if family.discrete else "hopf"], object)[which]
    return np.where((which == STEADY) & turns_back, "fold", names)


def _specials(family: Family, steps: Steps, which: Ints, points: Points) -> Names:
    """A classical name is given only where the solution meets no other, by symmetry or invasion."""
    is_fold, is_hopf = _is_fold(points), points.setting.kind == "hopf"
    ends = steps.start, steps.end
    tests = np.where(is_hopf, Test.NONE, points.setting.test)
    first, last = (
        indicators.further_tests(family, own._replace(matrix=indicators.on_the_face(family, own)), tests)[
            STEADY
        ]
        for own in ends
    )
    on_face = (np.sign(first) * np.sign(last) < 0) | (which != STEADY)
    alone = _is_alone(family, steps, points)
    classical = alone & on_face & (not family.discrete)
    nilpotent = len(points.matrix) > 1 and _keeps_rank(lambda own: own.matrix, 2, points, ends)
    names = {
        "cusp": (which == REVERSAL) & alone,
        "bautin": (which == CUBIC) & is_hopf,
        "bogdanov_takens": (which == STEADY) & is_fold & classical & nilpotent,
        "fold_hopf": (((which == STEADY) & is_hopf) | ((which == PAIR) & is_fold)) & classical,
        "resonance_3": which == RESONANCE_3,
        "resonance_4": which == RESONANCE_4,
    }
    return np.select(list(names.values()), list(names), "other").astype(object)


def _is_alone(family: Family, steps: Steps, points: Points) -> Mask:
    """Whether no other solution meets these."""
    return _keeps_rank(lambda own: family.linear(own).slopes, 1, points, (steps.start, steps.end))


def _keeps_rank(
    matrix_of: Callable[[Points], Floats], place: int, points: Points, ends: tuple[Points, Points]
) -> Mask:
    """Whether the singular value in that place from the smallest is much as it is at the ends of the step."""
    here, first, last = (
        np.linalg.svd(np.nan_to_num(matrix_of(own)).transpose(2, 0, 1), compute_uv=False)[:, -place]
        for own in (points, *ends)
    )
    return np.asarray(here > _VANISHED * np.maximum(first, last))


def ends_of_pairs(family: Family, steps: Steps, points: Points) -> Names:
    """The special points at which a curve's critical pair has stopped turning."""
    if family.discrete:
        names = np.where(indicators.cosine_on_curve(points) > 0, "resonance_1", "resonance_2")
    else:
        names = np.full(points.size, "bogdanov_takens")
    return np.where(_is_alone(family, steps, points), names, "other")
