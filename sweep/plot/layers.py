"""A layer is one result for each set, with its colours. The figures and the page draw the same layers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Colormap
from numpy.typing import NDArray

from sweep.analyses.classes import NOT_COMPUTED
from sweep.datasets.description import swept_dims
from sweep.datasets.grid import spread
from sweep.plot import palette
from sweep.plot.palette import Swatch

_WIDE_RANGE = 300


@dataclass(frozen=True, eq=False)
class Classes:
    """`codes` index `names`, which are exact, and `swatches`, which several codes may share.

    Every code occurs, and they are in the legend's order.
    """

    codes: NDArray[np.uint32]
    names: list[str]
    swatches: list[Swatch]

    @property
    def legend(self) -> list[Swatch]:
        return list(dict.fromkeys(self.swatches))

    @property
    def is_uniform(self) -> bool:
        """One result throughout, but for a sprinkling of sets that have none."""
        counts = np.bincount(self.codes.ravel(), minlength=len(self.swatches))
        counted = [(s, n) for s, n in zip(self.swatches, counts, strict=True) if s != palette.NOT_COMPUTED]
        results = [(s, n) for s, n in counted if s.colour not in (palette.UNDECIDED.colour, palette.INK)]
        share = sum(n for _, n in results) / max(sum(n for _, n in counted), 1)
        return len(counted) <= 1 or (len({s for s, _ in results}) == 1 and bool(share > 0.97))


@dataclass(frozen=True)
class Scale:
    """Colours run from `low` to `high`. A diverging scale's `centre` is halfway, or at one end."""

    low: float
    high: float
    centre: float | None = None
    log: bool = False
    chosen: Colormap | None = None

    @property
    def colours(self) -> str:
        return palette.SEQUENTIAL if self.centre is None else palette.DIVERGING

    @classmethod
    def fitted(cls, values: NDArray[np.float64], centre: float | None = None) -> "Scale":
        """Leaves out the outer 1% at each end, if those few sets would take many of the colours."""
        finite = values[np.isfinite(values)]
        if centre is not None:
            below, above = (_most(side[side > 0]) for side in (centre - finite, finite - centre))
            # One side may hold nothing but noise about the centre, which must not get full colour.
            wider = max(below, above) or 1.0
            below, above = (side if side > wider / 50 else 0.0 for side in (below, above))
            return cls(centre - below, centre + (above if below else wider), centre)
        if not finite.size:
            return cls(0.0, 1.0)
        low, high = float(np.quantile(finite, 0.01, method="lower")), _most(finite)
        if low == high or np.ptp(finite / 2) < 0.65 * (high - low):
            low, high = float(finite.min()), float(finite.max())
        if high - low <= 1e-9 * abs(high):
            return cls(low - (abs(low) / 10 or 0.5), high + (abs(high) / 10 or 0.5))
        middle = float(np.quantile(finite, 0.5, method="lower"))
        skewed = high > _WIDE_RANGE * low or high - low > 8 * (middle - low) > 0
        return cls(low, high, log=bool(finite.min() > 0 and skewed and 8 * low < high < 1e12 * low))


@dataclass(frozen=True, eq=False)
class Numbers:
    """`blank` says what NaN means in a set that is `computed`."""

    values: NDArray[np.float64]
    computed: NDArray[np.bool_]
    scale: Scale
    blank: str = "no value"

    @property
    def legend(self) -> list[Swatch]:
        blank = (np.isnan(self.values) & self.computed).any()
        keys = (
            (Swatch(self.blank, palette.NO_VALUE), blank),
            (palette.NOT_COMPUTED, not self.computed.all()),
        )
        return [swatch for swatch, occurs in keys if occurs]

    @property
    def is_blank(self) -> bool:
        return not np.isfinite(self.values).any()

    @property
    def is_uniform(self) -> bool:
        finite = self.values[np.isfinite(self.values)]
        return not finite.size or bool(np.ptp(finite / 2) <= 1e-9 * np.abs(finite).max())


Layer = Classes | Numbers


@dataclass(frozen=True)
class Recipe:
    """How to make a layer from a loaded dataset that has `variables`. `name` is for files and hover text.

    It uses the `extras` too, where the dataset has them.
    """

    name: str
    title: str
    variables: tuple[str, ...]
    build: Callable[[xr.Dataset], Layer]
    extras: tuple[str, ...] = ()


def values_on_grid(ds: xr.Dataset, name: str | xr.Variable) -> NDArray[Any]:
    """With the swept dimensions first, however the dataset has been transposed."""
    variable = ds.variables[name] if isinstance(name, str) else name
    sizes = {dim: ds.sizes[dim] for dim in (*swept_dims(ds), *variable.dims)}
    return spread(variable, sizes)


def progress_variables(ds: xr.Dataset) -> tuple[str, ...]:
    """A class variable, if there is one: its 255 tells a set that is not computed from one with no value."""
    classes = [
        str(name) for name in ds.data_vars if "flag_values" in ds[name].attrs and ds[name].dtype == "uint8"
    ]
    return tuple(sorted(classes, key=lambda name: ds[name].size)[:1])


def computed_sets(ds: xr.Dataset) -> NDArray[np.bool_] | None:
    for name in progress_variables(ds):
        shape = [ds.sizes[dim] for dim in swept_dims(ds)]
        return np.asarray((values_on_grid(ds, name).reshape(*shape, -1) != NOT_COMPUTED).all(axis=-1))
    return None


def classes_from(keys: NDArray[Any], describe: Callable[[int], tuple[str, Swatch]]) -> Classes:
    """Classes in the order of their whole-number `keys`."""
    occurring = np.unique(keys)
    described = [describe(int(key)) for key in occurring]
    codes = np.searchsorted(occurring, keys).astype(np.uint32)
    return Classes(codes, [name for name, _ in described], [swatch for _, swatch in described])


def flags(keys: NDArray[Any], swatches: Mapping[Any, Swatch], names: Mapping[int, str]) -> Classes:
    """Classes in the order of `swatches`. A key that is not among them is not computed."""
    order = list(swatches)
    rank = np.full(max(NOT_COMPUTED, *order) + 1, len(order))
    rank[order] = np.arange(len(order))
    described = [(names.get(key, swatches[key].label), swatches[key]) for key in order]
    return classes_from(
        rank[keys], [*described, (palette.NOT_COMPUTED.label, palette.NOT_COMPUTED)].__getitem__
    )


def distinct_rows(rows: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """The patterns along the last dimension, and which each set has."""
    packed = np.ascontiguousarray(np.packbits(rows.reshape(-1, rows.shape[-1]), axis=1))
    keys = packed.view("u1" if packed.shape[1] == 1 else f"V{packed.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return rows.reshape(-1, rows.shape[-1])[first], which.reshape(rows.shape[:-1])


def overlaid(layer: Classes, covers: Sequence[tuple[NDArray[np.bool_] | np.bool_, Swatch]]) -> Classes:
    """`layer` with some sets given other classes. The last cover wins."""
    keys = layer.codes.copy()
    for index, (mask, _) in enumerate(covers):
        keys[mask] = len(layer.names) + index
    described = [*zip(layer.names, layer.swatches, strict=True), *((s.label, s) for _, s in covers)]
    return classes_from(keys, described.__getitem__)


def _most(values: NDArray[np.float64]) -> float:
    return float(np.quantile(values, 0.99, method="higher")) if values.size else 0.0
