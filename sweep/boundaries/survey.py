"""`bifurcations`: go through the grid a block at a time, and report each point once."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.boundaries.equations import equations_of
from sweep.boundaries.inputs import Inputs
from sweep.boundaries.locating import Found, locate
from sweep.boundaries.screening import Block
from sweep.boundaries.slots import VARIABLES, absent_species
from sweep.description import model_of
from sweep.errors import InputError
from sweep.grid import Axis, axes_of, in_order, require
from sweep.model.definition import system_of
from sweep.model.equilibria import face_name

POSITION = "grid position"
_BLOCK_NUMBERS = 3_000_000
_SAME_PLACE = 1e-4
_RESULTS = {
    "equilibrium": "the equilibrium that appears or changes",
    "kind": "kind of bifurcation",
    "stable": "whether a stable equilibrium takes part",
    "equilibrium_state": "state at the bifurcation",
}


def bifurcations(ds: xr.Dataset) -> xr.Dataset:
    """Where an equilibrium appears, or gains or loses an unstable direction, between neighbouring sets.

    `ds` is a grid with the analysis `equilibria`. Each change is located by following the equilibrium
    from one set to the next, so its accuracy does not depend on the grid. Along `point` the result has:

    - each swept dimension, and every other value that varies;
    - `kind`: "transcritical", "fold", "hopf", "flip", "neimark_sacker", "infinity" or "other";
    - `equilibrium`: the species present or, if the states are not populations, its label in the
      neighbouring set;
    - `equilibrium_state`, and `stable`: whether a stable equilibrium takes part.

    Equilibria with a negative population are left out, as are sets that are not computed.
    """
    require(ds, "stability", "equilibria")
    ds = in_order(ds)
    along = [axis.dim for axis in axes_of(ds) if axis.continuous]
    if not along:
        raise InputError(
            "Bifurcations lie between neighbouring sets, and this dataset has none. "
            "Sweep a parameter over a range of values; a sample or a table has no neighbours."
        )
    return bifurcations_along(ds, along).drop_vars(POSITION)


def bifurcations_along(ds: xr.Dataset, along: Sequence[str]) -> xr.Dataset:
    """For a dataset that is `in_order`, with only the edges along some of its dimensions.

    The result also has `POSITION`, each point's fractional index along every swept dimension.
    """
    for name in VARIABLES:
        require(ds, name, "equilibria")
    if "equilibrium" not in ds.dims:
        ds = ds[list(VARIABLES)].expand_dims("equilibrium")
    if "state" not in ds.dims or tuple(ds["state"].values) != model_of(ds).states:
        raise InputError("Bifurcations need every state. Select along the swept dimensions only.")
    inputs, axes = Inputs(ds), axes_of(ds)
    with np.errstate(all="ignore"):
        parts = list(_search(ds, axes, along, inputs))
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else None
    return _dataset(
        ds, axes, inputs, _widened(inputs, _merged(found)) if found else _nothing(ds, axes, inputs)
    )


def _search(ds: xr.Dataset, axes: list[Axis], along: Sequence[str], inputs: Inputs) -> Iterator[Found]:
    dims, faces = [axis.dim for axis in axes], absent_species(ds)
    equations = equations_of(inputs.resting.system if inputs.resting else system_of(model_of(ds)))
    numbers = ds.sizes["equilibrium"] * ds.sizes["state"] ** 2 + len(inputs.names)
    for region in _regions([len(axis) for axis in axes], max(_BLOCK_NUMBERS // numbers, 4)):
        part = ds[list(VARIABLES)].isel(dict(zip(dims, region, strict=True))).compute()
        block, corner = Block(part, dims, equations, inputs, faces), [span.start for span in region]
        suspects = block.suspects([dims.index(dim) for dim in along])
        for found in locate(block.tracks(suspects), block.states[suspects.here, suspects.slot]):
            rows, s = found.pop("row"), found.pop("s")[:, None]
            here, there = (np.transpose(np.unravel_index(n[rows], block.shape)) for n in suspects[:2])
            yield found | {"slot": suspects.slot[rows], "position": corner + here + s * (there - here)}


def _regions(shape: list[int], most: int) -> Iterator[tuple[slice, ...]]:
    """Blocks that share their borders. The first dimensions are cut first, as a store's chunks are."""
    spans = []
    for axis, size in enumerate(shape):
        shortest = np.clip(most ** (1 / (len(shape) - axis)), 2, 17)
        length = int(min(max(most // np.prod(shape[axis + 1 :], dtype=float), shortest), size))
        spans.append([slice(start, start + length) for start in range(0, size - 1, length - 1)])
        most = max(most // length, 1)
    return itertools.product(*spans)


def _merged(found: Found) -> Found:
    """Both ends of an edge, both branches of a fold and both sides of a crossing all find one point."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # The first of each group stands for it: the equilibrium with fewest species exists on both sides.
    order = np.argsort(-found["absent"].sum(axis=1), kind="stable")
    found = {name: column[order] for name, column in found.items()}
    a, b = KDTree(found["position"]).query_pairs(_SAME_PLACE, output_type="ndarray").T
    close = np.abs(found["state"][a] - found["state"][b]) <= found["reach"][a] + found["reach"][b]
    escaped = (found["kind"][a] == "infinity") & (found["absent"][a] == found["absent"][b]).all(axis=1)
    same = (found["kind"][a] == found["kind"][b]) & (close.all(axis=1) | escaped)
    links = coo_array((np.ones(same.sum()), (a[same], b[same])), shape=(len(order), len(order)))
    groups = connected_components(links, directed=False)[1]
    found["stable"] = np.isin(groups, groups[found["stable"]])
    kept = np.unique(groups, return_index=True)[1]
    kept = kept[np.lexsort(found["position"][kept].T[::-1])]
    return {name: column[kept] for name, column in found.items()}


def _widened(inputs: Inputs, found: Found) -> Found:
    """In the model's own states. A state is absent if it is zero however large those that are present are."""
    if inputs.resting is None:
        return found
    present = np.where(found["absent"], 0.0, found["state"] + found["reach"])
    state, nearby = (inputs.widened(own, found["free"]) for own in (found["state"], present))
    return found | {"state": state, "absent": ~(np.abs(nearby) > 0)}


def _nothing(ds: xr.Dataset, axes: list[Axis], inputs: Inputs) -> Found:
    return {
        "kind": np.empty(0, object),
        "stable": np.empty(0, bool),
        "slot": np.empty(0, int),
        "state": np.empty((0, ds.sizes["state"])),
        "absent": np.empty((0, ds.sizes["state"]), bool),
        "free": np.empty((0, len(inputs.free))),
        "position": np.empty((0, len(axes))),
    }


def _dataset(ds: xr.Dataset, axes: list[Axis], inputs: Inputs, found: Found) -> xr.Dataset:
    model = model_of(ds)
    values = dict(zip(inputs.names, inputs.complete(found["free"]).T, strict=True))
    varying = {inputs.shown(name): values[name] for name in inputs.varying}
    swept = {axis.dim: _along(ds, axis, at) for axis, at in zip(axes, found["position"].T, strict=True)}
    variables: dict[str, Any] = {
        f"{name}_in" if name in (*_RESULTS, "point") else name: ("point", column, {"long_name": name})
        for name, column in (swept | varying).items()
    }
    if model.nonnegative and absent_species(ds) is None:
        labels = np.array([face_name(model.states, ~absent) for absent in found["absent"]], str)
    else:
        labels = ds["equilibrium"].values[found["slot"]]
    results = (labels, found["kind"].astype(str), found["stable"], found["state"])
    for (name, long_name), column in zip(_RESULTS.items(), results, strict=True):
        variables[name] = (("point", "state")[: column.ndim], column, {"long_name": long_name})
    variables[POSITION] = (("point", "swept dimension"), found["position"])
    return xr.Dataset(variables, {"state": list(model.states)})


def _along(ds: xr.Dataset, axis: Axis, position: NDArray[np.float64]) -> NDArray[Any]:
    """A dimension's own coordinate, or its fractional index if it has none."""
    if axis.name != axis.dim:
        return ds[axis.dim].values[position.round().astype(int)] if not axis.continuous else position
    return axis.at(position)
