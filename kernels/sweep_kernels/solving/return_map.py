"""The return map, whose fixed points are the system's cycles: its images, and its Jacobian by shooting.

Where time fixes the phase, it is a map's iterate or a forced flow's stroboscopic map. Otherwise it is the
Poincare map of the plane across the flow at some point.
"""

from functools import partial

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, dot, first_of, largest, part, picked, some
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.arnoldi import monodromy
from sweep_kernels.solving.equations import values_at
from sweep_kernels.solving.evolving import Visits, across_the_flow, crossings, evolve, strobed
from sweep_kernels.solving.frame import (
    Frame,
    Problem,
    conserved_directions,
    offset,
    scaled,
    whole_turns,
)
from sweep_kernels.solving.iterating import is_small_map, iterated
from sweep_kernels.solving.linearising import (
    Linear,
    along_conserved,
    by_jacobian,
    in_scaled_states,
    leaves_face,
)
from sweep_kernels.solving.matrices import modes_of
from sweep_kernels.tracing.control import only

# From so many on, a flow's monodromy matrix is not found column by column.
_MANY_STATES = 16
# The tolerance of its products, and its error.
_ROUGHLY, _FINELY = (1e-8, 1e-5), (limits.TIGHT_RTOL, 1e-10)


def returns_a_period(problem: Problem) -> int:
    """At most. A loop may cross the section more than once."""
    return 1 if problem.clocked else 2


def next_returns(
    problem: Problem, frame: Frame, base: Floats, state: Floats, after: Floats, rtol: float, count: int
) -> Visits:
    """Of the orbit from `state`, to the section through `base`. None counts until `after` that long."""
    if problem.clocked:
        return strobed(problem, frame, state, frame.forcing_period, rtol, count)
    section = across_the_flow(problem, frame, base)._replace(armed=frame.time + after)
    return crossings(problem, frame, state, np.full_like(after, np.inf), rtol, section, count)


def after_periods(
    problem: Problem,
    frame: Frame,
    cycle: Linear,
    loops: Floats,
    starts: Floats,
    duration: Floats,
    rtol: Floats,
    reach: Floats,
) -> tuple[Floats, Floats]:
    """Where orbits within `reach` of a cycle return, after a `duration` of whole periods, and when."""
    if problem.clocked or not cycle.is_cycle:
        return evolve(problem, frame, starts, duration, rtol).state, duration
    section = across_the_flow(problem, frame, cycle.point)._replace(
        armed=duration - 0.25 * cycle.span / loops, gate=reach
    )
    [elapsed], [ends], *_ = crossings(problem, frame, starts, duration + 1.25 * cycle.span, rtol, section, 1)
    return ends, elapsed


def period_of(
    problem: Problem, frame: Frame, span: Floats, width: Floats, maxima: Floats, advance: Floats
) -> Floats:
    """In forcing periods, or else the fewest maxima of any varying state, or turns of any angle."""
    if problem.clocked:
        return np.rint(span / frame.forcing_period)
    counts = np.where(width > limits.STEADY_ON_A_CYCLE * frame.scale, maxima, 0.0)
    turned = whole_turns(problem, frame.turns, advance)
    for i, turn in zip(problem.angles, frame.turns, strict=True):
        counts[i] = np.where(turned[i] != 0, np.rint(np.abs(turned[i]) / turn), counts[i])
    fewest = np.where(frame.free & (counts > 0), counts, np.inf).min(axis=0)
    return np.where(fewest < np.inf, fewest, 0.0)


def linearised(problem: Problem, frame: Frame, point: Floats, span: Floats | None = None) -> Linear:
    """For a cycle of that `span`, or else for an equilibrium, which in a map is a cycle of one iteration."""
    if span is None and not problem.system.is_map:
        return by_jacobian(problem, frame, point)
    given = problem, frame, point, np.ones_like(frame.time) if span is None else span
    if problem.system.is_map or problem.acting.sum() < _MANY_STATES:
        return _by_shooting(*given, None)
    rough = _by_shooting(*given, _ROUGHLY)
    leading, size = modes_of(rough.matrix).fastest, largest(largest(rough.matrix))
    # A clocked cycle's leading multiplier is a result, however small.
    in_doubt = (np.abs(leading - 1) < limits.DOUBTFUL_MULTIPLIER * np.maximum(size, 1)) | (
        problem.clocked & (leading < limits.DOUBTFUL_MULTIPLIER * size)
    )
    return only(in_doubt, _by_shooting, *given, _FINELY, otherwise=rough)


