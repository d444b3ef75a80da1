"""The spec of the rectangle in view, but for the numbers that the page fills in."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from sweep.atlas.choices import Layout, count_of_sets
from sweep.datasets.description import (
    corner_values,
    description_of,
    model_of,
    settings_of,
    shown_names,
)
from sweep.model.loading import is_builtin
from sweep.model.outputs import names_in
from sweep.model.printing import as_toml, toml_key, toml_line
from sweep.settings import Settings
from sweep.space.laws import spec_form
from sweep.space.sobol import DIMENSION, Sampled
from sweep.space.values import used_by_expressions


def spec_template(ds: xr.Dataset, layout: Layout, on_page: Sequence[str]) -> list[Any] | None:
    """Its lines. One that is not text has a `key`, and the place of its `value` among those `on_page`.

    None if the picture's axes are not plain ranges or a sample.
    """
    model, settings, shown = model_of(ds), settings_of(ds), shown_names(ds)
    given, entries = corner_values(ds), description_of(ds)["values"]
    rows = (*model.states, *model.parameters)
    needed = {*rows, *used_by_expressions(given, rows, names_in(settings.outputs))}
    drawn, values, sample = {axis.dim: axis for axis in layout.drawn}, list[Any](), list[Any]()
    for name in (name for name in given if name in needed):
        own = shown.get(name, name)
        if isinstance(given[name], str) or own not in ds.coords or not ds[own].ndim:
            values.append(
                toml_line(name, given[name] if isinstance(given[name], str) else float(given[name]))
            )
            continue
        axes = [drawn[str(dim)] for dim in ds[own].dims if dim in drawn]
        if own not in on_page:
            return None
        line = {"key": toml_key(name), "value": on_page.index(own)}
        if not axes or (axes[0].name == own and axes[0].continuous):
            values.append(line | {"count": len(axes[0]) if axes else None})
        elif axes[0].dim == DIMENSION and "sobol" in entries[name]:
            column = Sampled.from_fields(entries[name]["sobol"])
            if (
                whole := spec_form(column.law) if column.law else f"[{column.low!r}, {column.high!r}]"
            ) is None:
                return None
            sample.append(line | {"whole": whole})
        else:
            return None
    if sample:
        size = count_of_sets(ds.isel({axis.dim: 0 for axis in layout.others}))
        sample = ["", "[sample]", f"size = {size}", *sample]
    is_carried = any(shown.get(settings.carry or "", settings.carry) == dim for dim in drawn)
    head = _head(ds, settings if is_carried else dataclasses.replace(settings, carry=None))
    return [*head, *sample, "", "[values]", *values]


def _head(ds: xr.Dataset, settings: Settings) -> Iterator[str]:
    model, defaults = model_of(ds), dataclasses.asdict(Settings())
    solver = {name: own for name, own in dataclasses.asdict(settings).items() if own != defaults[name]}
    yield from [toml_line("model", model.name)] * is_builtin(model)
    yield toml_line("analyses", description_of(ds)["analyses"])
    yield from [toml_line("carry", solver.pop("carry"))] if "carry" in solver else []
    if not is_builtin(model):
        # A file has no way to leave a default out, and every set has its own value anyway.
        defaults = {name: 0.0 if own is None else own for name, own in model.parameters.items()}
        yield "\n[model]\n" + as_toml(dataclasses.replace(model, parameters=defaults), "model.")
    sections = {name: solver.pop(name, None) for name in ("region", "outputs")} | {"solver": solver}
    for heading, table in sections.items():
        yield from ["", f"[{heading}]", *(toml_line(*entry) for entry in table.items())] if table else []
