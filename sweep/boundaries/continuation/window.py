"""A grid as a continuous box, in which each axis runs from 0 to 1 on its own scale."""

import itertools
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from sweep.boundaries.inputs import Inputs
from sweep.datasets.description import corner_values, given_names, model_of
from sweep.datasets.grid import axes_of
from sweep.model.definition import system_of
from sweep.space.values import used_by_expressions
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.symbolic.drives import drives_of, rhythms_of
from sweep_kernels.symbolic.reduction import reduced


class Window:
    """For a dataset that is `in_order`. Positions are by (axis, point), and go on a little past the edges."""

    def __init__(self, ds: xr.Dataset) -> None:
        self.ds, self.axes, self.inputs, self.model = ds, axes_of(ds), Inputs(ds), model_of(ds)
        self.dims = [axis.dim for axis in self.axes]
        scaled = (np.log(axis.values) if axis.log else axis.values for axis in self.axes)
        self.knots = [(values - values[0]) / (values[-1] - values[0]) for values in scaled]
        self._tables = [self._table(name) for name in self.inputs.free]
        self._lines = {k: self._line(k) for k, (axes, _) in enumerate(self._tables) if len(axes) == 1}
        self._fixed = np.array([np.nan if axes else table for axes, table in self._tables], float)

    def _table(self, name: str) -> tuple[list[int], Floats]:
        """The axes that a free value varies along, and its values there."""
        if name in self.inputs.fixed:
            return [], np.array(self.inputs.fixed[name], float)
        variable = self.ds.variables[self.inputs.shown(name)]
        dims = [dim for dim in self.dims if dim in variable.dims]
        return list(map(self.dims.index, dims)), variable.transpose(*dims).values.astype(float)

    def _line(self, k: int) -> tuple[Floats, Floats]:
        """For a value that varies along one axis: knots and levels to interpolate in, far past both ends."""
        [axis], table = self._tables[k]
        knots, levels = self.knots[axis], np.log(table) if self.inputs.geometric[k] else table
        slopes = np.diff(levels) / np.diff(knots)
        return np.r_[-1.0, knots, 2.0], np.r_[levels[0] - slopes[0], levels, levels[-1] + slopes[-1]]

    @property
    def identity(self) -> Hashable:
        """The same for two datasets only if they are of one model, with the same values."""
        texts = tuple(self.ds.attrs[key] for key in ("model", "values", "settings"))
        knots = tuple(hash(own.tobytes()) for own in self.knots)
        return texts, knots, tuple((tuple(axes), hash(table.tobytes())) for axes, table in self._tables)

    @cached_property
    def wraps(self) -> bool:
        """Whether the model is a map with an angle, whose fixed points may turn, and have endless copies."""
        return self.model.kind == "map" and bool(reduced(system_of(self.model)).system.angles)

    @cached_property
    def is_forced(self) -> bool:
        return any(rhythms_of(drives_of(reduced(system_of(self.model)).system).settled, self.inputs.zeros))

    def changes_along(self, axes: Sequence[int]) -> bool:
        """Whether anything but the initial state varies along them, or that decides a total."""
        varying = {
            name for name, (own, _) in zip(self.inputs.free, self._tables, strict=True) if {*own} & {*axes}
        }
        states = set(self.model.states)
        return bool(
            varying - states or (varying and (self.inputs.resting or {*self.inputs.varying} - states))
        )

    def indices(self, position: Floats) -> Floats:
        """Fractional ones."""
        found = np.empty_like(position)
        for own, knots, index in zip(position, self.knots, found, strict=True):
            cell = np.clip(np.searchsorted(knots, own, "right") - 1, 0, len(knots) - 2)
            index[:] = cell + (own - knots[cell]) / (knots[cell + 1] - knots[cell])
        return found

    def free(self, position: Floats) -> Floats:
        """By (point, free value)."""
        found = np.repeat(self._fixed[:, None], position.shape[1], axis=1)
        for k, (axes, table) in enumerate(self._tables):
            if k in self._lines:
                levels = np.interp(position[axes[0]], *self._lines[k])
                found[k] = np.exp(levels) if self.inputs.geometric[k] else levels
            elif axes:
                found[k] = _interpolated(table, self.indices(position)[axes])
        return found.T

    def complete(self, position: Floats) -> Floats:
        """The initial states and then the parameters, by (value, point)."""
        return self.inputs.complete(self.free(position)).T

    def values_on(self, knots: Sequence[Floats]) -> dict[str, Any]:
        """What `run` needs for another grid in the same window."""
        given = corner_values(self.ds)
        needed = {*self.inputs.names, *used_by_expressions(given, self.inputs.names)}
        values = {name: own for name, own in given.items() if name in needed}
        dims = [given_names(self.ds).get(dim, dim) for dim in self.dims]
        for k, (name, (axes, _)) in enumerate(zip(self.inputs.free, self._tables, strict=True)):
            if axes:
                mesh = np.meshgrid(
                    *(own if i in axes else own[:1] for i, own in enumerate(knots)), indexing="ij"
                )
                column = self.free(np.reshape(mesh, (len(dims), -1)))[:, k]
                values[name] = xr.DataArray(
                    column.reshape([len(knots[i]) for i in axes]),
                    dims=[dims[i] for i in axes],
                    attrs={} if name in self.inputs.names else {"label": True},
                )
        return values


def _interpolated(table: Floats, indices: Floats) -> Floats:
    """A value that does not change across a cell keeps its bits."""
    cells = np.clip(np.nan_to_num(indices), 0, np.array(table.shape)[:, None] - 2).astype(int)
    corners = [
        table[tuple(cells + np.array(up)[:, None])] for up in itertools.product((0, 1), repeat=len(cells))
    ]
    for share in (indices - cells)[::-1]:
        corners = [
            np.where(share == 1, b, a + share * (b - a))
            for a, b in zip(corners[::2], corners[1::2], strict=True)
        ]
    return np.asarray(corners[0])
