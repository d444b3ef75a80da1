"""What `equilibria`, `eigenvalues` and `cycles` share: their coordinates, and the order of a spectrum."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.classes import Stability
from sweep.analyses.declaration import Coordinate, Schema, Variable
from sweep.model import Model
from sweep.model.definition import system_of
from sweep.model.equilibria import (
    face_names,
    has_equilibria,
    is_complete,
    require_autonomous,
    require_community,
)
from sweep.settings import Settings
from sweep_kernels.equilibria.records import Listing, sort_spectra
from sweep_kernels.equilibria.search import slot_count

# Each branch of the equations costs some calls from Python, whatever the number of sets.
_BATCH_SETS = 4096


class Flag(IntEnum):
    NO = 0
    YES = 1


def equilibrium_schema(
    model: Model, settings: Settings, name: str, variables: tuple[Variable, ...], inner: Coordinate
) -> Schema:
    """The schema of an analysis whose variables lie along `equilibrium`, and then `inner`."""
    if not has_equilibria(model):
        require_autonomous(model, repr(name))
    n, only_interior = len(model.states), bool(settings.faces)
    if only_interior:
        require_community(model)
    elif not is_complete(model):
        slots = numbered("equilibrium", "place in the list of equilibria", slot_count(system_of(model), 1))
        return Schema(
            variables, (slots, inner), search_seconds(model), {"equilibrium_list": "search"}, _BATCH_SETS
        )
    names = face_names(model, only_interior)
    coordinates = [Coordinate("equilibrium", "equilibrium", "species present", names), inner]
    if model.labels:
        labels = tuple(model.labels.get(face, face) for face in names)
        coordinates.append(Coordinate("label", "equilibrium", "published name", labels))
    seconds = len(names) * (3e-8 if n <= 3 else 1e-7 * n * n)
    return Schema(variables, tuple(coordinates), seconds, {"equilibrium_list": settings.faces or "complete"})


def is_stable(stability: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return np.asarray(
        (stability == Stability.STABLE_NODE.value) | (stability == Stability.STABLE_FOCUS.value)
    )


def search_seconds(model: Model) -> float:
    return 2e-5 * len(model.states) ** 2


def numbered(dim: str, long_name: str, count: int) -> Coordinate:
    return Coordinate(dim, dim, long_name, tuple(range(count)))


def mode_coordinate(model: Model) -> Coordinate:
    return numbered("mode", "eigenvalue, from the leading one down", len(model.states))


def sorted_spectrum(model: Model, listing: Listing) -> NDArray[np.complex128]:
    sort_spectra(listing.spectrum, model.kind == "map")
    return listing.spectrum.view(np.complex128)
