"""Bifurcations as curves over a map, or as marks along one axis."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal, Stroke

from sweep.boundaries.slots import VARIABLES, absent_species
from sweep.boundaries.survey import POSITION, bifurcations_along
from sweep.description import model_of
from sweep.grid import Axis, Floats, axes_of, bytes_per_set, thinned
from sweep.plot import palette
from sweep.plot.canvas import Key

_MOST_SETS, _MOST_BYTES = 50_000, 10**8
_ON_LINE = 1e-4
_WIDTH = 1.1
_EDGE = Stroke(linewidth=_WIDTH + 1.0, foreground="white", dashes={"dash_offset": 0, "dash_list": None})


@dataclass(frozen=True, eq=False)
class Curve:
    """`vertices` has a column for each axis drawn. `place` is the index along each other swept dimension."""

    kind: str
    vertices: Floats
    place: tuple[int, ...] = ()


def curves_of(ds: xr.Dataset, dims: Sequence[str]) -> list[Curve]:
    """The bifurcations of stable equilibria along one or two `dims`, which are those that a map shows.

    The vertices are exact on any grid, so a large one is thinned.
    """
    if not all(name in ds and "equilibrium" in ds[name].dims for name in VARIABLES) or "state" not in ds.dims:
        return []
    others = {axis.dim: 1e9 for axis in axes_of(ds) if axis.dim not in dims}
    slices = int(np.prod([ds.sizes[dim] for dim in others]))
    most = min(_MOST_SETS * min(slices, 4), _MOST_BYTES // bytes_per_set(ds, VARIABLES))
    ds = thinned(ds[list(VARIABLES)], max(most, slices * 4 ** len(dims)), others)
    axes = axes_of(ds)
    drawn = [[axis.dim for axis in axes].index(dim) for dim in dims]
    along = [axes[index].dim for index in drawn if axes[index].continuous]
    if not along or ds.sizes["state"] != len(model_of(ds).states):
        return []
    points = bifurcations_along(ds, along)
    points = points.isel(point=points["stable"].values)
    named = model_of(ds).nonnegative or absent_species(ds) is not None
    groups = defaultdict(list)
    for position, kind, label in zip(
        *(points[name].values for name in (POSITION, "kind", "equilibrium")), strict=True
    ):
        place = tuple(np.delete(position, drawn).round().astype(int).tolist())
        groups[str(kind), place, label if named else None].append(position[drawn])
    return [
        Curve(
            kind,
            np.transpose([axes[index].at(column) for index, column in zip(drawn, line.T, strict=True)]),
            place,
        )
        for (kind, place, _), positions in groups.items()
        for line in _lines(np.array(positions), [axes[index] for index in drawn])
    ]


def draw_curves(ax: Axes, curves: Sequence[Curve]) -> list[Key]:
    """Dark lines on a pale edge, which show on any colour. One axis gets upright lines."""
    keys: list[Key] = []
    for kind, stroke in palette.KINDS.items():
        style: dict[str, Any] = {
            "color": palette.INK,
            "linewidth": _WIDTH,
            "linestyle": (0, stroke.dashes) if stroke.dashes else "-",
        }
        mine = [curve.vertices for curve in curves if curve.kind == kind]
        for vertices in mine:
            if vertices.shape[1] == 1:
                line = ax.axvline(vertices[0, 0], **style)
            else:
                (line,) = ax.plot(
                    *vertices.T, marker="." if len(vertices) == 1 else "", scalex=False, scaley=False, **style
                )
            line.set_path_effects([_EDGE, Normal()])
        if mine:
            keys.append((stroke.label, Line2D([], [], **style)))
    return keys


def _lines(positions: Floats, axes: list[Axis]) -> Iterator[Floats]:
    # Mirror-image equilibria bifurcate at the same place.
    positions = positions[np.unique(positions.round(4), axis=0, return_index=True)[1]]
    if len(axes) == 1:
        yield from positions[:, None]
    elif all(axis.continuous for axis in axes):
        lines = (positions[chain] for chain in _chains(_links(positions), len(positions)))
        yield from (line for line in lines if not _is_on_frame(line, axes))
    else:
        across = np.array([0.0 if axis.continuous else 0.5 for axis in axes])
        yield from (np.array([position - across, position + across]) for position in positions)


def _is_on_frame(line: Floats, axes: list[Axis]) -> bool:
    """A curve along the very edge of the map divides nothing, and would only add to the legend."""
    to_edge = np.minimum(line, np.array([len(axis) - 1 for axis in axes]) - line)
    return bool((to_edge < _ON_LINE).all(axis=0).any())


def _links(positions: Floats) -> set[tuple[int, int]]:
    """Points lie on the sides of cells, so a curve joins those of one cell."""
    cells = defaultdict(list)
    for index, position in enumerate(positions):
        for cell in itertools.product(
            *({int(np.floor(p - _ON_LINE)), int(np.floor(p + _ON_LINE))} for p in position)
        ):
            cells[cell].append(index)
    links = set()
    for members in cells.values():
        pairs = sorted(
            itertools.combinations(members, 2),
            key=lambda ab: float(np.hypot(*(positions[ab[0]] - positions[ab[1]]))),
        )
        lonely = set(members)
        for a, b in pairs:
            if {a, b} <= lonely or (len(lonely) == 1 and lonely & {a, b}):
                links.add((a, b))
                lonely -= {a, b}
    return links


def _chains(links: set[tuple[int, int]], count: int) -> Iterator[list[int]]:
    """Long runs, so that a dash pattern is not restarted in every cell."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for a, b in links:
        neighbours[a].add(b)
        neighbours[b].add(a)
    yield from ([index] for index in range(count) if not neighbours[index])
    for start in sorted(range(count), key=lambda index: len(neighbours[index]) % 2 == 0):
        while neighbours[start]:
            chain = [start]
            while neighbours[chain[-1]]:
                chain.append(neighbours[chain[-1]].pop())
                neighbours[chain[-1]].remove(chain[-2])
            yield chain
