"""The public figures that show one result for each set.

Two swept dimensions give a map, one gives a strip or a line, and a sample or table gives dots. With
`boundaries`, the bifurcations of attractors are drawn on top.
"""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from sweep.datasets.description import given_names, model_of, without_outputs
from sweep.datasets.grid import check_dataset, require, require_dimension, require_intact
from sweep.errors import InputError, suggest
from sweep.plot import coexistence, fates, stabilities
from sweep.plot.canvas import axes_or_new
from sweep.plot.drawing import draw_layer, draw_lines
from sweep.plot.layers import Numbers, Recipe
from sweep.plot.looks import Look
from sweep.plot.variables import own_dims, recipes_of
from sweep.plot.views import View, varying_values

_USUAL = Look()


def regimes(ds: xr.Dataset, ax: Axes | None = None, *, boundaries: bool = True) -> Axes:
    """What each set does in the long run, with the commonest periods apart, and extinction paler."""
    return _draw(ds, ax, fates.REGIMES, "fate", boundaries)


def lyapunov(
    ds: xr.Dataset,
    ax: Axes | None = None,
    *,
    boundaries: bool = True,
    cmap: str | Colormap | None = None,
    color: Any = None,
) -> Axes:
    """The largest Lyapunov exponent: blue below zero, and red above."""
    require(ds, "lyapunov", "fate")
    return variable(ds, "lyapunov", ax, boundaries=boundaries, cmap=cmap, color=color)


def survivors(ds: xr.Dataset, ax: Axes | None = None, *, boundaries: bool = True) -> Axes:
    """Which species survive. Where there are over nine combinations, how many."""
    check_dataset(ds)
    if not model_of(ds).nonnegative:
        raise InputError("Only populations survive or die out. Give the model nonnegative = true.")
    require(ds, "survives", "fate")
    require_dimension(ds, "state")
    if not without_outputs(ds).sizes["state"]:
        raise InputError("The selection has only outputs. Keep one or more of the model's states.")
    return _draw(ds, ax, fates.SURVIVORS, "fate", boundaries)


def basins(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Which attractor each initial state reaches."""
    check_dataset(ds)
    if not sweeps_only_states(View(ds).whole):
        raise InputError(
            "Basins belong to one set of parameters. Sweep initial states only, or select a slice."
        )
    return _draw(ds, ax, fates.BASINS, "fate", False)


def attractors(ds: xr.Dataset, ax: Axes | None = None, *, boundaries: bool = True) -> Axes:
    """How many attractors each set has, and of what kinds."""
    require(ds, "attractor_regime", "attractors")
    require_dimension(ds, "attractor")
    return _draw(ds, ax, coexistence.KINDS, "attractors", boundaries)


def stable_equilibrium(ds: xr.Dataset, ax: Axes | None = None, *, boundaries: bool = True) -> Axes:
    """Which feasible equilibria are stable, by their species. If the states are not populations, how many."""
    require_equilibria(ds)
    return _draw(ds, ax, stabilities.stable_equilibria(ds), "equilibria", boundaries)


def stability(
    ds: xr.Dataset, ax: Axes | None = None, *, equilibrium: str | int | None = None, boundaries: bool = True
) -> Axes:
    """The class of the stable equilibrium, or of the one named, as in "N1+N2" or "E7"."""
    require_equilibria(ds)
    recipe = stabilities.STABLE_CLASS if equilibrium is None else stabilities.class_of(ds, equilibrium)
    return _draw(ds, ax, recipe, "equilibria", boundaries)


def reversal_times(
    ds: xr.Dataset, ax: Axes | None = None, *, pair: str | None = None, boundaries: bool = True
) -> Axes:
    """When one species of a `pair`, such as "N1=N2", first overtakes the other.

    By default a line shows every pair, and a map the first pair that reverses anywhere.
    """
    require(ds, "reversal_time", "dominance")
    if "pair" in ds.dims:
        view, pairs = View(ds), [str(label) for label in ds["pair"].values]
        if pair is None and not view.is_line:
            pair = pairs[
                int(view.ds["reversal_time"].notnull().any([a.dim for a in view.axes]).values.argmax())
            ]
        if pair is not None and pair not in pairs:
            swapped = "=".join(reversed(str(pair).split("=")))
            raise InputError(
                f"There is no pair {pair!r}. {suggest(swapped if swapped in pairs else str(pair), pairs)}"
            )
        ds = ds if pair is None else ds.sel(pair=[pair])
    return variable(ds, "reversal_time", ax, boundaries=boundaries)


def variable(
    ds: xr.Dataset,
    name: str,
    ax: Axes | None = None,
    *,
    boundaries: bool = True,
    cmap: str | Colormap | None = None,
    color: Any = None,
    log: bool | None = None,
) -> Axes:
    """Any variable of numbers or classes, including one that you have assigned to the dataset.

    A map needs one value for each set, as in `variable(ds.sel(state="N1"), "mean")`. Numbers are shown
    in the colours of `cmap`, or along one axis as a line in `color`. `log` chooses their scale.
    """
    return draw_variable(View(ds), name, ax, boundaries, Look(cmap, color, log))


def draw_variable(view: View, name: str, ax: Axes | None, boundaries: bool, look: Look = _USUAL) -> Axes:
    if (look.cmap if view.is_line else look.color) is not None:
        raise InputError("A line takes a color, and a map or a cloud of dots takes a cmap. Give the other.")
    first, *rest = recipes = list(recipes_of(view.ds, name))
    if not rest:
        return draw(view, first, ax, boundaries, look)
    if not view.is_line or "flag_meanings" in view.ds[name].attrs:
        dim = own_dims(view.ds, name)[0]
        example = view.ds[dim].values.tolist()[0]
        raise InputError(f"{name!r} has a value for each {dim}. Choose one, as in ds.sel({dim}={example!r}).")
    layers = {recipe.name[len(name) + 1 : -1]: view.layer(recipe) for recipe in recipes}
    lines = {label: layer for label, layer in layers.items() if isinstance(layer, Numbers)}
    lines = {label: layer for label, layer in lines.items() if not layer.is_blank} or lines
    ax = axes_or_new(ax)
    title = (
        first.title.split(", ")[0] if len(lines) > 1 else recipes[list(layers).index(next(iter(lines)))].title
    )
    draw_lines(ax, view.axes[0], lines, title, view.curves if boundaries else [], look)
    return ax


def draw(view: View, recipe: Recipe, ax: Axes | None, boundaries: bool, look: Look = _USUAL) -> Axes:
    layer, curves = view.layer(recipe), view.curves if boundaries else []
    ax = axes_or_new(ax)
    draw_layer(ax, view, layer, recipe.title, curves, look)
    return ax


def sweeps_only_states(ds: xr.Dataset) -> bool:
    names, model = given_names(ds), model_of(ds)
    varying = {names.get(name, name) for name in varying_values(ds)}
    return not varying.isdisjoint(model.states) and varying.isdisjoint(model.parameters)


def require_equilibria(ds: xr.Dataset) -> None:
    require(ds, "stability", "equilibria")
    require_dimension(ds, "equilibrium")


def _draw(ds: xr.Dataset, ax: Axes | None, recipe: Recipe, analysis: str, boundaries: bool) -> Axes:
    for name in recipe.variables:
        require_intact(ds, name, analysis)
    return draw(View(ds), recipe, ax, boundaries)
