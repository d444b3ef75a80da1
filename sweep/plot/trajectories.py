"""Time series and phase portraits of what `simulate` returns."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from sweep.datasets.description import model_of
from sweep.errors import InputError, suggest
from sweep.plot import palette
from sweep.plot.canvas import Key, add_legend, axes_or_new, label_axes

_MOST_ORBITS = 200
_MOST_VALUES = 4_000_000
_MOST_JOINED_ITERATES = 200
_DASHES = ("-", "--", ":", "-.")


def time_series(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Every state against time. Of many sets, up to 200 are drawn, evenly picked."""
    ds = _checked(ds)
    orbits, time = _orbits(ds), ds["time"].values
    ax, is_map = axes_or_new(ax), model_of(ds).kind == "map"
    keys: list[Key] = []
    for index, (name, colour) in enumerate(zip(ds["state"].values, cycle(palette.LINES))):
        line: dict[str, Any] = {
            "color": colour,
            "linestyle": _DASHES[index // len(palette.LINES) % len(_DASHES)],
        }
        ax.plot(time, orbits[:, :, index].T, **(line | _style(is_map, len(time), len(orbits))))
        if is_map and len(time) > _MOST_JOINED_ITERATES and len(orbits) == 1:
            ax.plot(time, orbits[0, :, index], linewidth=0.3, alpha=0.3, zorder=1, **line)
        keys.append((str(name), Line2D([], [], **line)))
    if frame := _frame_of_blow_up(orbits):
        ax.set_ylim(frame)
    ax.margins(x=0.01 if is_map else 0)
    label_axes(ax, "iteration" if is_map else "time", keys[0][0] if len(keys) == 1 else "state")
    add_legend(ax, keys if len(keys) > 1 else [])
    return ax


def phase_portrait(ds: xr.Dataset, ax: Axes | None = None, *, states: Sequence[str] | None = None) -> Axes:
    """One state against another: the first two, or those named in `states`. A ring marks each start.

    With a single state, a map shows each iterate against the last, and a flow its rate of change.
    """
    ds = _checked(ds)
    orbits, is_map = _orbits(ds), model_of(ds).kind == "map"
    names = [str(name) for name in ds["state"].values]
    if len(names) == 1 and states is None:
        x, y, labels = _against_itself(orbits[:, :, 0], ds["time"].values, names[0], is_map)
    else:
        first, second = _two_states(names, names[:2] if states is None else states)
        x, y, labels = orbits[:, :, first], orbits[:, :, second], (names[first], names[second])
    ax = axes_or_new(ax)
    style = _style(is_map, x.shape[1], len(x)) | ({"linestyle": "none"} if is_map else {"linewidth": 0.8})
    ax.plot(x.T, y.T, color=palette.BLUE, **style)
    starts = ax.plot(x[:, :1].ravel(), y[:, :1].ravel(), "o", color=palette.INK, mfc="white", ms=4.5)
    for limit, values in ((ax.set_xlim, x), (ax.set_ylim, y)):
        if frame := _frame_of_blow_up(values):
            limit(frame)
    label_axes(ax, *labels)
    add_legend(ax, [("start", starts[0])], above=True)
    return ax


def _checked(ds: xr.Dataset) -> xr.Dataset:
    """With the dimension `state`, even if one state was selected."""
    if not isinstance(ds, xr.Dataset) or "trajectory" not in ds:
        raise InputError("This holds no trajectory. Give the dataset that sweep.simulate returns.")
    if "time" not in ds.dims or ds["trajectory"].size == 0:
        raise InputError("The selection holds no stretch of a trajectory. Select more times or sets.")
    return ds if "state" in ds.dims else ds[["trajectory"]].expand_dims("state")


def _orbits(ds: xr.Dataset) -> NDArray[np.float64]:
    """Shape (sets, time, state), with NaN wherever there is nothing to draw."""
    trajectory = ds["trajectory"].transpose(..., "time", "state")
    *swept, times, states = trajectory.shape
    sets = int(np.prod(swept))
    count = min(sets, _MOST_ORBITS, max(1, _MOST_VALUES // (times * states)))
    if swept:
        places = np.unravel_index(np.linspace(0, sets - 1, count).round().astype(int), swept)
        picks = {
            dim: xr.Variable("picked orbit", at) for dim, at in zip(trajectory.dims, places, strict=False)
        }
        trajectory = trajectory.isel(picks).transpose(..., "time", "state")
    values = trajectory.values.reshape(count, times, states)
    return np.where(np.abs(values) < 1e300, values, np.nan)


def _style(is_map: bool, times: int, orbits: int) -> dict[str, Any]:
    alpha = 1.0 if orbits <= 5 else max(0.25, (5 / orbits) ** 0.5)
    if not is_map:
        return {"linewidth": 1.4 if orbits == 1 else 0.9, "alpha": alpha}
    if times <= _MOST_JOINED_ITERATES:
        return {"marker": "o", "markersize": 3, "linewidth": 0.6, "alpha": alpha}
    return {"marker": "o", "markersize": 1.3, "markeredgewidth": 0, "linestyle": "none", "alpha": alpha}


def _frame_of_blow_up(orbits: NDArray[np.float64]) -> tuple[float, float] | None:
    """Let an orbit that blows up leave the frame, or its last values would flatten all the rest."""
    finite = orbits[np.isfinite(orbits)]
    if finite.size == 0 or np.isfinite(orbits[:, -1]).all():
        return None
    usual = max(np.quantile(np.abs(finite), 0.75, method="lower"), np.nan_to_num(np.abs(orbits[:, 0])).max())
    if not 0 < 30 * usual < np.abs(finite).max():
        return None
    low, high = np.clip([finite.min(), finite.max()], -8 * usual, 8 * usual)
    return low - 0.04 * (high - low), high + 0.04 * (high - low)


def _two_states(names: list[str], chosen: Sequence[str]) -> tuple[int, int]:
    if np.asarray(chosen, object).shape != (2,):
        raise InputError(f"states is {chosen!r}. Give a list of the names of two states.")
    for name in chosen:
        if name not in names:
            raise InputError(f"{name!r} is no state of this model. {suggest(str(name), names)}")
    return names.index(chosen[0]), names.index(chosen[1])


def _against_itself(
    x: NDArray[np.float64], time: NDArray[np.float64], name: str, is_map: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64], tuple[str, str]]:
    if is_map:
        gap = f"{time[1] - time[0]:g}" if len(time) > 1 else "1"
        return x[:, :-1], x[:, 1:], (f"{name}(t)", f"{name}(t + {gap})")
    return (x[:, 1:] + x[:, :-1]) / 2, np.diff(x) / np.diff(time), (name, f"d{name}/dt")
