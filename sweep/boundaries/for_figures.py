"""Curves and branches within a budget. The last few are kept, as several figures often show them."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from sweep.boundaries.continuation.invariant_circles import with_snics
from sweep.boundaries.continuation.labels import has_orbits
from sweep.boundaries.continuation.tracing import UNFOLLOWED, Tracer
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.finding import as_paths, find_branches, find_curves, nothing
from sweep.boundaries.locating import Found
from sweep.boundaries.point_tables import concatenated, rows_of
from sweep_kernels.bundles import Mask

# See `budget`.
WORK = 1.5e10
_MOST_KEPT = 8
# In points of a curve, so that it does not flicker as it passes a ragged edge.
_SHORTEST_RUN = 9
_kept: dict[Hashable, tuple[Tracer, dict[Hashable, Found]]] = {}


def _remembered(window: Window, moving: Sequence[int], find: Callable[[Tracer], Found]) -> Found:
    key = (window.identity, has_orbits(window), tuple(moving))
    tracer, found = _kept[key] = _kept.pop(key) if key in _kept else (Tracer(window, moving, WORK), {})
    while len(_kept) > _MOST_KEPT:
        del _kept[next(iter(_kept))]
    if find not in found:
        try:
            found[find] = find(tracer)
        except BaseException:
            # Its budget is partly spent.
            _kept.pop(key, None)
            raise
    return found[find]


def boundaries_in(window: Window, moving: Sequence[int]) -> Found:
    """Curves for two axes, and points for one. Cycles need a sweep with orbits, and a single slice."""
    return _remembered(window, moving, _boundaries)


def branches_in(window: Window) -> Found:
    return _remembered(window, [0], find_branches)


def _divides(tracer: Tracer, found: Found) -> Mask:
    """Whether the labels change there. Elsewhere a cycle's curve is of one that coexists with those shown."""
    from scipy.ndimage import median_filter

    place, period, ends = found["place"].T, found["period"], tracer.patches.end
    divides = ends(place, period) | (np.isin(found["kind"], ("flip", "cycle_flip")) & ends(place, 2 * period))
    for own in (found["number"] == number for number in np.unique(found["number"])):
        divides[own] = median_filter(divides[own], _SHORTEST_RUN, mode="nearest")
    return np.asarray(divides | ~found["is_cycle"])


def _boundaries(tracer: Tracer) -> Found:
    window = tracer.window
    cycles = has_orbits(window) and len(window.axes) == len(tracer.moving)
    if len(tracer.moving) == 2:
        found = find_curves(tracer, cycles)
        return found | {"divides": _divides(tracer, found) if cycles else np.ones(len(found["kind"]), bool)}
    surveyed = nothing(window) if tracer.surveyed is None else with_snics(window, as_paths(tracer.surveyed))
    if not cycles:
        return surveyed
    found = branches_in(window)
    return concatenated(
        [rows_of(found, found["kind"] != ""), rows_of(surveyed, np.isin(surveyed["kind"], UNFOLLOWED))]
    )
