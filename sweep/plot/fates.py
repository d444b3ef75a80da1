"""Layers from `fate`: regimes, survivors and basins."""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb
from numpy.typing import NDArray

from sweep.analyses.classes import NOT_COMPUTED, Answer, Regime
from sweep.datasets.description import model_of, without_outputs
from sweep.datasets.grid import Floats
from sweep.model.definition import system_of
from sweep.model.equilibria import face_name
from sweep.plot import palette
from sweep.plot.layers import Classes, Recipe, classes_from, distinct_rows, flags, overlaid, values_on_grid
from sweep.plot.palette import Swatch
from sweep_kernels.symbolic.drives import drives_of, rhythms_of
from sweep_kernels.symbolic.reduction import reduced

NO_SPECIES = "all extinct"
_ATTRACTORS = (Regime.FIXED_POINT, Regime.PERIODIC, Regime.QUASIPERIODIC, Regime.CHAOTIC, Regime.HETEROCLINIC)
_PERIOD_KEY = 256
# A period with a smaller share of the sets gets no colour of its own.
_RARE = 4e-3
_MOST_SOUGHT = 40


def period_name(ds: xr.Dataset, period: int) -> str:
    if period != 1:
        return f"period {period}"
    system = reduced(system_of(model_of(ds))).system
    is_free = not system.is_map and not any(rhythms_of(drives_of(system).settled, ()))
    return "limit cycle" if is_free else "period 1"


def _period_colours(regime: NDArray[np.uint8], periods: NDArray[np.uint16]) -> dict[int, str]:
    """For the commonest periods, in order. Colours that no regime in the figure needs are put to use."""
    counts = np.bincount(periods)
    found = {
        period: colour for period, colour in palette.PERIODS.items() if counts[period : period + 1].any()
    }
    taken = {*found.values(), *(own.colour for key, own in palette.REGIMES.items() if (regime == key).any())}
    common = (
        int(p)
        for p in np.argsort(-counts, kind="stable")
        if counts[p] > _RARE * regime.size and p not in found
    )
    found |= zip(common, (own for own in palette.SPARE_FOR_PERIODS if own not in taken), strict=False)
    return dict(sorted(found.items()))


def _regimes(ds: xr.Dataset) -> Classes:
    regime, period = values_on_grid(ds, "regime"), values_on_grid(ds, "period")
    colours = _period_colours(regime, period[regime == Regime.PERIODIC])
    named = (regime == Regime.PERIODIC) & np.isin(period, list(colours))
    periods = {_PERIOD_KEY + p: Swatch(period_name(ds, p), colour) for p, colour in colours.items()}
    fixed = {int(Regime.FIXED_POINT): palette.REGIMES[Regime.FIXED_POINT]}
    swatches = fixed | periods | {int(key): swatch for key, swatch in palette.REGIMES.items()}
    names = {int(key): key.name.lower() for key in Regime} | dict.fromkeys(periods, "periodic")
    layer = flags(np.where(named, _PERIOD_KEY + period.astype(int), regime), swatches, names)
    ds = without_outputs(ds)
    return _with_extinctions(ds, layer, regime) if "survives" in ds and ds.sizes.get("state") else layer


