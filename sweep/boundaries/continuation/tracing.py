"""Every branch along one axis, or every curve on a plane, from the equilibria up through longer cycles."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sweep.boundaries.continuation import births, labels
from sweep.boundaries.continuation.correcting import corrected
from sweep.boundaries.continuation.indicators import eigenvalues_of, factors, on_the_face
from sweep.boundaries.continuation.lattice import Lattice
from sweep.boundaries.continuation.marching import MERGED, ON_THE_EDGE, OUT_OF_TIME, Limits
from sweep.boundaries.continuation.paths import Path, Stations, traced
from sweep.boundaries.continuation.points import Family, Points, Test, named
from sweep.boundaries.continuation.rest_family import Rests
from sweep.boundaries.continuation.seeds import Sources
from sweep.boundaries.continuation.shooting import MOST_PERIOD, Cycles
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.locating import Found
from sweep_kernels.bundles import Mask, joined, part
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.solving.equations import collapse_at

# No smooth test holds along these.
UNFOLLOWED = ("infinity", "other")
OF_CYCLES = {"fold": "cycle_fold", "flip": "cycle_flip", "neimark_sacker": "cycle_torus", "crossing": "other"}
# Enough for a cycle to break its symmetry, and then to double up to the longest period.
_MOST_WAVES = 6
# Cycles are followed across a plane from so many points of each curve on which they are born.
_BIRTHPLACES = 4
# Of a plane, and of a curve: a figure shows a patch this large, and a curve that touches one for this long.
_LEAST_SHOWN, _SHOWN_FOR = 0.004, 0.2


class Tracer:
    """Along the `moving` axes of a window. `left_out` counts, by kind, the seeds that led nowhere.

    Within a limit of `seconds`, a plane's cycles are followed only where they bound what its labels show.
    """

    def __init__(self, window: Window, moving: Sequence[int], seconds: float = math.inf) -> None:
        self.window, self.moving, self._deadline = window, list(moving), time.monotonic() + seconds
        self._only_shown = seconds < math.inf and len(moving) == 2
        self.left_out, self._was_cut = Counter[str](), False

    @property
    def is_incomplete(self) -> bool:
        return self._was_cut or self.is_out_of_time

    @property
    def is_out_of_time(self) -> bool:
        return time.monotonic() > self._deadline

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.window, self.moving)

    @cached_property
    def surveyed(self) -> Found | None:
        return self.lattice.bifurcations()

    @cached_property
    def rests(self) -> Rests:
        return Rests(self.window, *self.lattice.sizes())

    def _axes(self, count: int) -> Ints:
        return np.tile(np.array(self.moving)[:, None], count)

    def branches_of_equilibria(self) -> list[Path]:
        position, states, hyperbolic = self.lattice.equilibria()
        if not (count := len(hyperbolic)):
            return []
        guesses = self.rests.seeds(states, position, self._axes(count), named(count))
        values = eigenvalues_of(self.rests.matrix(guesses), self.rests.discrete)
        # A line of equilibria is no branch, though a centre is.
        least = np.abs(factors(values, Test.STEADY, self.rests.discrete)).min(axis=0)
        noise = self.rests.rounding(guesses, np.ones(count, bool), values, values)
        sound, seeds = corrected(self.rests, part(guesses, hyperbolic | (least > 1e5 * noise)))
        paths = traced(self.rests, part(seeds, sound), [], Limits(self._deadline))[0]
        is_feasible = ~(self.window.model.nonnegative & (states < 0).any(axis=0))
        if (hyperbolic & is_feasible & (self._is_on_a_switch(position, states) | (not paths))).any():
            self.left_out["equilibria"] += 1
        return paths

    def _is_on_a_switch(self, position: Floats, states: Floats) -> Mask:
        """An equilibrium of the sliding flow is no root of the equations, so it cannot be followed."""
        inputs, free = self.window.inputs, self.window.free(position)
        point, parameters = inputs.narrowed(states.T, free).T, inputs.parameters(free).T
        collapse = collapse_at(inputs.system, point, parameters, np.zeros(len(free)))
        return np.zeros(len(free), bool) if collapse is None else np.asarray(collapse.any(axis=(0, 1)))

    def curves_of_equilibria(self) -> list[Path]:
        if self.surveyed is None or not (chosen := ~np.isin(self.surveyed["kind"], UNFOLLOWED)).any():
            return []
        states, position, kinds = (self.surveyed[name][chosen].T for name in ("state", "place", "kind"))
        guesses = self.rests.seeds(states, position, self._axes(len(kinds)), kinds)
        crossing = np.isin(kinds, ("transcritical", "pitchfork"))
        return self._curves(self.rests, guesses._replace(matrix=self.rests.matrix(guesses)), crossing, [])

    def _curves(self, family: Family, guesses: Points, crossing: Mask, known: list[Path]) -> list[Path]:
        if not guesses.size:
            return []
        tests = np.where(crossing & ~is_invasion(family, guesses), Test.CROSSING, guesses.setting.test)
        sound, seeds = corrected(family, guesses._replace(setting=guesses.setting._replace(test=tests)))
        paths, failed = traced(family, part(seeds, sound), known, Limits(self._deadline))
        found = {path.stations.points.setting.kind[0] for path in (*known, *paths)}
        # One seed among many may be on a degenerate point, and so may all that are on the edge.
        stray = part(guesses, ~sound & ~np.isin(guesses.setting.kind, list(found)))
        for own in (failed, stray):
            self.left_out.update(own.setting.kind[~own.are_near_the_edge(ON_THE_EDGE)])
        return paths

    def branches_of_cycles(self, births_: Found | None) -> list[Path]:
        """On every line of the grid. `births_` has the bifurcations of equilibria on those lines."""
        [axis] = self.moving
        position = labels.on_every_line(self.window, axis) if labels.has_orbits(self.window) else None
        sources = Sources(self.window)
        if position is not None:
            sources.add_fates(position, self._axes(position.shape[1]))
        if births_ is not None:
            count = len(births_["kind"])
            sources.add_births(births_["place"].T, self._axes(count), births_["state"].T, births_["kind"])
        return [path for wave in self._waves(sources, 1.0) for path in wave]

    def curves_of_cycles(self, curves: Sequence[Path]) -> list[Path]:
        """`curves` are those of the equilibria."""
        sources, found = Sources(self.window), list[Path]()
        if labels.has_orbits(self.window) and not self.is_out_of_time:
            sources.add_fates(*self.patches.lines())
        for own in (_birthplaces(path.stations) for path in curves if not self._only_shown):
            for axis in self.moving:
                axes = np.full((1, own.points.size), axis)
                sources.add_births(own.points.position, axes, own.look.low, own.points.setting.kind)
        if self.is_out_of_time or (cycles := sources.cycles) is None:
            return []
        waiting = [self._from_bautin_points(cycles, curves)] if curves else []
        for wave in self._waves(sources, 0.5):
            waiting += [self._as_curves(own) for own in _events(wave, tuple(OF_CYCLES))]
            if (guesses := births.gathered(waiting)) is not None:
                guesses = part(guesses, self._is_wanted(guesses))
                found += self._curves(cycles, guesses, guesses.setting.kind == "other", found)
            waiting = []
        whole = (path for path in found if OUT_OF_TIME not in path.ends)
        return [path for path in whole if self._is_wanted(path.stations.points).mean() >= _SHOWN_FOR]

    @cached_property
    def patches(self) -> labels.Patches:
        return labels.Patches(self.window, _LEAST_SHOWN * self._only_shown)

    def _is_wanted(self, points: Points) -> Mask:
        if not self._only_shown:
            return np.ones(points.size, bool)
        position, period = points.position, points.setting.period
        doubles = (points.setting.kind == "cycle_flip") & self.patches.touch(position, 2 * period)
        return np.asarray(self.patches.touch(position, period) | doubles)

    def _from_bautin_points(self, cycles: Cycles, curves: Sequence[Path]) -> Points:
        stations = joined([path.stations for path in curves])
        own = part(stations, (stations.event == "bautin") & (not cycles.problem.clocked))
        if not own.points.size:
            return own.points
        return births.from_hopf_points(cycles, own.points.position, self._axes(own.points.size), own.look.low)

    def _as_curves(self, events: Stations) -> Points:
        kinds = np.array([OF_CYCLES[name] for name in events.event], object)
        points = events.points.along(self._axes(len(kinds)), kind=kinds, test=events.test)
        return points._replace(matrix=events.points.matrix)

    def _waves(self, sources: Sources, share_of_time: float) -> Iterator[list[Path]]:
        """Branches of cycles. Each wave's bifurcations seed the next."""
        if self.is_out_of_time or (cycles := sources.cycles) is None:
            return
        (newborn, grown), known = sources.seeds(cycles), list[Path]()
        for _ in range(_MOST_WAVES):
            if self.is_out_of_time or (seeds := births.gathered(newborn + grown)) is None:
                return
            now, wanted = time.monotonic(), self._is_wanted(seeds)
            limits = Limits(now + share_of_time * (self._deadline - now), self._only_shown)
            young = int(wanted[: sum(own.size for own in newborn)].sum())
            wave = traced(cycles, part(seeds, wanted), known, limits, young)[0]
            self._was_cut |= any(OUT_OF_TIME in path.ends for path in wave)
            yield wave
            known += wave
            flips = (own.points for own in _events(wave, ("flip",)))
            short = (part(own, 2 * own.setting.period <= MOST_PERIOD) for own in flips)
            newborn = [births.doubled(cycles, own)[1] for own in short if own.size]
            crossings = (own.points for own in _events(wave, ("crossing",)))
            forks = (part(own, ~is_invasion(cycles, own)) for own in crossings)
            grown = [births.crossed(cycles, own) for own in forks if own.size]
            grown += [births.halved(cycles, own) for own in _merged(cycles, wave)]


