"""index.html: one file, with its data, script, styles and pictures inside it."""

import base64
import dataclasses
import hashlib
import io
import json
import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from string import Template

import xarray as xr
from PIL import Image

from sweep.atlas.choices import count_of_sets, slice_note
from sweep.atlas.page_data import Json, explorer, styles
from sweep.datasets.description import (
    corner_values,
    given_names,
    model_of,
    settings_of,
    shown_names,
)
from sweep.model.loading import is_builtin
from sweep.plot.views import View, varying_values
from sweep.settings import Settings, region_text
from sweep.store.files import files_at
from sweep.version import __version__

_SOURCES = Path(__file__).with_name("web")
_SCRIPTS = ("grid.js", "canvas.js", "panel.js", "spec.js", "main.js")
_MOST_PICTURE_CHARACTERS = 2_500_000


def page(ds: xr.Dataset, view: View | None, store: str, gallery: Sequence[tuple[str, str, bytes]]) -> bytes:
    """`gallery` has each figure's title, file name and PNG. Users' text goes in only as JSON."""
    grid = explorer(ds, view) if view else None
    data = {"about": _about(ds, grid), "command": _command(ds, store), "grid": grid, "styles": styles()}
    script = "\n".join((_SOURCES / name).read_text("utf-8") for name in _SCRIPTS)
    style = (_SOURCES / "atlas.css").read_text("utf-8")
    text = json.dumps(data | {"figures": _figures(gallery)}, allow_nan=False, separators=(",", ":"))
    return (
        Template((_SOURCES / "index.html").read_text("utf-8"))
        .substitute(
            script=script,
            script_digest=_digest(script),
            style=style,
            style_digest=_digest(style),
            data=text.replace("<", "\\u003c"),
        )
        .encode()
    )


def _digest(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _about(ds: xr.Dataset, grid: Json | None) -> Json:
    model = model_of(ds)
    left = "d{}/dt" if model.kind == "flow" else "{}(t + 1)"
    equations = [(left.format(state), text) for state, text in model.equations.items()]
    numbers = {name: value for name, value in corner_values(ds).items() if isinstance(value, float)}
    values = {**model.parameters, **model.initial} | numbers | _fixed(ds) | _swept(ds)
    settings = {
        name: value for name, value in dataclasses.asdict(settings_of(ds)).items() if value is not None
    }
    equations += settings.pop("outputs", {}).items()
    if model.kind == "map" or "dt" in settings:
        del settings["rtol"]
    return {
        "name": model.name,
        "description": model.description,
        "citation": model.citation,
        "notes": _notes(ds, grid),
        "tables": {
            "Equations": [*equations, *model.definitions.items()],
            "Values": [
                (f"{name}(0)" if name in model.states else name, _text(v)) for name, v in values.items()
            ],
            "Settings": [(name, _text(value)) for name, value in settings.items()],
        },
        "version": f"Computed by sweep {ds.attrs.get('sweep_version')}, drawn by sweep {__version__}.",
    }


def _text(value: object) -> str:
    if isinstance(value, dict):
        return region_text(value)
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _fixed(ds: xr.Dataset) -> dict[str, object]:
    """The numbers that are the same in every set, including expressions that a selection has fixed."""
    model, shown = model_of(ds), shown_names(ds)
    fixed: dict[str, object] = {}
    for name, value in corner_values(ds).items():
        coordinate = ds.coords.get(shown.get(name, name))
        if isinstance(value, str) and coordinate is not None and not coordinate.ndim:
            value = float(coordinate.values)
        if isinstance(value, int | float) and (name in model.states or name in model.parameters):
            fixed[name] = float(value)
    return fixed


def _swept(ds: xr.Dataset) -> dict[str, object]:
    given, names = corner_values(ds), given_names(ds)
    swept = {}
    for shown in varying_values(ds):
        name = names.get(shown, shown)
        if isinstance(given[name], str):
            swept[name] = given[name]
        else:
            # A sample's values are NaN where it is not computed.
            low, high = float(ds[shown].fillna(math.inf).min()), float(ds[shown].fillna(-math.inf).max())
            swept[name] = f"{ds[shown].size:,} values" + f" from {low:.6g} to {high:.6g}" * (low <= high)
    return swept


def _notes(ds: xr.Dataset, grid: Json | None) -> list[str]:
    sets = count_of_sets(ds)
    notes = [f"{sets:,} sets" + (f" at {slice_note(ds)}." if slice_note(ds) else ".")]
    if grid and grid["sets"] < sets:
        notes.append(f"This page holds {grid['sets']:,} of them, picked evenly and never averaged.")
    if not ds.attrs.get("complete", 1):
        notes.append(
            f"Unfinished: {ds.attrs['chunks_done']:,} of {ds.attrs['chunks_total']:,} chunks are done."
        )
    return notes


def _command(ds: xr.Dataset, store: str) -> Json:
    """The words before and after a cell's own values."""
    model = model_of(ds)
    location = files_at(store).location
    fixed = [f"{name}={value!r}" for name, value in _fixed(ds).items()]
    defaults = dataclasses.asdict(Settings())
    options = [
        f"--{name.replace('_', '-')}={_text(value)}"
        for name, value in dataclasses.asdict(settings_of(ds)).items()
        if value != defaults[name] and name not in ("points", "carry", "region", "outputs", "faces")
    ]
    head = ["sweep", "analyze", model.name if is_builtin(model) and not settings_of(ds).region else location]
    return {"head": shlex.join(head), "tail": shlex.join([*fixed, *options])}


def _figures(gallery: Sequence[tuple[str, str, bytes]]) -> list[Json]:
    figures, room = [], _MOST_PICTURE_CHARACTERS
    for title, stem, png in gallery:
        picture, buffer = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
        picture.reduce(2).save(buffer, "PNG", compress_level=4)
        source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
        if len(source) <= room:
            room -= len(source)
            figures.append({"title": title, "file": stem, "source": source})
    return figures
