"""Layers from `equilibria`: which is stable, its class, and how fast it attracts."""

from collections import Counter
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.analyses.classes import NOT_COMPUTED, Stability
from sweep.boundaries.slots import absent_species, occupied
from sweep.datasets.description import model_of, without_outputs
from sweep.errors import InputError, suggest
from sweep.plot import palette
from sweep.plot.fates import community_colours, community_name, community_rank
from sweep.plot.layers import (
    Classes,
    Numbers,
    Recipe,
    Scale,
    classes_from,
    distinct_rows,
    flags,
    overlaid,
    values_on_grid,
)
from sweep.plot.palette import Swatch

STABLE = (Stability.STABLE_NODE, Stability.STABLE_FOCUS)
_INFEASIBLE = 100
_NONE_STABLE = {"complete": "none is stable", "interior": "no stable coexistence"}
_VARIABLES = ("stability", "feasible", "leading")


def stable_equilibria(ds: xr.Dataset) -> Recipe:
    # A search's slots are not identities, so the species present have to be read from the state.
    by_state = _shows_species(ds) and absent_species(ds) is None
    variables = (*_VARIABLES, *["equilibrium_state"] * by_state)
    return Recipe("stable_equilibrium", "Stable equilibrium", variables, _which_is_stable)


def _shows_species(ds: xr.Dataset) -> bool:
    """Whether the states are populations, and no selection has left any out."""
    model = model_of(ds)
    return model.nonnegative and without_outputs(ds).sizes.get("state") == len(model.states)


def class_of(ds: xr.Dataset, equilibrium: object) -> Recipe:
    """For one equilibrium, by its label or its published name."""
    names = {str(label): slot for slot, label in enumerate(ds["equilibrium"].values)}
    published = model_of(ds).labels
    known = {published[name]: slot for name, slot in names.items() if name in published} | names
    if str(equilibrium) not in known:
        raise InputError(f"There is no equilibrium {equilibrium!r}. {suggest(str(equilibrium), known)}")
    slot = known[str(equilibrium)]
    name = list(names)[slot]
    title = f"Class of {published[name]} ({name})" if name in published else f"Class of equilibrium {name}"
    return Recipe(f"stability[{name}]", title, ("stability", "feasible"), partial(_class_in, slot))


def equilibrium_name(ds: xr.Dataset, present: NDArray[np.bool_]) -> str:
    model = model_of(ds)
    name = community_name(model.states, present) if model.nonnegative or present.any() else "origin"
    published = model.labels.get(name if present.any() else "none")
    return f"{published}: {name}" if published else name


def species_in(ds: xr.Dataset) -> NDArray[np.bool_]:
    """Which species each equilibrium has: shape (..., equilibrium, state)."""
    faces = absent_species(ds)
    if faces is None:
        ds = without_outputs(ds).transpose(..., "equilibrium", "state")
        return np.asarray(values_on_grid(ds, "equilibrium_state") > 0)
    return np.broadcast_to(~faces, (*values_on_grid(ds, "stability").shape, faces.shape[1]))


def _stable(ds: xr.Dataset) -> NDArray[np.bool_]:
    return np.asarray(np.isin(values_on_grid(ds, "stability"), STABLE) & values_on_grid(ds, occupied(ds)))


def _which_is_stable(ds: xr.Dataset) -> Classes:
    stable = _stable(ds)
    if not _shows_species(ds) and absent_species(ds) is None:
        return _where_none_is(ds, classes_from(stable.sum(axis=-1), _count_of_stable))
    if (faces := absent_species(ds)) is None:
        communities, which = distinct_rows(species_in(ds) & stable[..., None])
        # One community may be stable in several states, and is then listed as often.
        counts = [(stable & (which == index)).sum(axis=-1) for index in range(len(communities))]
        copies = [(index, k) for index, count in enumerate(counts) for k in range(max(count.max(), 1))]
        communities = communities[[index for index, _ in copies]]
        stable = np.stack([counts[index] > k for index, k in copies], -1)
    else:
        communities = ~faces
    patterns, which = distinct_rows(stable)
    members = [sorted(communities[pattern], key=community_rank) for pattern in patterns]
    order = sorted(range(len(patterns)), key=lambda i: (len(members[i]), *map(community_rank, members[i])))
    tallies = (Counter(equilibrium_name(ds, present) for present in members[i]) for i in order)
    names = [" or ".join(name + f" ({n} stable)" * (n > 1) for name, n in own.items()) for own in tallies]
    colours = _colours([members[i] for i in order], np.bincount(which.ravel())[order])
    swatches = [
        Swatch("other equilibria" if colour == palette.OTHER_GROUPS else name, colour)
        for name, colour in zip(names, colours, strict=True)
    ]
    return _where_none_is(ds, Classes(np.argsort(order).astype(np.uint32)[which], names, swatches))


