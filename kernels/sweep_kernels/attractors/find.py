"""The census: orbits start in waves, and each is counted for a known attractor or labelled by `fate`."""

import itertools
from typing import NamedTuple

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.attractors.identity import (
    SHARES_OF_THE_WAIT,
    Attractors,
    are_bound_for,
    are_the_same,
    attractors_of,
)
from sweep_kernels.attractors.region import (
    Region,
    chosen_region,
    keeps_sign,
    onto_conserved_levels,
    short_of_events,
)
from sweep_kernels.attractors.scene import Scene, Study
from sweep_kernels.bundles import Mask, in_slices, joined, part, put
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate.find import find_fates
from sweep_kernels.fate.results import CHAOTIC, FIXED_POINT, HETEROCLINIC, PERIODIC, Fates, blank_fates
from sweep_kernels.stepping.integrations import CancelledError
from sweep_kernels.stepping.recheck import ends_by_itself

# After so many starts. The first waves find the large attractors, for which the last need only be watched.
_WAVES = (2, 8)
# An attractor is watched for once so many orbits have led to it. In a conservative system none ever has.
_WELL_KNOWN = 2
# Of the way to the first start. From there an equilibrium must attract in directions off its face too.
_OFF_THE_EQUILIBRIUM = 1e-7
_MOST_NUMBERS = 2**18


class Leads(NamedTuple):
    """A bundle of equilibria, by (equilibrium, state, set), and NaN where there are no more."""

    stable: Floats
    unstable: Floats


class Census(NamedTuple):
    """A bundle. `attractors` and `hits` have a slot before their other axes, and the most hits come first.

    `hits`, `diverged` and `undecided` count starts.
    """

    distinct: Ints
    diverged: Ints
    undecided: Ints
    hits: Ints
    attractors: Attractors
    region: Region


class _Ledger(NamedTuple):
    """The attractors so far. The one of rank r in set s has the place r * sets + s.

    `orbits` counts all that led to each, and `hits` those from the region's starts.
    """

    attractors: Attractors
    orbits: Ints
    hits: Ints
    distinct: Ints
    diverged: Ints


