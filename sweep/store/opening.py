"""The `xarray.Dataset` of a sweep, from a store or from arrays in memory."""

import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from sweep.datasets.description import attributes_of
from sweep.errors import InputError
from sweep.plan import FORMAT_VERSION, Plan
from sweep.store.chunks import COPIED
from sweep.store.files import Files
from sweep.store.manifest import how_to_finish
from sweep.store.survey import Survey


def lazy_dataset(files: Files, state: Survey) -> xr.Dataset:
    """It has the values that the store had at the survey, or else raises an error when it is read."""
    from sweep.store.reading import Snapshot, open_zarr

    if state.root is None:
        problem = (
            f"has a damaged {state.damaged[0]}" if state.damaged else "is unfinished, with no coordinates"
        )
        mend = "Run the same sweep again to mend it."
        if state.manifest.format_version != FORMAT_VERSION:
            mend = "Its format is no longer written, so restore it, or run the sweep into a new store."
        raise InputError(f"{files.location} {problem}. {mend}")
    snapshot = Snapshot(files, state.manifest.fingerprint, state.root, state.checksums)
    # A slice that is saved must not be held to this store's chunks.
    return open_zarr(snapshot, consolidated=True, zarr_format=3).drop_encoding()


def stored_dataset(files: Files, state: Survey) -> xr.Dataset:
    ds = lazy_dataset(files, state)
    ds = ds[[name for name in state.manifest.arrays if name in ds.data_vars]].assign_coords(ds.coords)
    done, total = len(state.done), state.manifest.chunking.count
    ds.attrs["complete"] = int(done == total)
    if state.sets_copied is not None:
        ds.attrs["sets_copied"] = state.sets_copied
    if done < total:
        ds.attrs.update(chunks_done=done, chunks_total=total)
        warnings.warn(
            f"{files.location} is unfinished: {done:,} of {total:,} chunks are done, and the rest read as "
            f"not computed (255 or NaN). {how_to_finish(files.location, state.manifest.format_version)}",
            stacklevel=3,
        )
    return ds


def memory_dataset(plan: Plan, arrays: Mapping[str, NDArray[Any]]) -> xr.Dataset:
    results: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    for known in plan.known:
        coordinates[known.name] = (known.dims, known.array, {"long_name": known.long_name})
    for output in plan.outputs:
        variable = (plan.dims_of(output), arrays[output.name], output.variable.attributes)
        (results if output.value is None else coordinates)[output.name] = variable
    copied = {"sets_copied": int(arrays[COPIED].sum())} if plan.earlier else {}
    return xr.Dataset(results, coordinates, attributes_of(plan) | {"complete": 1} | copied)


def warn_if_unfinished(ds: xr.Dataset, location: str) -> None:
    """For a dataset that was saved or exported. A selection from it may miss nothing."""
    if not ds.attrs.get("complete", 1):
        warnings.warn(
            f"{location} was saved from an unfinished store, whose missing sets read as not computed "
            "(255 or NaN). Complete the sweep, and save it again.",
            stacklevel=3,
        )
