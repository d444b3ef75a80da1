"""The errors of step control can turn the shear between regular orbits into exponential growth."""

import numpy as np

from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.results import CHAOTIC, UNDECIDED, Fates, forget_survivors
from sweep_kernels.stepping.layout import FAILED
from sweep_kernels.stepping.recheck import take_truth
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.system import System, per_system


def suspect_chaos(system: System, rtol: float, inputs: Floats, fates: Fates) -> Ints:
    """The columns where chaos is faint, or where the flow keeps volumes, as in mechanics."""
    columns = np.flatnonzero(fates.regime == CHAOTIC)
    if not len(columns):
        return columns
    time, parameters = fates.stop_time[columns], inputs[len(system.states) :, columns]
    faint = fates.lyapunov[columns] * time < limits.FALSE_GROWTH * rtol**0.5 * fates.steps[columns]
    entries = _diagonal(system)(np.vstack([fates.final[columns].T, parameters, time]))
    present = fates.peak[columns].T > 0
    trace, size = entries.reshape(2, *present.shape).sum(axis=1, where=present)
    return columns.compress(faint | (np.abs(trace) <= 1e-12 * size))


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
