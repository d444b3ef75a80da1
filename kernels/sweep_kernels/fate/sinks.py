"""Chaos that surrounds a stable equilibrium may be a transient, however long it has lasted.

It is believed only if it keeps well clear of the sink's basin.
"""

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, every, in_slices, largest, part
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate.history import Summary
from sweep_kernels.fate.snapshots import Snapshot
from sweep_kernels.solving.evolving import evolve, strobed
from sweep_kernels.solving.frame import Frame, Problem, distance, offset, scaled, whole_turns, wrapped
from sweep_kernels.solving.linearising import Linear, growth_from
from sweep_kernels.solving.matrices import modes_of
from sweep_kernels.solving.newton import equilibrium_near
from sweep_kernels.solving.traps import length_in, metric_of
from sweep_kernels.tracing.control import holds, untraced

# Sinks are sought from the orbit's mean, and for a flow from so many of its points.
_POINTS = 6
_SAMPLES, _SAMPLES_OF_A_LONG_RUN, _NEAREST, _SAMPLED_AT_ONCE = 2**12, 2**16, 8, 2**22


def may_fall_into_a_sink(problem: Problem, snapshot: Snapshot, ends: Floats, summary: Summary) -> Mask:
    """`ends` are those of the windows."""
    asked = (snapshot.forcing_period == problem.system.is_map) & (snapshot.frame.free.sum(axis=0) > 1)
    if problem.system.is_map:
        # One Newton's method from the mean rules out most orbits.
        asked = holds(
            asked, lambda *args: _sink_from(*args)[0], problem, snapshot.frame, summary, summary.mean
        )
    return holds(
        asked,
        untraced(_falls, asked),
        problem,
        snapshot,
        ends[: 0 if problem.system.is_map else _POINTS],
        summary,
    )


def _sink_from(problem: Problem, frame: Frame, summary: Summary, point: Floats) -> tuple[Mask, Linear]:
    """Whether Newton's method finds one inside the orbit's range."""
    point = point - whole_turns(problem, frame.turns, point)
    found, root = equilibrium_near(problem, frame, point, limits.SINK_REACH, not problem.system.is_map)
    middle, half = (summary.low + summary.high) / 2, (summary.high - summary.low) / 2
    inside = every(np.abs(offset(problem, frame, root.point, middle)) <= half / frame.scale + limits.STEADY)
    return holds(found & inside, _is_stable, root), root


def _is_stable(root: Linear) -> Mask:
    modes = modes_of(root.matrix)
    return growth_from(root, modes) < -limits.NEGLIGIBLE * modes.fastest


def _falls(problem: Problem, snapshot: Snapshot, ends: Floats, summary: Summary) -> Mask:
    falls, (owners, sinks) = (
        np.zeros(len(snapshot.age), bool),
        _sinks_inside(problem, snapshot, ends, summary),
    )
    is_long = snapshot.steps[owners] >= limits.LONG_RUN
    for chosen, count, clearance in (
        (~is_long, _SAMPLES, limits.CLEARANCE),
        (is_long, _SAMPLES_OF_A_LONG_RUN, limits.CLEARANCE_IN_A_LONG_RUN),
    ):
        for some in in_slices(
            len(places := np.flatnonzero(chosen)), _SAMPLED_AT_ONCE // (count * problem.size)
        ):
            columns = owners[places[some]]
            clear = _keeps_clear(
                problem, *part((snapshot, summary), columns), part(sinks, places[some]), count, clearance
            )
            falls[columns[~clear]] = True
    return falls


def _sinks_inside(
    problem: Problem, snapshot: Snapshot, ends: Floats, summary: Summary
) -> tuple[Ints, Linear]:
    """Each distinct one, with the place of the orbit whose range it is in."""
    points = np.concatenate([summary.mean, *ends], axis=1)
    owners = np.arange(points.shape[1]) % len(snapshot.age)
    frame = part(snapshot.frame, owners)
    found, roots = _sink_from(problem, frame, part(summary, owners), points)
    left, distinct = np.flatnonzero(found), [owners[:0]]
    while len(left):
        _, firsts, kinds = np.unique(owners[left], return_index=True, return_inverse=True)
        distinct.append(left[firsts])
        apart = distance(
            problem, part(frame, left), roots.point[:, left], roots.point[:, left[firsts][kinds]]
        )
        left = left[apart > limits.CLOSES]
    chosen = np.concatenate(distinct)
    return owners[chosen], part(roots, chosen)


def _keeps_clear(
    problem: Problem, snapshot: Snapshot, summary: Summary, sink: Linear, count: int, clearance: float
) -> Mask:
    """Whether the orbit's nearest points, brought nearer still, all go back to filling its range."""
    frame, whole = snapshot.frame, np.ceil if problem.system.is_map else np.asarray
    samples = strobed(
        problem, frame, snapshot.start, whole(summary.duration / count), problem.solver.rtol, count
    ).state
    lengths = length_in(
        metric_of(sink, modes_of(sink.matrix)), offset(problem, frame, samples, sink.point).swapaxes(0, 1)
    )
    # One from each part of the run, so that they come from different passes.
    nearest = lengths.reshape(_NEAREST, count // _NEAREST, -1).argmin(axis=1)
    nearest += np.arange(0, count, count // _NEAREST)[:, None]
    away = wrapped(problem, frame, np.take_along_axis(samples, nearest[:, None], 0) - sink.point)
    starts = np.concatenate(list(sink.point + clearance * away), axis=1)
    copies = np.arange(starts.shape[1]) % len(snapshot.age)
    frame, span = part(frame, copies), whole(0.25 * summary.duration[copies])
    later = evolve(
        problem,
        frame,
        evolve(problem, frame, starts, span, problem.solver.rtol).state,
        span,
        problem.solver.rtol,
    )
    extent = np.minimum(largest(scaled(snapshot.frame, summary.high - summary.low)), 2 * np.pi)
    escaped = largest(scaled(frame, later.high - later.low)) >= limits.CLEARANCE * extent[copies]
    return np.asarray(escaped.reshape(_NEAREST, -1).all(axis=0))
