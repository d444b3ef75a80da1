"""A box round a sink from which every orbit goes there, by Lyapunov's direct method.

The linearisation shrinks every offset in some norm. So do the equations themselves, throughout a ball in
which interval arithmetic shows that their Jacobian changes by less than that.
"""

import numpy as np

from sweep_kernels.bundles import Mask, summed
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.attraction import contraction_of, metric_of
from sweep_kernels.solving.frame import Frame, Problem
from sweep_kernels.solving.linearising import in_scaled_states
from sweep_kernels.solving.matrices import inverse, modes_of
from sweep_kernels.solving.return_map import linearised
from sweep_kernels.symbolic.graph import symbol
from sweep_kernels.symbolic.intervals import Range, range_of
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.tracing.control import only
from sweep_kernels.tracing.procedures import MOST_STATES

# Those that are tried, in the frame's scales.
_RADII = 0.3 ** np.arange(10, 0, -1)


def trap_round(problem: Problem, frame: Frame, point: Floats, is_equilibrium: Mask) -> Floats:
    """The box's half-widths, or zeros. Under a conservation law, each level has its own equilibrium."""
    system, none = problem.system, np.zeros_like(point)
    is_smooth = not (system.events or system.sides or system.locking.switches)
    if not (is_smooth and system.autonomous and problem.size <= MOST_STATES) or len(frame.conservation_laws):
        return none
    return only(is_equilibrium, _half_widths, problem, frame, point, otherwise=none)


def _half_widths(problem: Problem, frame: Frame, point: Floats) -> Floats:
    n, sink = problem.size, linearised(problem, frame, point)
    modes, diagonal = modes_of(sink.matrix), np.diag_indices(problem.size)
    metric = metric_of(sink, modes)
    narrow, wide = metric[diagonal], inverse(metric)[diagonal]
    # The two traces bound the metric's condition number.
    allowed = contraction_of(sink, modes) / np.sqrt(summed(narrow) * summed(wide))
    unit, found = frame.scale / np.sqrt(wide.max(axis=0)), np.zeros_like(allowed)
    for radius in _RADII:
        reach = radius * unit * np.sqrt(wide)
        widths = _widths(problem.system)(np.vstack([point - reach, point + reach, frame.parameters]))
        change = summed(summed(in_scaled_states(frame, widths.reshape(n, n, -1)) ** 2))
        found = np.where((allowed > 0) & (change < allowed**2), radius, found)
    return np.where(found > 0, found * unit / (n * np.sqrt(narrow)), 0.0)


@per_system
def _widths(system: System) -> Formulas:
    """Of the Jacobian's entries, from the states' lows and then their highs."""
    box = {x: Range(symbol(None), symbol(None)) for x in system.states}
    ranges = (range_of(entry, box) for line in system.jacobian for entry in line)
    lows, highs = zip(*box.values(), strict=True)
    return Formulas([bounds.high - bounds.low for bounds in ranges], [*lows, *highs, *system.parameters])
