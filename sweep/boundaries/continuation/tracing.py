"""Every branch along one axis, or every curve on a plane, from the equilibria up through longer cycles."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sweep.boundaries.continuation import births, labels
from sweep.boundaries.continuation.budget import Budget
from sweep.boundaries.continuation.correcting import corrected
from sweep.boundaries.continuation.homoclinics import Homoclinics, can_have_homoclinics
from sweep.boundaries.continuation.indicators import eigenvalues_of, factors, on_the_face, others_attract
from sweep.boundaries.continuation.lattice import Lattice
from sweep.boundaries.continuation.marching import (
    INFINITE_PERIOD,
    LOST,
    MERGED,
    ON_THE_EDGE,
    UNFINISHED,
    Limits,
)
from sweep.boundaries.continuation.paths import Path, Stations, traced
from sweep.boundaries.continuation.points import Family, Points, Test, named
from sweep.boundaries.continuation.rest_family import Rests
from sweep.boundaries.continuation.seeds import Sources
from sweep.boundaries.continuation.shooting import MOST_GROWTH, Cycles
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.locating import Found
from sweep_kernels.bundles import Mask, joined, part
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.solving.equations import collapse_at

# An unstable cycle may stretch by about 1e5 between two nodes. A canard needs the most.
_NODES = (8, 32, 128)
# No smooth test holds along these.
UNFOLLOWED = ("infinity", "other")
OF_CYCLES = {"fold": "cycle_fold", "flip": "cycle_flip", "neimark_sacker": "cycle_torus", "crossing": "other"}
# Enough for a cycle to break its symmetry, and then to double up to the longest period.
_MOST_WAVES = 6
# Cycles are followed across a plane from so many points of each curve on which they are born.
_BIRTHPLACES = 4
# And from so far, of the window, beyond a Bogdanov-Takens point, whose homoclinic curve may be short.
_FROM_THE_TIP = np.array([0.002, 0.01, 0.05])
# Of what is left of a budget: the most that solutions which are not stable may take.
_UNSEEN = 0.3
# A figure shows a curve that touches one of its patches for this share of its length.
_SHOWN_FOR = 0.2


class Tracer:
    """Along the `moving` axes of a window. `left_out` counts, by kind, the seeds that led nowhere.

    Within a limit of `work`, what is stable goes first, and a plane's cycles are followed only where they
    bound what its labels show.
    """

    def __init__(self, window: Window, moving: Sequence[int], work: float = math.inf) -> None:
        self.window, self.moving, self._budget = window, list(moving), Budget(work)
        self._only_shown = work < math.inf and len(moving) == 2
        self.left_out, self._was_cut = Counter[str](), False

    @property
    def is_incomplete(self) -> bool:
        return self._was_cut or self._budget.is_spent

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(self.window, self.moving)

    @cached_property
    def surveyed(self) -> Found | None:
        return self.lattice.bifurcations()

    @cached_property
    def rests(self) -> Rests:
        return Rests(self.window, *self.lattice.sizes())

    @cached_property
    def periods(self) -> Ints:
        return labels.periods_followed(self.window)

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
        paths = self._traced(self.rests, part(seeds, sound))[0]
        is_feasible = ~(self.window.model.nonnegative & (states < 0).any(axis=0))
        if (hyperbolic & is_feasible & (self._is_on_a_switch(position, states) | (not paths))).any():
            self.left_out["equilibria"] += 1
        return paths

    def _traced(self, family: Family, seeds: Points) -> tuple[list[Path], Points]:
        if self._budget.left == math.inf or not seeds.size:
            return traced(family, seeds, [], Limits(self._budget))
        stable = others_attract(family, seeds, seeds.setting.test)
        first, failed = traced(family, part(seeds, stable), [], Limits(self._budget))
        later, left = traced(
            family, part(seeds, ~stable), first, Limits(spare := self._budget.share(_UNSEEN))
        )
        self._was_cut |= spare.is_spent
        return first + later, joined([failed, left])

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
        return self._curves(self.rests, guesses._replace(matrix=self.rests.matrix(guesses)), crossing)

    def _curves(self, family: Family, guesses: Points, crossing: Mask) -> list[Path]:
        if not guesses.size:
            return []
        tests = np.where(crossing & ~is_invasion(family, guesses), Test.CROSSING, guesses.setting.test)
        sound, seeds = corrected(family, guesses._replace(setting=guesses.setting._replace(test=tests)))
        paths, failed = self._traced(family, part(seeds, sound))
        found = {path.stations.points.setting.kind[0] for path in paths}
        # One seed among many may be on a degenerate point, and so may all that are on the edge.
        stray = part(guesses, ~sound & ~np.isin(guesses.setting.kind, list(found)))
        for own in (failed, stray):
            self.left_out.update(own.setting.kind[~own.are_near_the_edge(ON_THE_EDGE)])
        return paths

    def branches_of_cycles(self, births_: Found | None) -> list[Path]:
        """On every line of the grid. `births_` has the bifurcations of equilibria on those lines."""
        [axis] = self.moving
        position = labels.on_every_line(self.window, axis) if labels.has_orbits(self.window) else None
        sources = Sources(self.window, self.periods)
        if position is not None:
            sources.add_fates(position, self._axes(position.shape[1]))
        if births_ is not None:
            count = len(births_["kind"])
            sources.add_births(births_["place"].T, self._axes(count), births_["state"].T, births_["kind"])
        return self._branches(sources, 1.0)

    def _branches(self, sources: Sources, share: float) -> list[Path]:
        """Along a line, all are followed again with more nodes, while that saves one that was lost."""
        found = list[Path]()
        for nodes in _NODES if len(self.moving) == 1 else _NODES[:1]:
            if self._budget.is_spent or (cycles := sources.cycles(nodes)) is None:
                break
            again = [path for wave in self._waves(sources, cycles, share) for path in wave]
            if found and (self._was_cut or len(_ends(again, LOST)) >= len(_ends(found, LOST))):
                break
            found, lost = again, _at_ends(again, LOST)
            if cycles.nodes == 1 or lost is None or not (cycles.growth_of_legs(lost) > MOST_GROWTH).any():
                break
        return found

    def curves_of_cycles(self, curves: Sequence[Path]) -> list[Path]:
        """`curves` are those of the equilibria."""
        sources, found = Sources(self.window, self.periods), list[Path]()
        if labels.has_orbits(self.window) and not self._budget.is_spent:
            sources.add_fates(*self.patches.lines())
        for own in (_birthplaces(path, _BIRTHPLACES * (not self._only_shown)) for path in curves):
            for axis in self.moving:
                axes = np.full((1, own.size), axis)
                sources.add_births(own.position, axes, self.rests.look(own).low, own.setting.kind)
        branches = self._branches(sources, 0.5)
        cycles = branches[0].family if branches else sources.cycles(_NODES[0])
        if not isinstance(cycles, Cycles):
            return []
        seeds = [self._from_bautin_points(cycles, curves)] if curves else []
        seeds += [self._as_curves(own) for own in _events(branches, tuple(OF_CYCLES))]
        if (guesses := births.gathered(seeds)) is not None:
            guesses = part(guesses, self._is_wanted(guesses))
            found = self._curves(cycles, guesses, guesses.setting.kind == "other")
        shown = [path for path in found if self._is_wanted(path.stations.points).mean() >= _SHOWN_FOR]
        return shown + self._homoclinic_curves(cycles, branches)

    def _homoclinic_curves(self, cycles: Cycles, branches: Sequence[Path]) -> list[Path]:
        if (points := _at_ends(branches, INFINITE_PERIOD, LOST)) is None or not can_have_homoclinics(cycles):
            return []
        family = Homoclinics(cycles)
        sound, seeds = corrected(family, family.from_cycles(cycles, points.along(self._axes(points.size)))[1])
        return traced(family, part(seeds, sound), [], Limits(self._budget))[0]

    @cached_property
    def patches(self) -> labels.Patches:
        return labels.Patches(self.window, labels.LEAST_SHOWN * self._only_shown, self.periods)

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
        return points._replace(matrix=events.points.matrix, error=events.points.error)

    def _waves(self, sources: Sources, cycles: Cycles, share: float) -> Iterator[list[Path]]:
        """Branches of cycles. Each wave's bifurcations seed the next."""
        (newborn, grown), known = sources.seeds(cycles), list[Path]()
        for number in range(_MOST_WAVES):
            if self._budget.is_spent or (seeds := births.gathered(newborn + grown)) is None:
                return
            wanted, limits = self._is_wanted(seeds), Limits(self._budget.share(share), self._only_shown)
            # A figure's first newborn are from Bogdanov-Takens points, and lead to their homoclinic curves.
            wanted[: sum(own.size for own in newborn) * (number == 0)] = True
            young = int(wanted[: sum(own.size for own in newborn)].sum())
            wave = traced(cycles, part(seeds, wanted), known, limits, young)[0]
            self._was_cut |= any(UNFINISHED in path.ends for path in wave)
            yield wave
            known += wave
            flips = (own.points for own in _events(wave, ("flip",)))
            short = (part(own, np.isin(2 * own.setting.period, self.periods)) for own in flips)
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


