"""What a dataset says about the sweep that made it, and the way back from there to `run`'s arguments.

The attributes are JSON text, which every format that xarray writes can hold.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.analyses import find
from sweep.analyses.declaration import Variable
from sweep.errors import InputError
from sweep.model import Model
from sweep.model.definition import INFERRED, InferredNonnegative, fields_of, is_inferred, with_values
from sweep.plan import FORMAT_VERSION, Plan
from sweep.settings import Settings
from sweep.space.blocks import Column, Derived, Listed
from sweep.space.rounding import ROUNDING
from sweep.space.sobol import DIMENSION, Sampled
from sweep.version import __version__

if TYPE_CHECKING:
    import xarray as xr

_COMPARED = 1024


def describe(plan: Plan) -> dict[str, Any]:
    """Plain data that identifies the sweep. Lists of values stand in it as digests."""
    space = plan.space
    return {
        "model": fields_of(plan.model),
        "values": {name: entry_of(space.columns[name]) for name in space.given}
        | {name: entry_of(label) | {"label": True} for name, label in space.labels.items()},
        "settings": dataclasses.asdict(plan.settings),
        "analyses": list(plan.analyses),
        "swept": dict(space.sizes),
        "renamed": {name: shown for name, shown in plan.names.items() if shown != name},
        # Beside the model, so that a version that does not know it reads that as ever.
        **({"signs": INFERRED} if is_inferred(plan.model) else {}),
        **plan.history,
    }


def attributes_of(plan: Plan) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "sweep_version": __version__,
        **as_texts(describe(plan)),
        **plan.attributes,
    }


def as_texts(description: dict[str, Any]) -> dict[str, str]:
    return {key: json.dumps(value, ensure_ascii=False) for key, value in description.items()}


def model_of(ds: xr.Dataset) -> Model:
    kind = InferredNonnegative if ds.attrs.get("signs") == json.dumps(INFERRED) else Model
    try:
        return kind(**_read(ds, "model"))
    except (TypeError, AttributeError):
        raise _not_described("model") from None


def settings_of(ds: xr.Dataset) -> Settings:
    return Settings.checked(model_of(ds), _read(ds, "settings"))


def description_of(ds: xr.Dataset) -> dict[str, Any]:
    return {key: _read(ds, key) for key in ("model", "values", "settings", "analyses", "swept")}


def declared_variables(ds: xr.Dataset) -> dict[str, Variable]:
    """Those of its analyses. Any other is an output, or has been assigned."""
    model, settings = with_values(model_of(ds), _read(ds, "values")), settings_of(ds)
    with warnings.catch_warnings(action="ignore"):
        schemas = [find(name).declare(model, settings) for name in _read(ds, "analyses")]
    return {variable.name: variable for schema in schemas for variable in schema.variables}


def without_outputs(ds: xr.Dataset) -> xr.Dataset:
    """With only the model's own states along `state`."""
    if "state" not in ds.dims or not (outputs := _read(ds, "settings").get("outputs")):
        return ds
    return ds.isel(state=[k for k, name in enumerate(ds["state"].values) if name not in outputs])


def corner_values(ds: xr.Dataset) -> dict[str, Any]:
    """`values_of` the first set, which shows what was given and reads no long coordinate."""
    return values_of(ds.isel(dict.fromkeys(swept_dims(ds), slice(1))))


def values_in_order(ds: xr.Dataset) -> dict[str, Any]:
    """As `values_of`, and so that the dimensions come in their order even if a label began one."""
    values, entries = values_of(ds), _read(ds, "values")
    ranks = {dim: rank for rank, dim in enumerate(_read(ds, "swept"))}

    def last_dimension(name: str) -> int:
        dims = entries[name].get("dims", [DIMENSION]) if isinstance(entries[name], dict) else []
        return max(map(ranks.__getitem__, dims), default=len(ranks))

    has_labels = any(isinstance(entry, dict) and "label" in entry for entry in entries.values())
    return {name: values[name] for name in sorted(values, key=last_dimension)} if has_labels else values


