"""Where to look for cycles: on a few lines across the window, and wherever the sweep's labels show one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sweep.analyses import find
from sweep.analyses.classes import Regime
from sweep.analyses.declaration import Batch
from sweep.analyses.integration import solver_for
from sweep.boundaries.continuation.window import Window
from sweep.datasets.description import settings_of
from sweep.datasets.grid import thinned
from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats, Ints

# Longer cycles mostly fill slivers, and each costs more than all the shorter ones. They are followed only if
# their period fills this share of the sweep.
_ALWAYS_FOLLOWED, LEAST_SHOWN = 8, 0.004
_LINES, _ON_A_LINE = 5, 12
_MOST_LABELS, _MOST_PATCHES = 2**16, 32
_FEWEST_SETS = 4


def has_orbits(window: Window) -> bool:
    return "regime" in window.ds or window.wraps


def _is_cycle(window: Window, regime: Ints) -> Mask:
    """A fixed point is the shortest cycle, where it is not among the equilibria."""
    at_rest = (regime == Regime.FIXED_POINT) & (window.wraps or window.is_forced)
    return np.asarray((regime == Regime.PERIODIC) | at_rest)


def periods_followed(window: Window) -> Ints:
    periods = _periods(window, _MOST_LABELS)[0]
    is_shown = np.bincount(periods.ravel(), minlength=1) > max(LEAST_SHOWN * periods.size, _FEWEST_SETS)
    return np.union1d(1 + np.arange(_ALWAYS_FOLLOWED), np.flatnonzero(is_shown[1:]) + 1)


def _periods(window: Window, most: int) -> tuple[Ints, list[Floats]]:
    """On the thinned grid, with 0 where there is no cycle, and that grid's knots."""
    ds = window.ds
    if "regime" not in ds or "period" not in ds or ds["regime"].ndim < len(window.dims):
        return np.zeros([0] * len(window.dims), int), window.knots
    knots = {
        f"knots {i}": (dim, own) for i, (dim, own) in enumerate(zip(window.dims, window.knots, strict=True))
    }
    ds = thinned(ds[["regime", "period"]].assign_coords(knots), most).transpose(*window.dims)
    regime, period = (
        ds[name].compute(scheduler="threads", num_workers=2).values for name in ("regime", "period")
    )
    periods = np.where(_is_cycle(window, regime), period, 0).astype(int)
    return periods, [ds[name].values for name in knots]


def _on_lines(knots: Sequence[Floats], axis: int) -> Floats:
    spans = [np.linspace(0, 1, _ON_A_LINE) if i == axis else own for i, own in enumerate(knots)]
    return np.reshape(np.meshgrid(*spans, indexing="ij"), (len(knots), -1))


def on_every_line(window: Window, axis: int) -> Floats:
    """Positions on the grid's lines along that axis: even ones, and the middle of each run of one period."""
    periods, knots = _periods(window, np.iinfo(np.int64).max)
    if not periods.size:
        return _on_lines(window.knots, axis)
    padded = np.pad(np.moveaxis(periods, axis, -1), [*[(0, 0)] * (periods.ndim - 1), (1, 1)])
    changes, inner = padded[..., 1:] != padded[..., :-1], padded[..., 1:-1] > 0
    *others, first = np.nonzero(inner & changes[..., :-1])
    others.insert(axis, (first + np.nonzero(inner & changes[..., 1:])[-1]) // 2)
    middles = np.array([own[index] for own, index in zip(knots, others, strict=True)])
    return np.hstack([middles, _on_lines(window.knots, axis)])


class Patches:
    """The parts of a plane that have one period, if they are at least `least` of it."""

    def __init__(self, window: Window, least: float, followed: Ints) -> None:
        from scipy.ndimage import binary_dilation, distance_transform_cdt, label

        (periods, self._knots), hearts, around = _periods(window, _MOST_LABELS), [], np.ones((3, 3))
        self._near = np.zeros((2 * followed[-1] + 1, *periods.shape), bool)
        self._rims = self._near.copy()
        for period in np.intersect1d(periods, followed):
            patches = label(periods == period, around)[0]
            areas, depth = (
                np.bincount(patches.ravel()),
                distance_transform_cdt(np.pad(patches > 0, 1))[1:-1, 1:-1],
            )
            large = [
                own for own in 1 + np.argsort(-areas[1:], kind="stable") if areas[own] >= least * periods.size
            ]
            self._near[period] = binary_dilation(np.isin(patches, large), around)
            self._rims[period] = self._near[period] & binary_dilation(periods != period, around)
            for patch in large[:_MOST_PATCHES]:
                i, j = np.unravel_index(((patches == patch) * depth).argmax(), periods.shape)
                hearts.append((-areas[patch], self._knots[0][i], self._knots[1][j]))
        self._hearts = np.reshape(sorted(hearts)[:_MOST_PATCHES], (-1, 3)).T[1:]

    def lines(self) -> tuple[Floats, Ints]:
        """Positions, with an axis to follow: the largest patches' hearts, and some across the plane."""
        parts = [
            np.hstack([self._hearts, _on_lines([np.linspace(0, 1, _LINES)] * 2, axis)]) for axis in (0, 1)
        ]
        return np.hstack(parts), np.repeat([[0, 1]], parts[0].shape[1], axis=1)

    def touch(self, position: Floats, period: Ints) -> Mask:
        """With no labels to go by, anywhere may."""
        return self._at(self._near, position, period)

    def end(self, position: Floats, period: Ints) -> Mask:
        return self._at(self._rims, position, period)

    def _at(self, flags: Mask, position: Floats, period: Ints) -> Mask:
        if not flags.size:
            return np.ones(len(period), bool)
        pairs = zip(position, self._knots, strict=True)
        cells = (np.rint(np.interp(own, knots, np.arange(len(knots)))).astype(int) for own, knots in pairs)
        return np.asarray(flags[(np.minimum(period, len(flags) - 1), *cells)])


def periodic_at(window: Window, position: Floats, followed: Ints) -> tuple[Ints, dict[str, Floats]]:
    """Which of those sets `fate` finds periodic, and its results for them, by (..., set)."""
    distinct, which = np.unique(position, axis=1, return_inverse=True)
    batch = Batch(np.ascontiguousarray(window.complete(distinct)))
    settings = settings_of(window.ds)
    if settings.t_max is None:
        # A limit of our own spares chaos its second look.
        settings = replace(
            settings, max_steps=settings.max_steps or solver_for(window.model, settings).max_steps
        )
    fates = find("fate").compute(window.model, settings, batch)
    chosen = np.flatnonzero((_is_cycle(window, fates["regime"]) & np.isin(fates["period"], followed))[which])
    return chosen, {name: values[which[chosen]].T for name, values in fates.items()}