def find_attractors(
    study: Study, inputs: Floats, leads: Leads, unit: Floats, region: Region | None, slots: int
) -> Census | None:
    """`unit` has the starts in the unit box, by (state, start). None if it was cancelled."""
    room = unit.shape[1] + len(leads.stable) + 1
    try:
        with np.errstate(all="ignore"):
            parts = [
                _census(
                    study,
                    study.scene(part(inputs, subset)),
                    part(leads, subset),
                    unit,
                    region and part(region, subset),
                    slots,
                )
                for subset in in_slices(inputs.shape[1], _MOST_NUMBERS // (room * study.size))
            ]
    except CancelledError:
        return None
    return joined(parts)


def _census(
    study: Study, scene: Scene, leads: Leads, unit: Floats, given: Region | None, slots: int
) -> Census:
    sets, initial, starts = len(scene.forcing_period), scene.inputs[: study.size], unit.shape[1]
    pilots = _fates(study, scene, initial)
    region = given or chosen_region(
        study, scene, np.concatenate([_extent(pilots), leads.stable]), leads.unstable
    )
    span = np.maximum(-region.low, region.high)

    def points(wave: slice) -> tuple[Ints, Floats]:
        owners = np.tile(np.arange(sets), len(range(starts)[wave]))
        box = part(region, owners)
        found = box.low + (box.high - box.low) * np.repeat(unit[:, wave], sets, axis=1)
        scenes = part(scene, owners)
        return owners, found if given else short_of_events(
            study, scenes, onto_conserved_levels(study, scenes, box, found)
        )

    ledger = _new_ledger(study, scene, max(starts + len(leads.stable) + 1, slots))
    ranks, owners = np.nonzero(~np.isnan(leads.stable[:, 0]))
    equilibria = leads.stable[ranks, :, owners].T
    equilibria = equilibria + _OFF_THE_EQUILIBRIUM * (part(points(slice(1))[1], owners) - equilibria)
    _enter(study, scene, ledger, span, owners, _fates(study, part(scene, owners), equilibria), counts=False)
    # With a species missing, the initial state may lead to something that the species could invade.
    missing = (initial == 0) & keeps_sign(study, scene) & (region.high > region.low)
    whole = np.flatnonzero(~missing.any(axis=0))
    _enter(study, scene, ledger, span, whole, part(pilots, whole), counts=False)
    for first, end in itertools.pairwise((0, *_WAVES, max(starts, *_WAVES))):
        owners, states = points(slice(first, end))
        left = ~_count_those_bound(study, scene, ledger, owners, states)
        fates = _fates(study, part(scene, owners[left]), part(states, left))
        _enter(study, scene, ledger, span, owners[left], fates, counts=True)
    return _ranked(ledger, starts, slots, region)


def _fates(study: Study, scene: Scene, states: Floats) -> Fates:
    problem = study.problem
    found = find_fates(
        study.written, problem.solver, problem.max_period, study.started_at(scene, states), problem.cancel
    )
    if problem.cancel[0]:
        raise CancelledError
    return Fates(*(field.T for field in found))  # type: ignore[arg-type]


def _is_an_attractor(fates: Fates) -> Mask:
    """An orbit that starts exactly on a repeller stays there, and has its label."""
    repels = (fates.regime <= PERIODIC) & (fates.lyapunov * fates.stop_time > limits.NEUTRAL_FLOW)
    return np.asarray(
        ((fates.regime >= FIXED_POINT) & (fates.regime <= CHAOTIC) & ~repels) | (fates.regime == HETEROCLINIC)
    )


def _extent(fates: Fates) -> Floats:
    """Of wherever the orbits went, unless that was away."""
    stays = ~ends_by_itself(fates.regime)
    return np.where(stays, [fates.minimum, fates.maximum], np.nan)


def _new_ledger(study: Study, scene: Scene, room: int) -> _Ledger:
    sets = len(scene.forcing_period)
    blank = attractors_of(study, scene, blank_fates(study.size, sets), np.ones((study.size, sets)))
    orbits, hits = np.zeros((2, room * sets), np.int64)
    distinct, diverged = np.zeros((2, sets), np.int64)
    return _Ledger(joined([blank] * room), orbits, hits, distinct, diverged)


def _count_those_bound(study: Study, scene: Scene, ledger: _Ledger, owners: Ints, states: Floats) -> Mask:
    """Which of these orbits reach a well-known attractor of their set. They are counted for it."""
    bound, starts = np.zeros(len(owners), bool), study.reduced_states(part(scene, owners), states)
    for share, rank in itertools.product(SHARES_OF_THE_WAIT, range(ledger.distinct.max())):
        places = rank * len(ledger.distinct) + owners
        if (asked := ~bound & (ledger.orbits[places] >= _WELL_KNOWN)).any():
            theirs = part(ledger.attractors, places[asked])
            bound[asked], starts[:, asked] = are_bound_for(
                study.problem, part(scene, owners[asked]), theirs, part(starts, asked), share
            )
            np.add.at(ledger.hits, places[asked & bound], 1)
    return bound


def _enter(
    study: Study, scene: Scene, ledger: _Ledger, span: Floats, owners: Ints, fates: Fates, counts: bool
) -> None:
    """Match each orbit with its set's attractors in turn. The first that is left over founds the next."""
    np.add.at(ledger.diverged, owners[ends_by_itself(fates.regime)], int(counts))
    arrived = _is_an_attractor(fates)
    owners, fates = owners[arrived], part(fates, arrived)
    found = attractors_of(study, part(scene, owners), fates, part(span, owners))
    for rank in itertools.count():
        if not len(owners):
            return
        places, firsts = rank * len(ledger.distinct) + owners, np.unique(owners, return_index=True)[1]
        founders = firsts[ledger.distinct[owners[firsts]] == rank]
        put(ledger.attractors, places[founders], part(found, founders))
        ledger.distinct[owners[founders]] += 1
        same = are_the_same(study.problem, part(scene, owners), ledger.attractors, places, found)
        same[founders] = True
        np.add.at(ledger.orbits, places[same], 1)
        np.add.at(ledger.hits, places[same], int(counts))
        owners, found = owners[~same], part(found, ~same)


def _ranked(ledger: _Ledger, starts: int, slots: int, region: Region) -> Census:
    sets = len(ledger.distinct)
    hits = ledger.hits.reshape(-1, sets)
    places = np.argsort(-hits, axis=0, kind="stable")[:slots] * sets + np.arange(sets)
    listed = Attractors(*(np.moveaxis(field, -2, 0) for field in part(ledger.attractors, places)))  # type: ignore[arg-type]
    undecided = starts - hits.sum(axis=0) - ledger.diverged
    return Census(ledger.distinct, ledger.diverged, undecided, ledger.hits[places], listed, region)
