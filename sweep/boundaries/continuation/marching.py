"""Steps along many tracks at once, each of its own length, until each track ends."""

from typing import NamedTuple

import numpy as np

from sweep.boundaries.continuation.budget import ROUND, Budget
from sweep.boundaries.continuation.correcting import corrected
from sweep.boundaries.continuation.indicators import others_attract, turning_on_curve
from sweep.boundaries.continuation.points import CRAWL, ROUNDING, Family, Look, Names, Points, length, named
from sweep_kernels.bundles import Mask, joined, part, put
from sweep_kernels.compiler.jit import Floats, Ints

LOST, UNFINISHED, CLOSED, MERGED = "lost", "unfinished", "closed", "merged"
EXTINCTION, RESONANCE, INFINITY = "extinction", "special", "infinity"
INFINITE_PERIOD = "infinite_period"

# Not round, so that no step lands on a bifurcation at a round value.
_FIRST_STEP = 7.37e-3
_MOST_STEPS = 1000
# A curve's test is differenced, so shorter steps would only follow its noise.
_SHORTEST_ON_A_CURVE = 2e-6
# So many steps in a row, each changing the marks by this many shortest steps, are following noise.
_CREEPING, _MOST_CREEPING = 150, 40
# The most that a step may turn, in radians, and that its chord may sag, of the window. Steps aim at half.
_SHARPEST_TURN, _MOST_SAG = 0.5, 6e-4
# A step of under so many shortest ones may go round a corner, as at a kink in the equations.
_AT_A_CORNER, _CORNER = 10, 1.5
# Of the step: a larger correction may have reached another track.
_TRUSTED = 0.25
# Equations often degenerate on the edge, as a forcing vanishes. A track that stalls so near has arrived.
ON_THE_EDGE, _NEAR_THE_EDGE = 1e-6, 5e-3
# Of its largest: a cycle with so little spread has merged with a shorter one, or else stalled in doing so.
_MERGED, _MERGING, _NO_SPREAD = 0.01, 0.2, 1e-4
_JUMPED = 0.05
# Below this spread, the error of a cycle's multipliers grows as its inverse square.
_SMALL = 0.1
# See `Look.pace`. The parameters are then within about 1e-5 of where the period is infinite.
_STANDSTILL = 3e-3
# Or the period has grown so many times, while the parameters move by under this much for each e-fold.
_LONG, _SETTLED = 5.0, 1e-4
# See `Look.from_rest`. Without an equilibrium so near, a slow cycle is only stiff.
_BY_A_REST = 0.01
# The log of a state, in its usual sizes.
_VAST = 17.0
# Of a chord: marks this near lie on it.
_ON_A_CHORD, _SAME_MARKS = 0.08, 2e-5


class Limits(NamedTuple):
    """Tracks stop when the `budget` is spent, and perhaps as soon as they are unstable."""

    budget: Budget
    while_stable: bool = False


class Steps(NamedTuple):
    """A bundle, in which each track's are in order. `start` and `end` have the same setting."""

    track: Ints
    start: Points
    end: Points
    before: Look
    after: Look


class _Tracks(NamedTuple):
    """`bend` is the change of the tangent with arclength, and `shrinking` that of the spread."""

    number: Ints
    here: Points
    look: Look
    bend: Floats
    stride: Floats
    shrinking: Floats
    steps: Ints
    creeping: Ints
    first_marks: Floats
    has_left: Mask
    closing: Mask
    widest: Floats
    shortest: Floats


