"""A store's own values rule. Those of a run that differ from them only by rounding are replaced."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.datasets.description import entry_of
from sweep.plan import Plan
from sweep.space.blocks import Column, Listed
from sweep.space.rounding import ROUNDING, differ_by_rounding
from sweep.space.sobol import Sampled
from sweep.store.files import Files
from sweep.store.foreign import open_zarr
from sweep.store.manifest import Manifest


def doubtful_lists(plan: Plan, manifest: Manifest) -> list[str]:
    """Those that are not the store's to the bit, though they have its shape and nearly its ends."""
    found = []
    for name, ours in {**plan.space.columns, **plan.space.labels}.items():
        theirs = manifest.description["values"].get(name)
        if not (isinstance(ours, Listed) and isinstance(theirs, dict) and "first" in theirs):
            continue
        entry = entry_of(ours)
        if "first" in entry and entry["sha256"] != theirs["sha256"] and entry["shape"] == theirs["shape"]:
            ends = np.array([[float(own[end]) for end in ("first", "last")] for own in (entry, theirs)])
            slack = ROUNDING * np.nanmax(np.abs(ours.array))
            found += [name] * np.allclose(ends[0], ends[1], 0, slack, equal_nan=True)
    return found


def with_stored_lists(plan: Plan, files: Files, names: list[str]) -> Plan:
    """The store must be laid out."""
    ds, found = open_zarr(files), dict[str, Listed]()
    for name in (name for name in names if plan.names[name] in ds.variables):
        ours, stored = plan.space.labels.get(name, plan.space.columns.get(name)), ds[plan.names[name]].values
        if isinstance(ours, Listed) and differ_by_rounding(ours.array, stored):
            found[name] = replace(ours, array=stored)
    arrays = {plan.names[name]: own.array for name, own in found.items()}
    known = tuple(replace(own, array=arrays.get(own.name, own.array)) for own in plan.known)
    labels = {name: found.get(name, own) for name, own in plan.space.labels.items()}
    return _with_columns(replace(plan, known=known, space=replace(plan.space, labels=labels)), found)


def with_stored_numbers(plan: Plan, manifest: Manifest) -> Plan:
    """Fixed values, defaults, and the ranges and distributions of a sample."""
    model = manifest.description["model"]
    stored = model["parameters"] | model["initial"] | manifest.description["values"]
    columns = {name: _adopted(ours, stored.get(name)) for name, ours in plan.space.columns.items()}
    changed = {
        name: own for name, own in columns.items() if own is not None and own != plan.space.columns[name]
    }
    defaults = {name: own for name, own in changed.items() if name not in plan.space.given}
    if defaults:
        tables: Any = {
            key: {name: defaults.get(name, own) for name, own in getattr(plan.model, key).items()}
            for key in ("parameters", "initial")
        }
        plan = replace(plan, model=replace(plan.model, **tables))
    return _with_columns(plan, changed)


def _adopted(ours: Column, theirs: Any) -> Column | None:
    if isinstance(ours, float) and isinstance(theirs, float):
        return theirs if differ_by_rounding(ours, theirs) else None
    if not (isinstance(ours, Sampled) and isinstance(theirs, dict) and "sobol" in theirs):
        return None
    other = Sampled.from_fields(theirs["sobol"])
    numbers = [(own.low, own.high, *(own.law.numbers if own.law else ())) for own in (ours, other)]
    law = ours.law and other.law and ours.law._replace(numbers=other.law.numbers)
    is_alike = replace(ours, low=other.low, high=other.high, law=law) == other
    return other if is_alike and differ_by_rounding(*numbers) else None


def _with_columns(plan: Plan, changed: Mapping[str, Column]) -> Plan:
    columns = {name: changed.get(name, own) for name, own in plan.space.columns.items()}
    return replace(plan, space=replace(plan.space, columns=columns))
