"""Figures of a sweep with `carry`, where the way up and the way down may differ."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.analyses.classes import NOT_COMPUTED, Regime
from sweep.datasets.description import model_of, settings_of, swept_dims
from sweep.datasets.grid import Axis, Floats, check_dataset, in_order, require, require_dimension
from sweep.errors import InputError
from sweep.model.definition import system_of
from sweep.plot import palette
from sweep.plot.canvas import LITERAL, add_legend, axes_or_new, printable
from sweep.plot.drawing import set_axis
from sweep.plot.layers import Classes, Recipe, flags, values_on_grid
from sweep.plot.maps import draw
from sweep.plot.orbit_diagram import chosen_state
from sweep.plot.palette import Swatch
from sweep.plot.views import View, loaded
from sweep.space.carry import DIRECTION, DIRECTIONS
from sweep_kernels.symbolic.reduction import reduced

# Of an attractor's width, and of its size. Chaos covers its range only roughly, and an endpoint may lag.
_SAME_WIDTH, _SAME_SIZE = 0.1, 1e-3
# Of the figure's height. A step this tall is a jump, and gets an arrow.
_JUMP = 0.15
_MOST_ARROWS = 4
_WAYS = {
    0: Swatch("the same both ways", palette.CYAN),
    1: Swatch("up and down differ", palette.ROSE),
    2: palette.UNDECIDED,
}


def hysteresis(ds: xr.Dataset, ax: Axes | None = None, *, state: str | None = None) -> Axes:
    """One `state` on the way up and on the way down, with `carry`. On a plane, where the two differ."""
    check_dataset(ds)
    if settings_of(ds).carry is None or ds.sizes.get(DIRECTION) != len(DIRECTIONS):
        raise InputError("Hysteresis needs both directions of a sweep with carry, as in carry='r'.")
    ends = ("endpoint", "endpoint") if "endpoint" in ds and "minimum" not in ds else ("minimum", "maximum")
    require(ds, ends[0], "fate")
    ds, turning = _comparable(in_order(ds), ends)
    up = ds.sel({DIRECTION: DIRECTIONS[0]}, drop=True)
    if not View(up).is_line:
        require_dimension(ds, "state")
        return draw(View(up.assign(hysteresis=_differences(ds, ends))), _DIFFERENCES, ax, False)
    state, ax = chosen_state(ds, state), axes_or_new(ax)
    ds = ds.sel(state=state) if "state" in ds.dims else ds
    keys = []
    for way, colour, width in zip(DIRECTIONS, palette.LINES, (2.8, 1.3), strict=False):
        view = View(ds.sel({DIRECTION: way}, drop=True))
        (x,), part = view.axes, loaded(view.ds, ends)
        for name in dict.fromkeys(ends[: 1 + (not part[ends[0]].equals(part[ends[1]]))]):
            _draw_way(ax, x, part[name].values, way, colour, width)
        keys.append((f"{x.label} going {way}", Line2D([], [], color=colour, lw=width)))
    set_axis(ax, "x", x)
    swings = ends[0] != ends[1] and len(ax.lines) > len(DIRECTIONS)
    label = (
        f"drift of {state}" if state in turning else f"minimum and maximum of {state}" if swings else state
    )
    ax.set_ylabel(printable(label), **LITERAL)
    add_legend(ax, keys, above=True)
    return ax


def _comparable(ds: xr.Dataset, ends: tuple[str, str]) -> tuple[xr.Dataset, list[str]]:
    """With angles within half a turn of 0. Also the states that drift, which are given as their drift."""
    model, low, high = model_of(ds), ds[ends[0]], ds[ends[1]]
    for i, (period, *_) in reduced(system_of(model)).system.angles:
        if i < len(model.states) and period.value:
            turns = (
                period.value * ((low + high) / (2 * period.value)).round() * (ds["state"] == model.states[i])
            )
            low, high = low - turns, high - turns
    turning = []
    if "drift" in ds:
        drifts = (abs(ds["drift"]) > 0).any(swept_dims(ds)).compute()
        low, high = (own.where(~drifts, ds["drift"]) for own in (low, high))
        turning = np.atleast_1d(ds["state"].values)[np.atleast_1d(drifts.values)].tolist()
    return ds.assign(dict(zip(ends, (low, high), strict=True))), turning


def _draw_way(ax: Axes, x: Axis, values: Floats, way: str, colour: str, width: float) -> None:
    ax.plot(x.values, values, color=colour, lw=width)
    finite = values[np.isfinite(values)]
    least = _JUMP * np.ptp(finite) if len(finite) > 1 / _JUMP else np.inf
    jumps = np.flatnonzero(np.abs(np.diff(values)) > least)
    for k in jumps if len(jumps) <= _MOST_ARROWS else ():
        ends = np.array([x.values[k : k + 2], values[k : k + 2]]).T[:: 1 if way == DIRECTIONS[0] else -1]
        tail, head = (ends[0] + share * (ends[1] - ends[0]) for share in (0.45, 0.6))
        style = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 18, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(head), tuple(tail), arrowprops=style)


def _differences(ds: xr.Dataset, ends: tuple[str, str]) -> xr.DataArray:
    """With the keys of `_WAYS`, and as lazy as the dataset."""

    def apart(values: xr.DataArray) -> xr.DataArray:
        return abs(values.isel({DIRECTION: 0}, drop=True) - values.isel({DIRECTION: 1}, drop=True))

    low, high = (ds[name] for name in ends)
    size = abs(low).clip(min=abs(high)).max(DIRECTION)
    allowed = _SAME_WIDTH * (high - low).max(DIRECTION) + _SAME_SIZE * (size + _SAME_SIZE * size.max("state"))
    differs = ((apart(low) > allowed) | (apart(high) > allowed)).any("state")
    classes = ds["regime" if "regime" in ds else "endpoint_status"].astype(int)
    unsure = classes.isin([Regime.FAILED, *[Regime.UNDECIDED] * ("regime" in ds)]).any(DIRECTION)
    keys = (differs | (apart(classes) > 0)).astype(int).where(~unsure, 2)
    return xr.DataArray(keys.where((classes != NOT_COMPUTED).all(DIRECTION), NOT_COMPUTED).astype(np.uint8))


def _layer(ds: xr.Dataset) -> Classes:
    return flags(values_on_grid(ds, "hysteresis"), _WAYS, {})


_DIFFERENCES = Recipe("hysteresis", "Hysteresis", ("hysteresis",), _layer)
