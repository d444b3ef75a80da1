"""A model's equilibria and their names, by whichever method its equations allow."""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from sweep.errors import InputError
from sweep.model.defaults import default_numbers
from sweep.model.definition import Model, system_of
from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.equilibria.community import MOST_SPECIES, Community, community_of, faces_of
from sweep_kernels.equilibria.equilibrium_system import EquilibriumSystem, equilibrium_system, settles
from sweep_kernels.equilibria.faces import list_faces
from sweep_kernels.equilibria.records import Listing
from sweep_kernels.equilibria.search import search_equilibria
from sweep_kernels.symbolic.conservation_laws import with_laws_of_zeros


def has_equilibria(model: Model) -> bool:
    """Whether, with its default values, its equations stop depending on t and its events come to an end."""
    system = system_of(model)
    if any(event.when is not None or event.every is not None for event in system.events):
        return False
    return bool(settles(system, default_inputs(model)[:, None])[0])


def default_inputs(model: Model) -> Floats:
    """With 1 for any value that has no default."""
    numbers = default_numbers(model)
    return np.array([numbers[name] for name in (*model.states, *model.parameters)])


def require_autonomous(model: Model, asker: str) -> None:
    if model.events:
        raise InputError(
            f"{asker} does not take a model with events, and {model.name} has them. "
            "Use 'fate', or another analysis that follows the orbits."
        )
    if not system_of(model).autonomous:
        raise InputError(
            f"{asker} needs equations that do not depend on t, and those of {model.name} do. "
            "Use 'fate' for the orbits of a forced model, or replace t with a parameter."
        )


def is_complete(model: Model) -> bool:
    """Whether every isolated equilibrium is listed, and not only those that a search finds."""
    return _listed_community(model) is not None


def require_community(model: Model) -> None:
    if model.events or community_of(system_of(model)) is None:
        raise InputError(
            "faces='interior' needs Lotka-Volterra equations, each its own state times something linear. "
            f"Those of {model.name} are not. Leave out faces, and select the equilibria with every state."
        )


def face_names(model: Model, only_interior: bool = False) -> tuple[str, ...]:
    """The names of a complete list."""
    species = range(len(model.states))
    faces = faces_of(len(species), only_interior)
    return tuple(face_name(model.states, (i in face for i in species)) for face in faces)


def face_name(states: Iterable[str], present: Iterable[object]) -> str:
    return "+".join(compress(states, present)) or "none"


def list_equilibria(
    model: Model, inputs: Floats, cancel: Bytes, *, eigenvalues: bool, only_interior: bool = False
) -> Listing:
    system = system_of(model)
    community = community_of(system) if only_interior else _listed_community(model)
    modes = len(model.states) if eigenvalues else 0
    if community is None:
        return search_equilibria(system, inputs, cancel, modes)
    return list_faces(system, community, inputs, cancel, modes, faces_of(len(model.states), only_interior))


def resting_system(model: Model, zeros: tuple[int, ...]) -> EquilibriumSystem | None:
    """What the listed equilibria are the roots of, where those parameters are 0, if not of the model."""
    return None if is_complete(model) else equilibrium_system(with_laws_of_zeros(system_of(model), zeros))


def _listed_community(model: Model) -> Community | None:
    return community_of(system_of(model)) if len(model.states) <= MOST_SPECIES else None
