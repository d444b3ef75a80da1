"""Telling quasiperiodic motion from slow spirals, weak chaos and long cycles.

Averages taken with a smooth bump as their weight converge faster than any power of the time on a torus,
and on nothing else that fails to close (Das, Saiki, Sander and Yorke, *Quantitative Quasiperiodicity*).
"""

from typing import NamedTuple

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, in_slices, part, put
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.averages import Ruler, new_tally, stretch
from sweep_kernels.fate.history import Summary
from sweep_kernels.fate.orbits import generic_direction
from sweep_kernels.fate.propose import find_returns, no_returns
from sweep_kernels.fate.snapshots import Snapshot
from sweep_kernels.solving.frame import Problem
from sweep_kernels.solving.iterating import is_small_map
from sweep_kernels.stepping.recipe import must_land
from sweep_kernels.stepping.underflow import LARGEST_SCALED
from sweep_kernels.tracing.control import holds

_FEWEST_SAMPLES, _MOST_SAMPLES, _LONGER = 1024, 16384, 4
_SAMPLED_AT_ONCE = 2**19


class _Trial(NamedTuple):
    """A bundle. `change` is between the averages of two integrations, and infinite if this is no torus."""

    change: Floats
    exponent: Floats
    pace: Floats


def find_tori(problem: Problem, snapshot: Snapshot, summary: Summary, is_final: Mask) -> tuple[Mask, Summary]:
    """Which orbits fill a torus, and the summary with their better exponents and drifts."""
    asked = np.ones_like(is_final)
    trials = _Trial(np.full(len(asked), np.inf), np.zeros(len(asked)), np.zeros(snapshot.start.shape))
    jumps = must_land(problem.system, fixed=False)
    # Seen once a period, a forced orbit is smooth however it jumps in between.
    strobed = problem.system.is_map | (
        jumps & (snapshot.forcing_period > 0) & (snapshot.forcing_period < np.inf)
    )
    looks = np.where(
        strobed & (not problem.system.is_map), snapshot.age / snapshot.forcing_period, snapshot.steps
    )
    samples = 2 ** np.rint(np.log2(np.clip(looks / 8, _FEWEST_SAMPLES, _MOST_SAMPLES))).astype(np.int64)
    interval = snapshot.age * np.maximum(0.25 / samples, 1 / snapshot.steps)
    interval = np.where(
        strobed, np.where(snapshot.forcing_period < np.inf, snapshot.forcing_period, 1.0), interval
    )
    driven = (snapshot.forcing_period == np.inf) & (summary.growth < -limits.E_FOLDS)
    same = np.where(driven & jumps, limits.SAME_AVERAGE_ACROSS_JUMPS, limits.SAME_AVERAGE)
    last_chance = limits.PROMISING_AVERAGE if problem.system.is_map else limits.NEARLY_SAME_AVERAGE
    for promising in (limits.PROMISING_AVERAGE, last_chance, 0.0):
        for count in np.unique(samples[asked]).tolist():
            places = np.flatnonzero(asked & (samples == count))
            # A small map keeps no samples.
            most = (
                len(places)
                if is_small_map(problem.system)
                else max(8, _SAMPLED_AT_ONCE // (count * problem.size))
            )
            for subset in (places[batch] for batch in in_slices(len(places), most)):
                put(
                    trials,
                    subset,
                    _tried(
                        problem, *part((snapshot, summary), subset), count, interval[subset], driven[subset]
                    ),
                )
        # Near a resonance the averages converge later. On a spiral, longer integrations only disagree more.
        asked = asked & is_final & (same < trials.change) & (trials.change < promising)
        samples = samples * _LONGER
    found = trials.change <= same
    growth = np.where(found, trials.exponent * summary.duration, summary.growth)
    return found, summary._replace(
        growth=growth, drift=np.where(found & (summary.drift != 0), trials.pace, summary.drift)
    )


def _tried(
    problem: Problem, snapshot: Snapshot, summary: Summary, samples: int, interval: Floats, driven: Mask
) -> _Trial:
    """`driven` orbits follow drives that never repeat, so their tangents shrink and they cannot close."""
    frame = snapshot.frame._replace(
        most_steps=samples * (64 + 4 * interval * snapshot.steps / snapshot.age) + snapshot.steps
    )
    # A population that has all but died would only cost steps.
    dead = frame.population & (summary.high == 0) & (np.abs(snapshot.start) < LARGEST_SCALED)
    start, seed = (
        np.where(dead, 0.0, snapshot.start),
        generic_direction(np.where(frame.free & ~dead, 1.0, 0.0)),
    )
    width, turn = summary.high - summary.low, np.full_like(start, np.inf)
    turn[problem.angles] = np.where(summary.drift[problem.angles] != 0, frame.turns, np.inf)
    # A dying state, whose range is zero, never returns.
    weights, counts = (
        np.where(frame.free & (width > 0), 1 / frame.scale, 0.0),
        np.full_like(interval, samples),
    )
    ruler = Ruler(
        counts, 0 * counts, 2 / width, 2 * (snapshot.origin - summary.low) / width - 1, turn, start, weights
    )
    first, seed = stretch(problem, frame, new_tally(start), ruler, seed, samples, interval)
    frame = frame._replace(time=frame.time + problem.clocked * samples * interval)
    second, _ = stretch(problem, frame, first, ruler._replace(first=counts), seed, samples, interval)
    growth, (least, most) = samples * second.growth / second.weight, limits.NEUTRAL_TANGENT
    neutral = (growth < most) & (
        driven | ((growth > least) & (second.level > -limits.MOST_TANGENT_SHRINKING))
    )
    apart = np.maximum(np.abs(first.even - second.even), np.abs(first.odd - second.odd)) / second.weight
    varies = frame.free & (width > limits.SAME_AVERAGE * frame.scale)
    change = np.where(neutral, np.where(varies, apart, 0.0).max(axis=0), np.inf)
    may_close = (change <= limits.PROMISING_AVERAGE) & (snapshot.forcing_period < np.inf)
    if problem.system.is_map:
        # A rotation's record returns come at times with no common factor. A long cycle's come at multiples.
        closes = may_close & ((second.at_multiples > 0) | (second.nearest <= limits.EXACT_RETURN))
    else:
        frame = frame._replace(time=frame.time + problem.clocked * samples * interval)
        closes = holds(may_close, _closes, problem, snapshot._replace(frame=frame, start=second.state))
    return _Trial(
        np.where(closes, np.inf, change),
        growth / (samples * interval),
        second.advance / (second.weight * interval),
    )


def _closes(problem: Problem, snapshot: Snapshot) -> Mask:
    """Whether a flow has come to a cycle. A conserved quantity keeps the tangent neutral there too."""
    periods = np.full_like(snapshot.age, problem.max_period)
    return (
        find_returns(
            problem, snapshot, no_returns(snapshot), periods, limits.TIGHT_RTOL, limits.CLOSES
        ).closest
        <= limits.CLOSES
    )
