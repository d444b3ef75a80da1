"""Figures of `attractors`: which coexist in each set, and how they share the region along a parameter."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from sweep.analyses.classes import NOT_COMPUTED, Regime
from sweep.datasets.description import without_outputs
from sweep.datasets.grid import Floats, axes_of, require_dimension, require_intact, thinned
from sweep.plot import palette
from sweep.plot.canvas import LITERAL, add_legend, axes_or_new, patch_key
from sweep.plot.drawing import mark_gaps, set_axis
from sweep.plot.layers import Classes, Recipe, classes_from, overlaid, values_on_grid
from sweep.plot.orbit_diagram import along_one_axis
from sweep.plot.palette import Swatch
from sweep.plot.views import loaded

_PLACES = ("attractor_minimum", "attractor_maximum")
_SHARES = ("attractor_regime", "attractor_share", "diverged_share", "undecided_share", *_PLACES)
_NAMES = {
    Regime.FIXED_POINT: ("fixed point", "fixed points"),
    Regime.PERIODIC: ("cycle", "cycles"),
    Regime.QUASIPERIODIC: ("torus", "tori"),
    Regime.CHAOTIC: ("chaos", "chaotic attractors"),
    Regime.HETEROCLINIC: ("heteroclinic cycle", "heteroclinic cycles"),
}
# A lone attractor looks as it does on the map of regimes.
_ALONE = {kind: palette.REGIMES[kind].colour for kind in _NAMES} | {Regime.PERIODIC: palette.BLUE}
_MIXED = (palette.SAND, palette.ROSE, palette.GREEN, palette.PURPLE, palette.TEAL, palette.WINE)
_MOST_BANDS = 2000
# Of each state's range over the whole line. An attractor that moves further in one step is another one.
_LONGEST_MOVE = 0.3
# Of the starts. With more undecided, a set that lists no attractor may well have one.
_FEW = 0.5


def _kinds(ds: xr.Dataset) -> Classes:
    regimes, count = values_on_grid(ds, "attractor_regime"), values_on_grid(ds, "attractor_count")
    tallies = np.stack([(regimes == kind).sum(axis=-1) for kind in _NAMES], axis=-1)
    tallies[count > regimes.shape[-1]] = 0
    patterns, which, sizes = np.unique(tallies.reshape(-1, len(_NAMES)), False, True, True, axis=0)
    order = sorted(range(len(patterns)), key=lambda k: (patterns[k].sum(), *-patterns[k]))
    commonest = [k for k in np.argsort(-sizes, kind="stable").tolist() if patterns[k].sum() > 1]
    colours = dict(zip(commonest, _MIXED, strict=False))

    def described(rank: int) -> tuple[str, Swatch]:
        present = {kind: n for kind, n in zip(_NAMES, patterns[order[rank]].tolist(), strict=True) if n}
        name = " + ".join(
            f"{n} {_NAMES[kind][1]}" if n > 1 else _NAMES[kind][0] for kind, n in present.items()
        )
        colour = _ALONE[next(iter(present))] if sum(present.values()) == 1 else colours.get(order[rank])
        return name, Swatch(name, colour) if colour else Swatch("other mixtures", palette.OTHER_GROUPS)

    return overlaid(
        classes_from(np.argsort(order)[which].reshape(count.shape), described),
        [
            (count == 0, Swatch("none found", palette.CREAM)),
            ((count == 0) & (values_on_grid(ds, "undecided_share") > _FEW), palette.UNDECIDED),
            (count > regimes.shape[-1], Swatch(f"over {regimes.shape[-1]} attractors", palette.MINT)),
            ((regimes == NOT_COMPUTED).any(axis=-1), palette.NOT_COMPUTED),
        ],
    )


KINDS = Recipe("attractors", "Attractors", ("attractor_regime", "attractor_count", "undecided_share"), _kinds)


def attractor_shares(ds: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The share of the region that each attractor has, along one parameter. Each keeps its colour."""
    for name in _SHARES:
        require_intact(ds, name, "attractors")
    require_dimension(ds, "attractor")
    require_dimension(ds, "state")
    ds = loaded(thinned(along_one_axis(without_outputs(ds), "A figure of shares"), _MOST_BANDS), _SHARES)
    ds, (x,) = ds.transpose(..., "attractor", "state"), axes_of(ds)
    regimes, shares, diverged, undecided, low, high = (ds[name].values for name in _SHARES)
    tracks = _tracks(np.concatenate([low, high], axis=2), ~np.isnan(shares))
    totals = np.bincount(tracks[tracks >= 0], shares[tracks >= 0])
    shown = np.argsort(-totals, kind="stable")[: len(palette.GROUPS)].tolist()
    middles = np.nan_to_num((low + high) / 2)
    shown.sort(key=lambda track: tuple(np.median(middles[tracks == track], axis=0)))
    state = _most_telling([np.concatenate([low[tracks == t], high[tracks == t]]) for t in shown])
    bands: list[tuple[Swatch, Floats]] = []
    for track, colour in zip(shown, palette.GROUPS, strict=False):
        own = tracks == track
        name = _track_name(
            regimes[own], str(ds["state"].values[state]), low[own][:, state], high[own][:, state]
        )
        bands.append((Swatch(name, colour), np.where(own, shares, 0.0).sum(axis=1)))
    rest = np.nan_to_num(1 - diverged - undecided - sum(share for _, share in bands))
    more = [
        (Swatch("other attractors", palette.OTHER_GROUPS), np.where(rest > 1e-9, rest, 0.0)),
        (palette.REGIMES[Regime.DIVERGED], np.nan_to_num(diverged)),
        (palette.UNDECIDED, np.nan_to_num(undecided)),
    ]
    bands = [band for band in (*bands, *more) if band[1].any()]
    ax, bottom = axes_or_new(ax), np.zeros(len(x))
    for swatch, heights in bands:
        ax.stairs(bottom + heights, x.edges, baseline=bottom, fill=True, facecolor=swatch.colour, lw=0)
        bottom = bottom + heights
    set_axis(ax, "x", x)
    ax.set_ylim(0, 1)
    ax.set_ylabel("share of the starts", **LITERAL)
    add_legend(
        ax, [*(patch_key(swatch) for swatch, _ in bands[::-1]), *mark_gaps(ax, x, ~np.isnan(diverged))]
    )
    return ax


