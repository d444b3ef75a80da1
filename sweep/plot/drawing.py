"""Draw a layer: as a map on two axes, as a strip or a line on one, and as dots for a sample."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize, TwoSlopeNorm, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from sweep.datasets.grid import Axis, Floats
from sweep.plot import palette
from sweep.plot.canvas import LITERAL, Key, add_legend, label_axes, patch_key, printable
from sweep.plot.curves import Curve, draw_curves
from sweep.plot.explaining import by_importance
from sweep.plot.layers import Classes, Layer, Numbers, Scale
from sweep.plot.looks import Look
from sweep.plot.views import View, scattered, varying_values

_MOST_TICKS = 24


def draw_layer(
    ax: Axes,
    view: View,
    layer: Layer,
    title: str,
    curves: Sequence[Curve],
    look: Look = Look(),  # noqa: B008
) -> None:
    layer = look.applied(layer)
    if view.is_cloud:
        _dots(ax, view, layer, title)
    elif view.is_line and isinstance(layer, Numbers):
        draw_lines(ax, view.axes[0], {title: layer}, title, curves, look)
    else:
        fill_cells(ax, view.axes, _colours(layer))
        if palette.NOT_COMPUTED in layer.legend:
            _hatch(ax, 0, 1, in_data=False)
        _explain(ax, layer, title, draw_curves(ax, curves))


def draw_lines(
    ax: Axes, x: Axis, layers: dict[str, Numbers], label: str, curves: Sequence[Curve], look: Look
) -> None:
    keys: list[Key] = []
    for index, (name, layer) in enumerate(layers.items()):
        colour = look.color or palette.LINES[index % len(palette.LINES)]
        # Dots alone where there are many, as a line would bridge the jumps between regimes.
        joined = x.continuous and len(x) <= 400
        size = 3.0 if len(x) <= 100 else 1.6 if len(x) <= 1500 else 1.0
        ax.plot(
            x.values,
            layer.values,
            "o-" if joined else "o",
            color=colour,
            ms=size,
            mew=0,
            lw=0.9,
            rasterized=len(x) > 3000,
        )
        keys += [(name, Line2D([], [], color=colour))] * (len(layers) > 1)
    first = next(iter(layers.values()))
    if look.log is None:
        _frame_values(ax, np.concatenate([layer.values for layer in layers.values()]), first.scale.centre)
    elif look.log:
        ax.set_yscale("log", nonpositive="mask")
    set_axis(ax, "x", x)
    ax.set_ylabel(printable(label), **LITERAL)
    add_legend(ax, [*keys, *draw_curves(ax, curves), *mark_gaps(ax, x, first.computed)])


def fill_cells(ax: Axes, axes: Sequence[Axis], colours: NDArray[np.uint8], *, smooth: bool = False) -> None:
    """`colours` has the axes' dimensions and then RGBA. Classes must not be `smooth`, or they blend."""
    image = colours.swapaxes(0, 1) if len(axes) == 2 else colours[None]
    x, y = axes[0].edges, axes[1].edges if len(axes) == 2 else np.array([0.0, 1.0])
    if all(np.allclose(np.diff(edges), edges[1] - edges[0], rtol=1e-6, atol=0) for edges in (x, y)):
        ax.imshow(
            image,
            extent=(x[0], x[-1], y[0], y[-1]),
            origin="lower",
            aspect="auto",
            interpolation="hanning" if smooth else "none",
        )
    else:
        ax.pcolormesh(x, y, image, rasterized=True, antialiased=False, linewidth=0)
    for side, axis in zip("xy", axes, strict=False):
        set_axis(ax, side, axis)
    if len(axes) == 1:
        ax.set(ylim=(0, 1), yticks=[])


def set_axis(ax: Axes, side: str, axis: Axis) -> None:
    ruler = ax.xaxis if side == "x" else ax.yaxis
    ax.set(**{f"{side}scale": "log" if axis.log else "linear"})
    ax.set(**{f"{side}lim": (axis.edges[0], axis.edges[-1])})
    ruler.set_label_text(printable(axis.label), **LITERAL)
    if axis.texts is not None:
        step = -(-len(axis) // _MOST_TICKS)
        slant: dict[str, Any] = (
            {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if side == "x" else {}
        )
        ruler.set_ticks(
            axis.values[::step], [printable(text, 24) for text in axis.texts[::step]], **slant, **LITERAL
        )
    elif not axis.continuous:
        ruler.set_major_locator(MaxNLocator(integer=True))
    elif not axis.log:
        ruler.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))


def mark_gaps(ax: Axes, x: Axis, computed: NDArray[np.bool_]) -> list[Key]:
    """Hatch the stretches of one axis that are not computed."""
    changes = np.flatnonzero(np.diff(np.concatenate([[True], computed, [True]])))
    for start, stop in x.edges[changes].reshape(-1, 2):
        _hatch(ax, start, stop, in_data=True)
    return [patch_key(palette.NOT_COMPUTED)] * bool(len(changes))


