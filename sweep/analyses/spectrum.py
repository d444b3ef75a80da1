"""`spectrum`: every Lyapunov exponent."""

from sweep.analyses.declaration import Analysis, Batch, Coordinate, Results, Schema, Variable
from sweep.analyses.integration import by_system, check_size, ending_variables, seconds_per_set, solver_for
from sweep.model import Model
from sweep.settings import Settings
from sweep_kernels.symbolic.system import System


def _declare(model: Model, settings: Settings) -> Schema:
    check_size(model, "spectrum")
    n = len(model.states)
    exponents = Coordinate("exponent", "exponent", "largest first", tuple(range(n)))
    spectrum = Variable("spectrum", "Lyapunov exponents", ("exponent",))
    variables = (spectrum, *ending_variables("spectrum"))
    return Schema(variables, (exponents,), seconds_per_set(model, settings, 5.0 * n))


@by_system
def _compute(model: Model, system: System, settings: Settings, batch: Batch) -> Results:
    from sweep_kernels.spectrum import find_spectra

    found = find_spectra(system, solver_for(model, settings), batch.inputs, batch.cancel)
    return {"spectrum": found.exponents, "spectrum_status": found.endings, "spectrum_limit": found.limits}


ANALYSIS = Analysis(_declare, _compute)
