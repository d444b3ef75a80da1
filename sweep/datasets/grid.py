"""The swept dimensions of a dataset as axes, and a large dataset thinned by picking sets."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.datasets.description import description_of, given_names, model_of, swept_dims
from sweep.errors import InputError, suggest
from sweep.space.sobol import DIMENSION

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Axis:
    """A swept dimension. `points` are the rising values of the coordinate `name`, or else their count.

    Along an axis that is not `continuous` (a sample, a table, text labels) no set is another's neighbour.
    """

    dim: str
    name: str | None
    label: str
    points: Floats | int
    log: bool = False
    continuous: bool = True
    texts: tuple[str, ...] | None = None

    def __len__(self) -> int:
        return self.points if isinstance(self.points, int) else len(self.points)

    @property
    def values(self) -> Floats:
        """Positions are made only on demand, as those of a large sample would fill the memory."""
        return np.arange(self.points, dtype=float) if isinstance(self.points, int) else self.points

    @property
    def edges(self) -> Floats:
        """The borders of the cells, which lie halfway between the values on the axis's own scale."""
        centres = np.log(self.values) if self.log else self.values
        if len(centres) == 1:
            return np.array([centres[0] - 0.5, centres[0] + 0.5])
        padded = np.concatenate([[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]])
        edges: Floats = (padded[1:] + padded[:-1]) / 2
        return np.exp(edges) if self.log else edges

    def at(self, position: Floats) -> Floats:
        """The values at fractional indices."""
        if not self.continuous:
            return position
        scaled = np.interp(position, np.arange(len(self)), np.log(self.values) if self.log else self.values)
        return np.asarray(np.exp(scaled) if self.log else scaled)


def check_dataset(ds: object) -> None:
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"This is a {type(ds).__name__}. Give the dataset from sweep.run or sweep.open.")


def require(ds: xr.Dataset, variable: str, analysis: str) -> None:
    check_dataset(ds)
    if variable not in ds:
        raise InputError(
            f"The dataset has no {variable!r}. Run the sweep with {analysis!r}, and keep that variable."
        )


def no_variable(ds: xr.Dataset, name: str, selection: str) -> str:
    if "state" in ds.dims and name in ds["state"].values.tolist():
        return f"{name} is no variable, but lies along `state`. Use {selection}, and name a result."
    return f"The dataset has no variable {name!r}. {suggest(name, map(str, ds.data_vars))}"


def require_dimension(ds: xr.Dataset, dim: str) -> None:
    if dim not in ds.dims:
        raise InputError(f"This figure needs the dimension {dim!r}. Select with a list, or not at all.")


def require_intact(ds: xr.Dataset, variable: str, analysis: str) -> None:
    """As `require`, and classes must still be whole numbers."""
    require(ds, variable, analysis)
    if "flag_values" in ds[variable].attrs and ds[variable].dtype.kind == "f":
        raise InputError(
            f"{variable!r} no longer holds classes, as after ds.where or an average. "
            "Select with ds.sel or ds.isel."
        )


def is_logarithmic(values: NDArray[Any]) -> bool:
    """Whether the values are spread far more evenly on a logarithmic scale than on a linear one."""
    if values.ndim != 1 or len(values) < 3 or not (values > 0).all():
        return False
    rising = np.sort(values).astype(float)
    if rising[0] == rising[-1]:
        return False
    even = np.linspace(0, 1, len(rising))
    linear, logarithmic = (np.abs((v - v[0]) / (v[-1] - v[0]) - even).max() for v in (rising, np.log(rising)))
    return bool(logarithmic < linear / 4 and rising[-1] > 2 * rising[0])


def in_order(ds: xr.Dataset) -> xr.Dataset:
    """`ds` with every axis rising and free of repeats, and no swept dimension of length 1."""
    check_dataset(ds)
    if empty := [dim for dim in swept_dims(ds) if ds.sizes[dim] == 0]:
        raise InputError(f"The selection holds no value of {empty[0]}. Select within the swept range.")
    ds = ds.isel({dim: 0 for dim in swept_dims(ds) if ds.sizes[dim] == 1})
    for dim in swept_dims(ds):
        name = _coordinate(ds, dim)
        if name is not None and not (np.diff(ds[name].values) > 0).all():
            kept = np.unique(ds[name].values, return_index=True)[1]
            ds = ds.isel({dim: kept if len(kept) > 1 else kept[0]})
    return ds