def marched(family: Family, seeds: Points, looks: Look, ends: Names, limits: Limits) -> tuple[Steps, Names]:
    """Along the tangent of each seed that has no end yet. Also why each track ended.

    That may be somewhere within its last step.
    """
    count = seeds.size
    tracks = _Tracks(
        number=np.arange(count),
        here=seeds,
        look=looks,
        bend=np.zeros_like(seeds.u),
        stride=np.fmin(_FIRST_STEP, 0.5 * looks.spread),
        shrinking=np.zeros(count),
        steps=np.zeros(count, int),
        creeping=np.zeros(count, int),
        first_marks=looks.marks,
        has_left=np.zeros(count, bool),
        closing=np.zeros(count, bool),
        widest=looks.spread,
        shortest=looks.duration,
    )
    taken = [part(Steps(tracks.number, seeds, seeds, looks, looks), slice(0))]
    ends = np.where(ends != "", ends, np.where(_to_the_edge(seeds)[0] < ON_THE_EDGE, "edge", UNFINISHED))
    tracks = part(tracks, np.flatnonzero(ends == UNFINISHED))
    efforts = family.effort(seeds) if limits.budget.left < np.inf else np.zeros(count)
    while len(tracks.number) and not limits.budget.is_spent:
        slowed = np.fmax(tracks.look.duration / looks.duration[tracks.number], 1.0)
        limits.budget.spend(ROUND + (efforts[tracks.number] * slowed).sum())
        accepted, steps, stride = _tried(family, tracks)
        taken.append(steps)
        reasons, moving = named(len(stride)), part(tracks, accepted)
        if (
            stalled := ~np.isfinite(stride)
            | (stride < _shortest(family, tracks))
            | (tracks.creeping > _MOST_CREEPING)
        ).any():
            reasons = np.where(stalled, _why_stalled(tracks), "")
        own = _why_over(family, moving, steps)
        if limits.while_stable:
            own[(own == "") & ~others_attract(family, steps.end, steps.end.setting.test)] = "unstable"
        reasons[accepted] = np.where(own != "", own, reasons[accepted])
        tracks = tracks._replace(stride=stride)
        put(tracks, accepted, _advanced(family, moving._replace(stride=stride[accepted]), steps))
        over = reasons != ""
        ends[tracks.number[over]], tracks = reasons[over], part(tracks, np.flatnonzero(~over))
    return joined(taken), ends


def _shortest(family: Family, tracks: _Tracks) -> float:
    return max(family.shortest_step, _SHORTEST_ON_A_CURVE * (tracks.here.freedom == 2))


def _to_the_edge(points: Points) -> tuple[Floats, Ints]:
    """The arclength to it, along the tangent, and the unknown that gets there."""
    heading = points.tangent[-points.freedom :]
    ways = np.where(np.abs(heading) > ROUNDING, ((heading > 0) - points.place) / heading, np.inf)
    return ways.min(axis=0), ways.argmin(axis=0) + len(points.own)


def _tried(family: Family, tracks: _Tracks) -> tuple[Mask, Steps, Floats]:
    """Which tracks moved, their steps, and the stride for each to try next."""
    here, (way, edge) = tracks.here, _to_the_edge(tracks.here)
    stride = np.minimum(tracks.stride, family.longest_step / length(here.tangent[-here.freedom :]))
    stride = np.fmin(np.minimum(stride, 5 * family.longest_step), 0.6 * tracks.look.spread / tracks.shrinking)
    lands, stride = np.flatnonzero(way <= stride), np.minimum(stride, way)
    guess, normal = here.u + stride * (here.tangent + 0.5 * stride * tracks.bend), here.tangent.copy()
    guess[-here.freedom :] = np.clip(guess[-here.freedom :], 0, 1)
    guess[edge[lands], lands], normal[:, lands] = here.tangent[edge[lands], lands] > 0, 0.0
    normal[edge[lands], lands] = 1.0
    accepted, found = corrected(family, here._replace(u=guess), normal, hasty=True)
    turn, strayed = length(found.tangent - here.tangent), length(found.u - guess) / stride
    sag = length((found.tangent - here.tangent)[-here.freedom :]) * stride / 8
    strain = np.maximum(turn / _SHARPEST_TURN, np.sqrt(sag / _MOST_SAG))
    smooth = (strain < 1) & (strayed < _TRUSTED)
    accepted &= smooth | (
        (stride < _AT_A_CORNER * _shortest(family, tracks)) & (turn < _CORNER) & (strayed < 3)
    )
    accepted &= found.are_inside
    after = family.look(part(found, accepted)) if accepted.any() else part(tracks.look, accepted)
    steps = part(Steps(tracks.number, here, found, tracks.look, tracks.look), accepted)._replace(after=after)
    steps.end.error[:] *= np.fmax(_SMALL / after.spread, 1.0) ** 2
    # A step that passes the track's beginning is taken again, to end there.
    share = _share_to_close(part(tracks, accepted), steps)
    kept, moved = np.isnan(share) & np.isfinite(after.marks[0]).all(axis=0), np.flatnonzero(accepted)
    # One that loses nearly all its spread at once has jumped to the shorter cycle.
    kept &= ~(after.spread < _JUMPED * steps.before.spread)
    growth = np.where(accepted, np.clip(0.55 / strain, 0.5, 2.5), 0.3)
    growth[moved[~kept]] = np.nan_to_num(share[~kept], nan=0.35)
    tracks.closing[~accepted], tracks.closing[moved[share > 0]], accepted[moved] = False, True, kept
    return accepted, part(steps, np.flatnonzero(kept)), stride * growth


