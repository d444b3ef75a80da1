"""Chaos that surrounds a stable equilibrium may be a transient, however long it has lasted.

It is believed only if it keeps well clear of the sink's basin.
"""

import numpy as np

from sweep_kernels.bundles import Mask, in_slices, largest, part
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.attraction import length_in, metric_of
from sweep_kernels.fate.history import Summary
from sweep_kernels.fate.outlook import Outlook
from sweep_kernels.solving.frame import Rig, distance, offset, scaled, whole_turns, wrapped
from sweep_kernels.solving.linearising import Linear, growth_of
from sweep_kernels.solving.matrices import modes_of
from sweep_kernels.solving.newton import equilibrium_near
from sweep_kernels.solving.trips import strobed, trip

# Sinks are sought from the orbit's mean, and for a flow from so many of its points, within this reach.
_POINTS, _REACH = 6, 10.0
_SAMPLES, _NEAREST, _SAMPLED_AT_ONCE = 4096, 8, 2**21


def may_fall_into_a_sink(rig: Rig, look: Outlook, ends: Floats, summary: Summary) -> Mask:
    """`ends` are those of the legs."""
    falls = np.zeros(len(look.age), bool)
    asked = np.flatnonzero((look.tick == rig.system.is_map) & (look.frame.free.sum(axis=0) > 1))
    if not len(asked):
        return falls
    owners, sinks = _sinks_inside(rig, part(look, asked), part(ends, asked), part(summary, asked))
    owners = asked[owners]
    for own in in_slices(len(owners), _SAMPLED_AT_ONCE // (_SAMPLES * rig.size)):
        clear = _keeps_clear(rig, part(look, owners[own]), part(summary, owners[own]), part(sinks, own))
        falls[owners[own][~clear]] = True
    return falls


def _sinks_inside(rig: Rig, look: Outlook, ends: Floats, summary: Summary) -> tuple[Ints, Linear]:
    """Each distinct one, with the place of the orbit whose range it is in."""
    points = np.concatenate([summary.mean[None], ends[: 0 if rig.system.is_map else _POINTS]])
    points = np.concatenate(list(points - whole_turns(rig, look.frame.turns, points)), axis=1)
    owners = np.arange(points.shape[1]) % len(look.age)
    frame = part(look.frame, owners)
    found, roots = equilibrium_near(rig, frame, points, _REACH, not rig.system.is_map)
    owners, frame, roots = part((owners, frame, roots), found)
    middle, half = (
        part((summary.low + summary.high) / 2, owners),
        part((summary.high - summary.low) / 2, owners),
    )
    inside = np.abs(offset(rig, frame, roots.point, middle)) <= half / frame.scale + limits.STEADY
    stable = growth_of(roots) < -limits.NEGLIGIBLE * modes_of(roots.matrix).fastest
    left, distinct = np.flatnonzero(inside.all(axis=0) & stable), [owners[:0]]
    while len(left):
        _, firsts, kinds = np.unique(owners[left], return_index=True, return_inverse=True)
        distinct.append(left[firsts])
        apart = distance(rig, part(frame, left), roots.point[:, left], roots.point[:, left[firsts][kinds]])
        left = left[apart > limits.CLOSES]
    chosen = np.concatenate(distinct)
    return owners[chosen], part(roots, chosen)


def _keeps_clear(rig: Rig, look: Outlook, summary: Summary, sink: Linear) -> Mask:
    """Whether the orbit's nearest points, brought nearer still, all go back to filling its range."""
    frame, whole = look.frame, np.ceil if rig.system.is_map else np.asarray
    samples = strobed(
        rig, frame, look.start, whole(summary.duration / _SAMPLES), rig.solver.rtol, _SAMPLES
    ).state
    lengths = length_in(
        metric_of(sink, modes_of(sink.matrix)), offset(rig, frame, samples, sink.point).swapaxes(0, 1)
    )
    # One from each part of the run, so that they come from different passes.
    nearest = lengths.reshape(_NEAREST, _SAMPLES // _NEAREST, -1).argmin(axis=1)
    nearest += np.arange(0, _SAMPLES, _SAMPLES // _NEAREST)[:, None]
    away = wrapped(rig, frame, np.take_along_axis(samples, nearest[:, None], 0) - sink.point)
    starts = np.concatenate(list(sink.point + limits.CLEARANCE * away), axis=1)
    copies = np.arange(starts.shape[1]) % len(look.age)
    frame, span = part(frame, copies), whole(0.25 * summary.duration[copies])
    later = trip(rig, frame, trip(rig, frame, starts, span, rig.solver.rtol).state, span, rig.solver.rtol)
    extent = np.minimum(largest(scaled(look.frame, summary.high - summary.low)), 2 * np.pi)
    escaped = largest(scaled(frame, later.high - later.low)) >= limits.CLEARANCE * extent[copies]
    return np.asarray(escaped.reshape(_NEAREST, -1).all(axis=0))