def axes_of(ds: xr.Dataset) -> list[Axis]:
    """The axes of a dataset that is `in_order`."""
    return [_axis(ds, dim) for dim in swept_dims(ds)]


def label_of(ds: xr.Dataset, name: str) -> str:
    given = given_names(ds).get(name, name)
    return f"initial {given}" if given in model_of(ds).states else given


def thinned(ds: xr.Dataset, most: int, weights: Mapping[str, float] | None = None) -> xr.Dataset:
    """At most `most` of the sets, evenly picked and never averaged. Nothing is read.

    Dimensions that must shrink end with lengths in proportion to their `weights` (1 by default).
    """
    sizes = {dim: ds.sizes[dim] for dim in swept_dims(ds)}
    if math.prod(sizes.values()) <= most:
        return ds
    counts = _shares(sizes, most, weights or {})
    numbered = {dim: np.arange(sizes[dim]) for dim in sizes if dim not in ds.coords and dim != DIMENSION}
    picks = {dim: _picks(dim, sizes[dim], count) for dim, count in counts.items() if count < sizes[dim]}
    unnamed = {dim: positions for dim, positions in numbered.items() if _coordinate(ds, dim) is None}
    return ds.assign_coords(unnamed).isel(picks)


def spread(variable: xr.Variable, sizes: Mapping[Any, int]) -> NDArray[Any]:
    """The values along the dimensions in `sizes`, in that order, repeated along those that they lack."""
    own = variable.transpose(*(dim for dim in sizes if dim in variable.dims)).values
    return np.broadcast_to(own.reshape([variable.sizes.get(dim, 1) for dim in sizes]), list(sizes.values()))


def bytes_per_set(ds: xr.Dataset, names: Iterable[str]) -> int:
    swept = swept_dims(ds)
    own = ((ds[name].dtype, [n for dim, n in ds[name].sizes.items() if dim not in swept]) for name in names)
    return sum(dtype.itemsize * math.prod(shape) for dtype, shape in own)


def _shares(sizes: Mapping[str, int], most: int, weights: Mapping[str, float]) -> dict[str, int]:
    """Short dimensions stay whole, and the long ones share what is left."""
    counts: dict[str, int] = {}
    waiting = sorted(sizes, key=lambda dim: sizes[dim] / weights.get(dim, 1))
    for done, dim in enumerate(waiting):
        rest = waiting[done:]
        room = most / math.prod(counts.values()) / math.prod(weights.get(other, 1) for other in rest)
        fair = room ** (1 / len(rest)) * weights.get(dim, 1)
        counts[dim] = min(sizes[dim], max(2, int(fair + 1e-9)))
    return counts


def _picks(dim: str, size: int, count: int) -> NDArray[np.int64]:
    if dim != DIMENSION:
        return np.linspace(0, size - 1, count).round().astype(np.int64)
    # Every k-th Sobol point lies in one corner of the box, so take one at random from each stretch.
    starts = np.arange(count + 1) * size // count
    return np.random.default_rng(0).integers(starts[:-1], starts[1:])


def _is_numeric(variable: xr.DataArray) -> bool:
    return variable.dtype.kind in "iuf"


def _coordinate(ds: xr.Dataset, dim: str) -> str | None:
    """The coordinate that orders `dim`: its own, or else the first that only rises or falls along it."""
    if dim == DIMENSION or (dim in ds.coords and not _is_numeric(ds[dim])):
        return None
    entry = description_of(ds)["values"].get(given_names(ds).get(dim, dim))
    if isinstance(entry, dict) and "label" not in entry and dim in ds.coords:
        return dim
    for name in sorted(ds.coords, key=lambda name: name != dim):
        if ds[name].dims == (dim,) and _is_numeric(ds[name]):
            steps = np.diff(ds[name].values.astype(float))
            if (steps > 0).all() or (steps < 0).all():
                return str(name)
    return None


def _axis(ds: xr.Dataset, dim: str) -> Axis:
    if (name := _coordinate(ds, dim)) is not None:
        values = ds[name].values.astype(float)
        return Axis(dim, name, label_of(ds, name), values, is_logarithmic(values))
    for label in sorted(ds.coords, key=lambda name: name != dim):
        if ds[label].dims == (dim,) and ds[label].dtype.kind in "OUST":
            texts = tuple(map(str, ds[label].values))
            return Axis(dim, None, label_of(ds, str(label)), len(texts), continuous=False, texts=texts)
    return Axis(dim, None, dim, ds.sizes[dim], continuous=dim != DIMENSION)