def off_chords(marks: Floats, starts: Floats, ends: Floats, strides: Floats) -> tuple[Floats, Floats]:
    """How far marks (mark, ...) are from chords, where 1 is too far, and at what share of each."""
    chords = ends - starts
    share = np.nan_to_num(((marks - starts) * chords).sum(axis=0) / (chords * chords).sum(axis=0))
    apart = length(marks - starts - np.clip(share, 0, 1) * chords)
    return apart / (_ON_A_CHORD * np.maximum(length(chords), strides) + _SAME_MARKS), share


def _from_the_beginning(tracks: _Tracks, steps: Steps) -> tuple[Floats, Floats]:
    starts, ends = steps.before.marks[0][:, None], steps.after.marks[0][:, None]
    return off_chords(tracks.first_marks.swapaxes(0, 1), starts, ends, length(steps.end.u - steps.start.u))


def _share_to_close(tracks: _Tracks, steps: Steps) -> Floats:
    off, share = _from_the_beginning(tracks, steps)
    passes = (off < 1) & (share > 0) & (share <= 1) & tracks.has_left & ~tracks.closing
    return np.asarray(np.fmax.reduce(np.where(passes, np.maximum(share, 0.01), np.nan), axis=0))


def _advanced(family: Family, tracks: _Tracks, steps: Steps) -> _Tracks:
    stride, here = length(steps.end.u - steps.start.u), part(steps.end, np.arange(len(steps.track)))
    bend = np.where(
        stride > _AT_A_CORNER * _shortest(family, tracks), (here.tangent - steps.start.tangent) / stride, 0.0
    )
    unsuited, better = family.recharted(here)
    put(here, unsuited, better)
    return tracks._replace(
        here=here,
        look=steps.after,
        bend=bend * ~unsuited,
        shrinking=np.maximum(steps.before.spread - steps.after.spread, 0.0) / stride,
        steps=tracks.steps + 1,
        creeping=(tracks.creeping + 1)
        * (length(steps.after.marks[0] - steps.before.marks[0]) < _CREEPING * _shortest(family, tracks)),
        has_left=tracks.has_left | (np.fmin.reduce(_from_the_beginning(tracks, steps)[0], axis=0) > 20),
        widest=np.maximum(tracks.widest, steps.after.spread),
        shortest=np.minimum(tracks.shortest, steps.after.duration),
    )


def _why_over(family: Family, tracks: _Tracks, steps: Steps) -> Names:
    before, after, moved = steps.before, steps.after, length(steps.end.place - steps.start.place)
    slowed = np.log(after.duration / before.duration)
    settled = (after.duration > _LONG * tracks.shortest) & (moved < _SETTLED * slowed)
    reasons = {
        EXTINCTION: after.room < 0,
        RESONANCE: turning_on_curve(family, steps.end) < 0,
        CLOSED: tracks.closing,
        "edge": _to_the_edge(steps.end)[0] < ON_THE_EDGE,
        MERGED: (after.spread < before.spread)
        & (after.pace > CRAWL)
        & (after.spread < np.maximum(_MERGED * tracks.widest, _NO_SPREAD)),
        INFINITE_PERIOD: (slowed > 0)
        & (after.from_rest < _BY_A_REST)
        & ((after.pace < _STANDSTILL) | settled),
        INFINITY: after.reach > _VAST,
        LOST: tracks.steps >= _MOST_STEPS,
    }
    return _first_of(reasons)


def _why_stalled(tracks: _Tracks) -> Names:
    look = tracks.look
    reasons = {
        "edge": tracks.here.are_near_the_edge(_NEAR_THE_EDGE),
        MERGED: (look.spread < _MERGING * tracks.widest) & (look.pace > CRAWL),
        INFINITE_PERIOD: (look.from_rest < _BY_A_REST) & (look.duration > 2 * tracks.shortest),
        LOST: np.ones(len(tracks.number), bool),
    }
    return _first_of(reasons)


def _first_of(reasons: dict[str, Mask]) -> Names:
    return np.select(list(reasons.values()), list(reasons), "").astype(object)
