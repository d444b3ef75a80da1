"""When does an orbit come back near where it was? Each such time is a candidate for a cycle."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.outlook import Outlook
from sweep_kernels.solving.frame import Rig, offset, scaled
from sweep_kernels.solving.trips import across_the_flow, crossings, strobed


class Returns(NamedTuple):
    """A bundle. `spans` is by (visit, set), and so is `near`, which marks the near ones that were records.

    `latest` is the last one's span, and `doubling` says that each of the last three was twice the one before.
    A search that was `cut_short` ran out of steps.
    """

    spans: Floats
    near: Mask
    latest: Floats
    closest: Floats
    doubling: Mask
    cut_short: Mask


def find_returns(rig: Rig, look: Outlook, laps: int, rtol: float, enough: float) -> Returns:
    """Within so many `laps`, until one is near `enough`.

    With a clock, distances are scaled ones. Without, they are relative to the size of the loop.
    """
    frame, start = look.frame, look.start
    if rig.clocked:
        spans, extent = np.arange(1, laps + 1)[:, None] * look.tick, np.ones(1)
        states = strobed(rig, frame, start, look.tick, rtol, laps)
    else:
        section, endless = across_the_flow(rig, frame, start), np.full_like(look.age, np.inf)
        spans, states, low, high = crossings(
            rig, frame, start, endless, rtol, section, limits.CROSSINGS_A_LOOP * laps
        )
        extent = np.minimum(scaled(frame, np.maximum(high - start, start - low)).max(axis=1), np.pi)
    apart = np.abs(offset(rig, frame, states, start)).max(axis=1) / extent
    if frame.population.any():
        apart = np.maximum(apart, relative_change(look, states, start))
    return _records(spans, apart, enough)


def relative_change(look: Outlook, later: Floats, earlier: Floats) -> Floats:
    """Of any population, unless it is fading away. Two troughs of different depths are not alike."""
    now, before = np.abs(later), np.abs(earlier)
    counts = look.frame.population & ((now > before) | ((now < before) & ~look.fading))
    return np.asarray(np.where(counts, np.abs(now - before) / np.maximum(now, before), 0.0).max(axis=-2))


def _records(spans: Floats, apart: Floats, enough: float) -> Returns:
    before = np.fmin.accumulate(np.vstack([np.full(apart.shape[1], np.inf), apart[:-1]]))
    records = (apart < limits.RECORD * before) & (before > enough)
    closest, near = np.fmin(before[-1], apart[-1]), records & (apart <= limits.NEAR)
    latest = np.zeros((3, apart.shape[1]))
    for visit in np.flatnonzero(near.any(axis=1)):
        latest = np.where(near[visit], np.vstack([spans[visit], latest[:2]]), latest)
    doubling = (np.abs(latest[:2] / latest[1:] - 2) < 0.02).all(axis=0)
    return Returns(spans, near, latest[0], closest, doubling, np.isnan(apart[-1]))
