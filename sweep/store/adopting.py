"""A store's own values rule. Those of a run that differ from them only by rounding are replaced."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.analyses.classes import Limit
from sweep.plan import Output, Plan
from sweep.space.blocks import Column, Listed
from sweep.space.rounding import ROUNDING, differ_by_rounding
from sweep.space.sobol import Sampled
from sweep.store.manifest import Manifest


def doubtful_lists(plan: Plan, ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[str]:
    """Those that are not the store's to the bit, though they have its shape and nearly its ends.

    `ours` and `theirs` are the `values` of the two descriptions.
    """
    return [name for name, own in _lists(plan).items() if _is_doubtful(own, ours[name], theirs.get(name))]


def _is_doubtful(column: Listed, ours: dict[str, Any], theirs: Any) -> bool:
    if ours == theirs or not (isinstance(theirs, dict) and "first" in ours and "first" in theirs):
        return False
    if any(ours.get(key) != theirs.get(key) for key in ("dims", "shape", "label")):
        return False
    ends = [[float(own["first"]), float(own["last"])] for own in (ours, theirs)]
    return np.allclose(ends[0], ends[1], 0, ROUNDING * np.nanmax(np.abs(column.array)), equal_nan=True)


def _lists(plan: Plan) -> dict[str, Listed]:
    values = {**plan.space.columns, **plan.space.labels}
    return {name: own for name, own in values.items() if isinstance(own, Listed)}


def stored_lists(plan: Plan, ds: xr.Dataset, names: Iterable[str]) -> dict[str, Listed]:
    """Those of them in a store's dataset that differ from the plan's only by rounding."""
    ours = _lists(plan)
    stored = {name: ds[plan.names[name]].values for name in names if plan.names[name] in ds.variables}
    return {
        name: replace(ours[name], array=array)
        for name, array in stored.items()
        if differ_by_rounding(ours[name].array, array)
    }


def with_lists(plan: Plan, found: Mapping[str, Listed]) -> Plan:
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


def with_stored_limits(plan: Plan, manifest: Manifest) -> Plan:
    """A release may know more limits than the store lists. A set that ends at one of those gets `none`."""

    def listed(output: Output) -> Output:
        count = len(manifest.arrays.get(output.name, {}).get("classes") or Limit)
        is_fewer = output.variable.classes is Limit and count < len(Limit)
        return replace(output, variable=replace(output.variable, listed=count)) if is_fewer else output

    return replace(plan, outputs=tuple(map(listed, plan.outputs)))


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
