"""The errors of step control can turn the shear between regular orbits into exponential growth."""

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate.results import CHAOTIC, UNDECIDED, Fates, forget_survivors
from sweep_kernels.stepping.layout import FAILED
from sweep_kernels.stepping.recheck import take_truth
from sweep_kernels.symbolic.graph import any_of, symbol, where
from sweep_kernels.symbolic.intervals import Range, range_of, size_of
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.structure import poles_in
from sweep_kernels.symbolic.system import System, per_system


def suspect_chaos(system: System, rtol: float, inputs: Floats, fates: Fates) -> Ints:
    """Where chaos is faint, or the flow keeps volumes, as in mechanics, or nears a singularity."""
    columns = np.flatnonzero(fates.regime == CHAOTIC)
    if not len(columns):
        return columns
    time, parameters = fates.stop_time[columns], inputs[len(system.states) :, columns]
    faint = fates.lyapunov[columns] * time < limits.FALSE_GROWTH * rtol**0.5 * fates.steps[columns]
    entries = _diagonal(system)(np.vstack([fates.final[columns].T, parameters, time]))
    present = fates.peak[columns].T > 0
    trace, size = entries.reshape(2, *present.shape).sum(axis=1, where=present)
    ends = (np.nan_to_num(field[columns].T) for field in (fates.minimum, fates.maximum))
    [collides] = _collides(system)(np.vstack([*ends, parameters, time]))
    return columns.compress(faint | (np.abs(trace) <= 1e-12 * size) | (collides > 0))


@per_system
def _collides(system: System) -> Formulas:
    """From the states' lows and then their highs: whether a divisor may all but vanish between them."""
    box = {x: Range(symbol(None), symbol(None)) for x in system.states}
    sizes = (size_of(range_of(divisor, box)) for divisor in poles_in(system.written, system.states))
    found = any_of(size.low < limits.NEAR_COLLISION * size.high for size in sizes)
    lows, highs = zip(*box.values(), strict=True)
    return Formulas([where(found, 1.0, 0.0)], [*lows, *highs, *system.parameters, system.time])


@per_system
def _diagonal(system: System) -> Formulas:
    """The Jacobian's, and then the size of each entry's terms."""
    entries = [line[i] for i, line in enumerate(system.jacobian)]
    return Formulas([*entries, *term_sizes(entries)], [*system.states, *system.parameters, system.time])


def verify_chaos(fates: Fates, columns: Ints, truth: Fates) -> None:
    """A true exponent stays when the steps are finer, and one that they made falls away."""
    fell = (truth.regime == CHAOTIC) & (truth.lyapunov < 0.5 * fates.lyapunov[columns])
    unsure = columns[fell | (truth.regime == FAILED)]
    take_truth(fates, columns, truth, truth.regime != FAILED)
    fates.regime[unsure] = UNDECIDED
    forget_survivors(fates, unsure)
