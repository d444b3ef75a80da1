"""`equilibria`: where the system can rest, and whether it stays there when disturbed."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.classes import Stability
from sweep.analyses.declaration import Analysis, Batch, Results, Schema, Variable, state_coordinate
from sweep.analyses.listing import Flag, equilibrium_schema, is_stable
from sweep.model import Model
from sweep.model.definition import system_of
from sweep.model.equilibria import is_complete, list_equilibria
from sweep.settings import Settings
from sweep_kernels.equilibria.community import community_of
from sweep_kernels.equilibria.volterra import volterra_weights


class Certificate(IntEnum):
    NOT_CERTIFIED = 0
    CERTIFIED = 1
    NOT_APPLICABLE = 2


def declare(model: Model, settings: Settings) -> Schema:
    each = ("equilibrium",)
    leading = (
        "largest modulus of a multiplier" if model.kind == "map" else "largest real part of an eigenvalue"
    )
    variables = [
        Variable.of_classes("stability", "linear stability", Stability, each),
        Variable.of_classes("feasible", "exists, with no negative population", Flag, each),
        Variable("leading", leading, each),
        Variable("equilibrium_state", "state at the equilibrium", (*each, "state")),
        Variable.of_classes("globally_stable", "one equilibrium attracts every positive state", Certificate),
    ]
    if not (settings.faces or is_complete(model)):
        variables.append(Variable.of_classes("equilibria_truncated", "more were found than are listed", Flag))
    variables.append(Variable("stable_count", "feasible equilibria that are stable", dtype="uint16"))
    return equilibrium_schema(model, settings, "equilibria", tuple(variables), state_coordinate(model))


def compute(model: Model, settings: Settings, batch: Batch) -> Results:
    only_interior = bool(settings.faces)
    listing = list_equilibria(
        model, batch.inputs, batch.cancel, eigenvalues=False, only_interior=only_interior
    )
    # The certificate is about whichever face attracts, and costs more than all the rest.
    weights = None if only_interior else weights_of(model, batch)
    populations = model.nonnegative or only_interior or is_complete(model)
    feasible = listing.feasible if populations else (listing.stability != Stability.ABSENT).view(np.uint8)
    return {
        "equilibria_truncated": listing.truncated,
        "stability": listing.stability,
        "feasible": feasible,
        "stable_count": np.einsum("ij->i", is_stable(listing.stability) & feasible, dtype=np.uint16),
        "leading": listing.leading,
        "equilibrium_state": listing.states,
        "globally_stable": (
            np.full(len(batch), Certificate.NOT_APPLICABLE, np.uint8)
            if weights is None
            else (weights[0] > 0).view(np.uint8)
        ),
    }


def weights_of(model: Model, batch: Batch) -> NDArray[np.float64] | None:
    """Volterra's weights (species, sets), NaN where there are none. None if his function does not apply."""
    system = system_of(model)
    community = None if system.is_map else community_of(system)
    return None if community is None else volterra_weights(system, community, batch.inputs, batch.cancel)


ANALYSIS = Analysis(declare, compute, ("faces",))
