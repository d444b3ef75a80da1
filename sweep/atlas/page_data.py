"""The numbers behind the page, thinned and packed to fit in it."""

import base64
import json
import shlex
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from sweep.atlas.choices import (
    Layout,
    count_of_sets,
    further_recipes,
    has_branches,
    main_recipes,
    states_to_show,
)
from sweep.atlas.zooming import spec_template
from sweep.boundaries.continuation.window import Window
from sweep.datasets.description import given_names, model_of, swept_dims
from sweep.datasets.grid import Axis, axes_of, bytes_per_set, label_of
from sweep.plot import palette
from sweep.plot.branching import Diagram, diagram_of
from sweep.plot.curves import Curve, curves_of
from sweep.plot.explaining import by_importance
from sweep.plot.layers import Classes, Layer, Numbers, Recipe, Scale
from sweep.plot.orbit_diagram import orbit_label, orbit_points
from sweep.plot.variables import recipes_of
from sweep.plot.views import (
    MOST_ALONG_ONE,
    MOST_BYTES,
    MOST_CELLS,
    MOST_DOTS,
    Reader,
    View,
    readable,
    scattered,
    varying_labels,
    varying_values,
)

Json = dict[str, Any]

MOST_CHARACTERS = 13_000_000
_MOST_ORBITS, _MOST_ORBIT_POINTS = 4000, 128
_MOST_LABELS, _MOST_SLICES = 16, 400
# The axes that are drawn keep this many times more values than those on a slider.
_FAVOUR = 25.0
# The top five bytes of a double keep its whole range, and eight digits.
_KEPT_BYTES = 5


def explorer(ds: xr.Dataset, view: View) -> Json | None:
    """The grid, its layers and its curves, or None if there are no layers. `view` is that of the figures."""
    layout = Layout.of(ds)
    drawn = [axis.dim for axis in layout.drawn]
    most = _most_sets(ds, layout)
    while True:
        picked = readable(ds, most, dict.fromkeys(drawn, _FAVOUR if len(drawn) == 2 else _FAVOUR**2))
        reader = Reader(picked)
        data = _grid(picked, reader, layout) | {"layers": list(_main_layers(picked, reader, layout))}
        room = MOST_CHARACTERS - _length(data)
        if room >= 0 or most < 100:
            break
        most = int(min(most, count_of_sets(picked)) * 0.9 * MOST_CHARACTERS / (MOST_CHARACTERS - room))
    data["layers"] += _branches(view, layout)
    data["spec"] = spec_template(ds, layout, [value["name"] for value in data["values"]])
    data |= {"curves": _curves(picked, view, layout), "sets": count_of_sets(picked)}
    room = MOST_CHARACTERS - _length(data)
    for recipe in further_recipes(picked, _MOST_LABELS):
        if isinstance(built := reader.layer(recipe), Classes) and built.is_uniform:
            continue
        layer = _layer(recipe, built)
        if (room := room - _length(layer)) < 0:
            break
        data["layers"].append(layer)
    return data if data["layers"] else None


def packed(array: NDArray[Any], kept: int | None = None) -> Json:
    """Byte planes, which deflate far better than whole numbers do. Floats keep their top `kept` bytes."""
    if array.dtype.kind == "f":
        kept = kept or 8
        bits = np.ascontiguousarray(array, "<f8").view("<u8")
        if kept < 8:
            bits = np.where(np.isfinite(array), bits + np.uint64(1 << (63 - 8 * kept)), bits)
        planes, kind = bits.reshape(-1, 1).view(np.uint8)[:, 8 - kept :], "float"
    else:
        kept = 1 if array.max() < 2**8 else 4
        planes, kind = np.ascontiguousarray(array, "<u4").reshape(-1, 1).view(np.uint8)[:, :kept], "whole"
    content = zlib.compress(planes.T.tobytes(), 4)
    return {"packed": kind, "bytes": kept, "content": base64.b64encode(content).decode()}