def _with_extinctions(ds: xr.Dataset, layer: Classes, regime: NDArray[np.uint8]) -> Classes:
    """Attractors that lack a species which survives elsewhere in the figure are paler."""
    survives = values_on_grid(ds, "survives")
    somewhere = (survives == Answer.YES).reshape(regime.size, -1).any(axis=0)
    lost = (survives == Answer.NO) & somewhere & np.isin(regime, _ATTRACTORS[:-1])[..., None]

    def describe(key: int) -> tuple[str, Swatch]:
        name, (label, colour) = layer.names[key // 2], layer.swatches[key // 2]
        if key % 2 == 0:
            return name, Swatch(label, colour)
        patterns = distinct_rows(lost[keys == key])[0]
        gone = ", ".join(ds["state"].values[patterns[0]])
        label += f" without {gone}" if len(patterns) == 1 and patterns[0].sum() <= 2 else " with extinction"
        paler = palette.IVORY if name == "fixed_point" else to_hex(0.45 + 0.55 * np.array(to_rgb(colour)))
        return name, Swatch(label, paler)

    return classes_from(keys := 2 * layer.codes + lost.any(axis=-1), describe)


def _survivors(ds: xr.Dataset) -> Classes:
    ds = without_outputs(ds)
    survives, states = values_on_grid(ds, "survives"), [str(state) for state in ds["state"].values]
    unsure = (survives > Answer.YES).any(axis=-1)
    covers = [(unsure, palette.UNDECIDED), *_mishaps(ds)]
    shown = ~np.any([mask for mask, _ in covers], axis=0)
    patterns, which = distinct_rows(survives == Answer.YES)
    order = sorted(np.unique(which[shown]), key=lambda index: community_rank(patterns[index]))
    names = [community_name(states, patterns[index]) for index in order]
    if len(order) <= len(palette.GROUPS):
        colours = community_colours([patterns[index] for index in order])
        swatches = [Swatch(*pair) for pair in zip(names, colours, strict=True)]
    else:
        swatches = [_richness(int(patterns[index].sum()), len(states)) for index in order]
    rank = np.zeros(len(patterns), np.uint32)
    rank[order] = np.arange(len(order))
    return overlaid(Classes(rank[which], names, swatches), covers)


def community_name(states: Sequence[str], present: NDArray[np.bool_]) -> str:
    return face_name(states, present) if present.any() else NO_SPECIES


def community_rank(present: NDArray[np.bool_]) -> tuple[int, ...]:
    return (-int(present.sum()), *(~present).tolist())


def community_colours(communities: Sequence[NDArray[np.bool_]]) -> list[str]:
    """With up to three species, a community has the same colour in every figure."""
    if not communities or len(communities[0]) > 3:
        return [*palette.GROUPS, *[palette.OTHER_GROUPS] * len(communities)][: len(communities)]
    every = itertools.product([True, False], repeat=len(communities[0]))
    ranks = sorted(community_rank(np.array(present)) for present in every)
    return [palette.GROUPS[ranks.index(community_rank(present))] for present in communities]


def _richness(count: int, most: int) -> Swatch:
    return Swatch(f"{count} species", to_hex(colormaps[palette.SEQUENTIAL](count / most)))


def _mishaps(ds: xr.Dataset) -> list[tuple[NDArray[np.bool_], Swatch]]:
    regime = values_on_grid(ds, "regime")
    covers = [
        (regime == key, palette.REGIMES[key]) for key in (Regime.DIVERGED, Regime.NEGATIVE, Regime.FAILED)
    ]
    return [*covers, (regime == NOT_COMPUTED, palette.NOT_COMPUTED)]


def _basins(ds: xr.Dataset) -> Classes:
    """Sets share a basin if their attractors have one regime and period, and fill the same box."""
    ds = without_outputs(ds)
    regime, period = (values_on_grid(ds, name) for name in ("regime", "period"))
    low, high, mean = (
        values_on_grid(ds, name).reshape(regime.size, -1) for name in ("minimum", "maximum", "mean")
    )
    reached = np.isin(regime, _ATTRACTORS).ravel()
    if "drift" in ds:
        # A state that drifts has no range, and its rate tells attractors apart instead.
        drift = values_on_grid(ds, "drift").reshape(low.shape)
        low, high, mean = (np.where(drift == 0, own, np.nan_to_num(drift)) for own in (low, high, mean))
    reached &= np.isfinite(low + high).all(axis=1)
    kind = (regime.astype(np.int64) * 2**16 + period).ravel()
    units = _units(ds, low[reached], high[reached])
    groups = _attractors(kind, low, high, np.flatnonzero(reached), units)
    groups = sorted(groups, key=len, reverse=True)[: len(palette.GROUPS)]
    groups.sort(key=lambda members: (kind[members[0]], *np.round(mean[members[0]], 6)))
    keys, swatches = np.full(regime.size, len(groups)), list[Swatch]()
    for index, members in enumerate(groups):
        keys[members], taken = index, [swatch.colour for swatch in swatches]
        first = _usual_colour(int(kind[members[0]]), np.median(mean[members], axis=0), units)
        colour = next(own for own in (*palette.GROUPS[first:], *palette.GROUPS) if own not in taken)
        name = _attractor_name(Regime(regime.flat[members[0]]), period.flat[members[0]], mean[members], units)
        swatches.append(Swatch(name, colour))
    swatches.append(Swatch("other attractors", palette.OTHER_GROUPS))
    layer = classes_from(keys.reshape(regime.shape), lambda key: (swatches[key].label, swatches[key]))
    return overlaid(layer, [(~reached.reshape(regime.shape), palette.UNDECIDED), *_mishaps(ds)])


def _usual_colour(kind: int, centre: Floats, units: Floats) -> int:
    """From the signs of its mean and which state leads, so that it keeps it in other figures of the model."""
    signs = np.where(np.abs(centre) > 0.02 * units, np.sign(centre), 0).astype(int)
    leader = int(np.argmax(centre)) * bool((signs > 0).all())
    return int(sum(sign % 3 * 3 ** (i % 2) for i, sign in enumerate(signs)) + leader + kind % 5) % len(
        palette.GROUPS
    )


def _units(ds: xr.Dataset, low: Floats, high: Floats) -> Floats:
    """A size for each state, from the attractors and the swept starts, which an attractor at zero lacks."""
    starts = [np.abs(ds[name].values).max() if name in ds.coords else 0.0 for name in ds["state"].values]
    sizes = np.maximum(np.abs([low, high]).max(axis=(0, 1), initial=0), np.nan_to_num(starts) / 100)
    return np.asarray(np.maximum(sizes, 1e-3 * sizes.max() * (sizes < 1e-9 * sizes.max())))


def _attractors(
    kind: NDArray[np.int64], low: Floats, high: Floats, waiting: NDArray[np.int64], units: Floats
) -> list[NDArray[np.int64]]:
    # In random order, the large basins are met first.
    waiting = np.random.default_rng(0).permutation(waiting)
    groups: list[NDArray[np.int64]] = []
    while len(waiting) and len(groups) < _MOST_SOUGHT:
        first = waiting[0]
        # A finite orbit covers a strange attractor's box only roughly.
        slack = 0.01 if kind[first] >> 16 <= Regime.PERIODIC else 0.25
        allowed = 1e-4 * units + slack * (high[first] - low[first])
        gaps = np.maximum(np.abs(low[waiting] - low[first]), np.abs(high[waiting] - high[first]))
        same = (kind[waiting] == kind[first]) & (gaps <= allowed).all(axis=1)
        groups.append(waiting[same])
        waiting = waiting[~same]
    return groups


def _attractor_name(regime: Regime, period: int, means: Floats, units: Floats) -> str:
    if regime == Regime.HETEROCLINIC:
        return "heteroclinic"
    centre = np.median(means, axis=0)
    numbers = [f"{value:.3g}" for value in np.where(np.abs(centre) > 1e-3 * units, centre, 0.0)]
    place = numbers[0] if len(numbers) == 1 else f"({', '.join(numbers[:4])}{', …' * (len(numbers) > 4)})"
    if regime == Regime.FIXED_POINT:
        return f"fixed point {place}"
    return f"{f'period {period}' if regime == Regime.PERIODIC else regime.name.lower()}, mean {place}"


REGIMES = Recipe("regime", "Regime and period", ("regime", "period"), _regimes, ("survives",))
SURVIVORS = Recipe("survivors", "Surviving species", ("survives", "regime"), _survivors)
BASINS = Recipe("basins", "Basins of attraction", ("regime", "period", "minimum", "maximum", "mean"), _basins)
