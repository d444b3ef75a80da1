"""Which equilibria of a block of the grid are worth following to a neighbouring set."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.analyses.classes import NOT_COMPUTED, Stability
from sweep.boundaries.evaluations import NO_SIGNATURE, Equations, Mask
from sweep.boundaries.following import Tracks
from sweep.boundaries.inputs import Inputs
from sweep.boundaries.slots import occupied
from sweep_kernels.equilibria.starts import usual_sizes

Indices = NDArray[np.int64]
_SMALL_STATE = 1e-4


class Suspects(NamedTuple):
    """The equilibrium in `slot` of the set `here`, and the set `there` to follow it to."""

    here: Indices
    there: Indices
    slot: Indices


class Block:
    """A loaded part of the grid, with its sets in one row.

    `faces` has the species that each slot lacks, if the slots are the faces of a Lotka-Volterra model.
    """

    def __init__(
        self, ds: xr.Dataset, dims: list[str], equations: Equations, inputs: Inputs, faces: Mask | None
    ):
        self.shape = tuple(ds.sizes[dim] for dim in dims)
        self._equations, self._inputs, self._faces = equations, inputs, faces
        self._free = inputs.on_grid(ds, dims)
        ds = ds.transpose(*dims, "equilibrium", "state", ...)
        stability = ds["stability"].values.reshape(len(self._free), -1)
        states = ds["equilibrium_state"].values.reshape(stability.size, -1)
        free = np.repeat(self._free, stability.shape[1], axis=0) if inputs.resting else self._free
        self.states = inputs.narrowed(states, free).reshape(*stability.shape, -1)
        self._computed = (stability != NOT_COMPUTED).all(axis=1)
        self._degenerate = stability == Stability.NONHYPERBOLIC
        initial = inputs.narrowed(inputs.complete(self._free)[:, : states.shape[1]], self._free)
        # A start at zero says nothing of the units.
        largest = np.nan_to_num(np.fmax.reduce(np.abs(self.states), axis=1))
        initial = np.where(initial.any(axis=1, keepdims=True), initial, largest)
        self._parameters, self._floor = inputs.parameters(self._free), _SMALL_STATE * usual_sizes(initial.T).T
        self._present = occupied(ds).values.reshape(stability.shape)
        self._signature = np.full(stability.shape, NO_SIGNATURE)
        sets, slots = np.nonzero(self._present)
        self._signature[sets, slots] = equations.signature(self.states[sets, slots], self._parameters[sets])

    def suspects(self, axes: Sequence[int]) -> Suspects:
        """From both ends of each edge along `axes`, as an equilibrium may exist at only one."""
        numbers = np.arange(len(self._free)).reshape(self.shape)
        low, high = (
            np.concatenate([np.delete(numbers, end, axis).ravel() for axis in axes]) for end in (-1, 0)
        )
        differ = (self._parameters[low] != self._parameters[high]).any(axis=1)
        usable = differ & self._computed[low] & self._computed[high]
        here, there = np.concatenate([low[usable], high[usable]]), np.concatenate([high[usable], low[usable]])
        if self._faces is not None:
            changes = self._signature[here] != self._signature[there]
            # A bifurcation exactly on the last grid point has no far side to differ from.
            arrives = self._degenerate[there] & ~self._degenerate[here]
            edges, slots = np.nonzero(self._present[here] & (changes | arrives))
            return Suspects(here[edges], there[edges], slots)
        # A search pins down a degenerate equilibrium poorly. The track from the other end will reach it.
        alone = self._degenerate[here] & ~self._degenerate[there].any(axis=1, keepdims=True)
        edges, slots = np.nonzero(self._present[here] & ~alone)
        every = Suspects(here[edges], there[edges], slots)
        lost = ~self._is_found_unchanged(every)
        return Suspects(every.here[lost], every.there[lost], slots[lost])

    def tracks(self, suspects: Suspects) -> Tracks:
        floor = self._floor[suspects.here]
        if self._faces is None:
            tiny = np.abs(self.states[suspects.here, suspects.slot]) <= 1e-10 * floor
            absent = tiny & self._equations.multiplicative
        else:
            absent = self._faces[suspects.slot]
        start, stop = self._free[suspects.here], self._free[suspects.there]
        return Tracks(self._equations, self._inputs, self._faces is not None, start, stop, absent, floor)

    def _is_found_unchanged(self, every: Suspects) -> Mask:
        """Whether the other set lists, in any slot, an equilibrium just like this where this is heading."""
        tracks, x = self.tracks(every), self.states[every.here, every.slot]
        predicted = tracks.predicted(x, np.zeros(len(x)), np.ones(len(x)))
        signature = self._signature[every.here, every.slot]
        found = np.zeros(len(x), bool)
        for slot in range(self.states.shape[1]):
            alike = (self._signature[every.there, slot] == signature) & ~found
            alike &= self._degenerate[every.there, slot] == self._degenerate[every.here, every.slot]
            rows = np.flatnonzero(alike)
            found[rows] = tracks[rows].is_same_branch(
                x[rows], predicted[rows], self.states[every.there[rows], slot]
            )
        return found
