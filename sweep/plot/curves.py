"""Bifurcations as curves over a map, or as marks along one axis."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal, Stroke

from sweep.boundaries.continuation.labels import has_orbits
from sweep.boundaries.continuation.marching import LOST, UNFINISHED
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.for_figures import boundaries_in
from sweep.boundaries.locating import Found
from sweep.boundaries.point_tables import rows_of
from sweep.datasets.grid import Floats
from sweep.errors import InputError
from sweep.plot import palette
from sweep.plot.canvas import Key

# Of the picture: along its very edge a curve divides nothing, and two this near are drawn as one.
_ON_THE_FRAME, _ONE_PLACE = 1e-5, 2e-3
_WIDTH, _FAINT_WIDTH = 1.15, 0.6
_EDGE = Stroke(linewidth=_WIDTH + 0.9, foreground="white", dashes={"dash_offset": 0, "dash_list": None})
# Where a curve of these kinds goes on with no attractor, it still explains the special points.
_DRAWN_WHOLE = ("fold", "snic", "hopf", "homoclinic")


@dataclass(frozen=True, eq=False)
class Curve:
    """`vertices` has a column for each axis drawn. `place` is the index along each other swept dimension.

    `kind` is a key of `palette.KINDS`, or of `palette.SPECIALS` for a single point. One that is `faint`
    is of solutions that the map does not show.
    """

    kind: str
    vertices: Floats
    place: tuple[int, ...] = ()
    faint: bool = False


def curves_of(ds: xr.Dataset, dims: Sequence[str]) -> list[Curve]:
    """The bifurcations of attractors along one or two `dims`, which are those that a map shows."""
    try:
        window = Window(ds)
    except InputError:
        return []
    drawn = list(map(window.dims.index, dims))
    moving = [i for i in drawn if window.axes[i].continuous]
    if not (window.changes_along(moving) and ("stability" in ds or has_orbits(window))):
        return []
    found = boundaries_in(window, moving)
    indices = window.indices(found["place"].T)
    found = found | {
        "vertices": np.transpose([window.axes[i].at(indices[i]) for i in drawn]),
        "shares": found["place"][:, drawn],
        "slice": np.delete(indices, drawn, axis=0).T.round().astype(int),
        "style": styles_of(found, window.model.kind == "map"),
    }
    if len(moving) == 2:
        return list(_curves(found))
    across = np.array([0.0 if i in moving else 0.5 for i in drawn])
    ends = [-across, across] if across.any() else [across]
    marks = {
        (style, tuple(place.tolist()), tuple(shares.round(4))): vertex
        for style, place, shares, vertex in zip(
            *(found[name][found["stable"]] for name in ("style", "slice", "shares", "vertices")), strict=True
        )
    }
    return [Curve(style, vertex + np.array(ends), place) for (style, place, _), vertex in marks.items()]


def styles_of(found: Found, is_map: bool) -> Any:
    """The key of `palette.KINDS` for each point. A map's fixed point is only its shortest cycle."""
    alike = {"cycle_fold": "fold", "cycle_flip": "flip", "cycle_torus": "neimark_sacker"} if is_map else {}
    names = [
        "cycle_crossing"
        if kind == "other" and of_cycle
        else alike.get(kind, kind) + "_subcritical" * bool(sub)
        for kind, of_cycle, sub in zip(found["kind"], found["is_cycle"], found["subcritical"], strict=True)
    ]
    return np.array(names, object)


def _curves(found: Found) -> Iterator[Curve]:
    drawn = list[Found]()
    for number in np.unique(found["number"][found["stable"] | (found["kind"] == "homoclinic")]):
        own = rows_of(found, found["number"] == number)
        on_frame = (np.abs(own["shares"] - 0.5) > 0.5 - _ON_THE_FRAME).all(axis=0).any()
        if on_frame or any(_is_mirror_image(own, other) for other in drawn):
            continue
        drawn.append(own)
        place = tuple(own["slice"][0].tolist())
        yield from _pieces(own, place)
        for i in np.flatnonzero(is_cut_short(own) & (own["stable"] | np.isin(own["kind"], _DRAWN_WHOLE))):
            yield Curve(palette.UNFINISHED, own["vertices"][i : i + 1], place)
        for i in np.flatnonzero(np.isin(own["special"], list(palette.SPECIALS))):
            if (own["stable"][i] and own["divides"][i]) or own["kind"][i] in _DRAWN_WHOLE:
                yield Curve(own["special"][i], own["vertices"][i : i + 1], place)