def _birthplaces(path: Path, count: int) -> Points:
    stations = path.stations
    points, plain = stations.points, np.flatnonzero(stations.event == "")
    way = np.cumsum(np.abs(np.diff(points.place, prepend=points.place[:, :1])).sum(0))
    picks = np.searchsorted(way[plain], np.linspace(0, way[-1], count)).clip(max=len(plain) - 1)
    found = [part(points, plain[np.unique(picks)])]
    for end, goals in ((0, _FROM_THE_TIP), (-1, way[-1] - _FROM_THE_TIP)):
        if stations.event[end] == "bogdanov_takens" and points.setting.kind[end] == "hopf":
            near = part(points, np.searchsorted(way, goals).clip(max=len(way) - 1))
            guesses = near._replace(u=np.array([np.interp(goals, way, own) for own in points.u]))
            sound, own = corrected(path.family, guesses)
            found.append(part(own, sound & (goals > 0) & (goals < way[-1])))
    return joined(found)


def _events(paths: Sequence[Path], names: tuple[str, ...]) -> list[Stations]:
    """All in one bundle, or none."""
    found = [part(path.stations, np.isin(path.stations.event, names)) for path in paths]
    return [joined(found)] if any(len(own.event) for own in found) else []


def _ends(paths: Sequence[Path], *reasons: str) -> list[tuple[Path, int]]:
    """Each with its station."""
    places = ((path, (0, len(path.stations.event) - 1)) for path in paths)
    return [
        (path, place)
        for path, own in places
        for place, end in zip(own, path.ends, strict=True)
        if end in reasons
    ]


def _at_ends(paths: Sequence[Path], *reasons: str) -> Points | None:
    return births.gathered(
        [part(path.stations.points, np.array([place])) for path, place in _ends(paths, *reasons)]
    )


def _merged(cycles: Cycles, paths: Sequence[Path]) -> list[Points]:
    """The ends that halve their period. A map's fixed points are equilibria, and not cycles."""
    least = (
        4
        if cycles.problem.system.is_map and cycles.problem.system.autonomous and not cycles.window.wraps
        else 2
    )
    ends = [
        part(path.stations.points, np.array([place]))
        for path, place in _ends(paths, MERGED)
        if (period := path.stations.points.setting.period[place]) % 2 == 0 and period >= least
    ]
    return [joined(ends)] if ends else []
