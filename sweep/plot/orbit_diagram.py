"""The orbit diagram, as a density."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from sweep.analyses.classes import Regime
from sweep.datasets.description import model_of
from sweep.datasets.grid import (
    Axis,
    Floats,
    axes_of,
    bytes_per_set,
    in_order,
    require,
    require_dimension,
    thinned,
)
from sweep.errors import InputError, suggest
from sweep.plot.canvas import add_legend, axes_or_new
from sweep.plot.drawing import fill_cells, mark_gaps, set_axis
from sweep.plot.layers import computed_sets, progress_variables
from sweep.plot.views import MOST_BYTES, loaded

_COLUMNS, _ROWS = 1300, 700
_FEW_SETS = 150
_INK = "#14143c"


def orbit_diagram(ds: xr.Dataset, ax: Axes | None = None, *, state: str | None = None) -> Axes:
    """The last iterates of a map, or maxima of a flow, for one `state` (by default, the first).

    The darker a spot, the more of its orbit lies there.
    """
    require(ds, "orbit", "orbit")
    require_dimension(ds, "point")
    ds = along_one_axis(ds, "An orbit diagram")
    state = chosen_state(ds, state)
    ds = ds.sel(state=state) if "state" in ds.dims else ds
    ds = thinned(ds, MOST_BYTES // bytes_per_set(ds, ["orbit"]))
    (x,), points = axes_of(ds), orbit_points(ds)
    ax = axes_or_new(ax)
    y = Axis(state, state, orbit_label(ds, state), _rows(points))
    if len(x) <= _FEW_SETS:
        ax.plot(
            np.repeat(x.values, points.shape[1]),
            points.ravel(),
            "o",
            color=_INK,
            ms=1.5,
            mew=0,
            rasterized=True,
        )
        set_axis(ax, "x", x)
        set_axis(ax, "y", y)
    else:
        _draw_density(ax, x, y, points)
    computed = computed_sets(loaded(ds, progress_variables(ds)))
    if computed is None:
        computed = np.asarray(np.isfinite(points).any(axis=1) | bool(ds.attrs.get("complete", 1)))
    add_legend(ax, mark_gaps(ax, x, computed), above=True)
    return ax


def orbit_label(ds: xr.Dataset, state: str) -> str:
    return state if model_of(ds).kind == "map" else f"maxima of {state}"


def orbit_points(ds: xr.Dataset) -> Floats:
    """Shape (..., point), for one state. A flow at rest has no maxima, so there its state stands in."""
    fate = [name for name in ("regime", "final") if "regime" in ds and "final" in ds]
    part = loaded(ds, ["orbit", *fate])
    orbit = part["orbit"]
    if fate:
        orbit = orbit.where(
            orbit.notnull().any("point") | (part["regime"] != Regime.FIXED_POINT), part["final"]
        )
    return np.asarray(orbit.transpose(..., "point").values)


def along_one_axis(ds: xr.Dataset, what: str) -> xr.Dataset:
    ds = in_order(ds)
    axes = axes_of(ds)
    if len(axes) != 1 or not axes[0].continuous:
        swept = ", ".join(axis.dim for axis in axes) or "none"
        raise InputError(
            f"{what} needs one swept parameter, and this has: {swept}. Sweep one, or select a slice."
        )
    return ds


def chosen_state(ds: xr.Dataset, state: str | None) -> str:
    states = [str(name) for name in np.atleast_1d(ds.coords.get("state", model_of(ds).states))]
    if state is not None and state not in states:
        raise InputError(f"{state!r} is no state of this dataset. {suggest(str(state), states)}")
    return states[0] if state is None else state


def _rows(points: Floats) -> Floats:
    finite = points[np.abs(points) < 1e300]
    if not finite.size:
        return np.linspace(0, 1, _ROWS)
    low, inner_low, inner_high, high = np.quantile(finite, [0, 0.005, 0.995, 1])
    span = inner_high - inner_low or abs(inner_high) or 1.0
    return np.linspace(
        max(low, inner_low - span) - span / 40, min(high, inner_high + span) + span / 40, _ROWS
    )


def _draw_density(ax: Axes, x: Axis, y: Axis, points: Floats) -> None:
    pooled = -(-len(x) // _COLUMNS)
    points = points[: len(x) // pooled * pooled]
    column = np.broadcast_to((np.arange(len(points)) // pooled)[:, None], points.shape)
    inside = (points > y.edges[0]) & (points < y.edges[-1])
    row = ((points[inside] - y.edges[0]) / (y.edges[1] - y.edges[0])).astype(int).clip(max=_ROWS - 1)
    columns = Axis(
        x.dim, x.name, x.label, x.at(np.arange(0, len(points), pooled, dtype=float) + (pooled - 1) / 2), x.log
    )
    counts = np.bincount(column[inside] * _ROWS + row, minlength=len(columns) * _ROWS).reshape(-1, _ROWS)
    share = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    # An orbit spread over the whole height is a light grey, and each point of a short cycle is solid.
    opacity = 1 - np.exp(-0.3 * _ROWS * share)
    # One row alone would make a cycle a hairline, fainter than the chaos beside it.
    glow = np.pad(np.minimum(0.7, 20 * share) * (share > 0.02), ((0, 0), (1, 1)))
    opacity = np.maximum(opacity, np.maximum(glow[:, :-2], glow[:, 2:]))
    colours = np.empty((*share.shape, 4), np.uint8)
    colours[..., :3], colours[..., 3] = np.multiply(to_rgb(_INK), 255), 255 * opacity
    fill_cells(ax, [columns, y], colours, smooth=True)
    set_axis(ax, "x", x)