def _colours(members: list[list[NDArray[np.bool_]]], counts: NDArray[np.int64]) -> list[str]:
    """A lone stable equilibrium has its community's colour. The commonest of the rest get those left."""
    lone = [index for index, group in enumerate(members) if len(group) == 1 and len(group[0]) <= 3]
    colours = dict(zip(lone, community_colours([members[index][0] for index in lone]), strict=True))
    rest = [
        int(index) for index in np.argsort(-counts, kind="stable") if index not in colours and members[index]
    ]
    colours |= zip(rest, [c for c in palette.GROUPS if c not in colours.values()], strict=False)
    return [colours.get(index, palette.OTHER_GROUPS) for index in range(len(members))]


def _count_of_stable(count: int) -> tuple[str, Swatch]:
    name = "1 stable equilibrium" if count == 1 else f"{count} stable equilibria"
    return name, Swatch(name, palette.GROUPS[(count - 1) % len(palette.GROUPS)])


def _class_of_stable(ds: xr.Dataset) -> Classes:
    stable, stability = _stable(ds), values_on_grid(ds, "stability")
    node, focus = ((stable & (stability == kind)).any(axis=-1) for kind in STABLE)
    swatches = {1: palette.STABILITIES[STABLE[0]], 2: palette.STABILITIES[STABLE[1]]}
    return _where_none_is(
        ds, flags(node + 2 * focus, swatches | {3: Swatch("a node and a focus", palette.GREEN)}, {})
    )


def _where_none_is(ds: xr.Dataset, layer: Classes) -> Classes:
    stability, feasible = values_on_grid(ds, "stability"), values_on_grid(ds, occupied(ds))
    none = ~_stable(ds).any(axis=-1)
    # Linearisation cannot tell whether one with no unstable direction, but a neutral one, is stable.
    neutral = values_on_grid(ds, "leading") <= (model_of(ds).kind == "map") + 1e-9
    unsure = none & (feasible & neutral & (stability == Stability.NONHYPERBOLIC)).any(axis=-1)
    label = _NONE_STABLE.get(ds.attrs.get("equilibrium_list", ""), "no stable one found")
    return overlaid(
        layer,
        [
            (none, Swatch(label, palette.CREAM)),
            (unsure, Swatch("nonhyperbolic", palette.UNDECIDED.colour)),
            ((stability == NOT_COMPUTED).any(axis=-1), palette.NOT_COMPUTED),
        ],
    )


def _class_in(slot: int, ds: xr.Dataset) -> Classes:
    stability, feasible = (values_on_grid(ds, name)[..., slot] for name in ("stability", occupied(ds)))
    keys = np.where(~feasible & ~np.isin(stability, (Stability.ABSENT, NOT_COMPUTED)), _INFEASIBLE, stability)
    swatches = {int(key): swatch for key, swatch in palette.STABILITIES.items()}
    names = {int(key): key.name.lower() for key in Stability}
    return flags(keys, swatches | {_INFEASIBLE: Swatch("not feasible", palette.CREAM)}, names)


def _lowest_leading(ds: xr.Dataset) -> Numbers:
    """Among the feasible equilibria: how fast the most stable one attracts."""
    counted = values_on_grid(ds, occupied(ds))
    least = np.fmin.reduce(values_on_grid(ds, "leading"), axis=-1, where=counted, initial=np.nan)
    computed = (values_on_grid(ds, "stability") != NOT_COMPUTED).all(axis=-1)
    edge = float(model_of(ds).kind == "map")
    scale = Scale.fitted(least, edge if (least > edge).any() else None)
    return Numbers(least, computed, scale, "no equilibrium")


def _stable_cycles(ds: xr.Dataset) -> Classes:
    stability = values_on_grid(ds, "cycle_stability")
    stable = np.isin(stability, STABLE)
    if model_of(ds).nonnegative:
        stable &= (values_on_grid(without_outputs(ds), "cycle_state") >= 0).all(axis=(-2, -1))
    keys = np.where(
        (stability == NOT_COMPUTED).any(axis=-1), NOT_COMPUTED, np.minimum(stable.sum(axis=-1), 2)
    )
    swatches = {1: Swatch("one", palette.BLUE), 2: Swatch("several", palette.GREEN)}
    return flags(keys, swatches | {0: Swatch("none found", palette.CREAM)}, {})


STABLE_CYCLES = Recipe("stable_cycles", "Stable 2-cycles", ("cycle_stability", "cycle_state"), _stable_cycles)
STABLE_CLASS = Recipe("stable_class", "Class of the stable equilibrium", _VARIABLES, _class_of_stable)
LEADING = Recipe("lowest_leading", "Lowest leading eigenvalue", _VARIABLES, _lowest_leading)