def _most_sets(ds: xr.Dataset, layout: Layout) -> int:
    if len(layout.drawn) == 2:
        return MOST_CELLS
    slices = int(np.prod([len(axis) for axis in layout.others]))
    if "orbit" in ds and not layout.is_cloud:
        return min(_MOST_ORBITS * slices, MOST_BYTES // bytes_per_set(ds, ["orbit"]))
    return min(MOST_CELLS, (MOST_DOTS if layout.is_cloud else MOST_ALONG_ONE) * slices)


def _length(data: Json) -> int:
    return len(json.dumps(data))


def _grid(ds: xr.Dataset, reader: Reader, layout: Layout) -> Json:
    dims, values, best = swept_dims(ds), varying_values(ds), []
    if layout.is_cloud:
        values += [name for name in varying_labels(ds) if ds[name].dtype.kind in "biuf"]
        layers = (
            layer for layer in map(reader.layer, main_recipes(ds, _MOST_LABELS)) if not layer.is_uniform
        )
        ranked = by_importance(ds, layer) if (layer := next(layers, None)) else values
        best = [name for name in ranked if name in values][:2]
    labels = [
        str(n) for n in ds.coords if ds[n].ndim == 1 and ds[n].dims[0] in dims and ds[n].dtype.kind in "OUST"
    ]
    return {
        "axes": [_axis(axis) for axis in axes_of(ds)],
        "drawn": [dims.index(axis.dim) for axis in layout.drawn],
        "isCloud": layout.is_cloud,
        "values": [_value(ds, name, layout.is_cloud) for name in values],
        "scattered": sorted(map(values.index, best)),
        "labels": [
            {
                "label": name,
                "axis": dims.index(str(ds[name].dims[0])),
                "texts": [str(t)[:200] for t in ds[name].values],
            }
            for name in labels[:_MOST_LABELS]
        ],
    }


def _axis(axis: Axis) -> Json:
    return {
        "label": axis.label,
        "log": axis.log,
        "continuous": axis.continuous,
        "texts": axis.texts and [text[:200] for text in axis.texts],
        "values": packed(axis.values),
        "edges": packed(axis.edges),
    }


def _value(ds: xr.Dataset, name: str, is_cloud: bool) -> Json:
    """In full precision, so that a cell's command reproduces it to the last bit."""
    dims = [dim for dim in swept_dims(ds) if dim in ds[name].dims]
    model, given = model_of(ds), given_names(ds).get(name, name)
    return {
        "label": label_of(ds, name),
        "name": name,
        "argument": shlex.quote(given + "=") if given in (*model.states, *model.parameters) else None,
        "axes": [swept_dims(ds).index(dim) for dim in dims],
        "log": is_cloud and bool(scattered(ds, name).log),
        "data": packed(ds[name].transpose(*dims).values.astype(float)),
    }


def _main_layers(ds: xr.Dataset, reader: Reader, layout: Layout) -> Iterator[Json]:
    if "orbit" in ds and len(layout.drawn) == 1 and not layout.is_cloud:
        yield from (_orbit(ds, state) for state in states_to_show(ds)[:3])
    for recipe in main_recipes(ds, _MOST_LABELS):
        yield _layer(recipe, reader.layer(recipe))
        if recipe.name == "regime":
            yield from (_layer(period, reader.layer(period)) for period in recipes_of(ds, "period"))


def _layer(recipe: Recipe, layer: Layer) -> Json:
    common = {"name": recipe.name, "title": recipe.title, "isUniform": layer.is_uniform}
    if isinstance(layer, Classes):
        return common | {"names": layer.names, "swatches": layer.swatches, "data": packed(layer.codes)}
    return common | _numbers(layer)


def _numbers(layer: Numbers) -> Json:
    return {
        "scale": vars(layer.scale) | {"colours": layer.scale.colours},
        "legend": layer.legend,
        "blank": palette.Swatch(layer.blank, palette.NO_VALUE),
        "data": packed(layer.values, _KEPT_BYTES),
        "computed": None if layer.computed.all() else packed(layer.computed),
    }


def _orbit(ds: xr.Dataset, state: str) -> Json:
    points = orbit_points(ds.sel(state=state).isel(point=slice(-_MOST_ORBIT_POINTS, None)))
    layer = Numbers(points, np.ones(1, bool), Scale.fitted(points))
    common = {"name": orbit_label(ds, state), "title": f"Orbit diagram, {state}", "points": points.shape[-1]}
    return common | _numbers(layer) | {"legend": []}


def _branches(view: View, layout: Layout) -> list[Json]:
    if layout.others or not view.boundaries or not view.is_line or not view.axes[0].continuous:
        return []
    states = states_to_show(view.whole)[:3]
    return [
        _diagram(diagram_of(Window(view.whole), own), own) for own in states if has_branches(view.whole, own)
    ]


def _diagram(diagram: Diagram, state: str) -> Json:
    """Its `data` only frames it."""
    heights = diagram.frame or np.concatenate([piece.vertices[:, 1] for piece in diagram.pieces])
    return {
        "name": state,
        "title": f"Branches, {state} (dashed where not stable)",
        "points": 1,
        "data": packed(np.array(heights)),
        "legend": diagram.legend,
        "lines": [
            {"colour": p.swatch.colour, "stable": p.stable, "vertices": p.vertices.tolist()}
            for p in diagram.pieces
        ],
        "marks": list(map(_curve, diagram.marks)),
    }


def _curve(curve: Curve) -> Json:
    return vars(curve) | {"vertices": curve.vertices.tolist()}


def _curves(picked: xr.Dataset, view: View, layout: Layout) -> list[Json]:
    """On the slices that the page has, unless there are too many to trace each well."""
    slices = np.prod([picked.sizes[axis.dim] for axis in layout.others])
    if layout.is_cloud or not view.boundaries or slices > _MOST_SLICES:
        return []
    curves = curves_of(picked, [axis.dim for axis in layout.drawn]) if layout.others else view.curves
    return list(map(_curve, curves))


def styles() -> Json:
    ramps = {
        name: [to_hex(colour) for colour in colormaps[name](np.linspace(0, 1, 256))]
        for name in (palette.SEQUENTIAL, palette.DIVERGING)
    }
    kinds = {kind: stroke._asdict() for kind, stroke in (palette.KINDS | palette.SPECIALS).items()}
    return {"ramps": ramps, "kinds": kinds, "notComputed": palette.NOT_COMPUTED, "dot": palette.BLUE}
