"""The loop: follow the orbits for twice as long as before, examine them, and keep those with no verdict."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, in_slices, joined, part, put
from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.follow import follow
from sweep_kernels.fate.heteroclinic import find_heteroclinic, has_rare_species
from sweep_kernels.fate.history import stretching
from sweep_kernels.fate.irregular import judge
from sweep_kernels.fate.mishaps import find_mishaps, find_runaways
from sweep_kernels.fate.orbits import Orbits
from sweep_kernels.fate.outlook import outlook
from sweep_kernels.fate.results import CHAOTIC, FIXED_POINT, NO, UNDECIDED, UNSURE, YES, Fates, Verdicts
from sweep_kernels.fate.settling import settling
from sweep_kernels.solving.frame import Rig
from sweep_kernels.solving.trips import LAST_TIME
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.effort import is_hopeless
from sweep_kernels.stepping.flights import Legs
from sweep_kernels.stepping.underflow import TOO_SMALL

# No leg is shorter. A map's last a multiple of this many steps, which it takes in one leap.
_UNIT = limits.EARLY
_LEGS = limits.WINDOW // 2
# A map's iterations cost less than its examination, and by this many most orbits have converged.
_FIRST_LOOK_AT_A_MAP = 192
# Before these steps, a trip would seldom reach the next saddle.
_FIRST_HOPS = 1000
# States in all, in a slice of the batch whose arrays stay in the processor's cache.
_CACHED_NUMBERS = 48_000


class Round(NamedTuple):
    """It ends after so many `steps` in all. From the first that `judges`, chaos and tori are named too."""

    steps: float
    legs: Legs
    has_tangent: bool
    judges: bool
    is_final: bool


def rounds_for(rig: Rig) -> Iterator[Round]:
    system, solver = rig.system, rig.solver
    length = solver.t_max if system.is_map and solver.t_max < math.inf else solver.step_limit(system)
    is_planned, budget, done = system.is_map or solver.t_max == math.inf, length * solver.patience, 0.0
    for end in _ends(system.is_map, length) if is_planned else (_UNIT * 2.0**k for k in itertools.count()):
        end = min(_UNIT * round(end / _UNIT) if end < length else end, budget)
        if end > done:
            # Only the last three quarters of a run are judged.
            is_judged = not is_planned or end > 0.3 * length
            count = _LEGS * round(math.log2(end / max(done, end / 4))) if is_judged else 2
            steps = math.ceil((end - done) / max(count, 1))
            steps = _UNIT * max(1, round(steps / _UNIT)) if system.is_map else max(steps, _UNIT)
            legs = Legs(math.ceil((end - done) / steps), steps=steps)
            yield Round(end, legs, is_judged, is_planned and end >= length, end >= budget)
            done = end


def _ends(is_map: bool, length: float) -> Iterator[float]:
    """Of the rounds, for a run of that many steps and its second look. A map's are fewer, and start later."""
    factor, shortest = (4, _FIRST_LOOK_AT_A_MAP) if is_map else (2, 2 * _UNIT)
    earlier = int(math.log(max(length / shortest, factor), factor))
    if not is_map or earlier < 2:
        yield _UNIT
    yield from (length / factor**k for k in range(earlier, 0, -1))
    yield from (length * 2.0**k for k in itertools.count())


