"""Telling quasiperiodic motion from slow spirals, weak chaos and long cycles.

Averages taken with a smooth bump as their weight converge faster than any power of the time on a torus,
and on nothing else that fails to close (Das, Saiki, Sander and Yorke, *Quantitative Quasiperiodicity*).
"""

import math
from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, dot, in_slices, part, put, summed
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.history import Summary
from sweep_kernels.fate.orbits import generic_direction
from sweep_kernels.fate.outlook import Outlook
from sweep_kernels.fate.propose import find_returns, no_returns
from sweep_kernels.solving.equations import values_at
from sweep_kernels.solving.frame import TIGHT_RTOL, Frame, Rig, conserved_directions, offset, scaled
from sweep_kernels.solving.trips import fly_from, true_values
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.flights import Legs, rows_of
from sweep_kernels.stepping.recipe import must_land
from sweep_kernels.stepping.underflow import SURFACE

_FEWEST_SAMPLES, _MOST_SAMPLES, _LONGER = 1024, 16384, 4
_SAMPLED_AT_ONCE = 2**19
# Returns that come sooner than this say nothing of a long cycle, and one this near is exact.
_LONG, _EXACT = 16, 1e-10
# Further than this, the tangent across a flow is lost in the error of its part along it.
_MOST_SHRINKING = 8.0


class _Trial(NamedTuple):
    """A bundle. `change` is between the averages of two trips, and infinite if this is no torus."""

    change: Floats
    exponent: Floats
    pace: Floats


class _Stretch(NamedTuple):
    """`states` is by (sample, state, set). `levels` is the log of the tangent's length, from the start."""

    states: Floats
    levels: Floats
    tangent: Floats