def _tracks(places: Floats, used: NDArray[np.bool_]) -> NDArray[np.int64]:
    """A number for each slot of each set, or -1. An attractor takes that of the nearest in the set before."""
    from scipy.optimize import linear_sum_assignment

    places = np.nan_to_num(places)
    lows, highs = np.split(places[used], 2, axis=1)
    spans = np.tile(highs.max(axis=0, initial=0.0) - lows.min(axis=0, initial=0.0), 2)
    places, tracks = places / np.where(spans > 0, spans, 1.0), np.full(used.shape, -1)
    for k in range(len(used)):
        now, before = np.flatnonzero(used[k]), np.flatnonzero(used[k - 1] & (k > 0))
        moves = np.abs(places[k, now, None] - places[k - 1, before]).max(axis=2)
        for i, j in zip(*linear_sum_assignment(np.minimum(moves, _LONGEST_MOVE)), strict=True):
            tracks[k, now[i]] = tracks[k - 1, before[j]] if moves[i, j] < _LONGEST_MOVE else -1
        new = now[tracks[k, now] < 0]
        tracks[k, new] = tracks.max() + 1 + np.arange(len(new))
    return tracks


def _most_telling(ends: list[Floats]) -> int:
    """The first state whose range differs between the tracks at least half as much as any does."""
    ranges = np.nan_to_num([[own.min(axis=0), own.max(axis=0)] for own in ends] or np.zeros((1, 2, 1)))
    spread = np.ptp(ranges, axis=0).max(axis=0) / (np.abs(ranges).max(axis=(0, 1)) + np.finfo(float).tiny)
    return int(np.argmax(spread >= 0.5 * spread.max()))


def _track_name(regimes: NDArray[Any], state: str, low: Floats, high: Floats) -> str:
    kinds = " or ".join(_NAMES[Regime(kind)][0] for kind in np.unique(regimes))
    if np.isnan(low).all():
        return f"{kinds}, {state} turning"
    ends = np.array([np.nanmin(low), np.nanmax(high)])
    first, last = (f"{end:.3g}" for end in np.where(np.abs(ends) > 1e-4 * np.abs(ends).max(), ends, 0.0))
    return f"{kinds}, {state} = {first}" + f" to {last}" * (first != last)