def label(rig: Rig, orbits: Orbits, fates: Fates) -> None:
    """Fill `fates` at the orbits' places."""
    for this in rounds_for(rig):
        slices = list(in_slices(len(orbits.sets), _CACHED_NUMBERS // rig.size))
        left = [_one_round(rig, part(orbits, own), this, fates) for own in slices]
        if not any(len(own.sets) for own in left):
            return
        orbits = joined(left)


def _one_round(rig: Rig, orbits: Orbits, this: Round, fates: Fates) -> Orbits:
    orbits = follow(rig, orbits, rig.solver.t_max, this.steps, this.legs, this.has_tangent)
    orbits = conclude(rig, orbits, [find_mishaps(rig, orbits)], fates)
    if not len(orbits.sets) or (
        rig.system.is_map and this.steps <= _UNIT and not _is_final(rig, orbits, this).any()
    ):
        return orbits
    orbits = conclude(rig, orbits, [find_runaways(rig, orbits)], fates)
    return conclude(rig, orbits, list(_examined(rig, orbits, this)), fates) if len(orbits.sets) else orbits


def _is_final(rig: Rig, orbits: Orbits, this: Round) -> Mask:
    return this.is_final | (orbits.time >= min(rig.solver.t_max, LAST_TIME)) | _is_hopeless(rig, orbits, this)


def _examined(rig: Rig, orbits: Orbits, this: Round) -> Iterator[Verdicts]:
    is_final, history = _is_final(rig, orbits, this), orbits.history
    gained = stretching(history, this.legs.most) if this.has_tangent else np.full_like(orbits.time, np.nan)
    lately = orbits._replace(history=history.last_two()), gained, is_final | this.judges
    found = settling(rig, *lately, np.full_like(gained, this.steps))
    np.copyto(orbits.lane.tangent, 0.0, where=found.held)
    sets = np.flatnonzero(~(left := found.attractor.regime == UNDECIDED))
    yield Verdicts(sets, *part(found.attractor, sets), final_time=found.time[sets])
    may_hop = left & (is_final | (this.steps >= _FIRST_HOPS))
    if may_hop.any() and (asked := may_hop & has_rare_species(rig, orbits)).any():
        rings = find_heteroclinic(rig, part(orbits, asked), outlook(rig, *part(lately, asked)))
        yield (rings := rings._replace(sets=np.flatnonzero(asked)[rings.sets]))
        left[rings.sets] = False
    if (asked := left & lately[2]).any():
        judged = judge(rig, orbits, gained, found.recurrence, is_final, asked)
        _, attractor, *rest = part(judged, sets := np.flatnonzero(judged.done))
        verdicts = Verdicts(sets, *attractor, **dict(zip(judged._fields[2:], rest, strict=True)))
        yield _unless_out_of_steps(rig, orbits, verdicts)


def _is_hopeless(rig: Rig, orbits: Orbits, this: Round) -> Mask | bool:
    solver = rig.solver
    if solver.t_max == math.inf or solver.step_limit(rig.system) == math.inf:
        return False
    needed = (solver.t_max - orbits.time) / orbits.history.duration[0] * this.legs.steps
    return is_hopeless(needed, this.steps, solver.max_steps)


def _unless_out_of_steps(rig: Rig, orbits: Orbits, verdicts: Verdicts) -> Verdicts:
    """An orbit with no label has failed, if it never got to the `t_max` that was asked for."""
    short = (verdicts.regime == UNDECIDED) & (orbits.time[verdicts.sets] < min(rig.solver.t_max, LAST_TIME))
    if rig.solver.t_max == math.inf or not short.any():
        return verdicts
    names = ("minimum", "maximum", "mean", "drift", "lyapunov")
    return verdicts._replace(
        regime=np.where(short, at.FAILED, verdicts.regime),
        limit=np.where(short, at.MAX_STEPS_LIMIT, verdicts.limit),
        **{name: np.where(short, np.nan, getattr(verdicts, name)) for name in names},
    )


def conclude(rig: Rig, orbits: Orbits, verdicts: list[Verdicts], fates: Fates) -> Orbits:
    """Write the verdicts into `fates`, and return the orbits that have none."""
    open_ = np.ones(len(orbits.sets), bool)
    for own in (own for own in verdicts if len(own.sets)):
        open_[own.sets], peak = False, part(orbits.lane.peak, own.sets)
        found = Fates(
            *own[1:-3],  # type: ignore[arg-type]
            stop_time=orbits.time[own.sets] if own.stop_time is None else own.stop_time,
            final_time=orbits.time[own.sets] if own.final_time is None else own.final_time,
            survives=_survivors(rig, own, peak),
            rough=orbits.was_rough[own.sets],
            peak=peak,
            steps=orbits.lane.steps[own.sets],
        )
        low, high = (np.where(end == TOO_SMALL, 0.0, end) for end in (found.minimum, found.maximum))
        put(fates, orbits.sets[own.sets], found._replace(minimum=low, maximum=high))
    return part(orbits, open_)


def _survivors(rig: Rig, verdicts: Verdicts, peak: Floats) -> Bytes:
    has_attractor = (verdicts.regime >= FIXED_POINT) & (verdicts.regime <= CHAOTIC)
    can_be_absent = np.logical_or(rig.system.multiplicative, rig.system.grouped)[:, None]
    lacking = (can_be_absent & (peak == 0)) | (has_attractor & (verdicts.maximum <= 0))
    return np.where(lacking, NO, np.where(has_attractor & verdicts.established, YES, UNSURE)).astype(np.uint8)