def swept_dims(ds: xr.Dataset) -> tuple[str, ...]:
    """The swept dimensions that `ds` still has, in order, under the dataset's names."""
    renamed = shown_names(ds)
    return tuple(dim for dim in (renamed.get(name, name) for name in _read(ds, "swept")) if dim in ds.dims)


def shown_names(ds: xr.Dataset) -> dict[str, str]:
    """The dataset's name for each name in `values` that had to change, as in {"period": "period_in"}."""
    return dict(_read(ds, "renamed"))


def given_names(ds: xr.Dataset) -> dict[str, str]:
    """The inverse of `shown_names`."""
    return {shown: name for name, shown in shown_names(ds).items()}


def values_of(ds: xr.Dataset) -> dict[str, Any]:
    """The `values` that run the sweep again, or just the part of it that was selected.

    The keys are the model's own names. Expressions stay expressions, so they follow a replaced value.
    """
    renamed = shown_names(ds)
    values = {}
    for name, entry in _read(ds, "values").items():
        if not isinstance(entry, dict):
            values[name] = entry
        elif (value := _value(ds, name, renamed.get(name, name), entry)) is not None:
            values[name] = value
    return values


def _value(ds: xr.Dataset, name: str, shown: str, entry: dict[str, Any]) -> Any:
    import xarray as xr

    is_label = entry.get("label", False)
    if is_label and shown not in ds.variables:
        return None
    if shown not in ds.variables:
        raise InputError(f"The dataset has lost its coordinate {shown!r}. Select without dropping it.")
    variable = ds.variables[shown]
    if "sobol" in entry:
        column = Sampled.from_fields(entry["sobol"])
        if _is_whole(column, variable):
            return column
    # A label stays one in a single row, as an expression may use it.
    if variable.ndim == 0 and not is_label:
        return float(variable.values)
    names = given_names(ds)
    dims = tuple(names.get(str(dim), dim) for dim in variable.dims)
    if dims == (name,) and not is_label:
        return variable.values
    return xr.DataArray(variable.values, dims=dims, attrs={"label": True} if is_label else {})


def _is_whole(column: Sampled, variable: xr.Variable) -> bool:
    if variable.dims != (DIMENSION,) or variable.size != column.size:
        return False
    head, ours = variable[:_COMPARED].values, column.between(0, min(_COMPARED, column.size))
    # Another processor may have worked out the quantiles.
    return bool(np.all(np.isclose(head, ours, ROUNDING, ROUNDING * np.median(np.abs(ours))) | np.isnan(head)))


def entry_of(column: Column) -> Any:
    if isinstance(column, Derived):
        return column.text
    if isinstance(column, Sampled):
        return {"sobol": column.fields()}
    return _listed_entry(column) if isinstance(column, Listed) else column


def _listed_entry(column: Listed) -> dict[str, Any]:
    array = column.array
    entry = {"dims": list(column.dims), "shape": list(array.shape)}
    if array.dtype.kind == "O":
        return entry | {"sha256": hashlib.sha256(json.dumps(array.tolist()).encode()).hexdigest()}
    numbers = np.ascontiguousarray(array, "<f8")
    ends = {"first": repr(float(numbers.flat[0])), "last": repr(float(numbers.flat[-1]))}
    return entry | ends | {"sha256": hashlib.sha256(numbers.data).hexdigest()}


def _read(ds: xr.Dataset, key: str) -> Any:
    try:
        return json.loads(ds.attrs[key])
    except (KeyError, TypeError, ValueError, RecursionError):
        raise _not_described(key) from None


def _not_described(key: str) -> InputError:
    return InputError(
        f"The dataset has no readable attribute {key!r}. Give one from sweep.run or sweep.open, "
        "with its attributes kept."
    )