def find_tori(rig: Rig, look: Outlook, summary: Summary, asked: Mask, is_final: Mask) -> tuple[Mask, Summary]:
    """Which of those asked about fill a torus, and the summary with their better exponents and drifts."""
    if not asked.any():
        return asked, summary
    trials = _Trial(np.full(len(asked), np.inf), np.zeros(len(asked)), np.zeros(look.start.shape))
    jumps = must_land(rig.system, fixed=False)
    # Seen once a period, a forced orbit is smooth however it jumps in between.
    strobed = rig.system.is_map | (jumps & (look.tick > 0) & (look.tick < np.inf))
    looks = np.where(strobed & (not rig.system.is_map), look.age / look.tick, look.steps)
    samples = 2 ** np.rint(np.log2(np.clip(looks / 8, _FEWEST_SAMPLES, _MOST_SAMPLES))).astype(np.int64)
    interval = look.age * np.maximum(0.25 / samples, 1 / look.steps)
    interval = np.where(strobed, np.where(look.tick < np.inf, look.tick, 1.0), interval)
    driven = (look.tick == np.inf) & (summary.growth < -limits.E_FOLDS)
    same = np.where(driven & jumps, limits.SAME_AVERAGE_ACROSS_JUMPS, limits.SAME_AVERAGE)
    last_chance = limits.PROMISING_AVERAGE if rig.system.is_map else limits.NEARLY_SAME_AVERAGE
    for promising in (limits.PROMISING_AVERAGE, last_chance, 0.0):
        for count in np.unique(samples[asked]).tolist():
            places = np.flatnonzero(asked & (samples == count))
            for own in (
                places[own] for own in in_slices(len(places), max(8, _SAMPLED_AT_ONCE // (count * rig.size)))
            ):
                put(
                    trials,
                    own,
                    _tried(rig, part(look, own), part(summary, own), count, interval[own], driven[own]),
                )
        # Near a resonance the averages converge later. On a spiral, longer trips only disagree more.
        asked = asked & is_final & (same < trials.change) & (trials.change < promising)
        samples = samples * _LONGER
    found = trials.change <= same
    growth = np.where(found, trials.exponent * summary.duration, summary.growth)
    return found, summary._replace(
        growth=growth, drift=np.where(found & (summary.drift != 0), trials.pace, summary.drift)
    )


def _tried(rig: Rig, look: Outlook, summary: Summary, samples: int, interval: Floats, driven: Mask) -> _Trial:
    """`driven` orbits follow drives that never repeat, so their tangents shrink and they cannot close."""
    frame = look.frame._replace(most_steps=samples * (64 + 4 * interval * look.steps / look.age) + look.steps)
    # A population that has all but died would only cost steps.
    dead = frame.population & (summary.high == 0) & (np.abs(look.start) < SURFACE)
    start, seed = np.where(dead, 0.0, look.start), generic_direction(np.where(frame.free & ~dead, 1.0, 0.0))
    first = _sampled(rig, frame, start, seed, samples, interval)
    frame = frame._replace(time=frame.time + rig.clocked * samples * interval)
    second = _sampled(rig, frame, first.states[-1], first.tangent, samples, interval)
    phases = (np.arange(samples) + 0.5) / samples
    weights = np.exp(-1 / (phases * (1 - phases)))
    weights = (weights / weights.sum())[:, None]
    averages = [_averages(rig, look, summary, own.states, weights) for own in (first, second)]
    growth = samples * _added_up(weights * np.diff(second.levels, axis=0, prepend=0.0))
    least, most = limits.NEUTRAL_TANGENT
    neutral = (growth < most) & (driven | ((growth > least) & (second.levels[-1] > -_MOST_SHRINKING)))
    change = np.where(neutral, np.abs(averages[0] - averages[1]).max(axis=(0, 1)), np.inf)
    if (ticking := (change <= limits.PROMISING_AVERAGE) & (look.tick < np.inf)).any():
        frame = frame._replace(time=frame.time + rig.clocked * samples * interval)
        later = part(look._replace(frame=frame, start=second.states[-1]), ticking)
        states = np.concatenate([part(first.states, ticking), part(second.states, ticking)])
        closes = (
            _is_a_long_cycle(rig, later, part(summary, ticking), states)
            if rig.system.is_map
            else _closes(rig, later)
        )
        change[np.flatnonzero(ticking)[closes]] = np.inf
    moves = np.diff(second.states, axis=0, prepend=first.states[-1:])
    return _Trial(change, growth / (samples * interval), _added_up(weights[:, None] * moves) / interval)


def _added_up(terms: Floats) -> Floats:
    """Over the first axis, whose length is a power of two, in an order that no batch changes."""
    while len(terms) > 1:
        terms = terms[: len(terms) // 2] + terms[len(terms) // 2 :]
    return np.asarray(terms[0])


def _sampled(rig: Rig, frame: Frame, start: Floats, seed: Floats, samples: int, interval: Floats) -> _Stretch:
    seed = _across(rig, frame, start[None], seed[None])[0]
    for total in conserved_directions(frame):
        seed = seed - dot(seed, total) * total
    seed = seed / np.sqrt(dot(seed, seed))
    noted = [at.TIME, at.GROWTH, *rows_of(rig.system, at.STATE, at.DEPTH, at.TANGENT, at.TANGENT_DEPTH)]
    legs = Legs(samples, noted, duration=interval)
    notes = fly_from(rig, frame, start, samples * interval, TIGHT_RTOL, (), legs, seed * frame.scale).notes
    state, depth, tangent, tangent_depth = np.split(notes[:, 2:], 4, axis=1)
    states = np.where(notes[-1, 0] >= frame.time + samples * interval, true_values(state, depth), np.nan)
    tangent = _across(rig, frame, states, scaled(frame, true_values(tangent, tangent_depth)))
    levels = notes[:, 1] * math.log(2) + 0.5 * np.log(summed((tangent * tangent).swapaxes(0, 1)))
    return _Stretch(states, levels, tangent[-1])


def _across(rig: Rig, frame: Frame, states: Floats, tangents: Floats) -> Floats:
    """Less their parts along an unclocked flow, which are always neutral. By (sample, state, set)."""
    if rig.clocked:
        return tangents
    flat, count = states.swapaxes(0, 1).reshape(rig.size, -1), len(states)
    rates = values_at(rig.system, flat, np.tile(frame.parameters, count), np.tile(frame.time, count))
    motion = scaled(frame, rates.reshape(rig.size, count, -1).swapaxes(0, 1)).swapaxes(0, 1)
    return tangents - (dot(motion, tangents.swapaxes(0, 1)) / dot(motion, motion) * motion).swapaxes(0, 1)


def _averages(rig: Rig, look: Outlook, summary: Summary, states: Floats, weights: Floats) -> Floats:
    """Two for each state, flat at both ends of its range, so that a reset or a `mod` looks smooth."""
    width = summary.high - summary.low
    place = 2 * (states + (look.origin - summary.low)) / width - 1
    even = (1 - place * place) ** 2
    odd = even * place
    for i, turn in zip(rig.angles, look.frame.turns, strict=True):
        radians, turns = 2 * math.pi * states[:, i] / turn, summary.drift[i] != 0
        even[:, i], odd[:, i] = (
            np.where(turns, np.cos(radians), even[:, i]),
            np.where(turns, np.sin(radians), odd[:, i]),
        )
    varies = look.frame.free & (width > limits.SAME_AVERAGE * look.frame.scale)
    return np.array([np.where(varies, _added_up(weights[:, None] * own), 0.0) for own in (even, odd)])


def _closes(rig: Rig, look: Outlook) -> Mask:
    """Whether a flow's trip ended on a cycle. A conserved quantity keeps the tangent neutral there too."""
    laps = np.full_like(look.age, rig.max_period)
    return find_returns(rig, look, no_returns(look), laps, TIGHT_RTOL, limits.CLOSES).closest <= limits.CLOSES


def _is_a_long_cycle(rig: Rig, look: Outlook, summary: Summary, states: Floats) -> Mask:
    """A rotation's record returns come at times with no common factor. A long cycle's come at multiples."""
    # A dying state, whose range is zero, never returns.
    apart = np.abs(
        np.where(summary.high > summary.low, offset(rig, look.frame, states[1:], states[0]), 0.0)
    ).max(axis=1)
    nearest, sets = np.minimum.accumulate(apart), np.arange(apart.shape[1])
    at_multiples, latest = np.zeros(len(sets), bool), np.ones(len(sets), np.int64)
    while (nearer := nearest < limits.RECORD * nearest[latest - 1, sets])[-1].any():
        times = np.where(nearer[-1], nearer.argmax(axis=0) + 1, latest)
        at_multiples |= nearer[-1] & (latest >= _LONG) & (times % latest == 0)
        latest = times
    return np.asarray(at_multiples | (nearest[-1] <= _EXACT))
