"""Equilibrium branches along one parameter."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from sweep.boundaries.slots import VARIABLES, absent_species, occupied
from sweep.boundaries.survey import POSITION, bifurcations_along
from sweep.classes import NOT_COMPUTED, Stability
from sweep.description import model_of
from sweep.grid import Axis, Floats, axes_of, bytes_per_set, require_intact, thinned
from sweep.plot import palette
from sweep.plot.canvas import LITERAL, Key, add_legend, axes_or_new, printable
from sweep.plot.curves import Curve, draw_curves
from sweep.plot.drawing import mark_gaps, set_axis
from sweep.plot.fates import community_rank
from sweep.plot.layers import values_on_grid
from sweep.plot.maps import require_equilibria
from sweep.plot.orbits import along_one_axis, chosen_state
from sweep.plot.stabilities import STABLE, equilibrium_name, species_in
from sweep.plot.views import MOST_BYTES, loaded

_MOST_SETS = 2000
_STYLES: dict[bool, dict[str, Any]] = {
    True: {"linewidth": 1.9},
    False: {"linewidth": 1.0, "linestyle": (0, (4, 2.5))},
}
# Two equilibria further apart than this share of the picture are not joined.
_LONGEST_LINK = 0.5

Chain = list[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class _Piece:
    """A stretch of one branch, with `position` in fractional indices."""

    position: Floats
    states: Floats
    stable: bool
    species: tuple[bool, ...]


def branches(ds: xr.Dataset, ax: Axes | None = None, *, state: str | None = None) -> Axes:
    """One `state` (by default, the first) of every feasible equilibrium: solid where stable, else dashed."""
    require_equilibria(ds)
    for name in VARIABLES:
        require_intact(ds, name, "equilibria")
    ds = along_one_axis(ds, "A diagram of branches")
    state = chosen_state(ds, state)
    ds = loaded(thinned(ds, min(_MOST_SETS, MOST_BYTES // bytes_per_set(ds, VARIABLES))), VARIABLES)
    (x,), row = axes_of(ds), model_of(ds).states.index(state)
    points = bifurcations_along(ds, [x.dim])
    pieces = sorted(_pieces(ds, points), key=lambda piece: piece.stable)
    ax = axes_or_new(ax)
    keys = _draw_pieces(ax, ds, x, row, pieces)
    keys += _draw_points(ax, x, row, points)
    if (points["kind"] == "infinity").any() and pieces:
        _frame_finite(ax, [piece.states[:, row] for piece in pieces])
    set_axis(ax, "x", x)
    ax.set_ylabel(printable(f"{state} at equilibrium"), **LITERAL)
    add_legend(ax, [*keys, *mark_gaps(ax, x, (values_on_grid(ds, "stability") != NOT_COMPUTED).all(axis=1))])
    return ax


def _draw_pieces(ax: Axes, ds: xr.Dataset, x: Axis, row: int, pieces: list[_Piece]) -> list[Key]:
    ever_stable = {piece.species for piece in pieces if piece.stable}
    groups = sorted(
        {p.species for p in pieces}, key=lambda s: (s not in ever_stable, community_rank(np.array(s, bool)))
    )
    colours = dict(zip(groups, palette.LINES, strict=False))
    for piece in pieces:
        colour = colours.get(piece.species, palette.NO_VALUE)
        ax.plot(x.at(piece.position), piece.states[:, row], color=colour, **_STYLES[piece.stable])
    keys: list[Key] = [
        (
            equilibrium_name(ds, np.array(species)),
            Line2D([], [], color=colour, **_STYLES[species in ever_stable]),
        )
        for species, colour in colours.items()
        if species
    ]
    if len(groups) > len(colours):
        keys.append(("other equilibria", Line2D([], [], color=palette.NO_VALUE)))
    ink = palette.INK if keys else palette.LINES[0]
    if ever_stable:
        keys.append(("stable", Line2D([], [], color=ink, **_STYLES[True])))
    if not all(piece.stable for piece in pieces):
        keys.append(("not stable", Line2D([], [], color=ink, **_STYLES[False])))
    return keys


def _draw_points(ax: Axes, x: Axis, row: int, points: xr.Dataset) -> list[Key]:
    keys: list[Key] = []
    values, heights = x.at(points[POSITION].values[:, 0]), points["equilibrium_state"].values[:, row]
    for kind, stroke in palette.KINDS.items():
        mine = points["kind"].values == kind
        if kind == "infinity":
            keys += draw_curves(ax, [Curve(kind, np.array([[value]])) for value in np.unique(values[mine])])
        elif mine.any():
            (marks,) = ax.plot(
                values[mine], heights[mine], stroke.marker, color=palette.INK, mfc="white", ms=5, zorder=3
            )
            keys.append((stroke.label, marks))
    return keys


def _frame_finite(ax: Axes, heights: list[Floats]) -> None:
    """Let a branch that goes to infinity leave the frame."""
    usual = 4 * max(float(np.median(np.abs(piece))) for piece in heights)
    every = np.concatenate(heights)
    low, high = max(every.min(), -usual), min(every.max(), usual)
    if high > low:
        ax.set_ylim(low - (high - low) / 25, high + (high - low) / 25)


def _pieces(ds: xr.Dataset, points: xr.Dataset) -> Iterator[_Piece]:
    stability = values_on_grid(ds, "stability")
    states = values_on_grid(ds.transpose(..., "equilibrium", "state"), "equilibrium_state")
    present = values_on_grid(ds, occupied(ds))
    if not present.any():
        return
    has_faces = absent_species(ds) is not None
    species = species_in(ds) if has_faces or model_of(ds).nonnegative else np.empty((*present.shape, 0), bool)
    # A count has no value at an equilibrium.
    known = np.nan_to_num(states)
    low, high = np.quantile(known[present], [0.02, 0.98], axis=0)
    units = np.maximum(high - low, 1e-6 * np.abs(known[present]).max(axis=0)) + 1e-300
    for chain in _by_slot(present) if has_faces else _by_state(known / units, present):
        # A lone nonhyperbolic point is where two pieces meet, and they will be drawn up to it.
        lone = [stability[at] == Stability.NONHYPERBOLIC for at in chain]
        chain = [at for i, at in enumerate(chain) if not lone[i] or sum(lone[max(i - 1, 0) : i + 2]) > 1]
        for (stable, group), run in itertools.groupby(
            chain, lambda at: (stability[at] in STABLE, tuple(species[at].tolist()))
        ):
            sets, slots = np.transpose(list(run))
            yield _extended(_Piece(sets.astype(float), states[sets, slots], stable, group), points, units)


def _by_slot(present: NDArray[np.bool_]) -> Iterator[Chain]:
    for slot in np.flatnonzero(present.any(axis=0)):
        sets = np.flatnonzero(present[:, slot])
        for run in np.split(sets, np.flatnonzero(np.diff(sets) > 1) + 1):
            yield [(int(index), int(slot)) for index in run]


def _by_state(states: Floats, present: NDArray[np.bool_]) -> Iterator[Chain]:
    """A search lists equilibria in any order, so each is joined to the one that is where it was heading."""
    from scipy.optimize import linear_sum_assignment

    chains: list[Chain] = []
    for index, row in enumerate(present):
        slots, going = np.flatnonzero(row), {}
        if chains and len(slots):
            last, before = (
                np.array([states[chain[-min(k, len(chain))]] for chain in chains]) for k in (1, 2)
            )
            gaps = np.abs((2 * last - before)[:, None] - states[index, slots]).max(axis=2)
            steps = np.abs(last - before).max(axis=1)
            for old, new in zip(*linear_sum_assignment(np.minimum(gaps, _LONGEST_LINK) ** 2), strict=True):
                allowed = max(3 * steps[old], 20 / len(present)) if len(chains[old]) > 1 else _LONGEST_LINK
                if gaps[old, new] < min(allowed, max(_LONGEST_LINK, steps[old])):
                    going[slots[new]] = old
        yield from (chain for old, chain in enumerate(chains) if old not in going.values())
        chains = [chains[going[slot]] if slot in going else [] for slot in slots]
        for chain, slot in zip(chains, slots, strict=True):
            chain.append((index, int(slot)))
    yield from chains


def _extended(piece: _Piece, points: xr.Dataset, units: Floats) -> _Piece:
    """With each end drawn up to the bifurcation that ends it, which closes the gap at a fold."""
    position, states = piece.position, piece.states
    places, targets = points[POSITION].values[:, 0], points["equilibrium_state"].values
    for end, inner, onward in ((0, 1, -1), (-1, -2, 1)):
        ahead = (places - piece.position[end]) * onward
        gaps = np.fmax.reduce(np.abs((targets - piece.states[end]) / units), axis=1)
        step = (
            np.fmax.reduce(np.abs((piece.states[end] - piece.states[inner]) / units))
            if len(piece.states) > 1
            else 0.1
        )
        near = np.flatnonzero((ahead > -1e-6) & (ahead < 1 + 1e-6) & (gaps <= 3 * step + 1e-3))
        if len(near):
            best, at = near[gaps[near].argmin()], 0 if end == 0 else len(position)
            position, states = (
                np.insert(position, at, places[best]),
                np.insert(states, at, targets[best], axis=0),
            )
    return _Piece(position, states, piece.stable, piece.species)
