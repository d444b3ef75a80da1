"""The share of each regime along a parameter, for samples, tables and grids of many dimensions."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from sweep.datasets.grid import Axis, bytes_per_set, in_order, require_intact, thinned
from sweep.errors import InputError, suggest
from sweep.plot import fates, palette
from sweep.plot.canvas import LITERAL, add_legend, axes_or_new, patch_key
from sweep.plot.drawing import set_axis
from sweep.plot.layers import Classes, Recipe
from sweep.plot.views import MOST_BYTES, Reader, scattered, varying_labels, varying_values

_MOST_SETS = 2**20
_MOST_BINS = 50


def shares(ds: xr.Dataset, ax: Axes | None = None, *, parameter: str | None = None) -> Axes:
    """The share of sets in each regime, along one `parameter` (by default, the first that varies)."""
    for name in fates.REGIMES.variables:
        require_intact(ds, name, "fate")
    ds, layer = sampled_classes(in_order(ds), fates.REGIMES)
    names = [*varying_values(ds), *varying_labels(ds)]
    if not names:
        raise InputError("Nothing is swept here. Give a parameter a range, a sample or a table.")
    if parameter is not None and parameter not in names:
        raise InputError(f"{parameter!r} does not vary in this dataset. {suggest(str(parameter), names)}")
    ax = axes_or_new(ax)
    draw_shares(ax, scattered(ds, parameter or names[0]), layer)
    return ax


def sampled_classes(ds: xr.Dataset, recipe: Recipe) -> tuple[xr.Dataset, Classes]:
    ds = thinned(ds, min(_MOST_SETS, MOST_BYTES // bytes_per_set(ds, recipe.variables)))
    layer = Reader(ds).layer(recipe)
    assert isinstance(layer, Classes)
    return ds, layer


def draw_shares(ax: Axes, values: Axis, layer: Classes) -> None:
    """Stacked bars. A sample's values are not stored until computed, so those sets are spread evenly."""
    known = np.isfinite(values.values)
    bins = _bins(values, known)
    legend = layer.legend
    group = np.array([legend.index(swatch) for swatch in layer.swatches])[layer.codes.ravel()]
    counts = np.histogram2d(values.values[known], group[known], [bins.edges, np.arange(len(legend) + 1)])[0]
    fractions = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1) * known.mean()
    fractions += np.bincount(group[~known], minlength=len(legend)) / len(known)
    bottom = np.zeros(len(bins))
    for swatch, heights in zip(legend, fractions.T, strict=True):
        hatched = swatch == palette.NOT_COMPUTED
        style: dict[str, Any] = {"hatch": "/////", "edgecolor": palette.HATCH} if hatched else {}
        ax.stairs(
            bottom + heights, bins.edges, baseline=bottom, fill=True, facecolor=swatch.colour, lw=0, **style
        )
        bottom = bottom + heights
    set_axis(ax, "x", bins)
    ax.set_ylim(0, 1)
    ax.set_ylabel("share of sets", **LITERAL)
    add_legend(ax, [patch_key(swatch) for swatch in reversed(legend)])


def _bins(values: Axis, known: NDArray[np.bool_]) -> Axis:
    """One for each value if there are few, and otherwise enough for about fifty sets in each."""
    if values.texts:
        return replace(values, points=len(values.texts))
    centres = np.unique(values.values[known]) if known.any() else np.zeros(1)
    count = int(np.clip(known.sum() // 50, 5, _MOST_BINS))
    if (len(centres) > max(count, 12) and len(centres) * 20 > known.sum()) or len(centres) > 4 * _MOST_BINS:
        low, high = np.log(centres[[0, -1]]) if values.log else centres[[0, -1]]
        centres = low + (high - low) * (0.5 + (np.arange(count) + 0.5 - count / 2) / count * (1 + 1e-9))
        centres = np.exp(centres) if values.log else centres
    return Axis(values.dim, values.name, values.label, centres, values.log)