def is_invasion(family: Family, points: Points) -> Mask:
    """Whether the eigenvalue at rest is an absent species'. On its own face the solution is regular."""
    absent, present = (
        np.abs(eigenvalues_of(on_the_face(family, points, wanted), family.discrete) - family.discrete).min(
            axis=0
        )
        for wanted in (False, True)
    )
    return np.asarray(absent <= present)


def _birthplaces(stations: Stations) -> Stations:
    plain = np.flatnonzero(stations.event == "")
    way = np.cumsum(
        np.abs(np.diff(stations.points.place[:, plain], prepend=stations.points.place[:, :1])).sum(0)
    )
    picks = np.searchsorted(way, np.linspace(0, way[-1], _BIRTHPLACES)).clip(max=len(plain) - 1)
    return part(stations, plain[np.unique(picks)])


def _events(paths: Sequence[Path], names: tuple[str, ...]) -> list[Stations]:
    """All in one bundle, or none."""
    found = [part(path.stations, np.isin(path.stations.event, names)) for path in paths]
    return [joined(found)] if any(len(own.event) for own in found) else []


def _merged(cycles: Cycles, paths: Sequence[Path]) -> list[Points]:
    """The ends that halve their period. A map's fixed points are equilibria, and not cycles."""
    least = (
        4
        if cycles.problem.system.is_map and cycles.problem.system.autonomous and not cycles.window.wraps
        else 2
    )
    ends = [
        part(path.stations.points, np.array([place]))
        for path in paths
        for place, end in zip((0, len(path.stations.event) - 1), path.ends, strict=True)
        if end == MERGED
        and (period := path.stations.points.setting.period[place]) % 2 == 0
        and period >= least
    ]
    return [joined(ends)] if ends else []
