"""What is worth drawing, given what a dataset holds."""

import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.boundaries.continuation.window import Window
from sweep.boundaries.slots import absent_species
from sweep.description import model_of, settings_of, swept_dims
from sweep.grid import Axis, axes_of, label_of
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
        recipes += [fates.BASINS] * sweeps_only_states(ds) + [fates.REGIMES, *recipes_of(ds, "lyapunov")]
        recipes += [fates.SURVIVORS] * ("survives" in ds)
    if "stability" in ds:
        recipes += [stabilities.stable_equilibria(ds), stabilities.STABLE_CLASS]
    recipes += [stabilities.STABLE_CYCLES] * ("cycle_stability" in ds)
    recipes += _of(ds, ["reversal_time", "endpoint", "spectrum", "cycle_time", "drift"], most)
    if "lyapunov" not in ds:
        recipes += [stabilities.LEADING] if "stability" in ds else _of(ds, ["leading"], most)
    return recipes


def further_recipes(ds: xr.Dataset, most: int) -> list[Recipe]:
    """What else the page offers while it has room, the cheapest first."""
    recipes = _of(ds, ["attractor_count", "diverged_share", "undecided_share"], most)
    recipes += _of(ds, ["stable_count", "endpoint_status", "globally_stable", "reversals", "stop_time"], most)
    if "stability" in ds and absent_species(ds) is not None:
        recipes += [stabilities.class_of(ds, label) for label in ds["equilibrium"].values[::-1][:most]]
    recipes += [stabilities.LEADING] * ("stability" in ds and "lyapunov" in ds)
    return recipes + _of(ds, ["mean", "minimum", "maximum", "final"], most)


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


def _of(ds: xr.Dataset, names: list[str], most: int) -> list[Recipe]:
    return [recipe for name in names if name in ds for recipe in itertools.islice(recipes_of(ds, name), most)]
