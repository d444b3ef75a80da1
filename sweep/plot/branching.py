"""The bifurcation diagram: equilibria, and the envelopes of cycles, along one parameter."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.boundaries.continuation.window import Window
from sweep.boundaries.for_figures import branches_in
from sweep.boundaries.locating import Found
from sweep.boundaries.point_outputs import with_outputs
from sweep.boundaries.point_tables import rows_of
from sweep.datasets.grid import Floats
from sweep.errors import InputError
from sweep.model.equilibria import is_complete
from sweep.plot import palette
from sweep.plot.canvas import LITERAL, Key, add_legend, axes_or_new, printable
from sweep.plot.curves import Curve, draw_curves, draw_marks, is_cut_short, styles_of
from sweep.plot.drawing import set_axis
from sweep.plot.fates import community_rank, period_name
from sweep.plot.orbit_diagram import along_one_axis, chosen_state
from sweep.plot.stabilities import equilibrium_name

_STYLES: dict[bool, dict[str, Any]] = {
    True: {"linewidth": 1.9},
    False: {"linewidth": 1.0, "linestyle": (0, (4, 2.5))},
}
_OTHERS = palette.Swatch("others", palette.NO_VALUE)


@dataclass(frozen=True, eq=False)
class Piece:
    """A stretch of one branch. A cycle has one for its maximum and one for its minimum."""

    vertices: Floats
    stable: bool
    swatch: palette.Swatch


@dataclass(frozen=True, eq=False)
class Diagram:
    """`marks` are single points, or for `infinity` upright lines. `frame` is the range of heights to show."""

    pieces: list[Piece]
    marks: list[Curve]
    frame: tuple[float, float] | None

    @property
    def legend(self) -> list[palette.Swatch]:
        return list(dict.fromkeys(piece.swatch for piece in self.pieces))


def branches(ds: xr.Dataset, ax: Axes | None = None, *, state: str | None = None) -> Axes:
    """One `state` (by default, the first) of every equilibrium, and its extremes on every cycle.

    Stable parts are solid, the others are dashed, and bifurcations are marked.
    """
    ds = along_one_axis(ds, "A diagram of branches")
    state, window = chosen_state(ds, state), Window(ds)
    diagram = diagram_of(window, state)
    if not diagram.pieces and len(branches_in(window)["kind"]):
        raise InputError(
            f"{state} only counts or goes round, so it has no level on a branch. Choose another state."
        )
    ax = axes_or_new(ax)
    for piece in diagram.pieces:
        ax.plot(
            *piece.vertices.T, color=piece.swatch.colour, zorder=2 + piece.stable / 2, **_STYLES[piece.stable]
        )
    legend = diagram.legend if len(diagram.legend) > 1 else []
    keys: list[Key] = [(label, Line2D([], [], color=colour, **_STYLES[True])) for label, colour in legend]
    for stable, label in ((True, "stable"), (False, "not stable")):
        if any(piece.stable == stable for piece in diagram.pieces):
            ink = palette.INK if legend else diagram.legend[0].colour
            keys.append((label, Line2D([], [], color=ink, **_STYLES[stable])))
    keys += draw_curves(ax, [mark for mark in diagram.marks if mark.kind == "infinity"])
    for kind, stroke in (palette.KINDS | palette.SPECIALS).items():
        if kind != "infinity" and (mine := [mark.vertices[0] for mark in diagram.marks if mark.kind == kind]):
            keys.append((stroke.label, draw_marks(ax, np.array(mine), stroke)))
    if diagram.frame:
        ax.set_ylim(diagram.frame)
    set_axis(ax, "x", window.axes[0])
    ax.set_ylabel(printable(state), **LITERAL)
    add_legend(ax, keys)
    return ax


def diagram_of(window: Window, state: str) -> Diagram:
    found, names = branches_in(window), list(window.model.states)
    if state not in names:
        found, names, _ = with_outputs(window, found)
    row = names.index(state)
    found = found | {
        "x": window.axes[0].at(window.indices(found["place"].T)[0]),
        "low": found["minimum"][:, row],
        "high": found["maximum"][:, row],
    }
    paths = [rows_of(found, found["number"] == number) for number in np.unique(found["number"])]
    pieces = [piece for path, swatch in _coloured(window, paths) for piece in _pieces(path, swatch)]
    styles, marked = styles_of(found, window.model.kind == "map"), found["kind"] != ""
    marks = [
        Curve(styles[i], np.array([[found["x"][i], height]]))
        for i in np.flatnonzero(marked & (found["stable"] | ~found["is_cycle"]) & np.isfinite(found["high"]))
        for height in {found["high"][i], found["low"][i]}
    ]
    marks += [
        Curve(palette.UNFINISHED, np.array([[found["x"][i], found["high"][i]]]))
        for i in np.flatnonzero(is_cut_short(found) & np.isfinite(found["high"]))
    ]
    poles = found["x"][found["end"] == "infinity"]
    poles = poles[np.unique(found["place"][found["end"] == "infinity"].round(4), return_index=True)[1]]
    marks += [Curve("infinity", np.array([[x]])) for x in poles]
    return Diagram(pieces, marks, _finite_frame(paths) if len(poles) else None)


def _coloured(window: Window, paths: list[Found]) -> list[tuple[Found, palette.Swatch]]:
    """Equilibria by their species and cycles by their period. Any that are ever stable go first."""
    has_species = window.model.nonnegative or is_complete(window.model)

    def rank_and_name(path: Found) -> tuple[tuple[int, ...], str]:
        if path["is_cycle"][0]:
            period = int(np.bincount(path["period"]).argmax())
            return (1, period), period_name(window.ds, period)
        present = np.asarray(~path["absent"].all(axis=0))
        return (0, *community_rank(present)), equilibrium_name(
            window.ds, present
        ) if has_species else "equilibrium"

    named = [(path, *rank_and_name(path)) for path in paths]
    ever_stable = {name for path, _, name in named if path["stable"].any()}
    named.sort(key=lambda own: (own[2] not in ever_stable, own[1]))
    colours = dict(zip(dict.fromkeys(name for *_, name in named), palette.LINES, strict=False))
    return [
        (path, palette.Swatch(name, colours[name]) if name in colours else _OTHERS) for path, _, name in named
    ]


def _pieces(path: Found, swatch: palette.Swatch) -> Iterator[Piece]:
    first = 0
    for stable, run in itertools.groupby(path["stable"][:-1] & path["stable"][1:]):
        own = slice(first, (first := first + len(list(run))) + 1)
        for side in ("high", "low")[: 1 + path["is_cycle"].any()]:
            if np.isfinite(path[side][own]).all():
                yield Piece(np.column_stack([path["x"][own], path[side][own]]), bool(stable), swatch)


def _finite_frame(paths: list[Found]) -> tuple[float, float] | None:
    """Let a branch that goes to infinity leave the frame. Points crowd there, so they count by width."""
    usual = 0.0
    for path in (own for own in paths if np.isfinite(own["high"]).all()):
        order, widths = np.argsort(sizes := np.abs(path["high"])), np.abs(np.gradient(path["place"][:, 0]))
        usual = max(usual, 4 * sizes[order][np.searchsorted(np.cumsum(widths[order]), widths.sum() / 2)])
    every = np.concatenate([path[side] for path in paths for side in ("low", "high")])
    low, high = max(np.fmin.reduce(every), -usual), min(np.fmax.reduce(every), usual)
    return (low - (high - low) / 25, high + (high - low) / 25) if high > low else None