def _hatch(ax: Axes, start: float, stop: float, *, in_data: bool) -> None:
    transform = ax.get_xaxis_transform() if in_data else ax.transAxes
    band = Rectangle(
        (start, 0), stop - start, 1, facecolor="white", edgecolor=palette.HATCH, hatch="/////", lw=0
    )
    band.set(transform=transform, zorder=-1)
    ax.add_artist(band)


def _frame_values(ax: Axes, values: Floats, centre: float | None) -> None:
    if centre is not None:
        ax.axhline(centre, color=palette.NO_VALUE, linewidth=0.6, zorder=1)
    finite, scale = values[np.isfinite(values)], Scale.fitted(values)
    span = scale.high - scale.low
    if scale.log and centre is None and scale.high > 100 * scale.low:
        ax.set_yscale("log")
    elif finite.size and np.ptp(finite) > 1.6 * span:
        ax.set_ylim(
            max(finite.min(), scale.low - span / 4) - span / 20,
            min(finite.max(), scale.high + span / 4) + span / 20,
        )


def _mappable(scale: Scale) -> ScalarMappable:
    norm = (LogNorm if scale.log else Normalize)(scale.low, scale.high)
    colours = scale.chosen or colormaps[scale.colours]
    if scale.centre is not None and scale.low < scale.centre < scale.high:
        norm = TwoSlopeNorm(scale.centre, scale.low, scale.high)
    elif scale.centre is not None and scale.chosen is None:
        colours = ListedColormap(colours(np.linspace(0, 0.5, 128) + 0.5 * (scale.low == scale.centre)))
    return ScalarMappable(norm, colours.with_extremes(bad=palette.NO_VALUE))


def _colours(layer: Layer) -> NDArray[np.uint8]:
    if isinstance(layer, Classes):
        table = to_rgba_array([swatch.colour for swatch in layer.swatches])
        return np.asarray((255 * table).round().astype(np.uint8)[layer.codes])
    within = np.ma.masked_invalid(np.clip(layer.values, layer.scale.low, layer.scale.high))
    colours = np.asarray(_mappable(layer.scale).to_rgba(within, bytes=True))
    colours[~layer.computed] = (255, 255, 255, 0)
    return colours


def _explain(ax: Axes, layer: Layer, title: str, more: list[Key]) -> None:
    keys = [*map(patch_key, layer.legend), *more]
    if isinstance(layer, Classes):
        add_legend(ax, keys)
        return
    scale = layer.scale
    below = bool((layer.values < scale.low).any()) and scale.low != scale.centre
    above = bool((layer.values > scale.high).any()) and scale.high != scale.centre
    extend = (("neither", "max"), ("min", "both"))[below][above]
    bar = ax.figure.colorbar(_mappable(scale), cax=ax.inset_axes((1.03, 0, 0.04, 1)), extend=extend)
    bar.set_label(printable(title), **LITERAL)
    if scale.centre is not None and scale.low < scale.centre < scale.high:
        # Each half has its own range, and so its own ticks.
        halves = ((scale.low, scale.centre), (scale.centre, scale.high))
        ticks = np.concatenate(
            [MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*half) for half in halves]
        ).round(12)
        bar.set_ticks(np.unique(ticks[(ticks >= scale.low) & (ticks <= scale.high)]).tolist())
        bar.ax.yaxis.set_major_formatter("{x:g}")
    elif scale.log and scale.high < 1000 * scale.low:
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    add_legend(ax, keys, above=True)


def _spread(axis: Axis) -> Floats:
    """The dots of a group fill its column, or they would hide each other."""
    is_grouped = axis.texts and axis.continuous
    return (
        axis.values + np.random.default_rng(0).uniform(-0.35, 0.35, len(axis)) if is_grouped else axis.values
    )


def _dots(ax: Axes, view: View, layer: Layer, title: str) -> None:
    """Over the two values that explain most. With only one, over the numbers or the set's place."""
    best = by_importance(view.ds, layer)[:2]
    # A pair is drawn in the order that it was given in.
    order = [*varying_values(view.ds), *best]
    x, *others = (scattered(view.ds, name) for name in sorted(best, key=order.index))
    if others:
        y = others[0]
    elif isinstance(layer, Numbers):
        y = Axis("", None, title, layer.values)
    else:
        y = view.axes[0]
    size = float(np.clip(110_000 / len(x), 2, 36))
    dots = ax.scatter(
        _spread(x), _spread(y), s=size, c=_colours(layer) / 255, linewidths=0, rasterized=len(x) > 3000
    )
    if isinstance(layer, Numbers) and layer.scale.centre is not None:
        # The middle of a diverging scale is almost white. Where dots are small, rims would hide their colour.
        dots.set(edgecolor=palette.NO_VALUE, linewidth=0.4 if size > 12 else 0)
    ax.set(xscale="log" if x.log else "linear", yscale="log" if y.log else "linear")
    ax.margins(0.02)
    label_axes(ax, x.label, y.label)
    for side, axis in (("x", x), ("y", y)):
        if axis.texts or not axis.continuous:
            set_axis(ax, side, replace(axis, points=len(axis.texts)) if axis.texts else axis)
    _explain(ax, layer, title, [])
