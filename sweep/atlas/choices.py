"""What is worth drawing, given what a dataset holds."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sweep.boundaries.continuation.window import Window
from sweep.boundaries.slots import absent_species
from sweep.datasets.description import declared_variables, model_of, settings_of, swept_dims, without_outputs
from sweep.datasets.grid import Axis, axes_of, label_of, require_intact
from sweep.plan import SETTINGS_USED
from sweep.plot import coexistence, fates, stabilities
from sweep.plot.branching import diagram_of
from sweep.plot.layers import Recipe
from sweep.plot.maps import sweeps_only_states
from sweep.plot.variables import recipes_of
from sweep.plot.views import varying_values
from sweep.space.carry import DIRECTION
from sweep.space.sobol import DIMENSION

# A table of up to this many rows, crossed with a grid, is a list of cases and not a cloud.
_MOST_CASES = 50
_MOST_LABELS = 1024


@dataclass(frozen=True)
class Layout:
    """The one or two axes that are `drawn`, and the `others`, which get a slider or a slice."""

    drawn: list[Axis]
    others: list[Axis]
    is_cloud: bool = False

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Layout":
        axes = axes_of(ds)
        sets = [axis for axis in axes if axis.dim == DIMENSION]
        # The way that states were carried, and starts that were sampled for each cell, are no axis to draw.
        aside = [axis for axis in axes if axis.dim == DIRECTION and settings_of(ds).carry]
        grid = [axis for axis in axes if axis not in sets + aside]
        if sets and grid and sweeps_only_states(ds.isel({axis.dim: 0 for axis in grid})):
            aside += sets
        elif sets and (not grid or len(sets[0]) > _MOST_CASES) and varying_values(ds):
            return cls(sets, [axis for axis in axes if axis not in sets], is_cloud=True)
        wanted = [axis for axis in axes if axis not in aside] or axes
        longest = sorted(wanted, key=lambda axis: (not axis.continuous, -len(axis)))[:2]
        return cls([axis for axis in axes if axis in longest], [axis for axis in axes if axis not in longest])


def with_leading(ds: xr.Dataset) -> xr.Dataset:
    """Complex numbers cannot be drawn, so a sweep of `eigenvalues` alone gets a real variable."""
    if "eigenvalues" not in ds or "leading" in ds:
        return ds
    first = ds["eigenvalues"].isel(mode=0, drop=True)
    is_map = model_of(ds).kind == "map"
    name = "largest modulus" if is_map else "largest real part"
    return ds.assign(leading=(abs(first) if is_map else first.real).assign_attrs(long_name=name))


def main_recipes(ds: xr.Dataset, most: int) -> list[Recipe]:
    """The layers that tell the story, best first, with at most `most` for any one variable."""
    recipes = [coexistence.KINDS] * ("attractor_regime" in ds)
    if "regime" in ds:
        recipes += [fates.BASINS] * sweeps_only_states(ds) + [
            fates.REGIMES,
            *recipes_for(ds, ["lyapunov"], 1),
        ]
        recipes += [fates.SURVIVORS] * bool(without_outputs(ds).sizes.get("state"))
    if "stability" in ds:
        recipes += [stabilities.stable_equilibria(ds), stabilities.STABLE_CLASS]
    recipes += [stabilities.STABLE_CYCLES] * ("cycle_stability" in ds)
    recipes += recipes_for(ds, ["peak", "peak_time", "integral", *_own_variables(ds)], most)
    recipes += recipes_for(ds, ["reversal_time", "endpoint", "spectrum", "cycle_time", "drift"], most)
    if "lyapunov" not in ds:
        recipes += [stabilities.LEADING] if "stability" in ds else recipes_for(ds, ["leading"], most)
    # A dataset cut down to a few variables may have none of those.
    rest = (
        str(name)
        for name, own in ds.data_vars.items()
        if own.dtype.kind in "uf" and own.ndim <= len(swept_dims(ds)) + 1
    )
    has_diagrams = "orbit" in ds or "trajectory" in ds
    return drawable(ds, recipes) or recipes_for(ds, () if has_diagrams else rest, most)


def further_recipes(ds: xr.Dataset, most: int) -> list[Recipe]:
    """What else the page offers while it has room, the cheapest first."""
    recipes = recipes_for(ds, ["attractor_count", "diverged_share", "undecided_share"], most)
    recipes += recipes_for(
        ds, ["stable_count", "endpoint_status", "globally_stable", "reversals", "stop_time"], most
    )
    if "stability" in ds and absent_species(ds) is not None:
        recipes += [stabilities.class_of(ds, label) for label in ds["equilibrium"].values[::-1][:most]]
    recipes += [stabilities.LEADING] * ("stability" in ds and "lyapunov" in ds)
    recipes += recipes_for(
        ds, ["mean", "minimum", "maximum", "final", "trough", "trough_time", SETTINGS_USED], most
    )
    return drawable(ds, recipes)


def has_branches(ds: xr.Dataset, state: str) -> bool:
    """For a sweep along one continuous axis."""
    window = Window(ds)
    return (
        ("stability" in ds or "regime" in ds)
        and window.changes_along([0])
        and bool(diagram_of(window, state).pieces)
    )


def slice_note(ds: xr.Dataset) -> str:
    """The values that a selection has fixed, such as "a23 = 0.1"."""
    fixed = [(label_of(ds, str(name)), ds[name].values.item()) for name in ds.coords if not ds[name].ndim]
    return ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in fixed[:4]
    )


def count_of_sets(ds: xr.Dataset) -> int:
    return int(np.prod([ds.sizes[dim] for dim in swept_dims(ds)]))


def recipes_for(ds: xr.Dataset, names: Iterable[str], most: int) -> list[Recipe]:
    """At most so many for each variable. Outputs come first, since the user asked for them."""
    outputs, found = settings_of(ds).outputs or {}, []
    for name in (name for name in names if name in ds):
        own = itertools.islice(recipes_of(ds, name), _MOST_LABELS)
        found += sorted(own, key=lambda recipe: recipe.name[len(name) + 1 : -1] not in outputs)[:most]
    return found


def drawable(ds: xr.Dataset, recipes: Iterable[Recipe]) -> list[Recipe]:
    return [recipe for recipe in recipes if all(name in ds for name in recipe.variables)]


def states_to_show(ds: xr.Dataset) -> list[str]:
    """Those that a selection has left. An output goes after the first state."""
    states = model_of(ds).states
    names = [str(name) for name in np.atleast_1d(ds.coords.get("state", states))]
    return sorted(names, key=lambda name: (name != states[0]) + (name in states[1:]))


def _own_variables(ds: xr.Dataset) -> list[str]:
    """Outputs that do not move, and what the user has assigned."""
    known, swept = {*declared_variables(ds), SETTINGS_USED, "leading"}, set(swept_dims(ds))
    return [
        str(name)
        for name, own in ds.data_vars.items()
        if name not in known and own.dtype.kind in "biuf" and swept & set(own.dims) and "time" not in own.dims
    ]


def as_declared(ds: xr.Dataset) -> xr.Dataset:
    """With the dimensions that a selection has picked one place from, and all in their usual order."""
    declared = {name: own for name, own in declared_variables(ds).items() if name in ds.data_vars}
    picked = {dim for own in declared.values() for dim in own.dims if dim in ds.coords and dim not in ds.dims}
    places, restored = {dim: [ds[dim].values.item()] for dim in picked}, {}
    for name, own in declared.items():
        variable: Any = ds.variables[name]
        if own.classes and variable.dtype.kind == "f":
            require_intact(ds, name, "")
        if set(own.dims) <= {*variable.dims, *picked}:
            order = [*(dim for dim in variable.dims if dim not in own.dims), *own.dims]
            restored[name] = variable.set_dims({dim: variable.sizes.get(dim, 1) for dim in order})
    labels = [name for name in ("label",) if name in ds.coords and "equilibrium" in picked]
    return (
        ds.drop_vars([*declared, *picked, *labels])
        .assign_coords(places)
        .assign(restored)[[name for name in ds.data_vars if name in restored or name not in declared]]
    )
