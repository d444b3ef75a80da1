"""What the slots of the dimension `equilibrium` hold."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.analyses.classes import NOT_COMPUTED, Stability
from sweep.datasets.description import model_of
from sweep.settings import INTERIOR

VARIABLES = ("stability", "feasible", "equilibrium_state")


def absent_species(ds: xr.Dataset) -> NDArray[np.bool_] | None:
    """The species that each slot lacks. None after a search, whose slots are only places in a list."""
    if ds.attrs.get("equilibrium_list") not in ("complete", INTERIOR):
        return None
    states = model_of(ds).states
    faces = [str(label).split("+") for label in np.atleast_1d(ds["equilibrium"].values)]
    return np.array([[state not in face for state in states] for face in faces])


def occupied(ds: xr.Dataset) -> xr.Variable:
    """Where a slot holds an equilibrium that counts: only populations must not be negative."""
    stability = ds.variables["stability"]
    exists = (stability != Stability.ABSENT) & (stability != NOT_COMPUTED)
    return exists & (ds.variables["feasible"] == 1) if model_of(ds).nonnegative else exists
