"""The figures of an atlas, each as a panel that can be drawn alone or beside others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import xarray as xr
from matplotlib.axes import Axes

from sweep import plot
from sweep.atlas.choices import (
    Layout,
    drawable,
    has_branches,
    main_recipes,
    recipes_for,
    slice_note,
    states_to_show,
)
from sweep.datasets.description import model_of, settings_of
from sweep.model.defaults import default_numbers
from sweep.plot import fates, stabilities
from sweep.plot.drawing import draw_layer
from sweep.plot.explaining import by_importance
from sweep.plot.layers import Classes, Layer, Numbers, Recipe
from sweep.plot.maps import draw_variable
from sweep.plot.samples import draw_shares, sampled_classes
from sweep.plot.variables import recipes_of
from sweep.plot.views import View, scattered, varying_values
from sweep.space.carry import DIRECTION

_MOST_STATES, _MOST_LABELS, _MOST_PARAMETERS = 3, 6, 12
_MAP, _LINE, _STRIP = (4.2, 3.8), (5.0, 3.1), (5.0, 0.8)


@dataclass(frozen=True)
class Panel:
    """`size` is that of the axes, in inches. A panel that is not `titled` says what it is on an axis."""

    name: str
    title: str
    draw: Callable[[Axes], object]
    size: tuple[float, float] = _LINE
    titled: bool = False
    note: str = ""


def middle_view(ds: xr.Dataset, boundaries: bool = True) -> View | None:
    """What the figures show: all of a line or a plane, and otherwise the slice through the middle."""
    layout = Layout.of(ds)
    return (
        View(ds.isel({axis.dim: len(axis) // 2 for axis in layout.others}), boundaries)
        if layout.drawn
        else None
    )


def panels_of(ds: xr.Dataset, view: View | None) -> Iterator[Panel]:
    """Best first. A layer that is the same everywhere is left out, unless they all are."""
    layout = Layout.of(ds)
    if layout.is_cloud:
        yield from _noted(_shares(ds), ds)
    elif any(axis.dim == DIRECTION for axis in layout.others) and settings_of(ds).carry:
        both = ds.isel({axis.dim: len(axis) // 2 for axis in layout.others if axis.dim != DIRECTION})
        yield from _noted(_hysteresis(both, is_line=len(layout.drawn) == 1), both)
    if view is not None:
        yield from _noted(_of_slice(view), view.whole)
    if layout.others and not layout.is_cloud:
        yield from _noted(_shares(ds), ds)
    if "trajectory" in ds and "time" in ds.dims:
        yield Panel("time_series", "Time series", partial(plot.time_series, ds))
        yield Panel("phase_portrait", "Phase portrait", partial(plot.phase_portrait, ds), _MAP)


def _noted(panels: Iterator[Panel], ds: xr.Dataset) -> Iterator[Panel]:
    return (replace(panel, note=panel.note or slice_note(ds)) for panel in panels)


def _of_slice(view: View) -> Iterator[Panel]:
    ds = view.whole
    if view.is_line and view.axes[0].continuous:
        yield from _diagrams(ds, view.boundaries)
    recipes = _recipes(view)
    layers = (_layer_panel(view, recipe, always=False) for recipe in recipes)
    telling = filter(None, layers)
    if first := next(telling, None) or (recipes and _layer_panel(view, recipes[0], always=True)):
        yield first
        yield from telling
    if len(view.axes) == 2 and view.axes[0].continuous and ("orbit" in ds or "attractor_share" in ds):
        line = ds.isel({view.axes[1].dim: ds.sizes[view.axes[1].dim] // 2})
        yield from _noted(_diagrams(line, False), line)


def _recipes(view: View) -> list[Recipe]:
    recipes = main_recipes(view.ds, _MOST_LABELS)
    if "mean" in view.ds and fates.BASINS not in recipes:
        recipes += recipes_for(view.ds, ["mean"], _MOST_STATES)
    if not view.is_line:
        return recipes
    # One picture has room for a line for each state, pair or exponent.
    return list({recipe.name.partition("[")[0]: recipe for recipe in recipes}.values())


def _layer_panel(view: View, recipe: Recipe, always: bool) -> Panel | None:
    name, labelled, _ = recipe.name.partition("[")
    if view.is_line and labelled:
        if always or any(_is_telling(view.ds, each, view.layer(each)) for each in recipes_of(view.ds, name)):
            return Panel(
                name, recipe.title.split(", ")[0], partial(draw_variable, view, name, boundaries=True)
            )
        return None
    layer = view.layer(recipe)
    if not always and not _is_telling(view.ds, recipe, layer):
        return None
    has_classes = isinstance(layer, Classes)
    draw = partial(draw_layer, view=view, layer=layer, title=recipe.title, curves=view.curves)
    size = _MAP if not view.is_line else _STRIP if has_classes else _LINE
    return Panel(recipe.name, recipe.title, draw, size, titled=has_classes)


def _is_telling(ds: xr.Dataset, recipe: Recipe, layer: Layer) -> bool:
    """Not the same everywhere, nor the mere residue of a state that has decayed to zero."""
    name, _, label = recipe.name.removesuffix("]").partition("[")
    if name == "mean" and isinstance(layer, Numbers):
        numbers = default_numbers(model := model_of(ds))
        initial = {name: numbers[name] for name in model.initial}
        residue = 1e-6 * (abs(initial.get(label) or 0.0) or max(map(abs, initial.values()), default=0.0))
        return not layer.is_uniform and max(abs(layer.scale.low), abs(layer.scale.high)) > residue
    return not layer.is_uniform


def _hysteresis(ds: xr.Dataset, is_line: bool) -> Iterator[Panel]:
    if "minimum" not in ds and "endpoint" not in ds:
        return
    if not is_line:
        yield Panel("hysteresis", "Hysteresis", partial(plot.hysteresis, ds), _MAP, titled=True)
    for state in states_to_show(ds)[: _MOST_STATES * is_line]:
        yield Panel(f"hysteresis[{state}]", f"Hysteresis, {state}", partial(plot.hysteresis, ds, state=state))


def _diagrams(ds: xr.Dataset, with_branches: bool) -> Iterator[Panel]:
    if "attractor_share" in ds:
        yield Panel("attractor_shares", "Shares of the attractors", partial(plot.attractor_shares, ds))
    for state in states_to_show(ds)[:_MOST_STATES]:
        if "orbit" in ds:
            yield Panel(
                f"orbit[{state}]", f"Orbit diagram, {state}", partial(plot.orbit_diagram, ds, state=state)
            )
        if with_branches and has_branches(ds, state):
            yield Panel(f"branches[{state}]", f"Branches, {state}", partial(plot.branches, ds, state=state))


def _shares(ds: xr.Dataset) -> Iterator[Panel]:
    if not (recipes := drawable(ds, [fates.REGIMES, stabilities.stable_equilibria(ds)])):
        return
    recipe = recipes[0]
    picked, layer = sampled_classes(ds, recipe)
    if layer.is_uniform and not Layout.of(ds).is_cloud:
        return

    def draw(name: str, ax: Axes) -> None:
        draw_shares(ax, scattered(picked, name), layer)

    names = by_importance(picked, layer) if Layout.of(ds).is_cloud else varying_values(ds)
    for name in names[:_MOST_PARAMETERS]:
        yield Panel(f"shares[{name}]", f"{recipe.title}, along {name}", partial(draw, name))
