"""Equilibria on a lattice of our own, so that seeds do not depend on how coarse or how vast the grid is."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from sweep.analyses import find
from sweep.analyses.classes import Stability
from sweep.api import run
from sweep.boundaries.bracketing import surveyed
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.locating import Found
from sweep.boundaries.slots import occupied
from sweep.datasets.description import given_names, settings_of
from sweep.datasets.grid import axes_of
from sweep.errors import InputError
from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.starts import usual_sizes

# For one axis and for two: the fewest and the most values along each. Even, to miss a symmetric middle.
_SIDES = {1: (128, 1024), 2: (32, 96)}
_FEWEST = 6
# Of the search, by its own rough guess, and of its results.
_MOST_SECONDS, _MOST_NUMBERS = 1.5, 10**7
# A state below this share of its largest is rounding.
_ROUNDING = 1e-11


class Lattice:
    """Along the `moving` axes. The others keep their values. `ds` is None if there are none to list."""

    def __init__(self, window: Window, moving: Sequence[int]) -> None:
        self._window, self._moving, self._knots, self.ds = window, moving, list(window.knots), None
        if window.wraps:
            return
        fewest, most = _SIDES[len(moving)]
        slices = math.prod(len(axis) for i, axis in enumerate(window.axes) if i not in moving)
        most = int(np.clip((self._affordable() / slices) ** (1 / len(moving)), _FEWEST, most))
        for i in moving:
            self._knots[i] = np.linspace(0, 1, min(max(len(window.axes[i]), fewest), most))
        try:
            with warnings.catch_warnings(action="ignore"):
                values, faces = window.values_on(self._knots), settings_of(window.ds).faces
                self.ds = run(window.model, values, analyses=["equilibria"], progress=False, faces=faces)
        except InputError:
            return
        dims = [given_names(window.ds).get(dim, dim) for dim in window.dims]
        self._dims = {
            axis.dim: dims.index(given_names(self.ds).get(axis.dim, axis.dim)) for axis in axes_of(self.ds)
        }

    def _affordable(self) -> float:
        model = self._window.model
        try:
            schema = find("equilibria").declare(model, settings_of(self._window.ds))
        except InputError:
            return _MOST_SECONDS / 1e-4
        numbers = len(schema.coordinates[0].values) * len(model.states)
        return min(_MOST_SECONDS / schema.seconds_per_set, _MOST_NUMBERS / numbers)

    def _position(self, indices: Floats) -> Floats:
        position = np.zeros((len(self._knots), indices.shape[1]))
        for i, own in zip(self._dims.values(), indices, strict=True):
            own = own if i in self._moving else np.rint(own)
            position[i] = np.interp(own, np.arange(len(self._knots[i])), self._knots[i])
        return position

    def indices(self, position: Floats) -> Floats:
        """Fractional ones, on the lattice."""
        pairs = zip(position, self._knots, strict=True)
        return np.array([np.interp(own, knots, np.arange(len(knots))) for own, knots in pairs])

    def bifurcations(self) -> Found | None:
        """As `surveyed` gives them, and with their `place` in the window."""
        along = [] if self.ds is None else [dim for dim, i in self._dims.items() if i in self._moving]
        if self.ds is None or not along:
            return None
        found = surveyed(self.ds, along)
        return found | {"place": self._position(found["position"].T).T}

    def equilibria(self) -> tuple[Floats, Floats, Mask]:
        """Positions and states, by (..., equilibrium), and which are hyperbolic."""
        if self.ds is None:
            return (
                np.empty((len(self._knots), 0)),
                np.empty((len(self._window.model.states), 0)),
                np.empty(0, bool),
            )
        ds: xr.Dataset = self.ds.transpose(*self._dims, "equilibrium", "state")
        present = np.nonzero(occupied(ds).values)
        position = self._position(np.array(present[:-1], float).reshape(len(self._dims), len(present[-1])))
        hyperbolic = ds["stability"].values[present] != Stability.NONHYPERBOLIC
        return position, ds["equilibrium_state"].values[present].T, hyperbolic

    def sizes(self) -> tuple[Floats, Floats]:
        """For each state that is followed, a size that most equilibria exceed, and one that few do."""
        window, (position, states, _) = self._window, self.equilibria()
        middle = np.full((len(self._knots), 1), 0.5)
        initial = window.complete(middle)[: len(window.model.states)]
        scale = usual_sizes(window.inputs.narrowed(initial.T, window.free(middle)).T)[:, 0]
        sizes = np.abs(window.inputs.narrowed(states.T, window.free(position))).T
        large = scale.copy()
        for i, own in enumerate(sizes):
            if len(own := own[own > _ROUNDING * np.nanquantile(np.append(own, scale[i]), 0.9)]):
                scale[i], large[i] = np.quantile(own, [0.25, 0.9])
        return scale, large