def _by_shooting(
    problem: Problem, frame: Frame, point: Floats, span: Floats, accuracy: tuple[float, float] | None
) -> Linear:
    """With an `accuracy`, the matrix is only what `arnoldi` finds of it."""
    integrated, heading, none = frame.free, point[:0], point[:0]
    if not problem.clocked:
        # The flow's own direction is known to come back as itself, which spares a column.
        heading = scaled(frame, values_at(problem.system, point, frame.parameters, frame.time))
        integrated = integrated & ~_most_of(heading)
    if accuracy is None:
        image, low, high, matrix = shot(problem, frame, point, span, integrated)
    else:
        image, low, high, *_ = evolve(problem, frame, point, span, limits.TIGHT_RTOL)
        given = [
            offset(problem, frame, image, point),
            *[heading] * bool(len(heading)),
            *conserved_directions(frame),
        ]
        matrix = np.where(integrated, monodromy(problem, frame, point, span, given, *accuracy), 0.0)
    residual = np.where(
        leaves_face(problem, frame, np.abs(low) + np.abs(high)), np.nan, offset(problem, frame, image, point)
    )
    linear = Linear(point, span, residual, matrix, (image - point) / span, heading, none, low, high)
    if not problem.clocked:
        return _onto_section(problem, frame, linear, image)
    return linear._replace(matrix=matrix - along_conserved(frame)) if len(frame.conservation_laws) else linear


def _most_of(heading: Floats) -> Mask:
    return first_of(~(np.abs(heading) < largest(heading)))


def shot(
    problem: Problem, frame: Frame, point: Floats, span: Floats, wanted: Mask
) -> tuple[Floats, Floats, Floats, Floats]:
    """The image, its way's low and high, and at least those columns of its Jacobian, in scaled states."""
    if is_small_map(problem.system):
        parts = iterated(problem.system, frame, point, span, True)
        return parts[0], parts[1], parts[2], in_scaled_states(frame, parts[4:])
    (n, sets), identity = point.shape, np.eye(problem.size, dtype=bool)[:, :, None]
    integrated, copies = wanted | (identity[0] & ~some(wanted)), np.tile(np.arange(sets), n)
    seeds, spans = np.where(identity, frame.scale, 0.0).reshape(n, -1), np.where(integrated, span, np.nan)
    found = evolve(
        problem, part(frame, copies), part(point, copies), spans.reshape(-1), limits.TIGHT_RTOL, seeds
    )
    ends = (x.reshape(n, n, sets).swapaxes(0, 1) for x in (found.state, found.low, found.high))
    image, low, high = map(partial(picked, masks=first_of(integrated)), ends)
    matrix = found.tangent.reshape(n, n, sets) / frame.scale[:, None]
    return image, low, high, np.where(frame.free[:, None] & wanted, matrix, 0.0)


def _onto_section(problem: Problem, frame: Frame, linear: Linear, image: Floats) -> Linear:
    """Slide the image along the flow to the plane across it at the point, which takes the phase out."""
    rates = values_at(problem.system, image, frame.parameters, frame.time)
    heading, motion, spared = linear.heading, scaled(frame, rates), _most_of(linear.heading)
    column = (motion - dot(linear.matrix.swapaxes(0, 1), heading[:, None])) / picked(heading, spared)
    matrix = np.where(spared, column[:, None], linear.matrix)
    matrix, heading = matrix - along_conserved(frame), heading / np.sqrt(dot(heading, heading))
    crossing = dot(heading, motion)
    wait = -dot(heading, linear.residual) / crossing
    time_gradient, span = -dot(heading[:, None], matrix) / crossing, linear.span + wait
    return linear._replace(
        span=span,
        residual=np.where(np.abs(wait) < 0.5 * linear.span, linear.residual + wait * motion, np.nan),
        matrix=matrix + motion[:, None] * time_gradient,
        pace=(image + wait * rates - linear.point) / span,
        heading=heading,
        time_gradient=time_gradient,
    )
