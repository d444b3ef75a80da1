"""Where every orbit goes to a stable solution, by Lyapunov's direct method.

The linearisation shrinks every offset in some norm. Round a sink so do the equations themselves, throughout
a ball in which interval arithmetic shows that their Jacobian changes by less than that.
"""

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, dot, summed
from sweep_kernels.compiler.evaluate import Formulas, exp, log
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.frame import Frame, Problem, offset
from sweep_kernels.solving.linearising import Linear, in_scaled_states
from sweep_kernels.solving.matrices import Modes, inverse, modes_of, shrinking_metric
from sweep_kernels.solving.return_map import linearised
from sweep_kernels.symbolic.derivatives import jacobian
from sweep_kernels.symbolic.enclosures import range_of_wave
from sweep_kernels.symbolic.graph import rewritten, substitute, symbol, walk
from sweep_kernels.symbolic.intervals import Range, range_of
from sweep_kernels.symbolic.structure import dependents
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.tracing.control import only
from sweep_kernels.tracing.trace import MOST_STATES

# Those that are tried, in the frame's scales.
_RADII = 0.3 ** np.arange(10, 0, -1)


def metric_of(solution: Linear, modes: Modes) -> Floats:
    """By (state, state, set). In it the linearisation shrinks all offsets at half its leading rate."""
    if solution.is_cycle:
        return shrinking_metric(solution.matrix * exp(-0.5 * credited_growth(modes)))
    # Cayley's transform, 2 (1 - g A)^-1 - 1, turns the flow's Lyapunov equation into a map's.
    identity, g = (
        np.eye(len(solution.matrix))[:, :, None],
        1 / (np.sqrt(modes.fastest) * np.sqrt(modes.slowest)),
    )
    return shrinking_metric(
        2 * inverse(identity * (1 + 0.5 * g * modes.leading) - g * solution.matrix) - identity
    )


def _contraction(solution: Linear, modes: Modes) -> Floats:
    """In that metric: a rate, or for a cycle the share that an offset loses in a period."""
    return 1 - exp(0.5 * credited_growth(modes)) if solution.is_cycle else -0.5 * modes.leading


def length_in(metric: Floats, offsets: Floats) -> Floats:
    """Of offsets by (state, ..., set)."""
    return np.sqrt(dot(offsets, np.stack([summed(map(np.multiply, line, offsets)) for line in metric])))


def credited_growth(modes: Modes) -> Floats:
    return np.maximum(log(modes.fastest), limits.FASTEST_CREDITED)


def can_trap(problem: Problem) -> bool:
    system = problem.system
    is_smooth = not (system.events or system.sides or system.locking.switches)
    return is_smooth and system.autonomous and problem.size <= MOST_STATES


def is_trapped(problem: Problem, frame: Frame, sink: Linear, modes: Modes, state: Floats) -> Mask:
    metric = metric_of(sink, modes)
    radius = length_in(metric, offset(problem, frame, state, sink.point))
    return _contracts_within(problem, frame, sink, modes, _diagonals(metric), radius)


def trap_round(problem: Problem, frame: Frame, point: Floats, is_equilibrium: Mask) -> Floats:
    """A box's half-widths, or zeros. Under a conservation law, each level has its own equilibrium."""
    none = np.zeros_like(point)
    if not can_trap(problem) or len(frame.conservation_laws):
        return none
    return only(is_equilibrium, _half_widths, problem, frame, point, otherwise=none)


def _half_widths(problem: Problem, frame: Frame, point: Floats) -> Floats:
    modes = modes_of((sink := linearised(problem, frame, point)).matrix)
    narrow, wide = diagonals = _diagonals(metric_of(sink, modes))
    found = np.zeros_like(frame.time)
    for radius in _RADII[:, None] / np.sqrt(wide.max(axis=0)):
        found = np.where(_contracts_within(problem, frame, sink, modes, diagonals, radius), radius, found)
    return np.where(found > 0, found * frame.scale / (problem.size * np.sqrt(narrow)), 0.0)


def _diagonals(metric: Floats) -> tuple[Floats, Floats]:
    """Its own, and its inverse's."""
    places = np.diag_indices(len(metric))
    return metric[places], inverse(metric)[places]


def _contracts_within(
    problem: Problem,
    frame: Frame,
    sink: Linear,
    modes: Modes,
    diagonals: tuple[Floats, Floats],
    radius: Floats,
) -> Mask:
    (narrow, wide), n = diagonals, problem.size
    reach = np.where(frame.free, radius * np.sqrt(wide) * frame.scale, 0.0)
    widths = _widths(problem.system)(np.vstack([sink.point - reach, sink.point + reach, frame.parameters]))
    # Each entry's change is a matrix of rank one, whose size in the metric is known.
    changes = in_scaled_states(frame, widths.reshape(n, n, -1)) * np.sqrt(narrow)[:, None] * np.sqrt(wide)
    return summed(summed(changes)) < _contraction(sink, modes)


@per_system
def _widths(system: System) -> Formulas:
    """Of the Jacobian's entries, from the states' lows and then their highs."""
    box = {x: Range(symbol(None), symbol(None)) for x in system.states}
    lows, highs = zip(*box.values(), strict=True)
    entries = sum(jacobian(system.written, system.states), ())
    # With no switches, a choice of 0 only guards a slope against 0 times infinity. It would widen the range.
    moving = dependents(entries, system.states)
    entries = rewritten(
        entries,
        lambda old, new: (
            new.args[2] if old.op == "where" and old.args[0] in moving and old.args[1].value == 0 else new
        ),
    )
    for part in (part for part in walk(entries) if part.op in ("sin", "cos")):
        box[part] = range_of_wave(part.op, range_of(part.args[0], box))
    ranges = (range_of(entry, box) for entry in entries)
    # NaN where a formula has lost its terms to underflow, which intervals would take for true zeros.
    at_ends = (substitute(entries, dict(zip(system.states, ends, strict=True))) for ends in (lows, highs))
    widths = [bounds.high - bounds.low + 0.0 * (a + b) for bounds, a, b in zip(ranges, *at_ends, strict=True)]
    return Formulas(widths, [*lows, *highs, *system.parameters])
