"""A sweep's outputs at located points."""

import numpy as np

from sweep.analyses.classes import Regime
from sweep.analyses.declaration import Batch, Results
from sweep.analyses.outputs import Observer, static_results
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.locating import Found
from sweep.datasets.description import settings_of
from sweep.model.definition import with_parameters
from sweep.model.outputs import names_in, outputs_of


def with_outputs(window: Window, found: Found) -> tuple[Found, list[str], Results]:
    """With those that move after the states, the names of both, and the values of the others."""
    settings, states = settings_of(window.ds), list(window.model.states)
    if not settings.outputs:
        return found, states, {}
    model = with_parameters(window.model, filter(window.inputs.has, names_in(settings.outputs)))
    inputs = window.inputs.named((*model.states, *model.parameters), window.free(found["place"].T))
    moving, static = outputs_of(model, settings.outputs).moving, static_results(model, settings, inputs)
    if not moving:
        return found, states, static
    observer, zeros = (
        Observer(model, settings, tuple(moving.values()), Batch(inputs)),
        np.zeros(inputs.shape[1]),
    )
    here, cycles = observer.at_rest(found["state"]), found["is_cycle"]
    regimes = np.where(cycles, Regime.PERIODIC, Regime.UNDECIDED)
    lap = observer.ranges(found["state"], found["minimum"], zeros, zeros, regimes, found["cycle_time"])
    on_cycles = {"state": observer.at(found["state"], 0.0), "minimum": lap.low, "maximum": lap.high}
    added = {
        name: np.hstack([found[name], np.where(cycles[:, None], own, here)])
        for name, own in on_cycles.items()
    }
    return found | added, [*states, *moving], static
