"""`dominance`: when one state overtakes another."""

from itertools import combinations

import numpy as np

from sweep.analyses.declaration import Analysis, Batch, Coordinate, Results, Schema, Variable
from sweep.analyses.integration import by_system, check_size, ending_variables, seconds_per_set, solver_for
from sweep.errors import InputError
from sweep.model import Model
from sweep.settings import Settings
from sweep_kernels.symbolic.system import System


def _declare(model: Model, settings: Settings) -> Schema:
    if len(model.states) < 2:
        raise InputError("'dominance' compares states, and this model has only one. Leave it out.")
    check_size(model, "dominance")
    settings.end_time("dominance")
    pairs = tuple("=".join(pair) for pair in combinations(model.states, 2))
    variables = (
        Variable("reversal_time", "time of the first change of leader", ("pair",)),
        Variable("reversals", "changes of leader up to t_max", ("pair",), "uint32"),
        *ending_variables("dominance"),
    )
    cost = 1e-6 * len(pairs) + seconds_per_set(model, settings, 1.5)
    return Schema(variables, (Coordinate("pair", "pair", "states compared", pairs),), cost)


@by_system
def _compute(model: Model, system: System, settings: Settings, batch: Batch) -> Results:
    from sweep_kernels.dominance import find_reversals

    found = find_reversals(system, solver_for(model, settings), batch.inputs, batch.cancel)
    counts = np.minimum(np.nan_to_num(found.counts), 2**32 - 2).astype(np.uint32)
    return {
        "reversal_time": found.first,
        "reversals": counts,
        "dominance_status": found.endings,
        "dominance_limit": found.limits,
    }


ANALYSIS = Analysis(_declare, _compute)
