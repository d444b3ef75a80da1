"""What `sweep info --json` prints. A store's facts come from its chunks' records, and not from its arrays."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.analyses.classes import NOT_COMPUTED, Limit, class_names
from sweep.analyses.declaration import COUNTED
from sweep.datasets.description import description_of, shown_names, swept_dims
from sweep.store.survey import Survey

if TYPE_CHECKING:
    import xarray as xr

_TALLIED = set(COUNTED) - {"period"}
_Counts = defaultdict[str, Counter[int]]


def facts(state: Survey, location: str) -> dict[str, Any]:
    manifest, description = state.manifest, state.manifest.description
    return {
        "store": location,
        "complete": state.complete,
        "chunks_done": len(state.done),
        "chunks_total": manifest.chunking.count,
        "sets_done": state.sets_done,
        "sets_copied": state.sets_copied,
        "sets": manifest.chunking.sets,
        "bytes": state.nbytes,
        "damaged": state.damaged,
        "sweep_version": manifest.sweep_version,
        **{key: description[key] for key in ("model", "analyses", "values", "settings")},
        "dimensions": dict(zip(manifest.dims, manifest.chunking.shape, strict=True)),
        **_results(manifest.arrays, state.counts),
    }


def facts_of_dataset(ds: xr.Dataset, location: str) -> dict[str, Any]:
    """For one that xarray has saved. It has no records, so its classes are read and counted."""
    dims, description = swept_dims(ds), description_of(ds)
    arrays = {
        str(name): {
            "dims": list(own.transpose(*dims, ..., missing_dims="ignore").dims),
            "classes": _classes(own),
        }
        for name, own in ds.data_vars.items()
    }
    counts = _Counts(Counter)
    for name in (name for name, array in arrays.items() if array["classes"] or name in COUNTED):
        counts[name] = _tally(ds[name])
    sets = int(np.prod([ds.sizes[dim] for dim in dims]))
    # Any variable with one class for each set shows which are missing.
    whole = (name for name, own in arrays.items() if own["classes"] and ds[name].size == sets)
    done = min((counts[name].total() for name in whole), default=sets)
    values = {name: _as_selected(ds, name, entry) for name, entry in description["values"].items()}
    return {
        "store": location,
        "complete": done == sets,
        **dict.fromkeys(("chunks_done", "chunks_total", "sets_copied")),
        "sets_done": done,
        "sets": sets,
        "bytes": ds.nbytes,
        "damaged": [],
        "sweep_version": ds.attrs.get("sweep_version"),
        **{key: description[key] for key in ("model", "analyses", "settings")},
        "values": json.loads(json.dumps(values)),
        "dimensions": {dim: ds.sizes[dim] for dim in dims},
        **_results(arrays, counts),
    }


def _results(arrays: Mapping[str, Mapping[str, Any]], counts: _Counts) -> dict[str, Any]:
    named = {
        name: {array["classes"].get(str(k), str(k)): n for k, n in sorted(counts[name].items())}
        for name, array in arrays.items()
        if (array["classes"] or name in _TALLIED)
        and (not name.endswith("_limit") or any(counts[name].keys() - {Limit.NONE}))
    }
    periods = {str(period): n for period, n in sorted(counts["period"].items()) if period}
    return {
        "variables": {name: own["dims"] for name, own in arrays.items()},
        "counts": named,
        "periods": periods,
    }


def _classes(variable: xr.DataArray) -> dict[str, str]:
    names = class_names(variable.attrs) if variable.dtype == np.uint8 else {}
    return {str(number): name for number, name in names.items()}


def _tally(variable: xr.DataArray) -> Counter[int]:
    found = Counter[int]()
    # One set's class has no dimension to chunk.
    for block in variable.expand_dims("").chunk().data.blocks.ravel() if variable.dtype.kind == "u" else ():
        values, counts = np.unique(block.compute(), return_counts=True)
        found.update(dict(zip(values.tolist(), counts.tolist(), strict=True)))
    del found[NOT_COMPUTED if variable.dtype.itemsize == 1 else 2**16 - 1]
    return found


def _as_selected(ds: xr.Dataset, name: str, entry: Any) -> Any:
    shown = shown_names(ds).get(name, name)
    if not isinstance(entry, dict) or shown not in ds.variables:
        return entry
    own = ds.variables[shown]
    if own.ndim == 0:
        return own.values.item()
    if "sobol" in entry and own.size == entry["sobol"]["size"]:
        return entry
    found = {"dims": list(own.dims), "shape": list(own.shape), "sha256": None}
    if own.dtype.kind in "iuf" and own.size:
        found |= {key: repr(float(own[(end,) * own.ndim])) for key, end in (("first", 0), ("last", -1))}
    return found
