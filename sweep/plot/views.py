"""The part of a dataset that one picture shows, read once."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from sweep.datasets.description import description_of, model_of, shown_names
from sweep.datasets.grid import Axis, axes_of, bytes_per_set, in_order, is_logarithmic, label_of, thinned
from sweep.errors import InputError
from sweep.plot.curves import Curve, curves_of
from sweep.plot.layers import Layer, Recipe, values_on_grid
from sweep.space.sobol import DIMENSION

MOST_ALONG_ONE, MOST_CELLS, MOST_DOTS = 20_000, 1024**2, 30_000
MOST_BYTES = 64 * 2**20
_MOST_GROUPS = 24


class View:
    """A line, a plane, or a cloud of sampled sets, thinned to what a figure can show."""

    def __init__(self, ds: xr.Dataset, boundaries: bool = True) -> None:
        self.whole, self.boundaries = in_order(ds), boundaries
        dims = [axis.dim for axis in axes_of(self.whole)]
        if not dims:
            raise InputError("Nothing is swept here. Give a parameter a range, or select less.")
        if len(dims) > 2:
            raise InputError(
                f"A figure shows up to two swept dimensions, and this has {', '.join(dims)}. "
                f"Choose a slice, as in ds.isel({dims[-1]}=0)."
            )
        self.is_cloud = dims == [DIMENSION] and bool(varying_values(self.whole))
        self.is_line = len(dims) == 1 and not self.is_cloud
        most = MOST_DOTS if self.is_cloud else MOST_ALONG_ONE if self.is_line else MOST_CELLS
        self.ds = readable(self.whole, most)
        self.axes = axes_of(self.ds)
        self.layer = Reader(self.ds).layer

    @cached_property
    def curves(self) -> list[Curve]:
        if self.is_cloud or not self.boundaries:
            return []
        return curves_of(self.whole, [axis.dim for axis in self.axes])


class Reader:
    """Makes layers. It keeps the last one's variables, which the next often shares."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds
        self._kept: dict[str, xr.Variable] = {}

    def layer(self, recipe: Recipe) -> Layer:
        names = (*recipe.variables, *(name for name in recipe.extras if name in self._ds))
        self._kept = {name: self._kept[name] for name in names if name in self._kept}
        part = loaded(
            self._ds.assign({k: v for k, v in self._kept.items() if k in self._ds.data_vars}), names
        )
        self._kept = {name: part.variables[name] for name in names}
        return recipe.build(part)


def readable(ds: xr.Dataset, most: int, weights: Mapping[str, float] | None = None) -> xr.Dataset:
    """Thinned to `most` sets, or to fewer if a layer's variable would not otherwise fit in memory."""
    unread = {"orbit", "trajectory", "eigenvalues", "cycle_leading", "cycle_multipliers"}
    if ds.attrs.get("equilibrium_list") in ("complete", "interior") or not model_of(ds).nonnegative:
        unread.add("equilibrium_state")
    heaviest = max((bytes_per_set(ds, [str(name)]) for name in ds.data_vars if name not in unread), default=1)
    return thinned(ds, min(most, MOST_BYTES // heaviest), weights)


def loaded(ds: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Only these variables, read chunk by chunk. The coordinates stay as they are."""
    wanted = list(dict.fromkeys(names))
    arrays = xr.Dataset({name: ds.variables[name].to_base_variable() for name in wanted})
    # Two threads at most, as each holds a few whole chunks.
    arrays = arrays.compute(scheduler="threads", num_workers=2)
    rest = {name: variable for name, variable in ds.coords.variables.items() if name not in wanted}
    return arrays.assign_coords(rest).assign_attrs(ds.attrs)


def varying_values(ds: xr.Dataset) -> list[str]:
    """The dataset's names for the values that vary, free axes among them, with expressions last."""
    return _varying(ds, labels=False)


def varying_labels(ds: xr.Dataset) -> list[str]:
    """Numbers, and texts of which there are few enough to be groups."""
    labels = _varying(ds, labels=True)
    return [n for n in labels if ds[n].dtype.kind in "biuf" or len(set(ds[n].values.flat)) <= _MOST_GROUPS]


def _varying(ds: xr.Dataset, labels: bool) -> list[str]:
    entries, shown = description_of(ds)["values"], shown_names(ds)
    chosen = [name for name, own in entries.items() if labels == (isinstance(own, dict) and "label" in own)]
    names = (
        shown.get(name, name) for name in sorted(chosen, key=lambda name: isinstance(entries[name], str))
    )
    return [name for name in names if name in ds.coords and ds[name].ndim]


def scattered(ds: xr.Dataset, name: str) -> Axis:
    """One value of every set, as an axis for dots. Its `values` are in the order of the sets."""
    values = values_on_grid(ds, name).ravel()
    if values.dtype.kind not in "biuf":
        texts, places = np.unique(np.array(values.tolist(), str), return_inverse=True)
        return Axis(name, name, name, places.astype(float), texts=tuple(texts.tolist()))
    values = values.astype(float)
    finite = np.unique(values[np.isfinite(values)])
    return Axis(
        name, name, label_of(ds, name), values, is_logarithmic(finite) and finite[-1] > 30 * finite[0]
    )
