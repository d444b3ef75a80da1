"""`cycles`: the period-2 orbits of a map, stable or not."""

from sweep.analyses.classes import Stability
from sweep.analyses.declaration import Analysis, Batch, Results, Schema, Variable, state_coordinate
from sweep.analyses.listing import Flag, mode_coordinate, numbered, search_seconds, sorted_spectrum
from sweep.errors import InputError
from sweep.model import Model
from sweep.model.definition import system_of
from sweep.model.equilibria import require_autonomous
from sweep.settings import Settings
from sweep_kernels.equilibria.search import search, slot_count
from sweep_kernels.equilibria.triangular import chain_of, list_cycles

_VARIABLES = (
    Variable.of_classes("cycle_stability", "linear stability of the 2-cycle", Stability, ("cycle",)),
    Variable("cycle_leading", "largest modulus of a multiplier over both steps", ("cycle",)),
    Variable("cycle_state", "state on the 2-cycle", ("cycle", "phase", "state")),
    Variable("cycle_multipliers", "multipliers over both steps", ("cycle", "mode"), "complex128"),
    Variable.of_classes("cycles_truncated", "more 2-cycles were found than are listed", Flag),
)


def declare(model: Model, settings: Settings) -> Schema:
    if model.kind != "map":
        raise InputError(
            f"'cycles' lists the period-2 orbits of a map, and {model.name} is a flow. "
            "Use 'fate' for a flow's limit cycles."
        )
    require_autonomous(model, "'cycles'")
    system = system_of(model)
    chain = chain_of(system)
    coordinates = (
        numbered("cycle", "place in the list of 2-cycles", chain.slots if chain else slot_count(system, 2)),
        numbered("phase", "step of the 2-cycle", 2),
        state_coordinate(model),
        mode_coordinate(model),
    )
    seconds = 1e-6 * chain.slots if chain else 2 * search_seconds(model)
    return Schema(_VARIABLES, coordinates, seconds, {"cycle_list": "complete" if chain else "search"})


def compute(model: Model, settings: Settings, batch: Batch) -> Results:
    system, n = system_of(model), len(model.states)
    if chain := chain_of(system):
        listing = list_cycles(system, chain, batch.inputs, batch.cancel)
    else:
        listing = search(system, 2, batch.inputs, batch.cancel, n, slot_count(system, 2))
    return {
        "cycle_stability": listing.stability,
        "cycle_leading": listing.leading,
        "cycle_state": listing.states.reshape(*listing.stability.shape, 2, n),
        "cycle_multipliers": sorted_spectrum(model, listing),
        "cycles_truncated": listing.truncated,
    }


ANALYSIS = Analysis(declare, compute, ())
