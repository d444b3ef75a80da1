"""The bifurcations of equilibria between neighbouring sets: a block at a time, and each point once."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from sweep.boundaries.candidates import Block
from sweep.boundaries.criticality import cubic_coefficient
from sweep.boundaries.evaluations import equations_of
from sweep.boundaries.inputs import Inputs
from sweep.boundaries.locating import Found, locate
from sweep.boundaries.slots import VARIABLES, absent_species
from sweep.datasets.description import model_of, without_outputs
from sweep.datasets.grid import Axis, axes_of, require
from sweep.errors import InputError

_BLOCK_NUMBERS = 3_000_000
_SAME_PLACE = 1e-4


def surveyed(ds: xr.Dataset, along: Sequence[str]) -> Found:
    """For a dataset that is `in_order`, on the edges along those dimensions.

    `position` is each point's fractional index along every swept dimension.
    """
    for name in VARIABLES:
        require(ds, name, "equilibria")
    ds = without_outputs(ds)
    if "equilibrium" not in ds.dims:
        ds = ds[list(VARIABLES)].expand_dims("equilibrium")
    if "state" not in ds.dims or tuple(ds["state"].values) != model_of(ds).states:
        raise InputError("Bifurcations need every state. Select along the swept dimensions only.")
    inputs, axes = Inputs(ds), axes_of(ds)
    with np.errstate(all="ignore"):
        parts = [part for part in _search(ds, axes, along, inputs) if len(part["kind"])]
        if not parts:
            found = nothing_found(ds.sizes["state"], len(axes), len(inputs.free))
        else:
            found = _merged({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
            equations, parameters = equations_of(inputs.system), inputs.parameters(found["free"])
            found["subcritical"] = cubic_coefficient(equations, found["state"], parameters, found["kind"]) > 0
            found = _widened(inputs, found)
    return found | {"label": ds["equilibrium"].values[found["slot"]]}


def _search(ds: xr.Dataset, axes: list[Axis], along: Sequence[str], inputs: Inputs) -> Iterator[Found]:
    dims, faces = [axis.dim for axis in axes], absent_species(ds)
    equations = equations_of(inputs.system)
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
    order = np.lexsort((-found["absent"].sum(axis=1), found["kind"] != "pitchfork"))
    found = {name: column[order] for name, column in found.items()}
    a, b = KDTree(found["position"]).query_pairs(_SAME_PLACE, output_type="ndarray").T
    close = np.abs(found["state"][a] - found["state"][b]) <= found["reach"][a] + found["reach"][b]
    escaped = (found["kind"][a] == "infinity") & (found["absent"][a] == found["absent"][b]).all(axis=1)
    # Seen from its prongs, a pitchfork is a fold.
    forked = (found["kind"][a] == "pitchfork") & np.isin(found["kind"][b], ("fold", "other"))
    same = ((found["kind"][a] == found["kind"][b]) | forked) & (close.all(axis=1) | escaped)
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


def nothing_found(states: int, axes: int, free: int) -> Found:
    return {
        "kind": np.empty(0, object),
        "stable": np.empty(0, bool),
        "slot": np.empty(0, int),
        "subcritical": np.empty(0, bool),
        "state": np.empty((0, states)),
        "absent": np.empty((0, states), bool),
        "free": np.empty((0, free)),
        "position": np.empty((0, axes)),
    }
