"""Every bifurcation that a set of tracks meets on its way."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.boundaries.following import Tracks, follow
from sweep.boundaries.kinds import NOTHING, Stops, kinds_of
from sweep_kernels.compiler.jit import Floats

Found = dict[str, NDArray[Any]]

# Tracks run a little past their end, or a bifurcation exactly on a grid point could slip between two.
_GOAL, _LAST = 1 + 1e-4, 1 + 1e-7
_HOP = 1e-6
_LOOK_BACK = 1e-2
_MOST_PER_TRACK = 8
# Of how far a state has moved in the last stretch.
_NO_MORE = 1e-5


def locate(tracks: Tracks, x: Floats) -> Iterator[Found]:
    """Columns that describe the bifurcations. `row` says which track met each, and `s` where."""
    rows, s = np.arange(len(x)), np.zeros(len(x))
    x = tracks.corrected(x, s)
    going = np.isfinite(x).all(axis=1)
    for _ in range(_MOST_PER_TRACK):
        rows, x, s = rows[going], x[going], s[going]
        if not len(rows):
            return
        x_stop, s_stop = follow(tracks[rows], x, s, np.full(len(s), _GOAL), watch=True)
        stopped = s_stop <= _LAST
        rows = rows[stopped]
        stops = _surroundings(tracks[rows], x[stopped], s[stopped], x_stop[stopped], s_stop[stopped])
        # A track that cannot move at all is on a line of equilibria, or began on a degenerate point.
        moved = np.abs(stops.s_before - stops.s) > _HOP
        yield _described(stops[moved], rows[moved])
        x, s = stops.x_after, stops.s_after
        going = moved & stops.persists & (stops.signatures()[1] % 2 == 0) & (s < 1)


def _surroundings(tracks: Tracks, x: Floats, s: Floats, x_stop: Floats, s_stop: Floats) -> Stops:
    travelled = s_stop - s
    back = np.where(travelled > 2e-4, np.minimum(_LOOK_BACK, travelled / 2), _LOOK_BACK / 10)
    x_before, s_before = follow(tracks, x, s, s_stop - back, watch=False)
    s_after = s_stop + _HOP
    onward = x_stop + (x_stop - x_before) * (_HOP / (s_stop - s_before))[:, None]
    return Stops(tracks, x_stop, s_stop, x_before, s_before, tracks.corrected(onward, s_after), s_after)


def _described(stops: Stops, rows: NDArray[np.int64]) -> Found:
    kinds = kinds_of(stops)
    first, last = stops.signatures()
    at_infinity = (kinds == "infinity")[:, None]
    found = {
        "row": rows,
        "s": np.minimum(stops.s, 1),
        "kind": kinds,
        "stable": (first == 0) | (last == 0),
        "state": np.where(at_infinity, np.nan, stops.x),
        "reach": stops.reach,
        "absent": stops.tracks.absent | _have_vanished(stops, kinds),
        "free": stops.tracks.free(np.minimum(stops.s, 1)),
    }
    return {name: column[kinds != NOTHING] for name, column in found.items()}


def _have_vanished(stops: Stops, kinds: NDArray[Any]) -> NDArray[np.bool_]:
    """States that are zero only together, as the exposed and the infected are, count as absent too."""
    equations, is_zero = stops.tracks.equations, np.abs(stops.x) <= _NO_MORE * stops.reach
    return np.asarray(
        is_zero & equations.nonnegative & ~equations.multiplicative & (kinds != "infinity")[:, None]
    )
