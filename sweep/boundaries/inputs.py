"""The model's values anywhere between two neighbouring sets of a sweep."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sweep.datasets.description import model_of, settings_of, shown_names, values_of
from sweep.datasets.grid import is_logarithmic, spread
from sweep.model.defaults import defaults_of
from sweep.model.definition import in_dependency_order, system_of
from sweep.model.equilibria import resting_system
from sweep.model.outputs import names_in
from sweep.space.blocks import parse_value
from sweep.space.sobol import DIMENSION
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.symbolic.graph import symbol


class Inputs:
    """The `free` values are those given as numbers. They are interpolated, and expressions follow them."""

    def __init__(self, ds: xr.Dataset) -> None:
        model = model_of(ds)
        given = {**defaults_of(model), **values_of(ds)}
        texts = {name: parse_value(name, text) for name, text in given.items() if isinstance(text, str)}
        mentioned = {name for text in texts.values() for name in text.names}
        mentioned |= {name for name in names_in(settings_of(ds).outputs) if name in given}
        self._shown = shown_names(ds)
        # An expression may also use free axes, and a table's other columns.
        columns = [name for name in sorted(mentioned) if name in given or self.shown(name) in ds.coords]
        self.free = [n for n in dict.fromkeys([*model.states, *model.parameters, *columns]) if n not in texts]
        self.fixed = {name: given[name] for name in self.free if isinstance(given.get(name), int | float)}
        self.varying = [n for n in (*model.states, *model.parameters) if self._varies(ds, n, given)]
        self.geometric = np.array([self._is_geometric(ds, name) for name in self.free])
        scope = {name: symbol(name) for name in self.free}
        leaves = list(scope.values())
        for name in in_dependency_order(texts, "values"):
            scope[name] = texts[name].build(scope)
        self.names = (*model.states, *model.parameters)
        self._formulas = Formulas([scope[name] + 0.0 for name in self.names], leaves)
        self._scope = scope
        self.zeros = tuple(i for i, name in enumerate(model.parameters) if self.fixed.get(name) == 0)
        self._states, self.resting = len(model.states), resting_system(model, self.zeros)
        self.system = self.resting.system if self.resting else system_of(model)

    def shown(self, name: str) -> str:
        """The dataset's name for one of the user's."""
        return self._shown.get(name, name)

    def on_grid(self, ds: xr.Dataset, dims: Sequence[str]) -> Floats:
        """The free values of every set, with shape (sets, free)."""
        sizes = {dim: ds.sizes[dim] for dim in dims}
        values = np.empty((*sizes.values(), len(self.free)))
        for index, name in enumerate(self.free):
            fixed = self.fixed.get(name)
            values[..., index] = spread(ds.variables[self.shown(name)], sizes) if fixed is None else fixed
        return values.reshape(-1, len(self.free))

    def between(self, start: Floats, stop: Floats, fraction: Floats) -> Floats:
        """Free values part of the way along. Those on a logarithmic axis move in equal ratios."""
        values = start + fraction[:, None] * (stop - start)
        first, last = start[:, self.geometric], stop[:, self.geometric]
        values[:, self.geometric] = first * (last / first) ** fraction[:, None]
        return values

    def complete(self, free: Floats) -> Floats:
        """The initial states and then the parameters."""
        return self._formulas(free.T).T

    def named(self, names: Sequence[str], free: Floats) -> Floats:
        """By (name, set). Any may be a free axis."""
        leaves = [self._scope[name] for name in self.free]
        return Formulas([self._scope[name] + 0.0 for name in names], leaves)(free.T)

    def has(self, name: str) -> bool:
        return name in self._scope

    def parameters(self, free: Floats) -> Floats:
        """Those of the system that is followed, among which a resting one has the initial states."""
        return self.complete(free)[:, 0 if self.resting else self._states :]

    def narrowed(self, states: Floats, free: Floats) -> Floats:
        """From the model's states to those that are followed, with one row for each set."""
        return self.resting.narrowed(states.T, self.complete(free).T).T if self.resting else states

    def widened(self, states: Floats, free: Floats) -> Floats:
        return self.resting.widened(states.T, self.complete(free).T).T if self.resting else states

    def _varies(self, ds: xr.Dataset, name: str, given: dict[str, object]) -> bool:
        shown = self.shown(name)
        return not isinstance(given[name], int | float) and shown in ds.coords and ds[shown].ndim > 0

    def _is_geometric(self, ds: xr.Dataset, name: str) -> bool:
        if name in self.fixed:
            return False
        variable = ds.variables[self.shown(name)]
        return variable.ndim == 1 and variable.dims != (DIMENSION,) and is_logarithmic(variable.values)