def is_cut_short(found: Found) -> Any:
    return np.isin(found["end"], (LOST, UNFINISHED))


def _is_mirror_image(one: Found, other: Found) -> bool:
    """Drawn twice, a dashed curve would look solid."""
    if one["kind"][0] != other["kind"][0] or one["period"][0] != other["period"][0]:
        return False
    a, b = (own["shares"][own["stable"] | ~own["stable"].any()] for own in (one, other))
    facts = (
        np.r_[own.min(axis=0), own.max(axis=0), np.abs(np.diff(own, axis=0)).sum(axis=0)] for own in (a, b)
    )
    return bool(
        (one["slice"][0] == other["slice"][0]).all() and np.abs(np.subtract(*facts)).max() < _ONE_PLACE
    )


def _pieces(curve: Found, place: tuple[int, ...]) -> Iterator[Curve]:
    """Runs of chords that are drawn alike. A chord takes after the end that is not special."""
    stable, style = curve["stable"][:-1] & curve["stable"][1:], curve["style"]
    kinds = np.where(curve["special"][:-1] == "", style[:-1], style[1:])
    first = 0
    for (attracts, bold, kind), run in itertools.groupby(
        zip(stable, stable & curve["divides"][1:], kinds, strict=True)
    ):
        last = first + len(list(run))
        if attracts or curve["kind"][0] in _DRAWN_WHOLE:
            yield Curve(kind, curve["vertices"][first : last + 1], place, not bold)
        first = last


def draw_curves(ax: Axes, curves: Sequence[Curve]) -> list[Key]:
    """Dark lines on a pale edge, which show on any colour. One axis gets upright lines."""
    keys: list[Key] = []
    for curve in (own for own in curves if own.faint):
        colour = palette.KINDS[curve.kind].colour
        ax.plot(
            *curve.vertices.T, color=colour, linewidth=_FAINT_WIDTH, alpha=0.55, scalex=False, scaley=False
        )
    for kind, stroke in palette.KINDS.items():
        style: dict[str, Any] = {
            "color": stroke.colour,
            "linewidth": _WIDTH,
            "linestyle": (0, stroke.dashes) if stroke.dashes else "-",
        }
        mine = [curve.vertices for curve in curves if curve.kind == kind and not curve.faint]
        for vertices in mine:
            if vertices.shape[1] == 1:
                line = ax.axvline(vertices[0, 0], **style)
            else:
                (line,) = ax.plot(*vertices.T, scalex=False, scaley=False, **style)
            line.set_path_effects([_EDGE, Normal()])
        keys += [(stroke.label, Line2D([], [], **style))] * bool(mine)
    if any(curve.faint for curve in curves):
        keys.append((palette.FAINT, Line2D([], [], color=palette.INK, linewidth=_FAINT_WIDTH, alpha=0.55)))
    for kind, stroke in palette.SPECIALS.items():
        if mine := [curve.vertices[0] for curve in curves if curve.kind == kind]:
            keys.append((stroke.label, draw_marks(ax, np.array(mine), stroke)))
    return keys


def draw_marks(ax: Axes, places: Floats, stroke: palette.Stroke) -> Line2D:
    """Hollow, or filled for a kind that is drawn dashed as a curve because it is subcritical."""
    face = stroke.colour if stroke.dashes == palette.SUBCRITICAL else "white"
    return ax.plot(*places.T, stroke.marker, color=stroke.colour, mfc=face, ms=5.5, zorder=3)[0]
