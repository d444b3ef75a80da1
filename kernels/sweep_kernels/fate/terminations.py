"""Orbits that end early: those that a step finds wrong, and growth that nothing will stop."""

from typing import cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, part, some
from sweep_kernels.compiler.evaluate import log
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.fate.history import History
from sweep_kernels.fate.orbits import CONTROL, Orbits, plain_frame
from sweep_kernels.fate.results import UNDECIDED, Verdict, no_attractor, verdict_of
from sweep_kernels.solving.equations import allowed_imbalance, local, values_at
from sweep_kernels.solving.evolving import Section, crossings, evolve
from sweep_kernels.solving.frame import Problem
from sweep_kernels.stepping import layout as at
from sweep_kernels.tracing.control import holds, only, untraced

# A runaway is tried at so many sizes, each for so many of its steps.
_SIZES, _STEPS = 16, 16
_SIZES_IN_TURN = (range(1, 3), range(3, 6), range(6, _SIZES))


def termination_of(orbits: Orbits, diverges: Mask | bool = False) -> Verdict:
    status = np.where(diverges, at.DIVERGED, orbits.lane.status)
    regime = np.where(status >= at.DIVERGED, np.minimum(status, at.FAILED), UNDECIDED)
    causes = [float(at.EVENTS_LIMIT), at.UNDERFLOW_LIMIT]
    limit = np.select([status == at.PILED, status == at.UNDERFLOWED], causes, at.NO_LIMIT)
    return verdict_of(no_attractor(orbits.state)._replace(regime=regime), orbits.time)._replace(limit=limit)


def stop_time(problem: Problem, orbits: Orbits) -> Floats:
    if problem.system.is_map or problem.solver.dt or not problem.system.nonnegative:
        return orbits.time
    negative, time = orbits.lane.status == at.NEGATIVE, orbits.time
    return only(negative, untraced(_time_of_crossing, time), problem, orbits, otherwise=time)


def _time_of_crossing(problem: Problem, orbits: Orbits) -> Floats:
    """When, in the last step, a state first went below zero."""
    before, began, time = (
        orbits.lane.last_state,
        orbits.lane.control[at.LAST_TIME - CONTROL],
        orbits.time.copy(),
    )
    states, sets = np.nonzero((orbits.state < 0) & (before >= 0) & (began < time))
    frame, normal = (
        part(plain_frame(problem, orbits)._replace(time=began), sets),
        np.zeros((problem.size, len(sets))),
    )
    normal[states, np.arange(len(sets))] = -1.0
    section = Section(0 * normal, normal, frame.time, np.full(len(sets), np.inf))
    spans = crossings(
        problem, frame, part(before, sets), (time - began)[sets], problem.solver.rtol, section, 1
    ).span
    np.fmin.at(time, sets, frame.time + spans[0])
    return time


def runs_away(problem: Problem, orbits: Orbits) -> Mask:
    """A state has grown enormously, is not slowing down, and would grow just the same if it were larger."""
    history = orbits.history
    gains = np.where(problem.acting, history.size(0) / orbits.reference, 0.0)
    asked = some(gains > limits.SUSPECT) & (history.so_far >= 3) & ~np.isnan(orbits.forcing_period)
    if len(history.duration) < 3:
        return np.zeros_like(asked, bool)
    suspects = only(asked, _suspects, history, gains, otherwise=np.zeros_like(gains, bool))
    asked = some(suspects) & (orbits.lane.status < at.DIVERGED)
    return holds(
        asked, untraced(_is_unstoppable, asked), problem, orbits, suspects, gains > limits.DRAGGED_ALONG
    )


def _suspects(history: History, gains: Floats) -> Mask:
    latest, earlier = (log(history.size(k) / history.size(k + 1)) / history.duration[k] for k in (0, 1))
    return cast(Mask, (gains > limits.SUSPECT) & (earlier > 0) & (latest > 0.5 * earlier))


def _is_unstoppable(problem: Problem, orbits: Orbits, suspects: Mask, grown: Mask) -> Mask:
    given = problem, orbits, suspects.argmax(axis=0), grown
    found = _inflow_never_ends(*given)
    found |= holds(~found & ~_speeds_up(*given), _size_does_not_matter, *given)
    return found & ~holds(found & some(problem.acting & ~grown), _is_stopped_later, *given[:3])


def _is_stopped_later(problem: Problem, orbits: Orbits, suspect: Ints) -> Mask:
    """By a slow change in another state, within the time that it would take to reach the ceiling."""
    history, frame, index = orbits.history, plain_frame(problem, orbits), (suspect, np.arange(len(suspect)))
    rate = np.log(history.size(0) / history.size(1))[index] / history.duration[0]
    span = np.log(limits.CEILING / limits.SUSPECT) / rate
    span, more = (np.ceil(x) if problem.system.is_map else x for x in (span, limits.LAST_STRETCH * span))
    first = evolve(problem, frame, orbits.state, span, limits.LOOK_AHEAD_RTOL)
    last = evolve(problem, frame._replace(time=frame.time + span), first.state, more, limits.LOOK_AHEAD_RTOL)
    before, after = (np.maximum(-way.low, way.high)[index] for way in (first, last))
    return np.asarray(after <= (1 + limits.ALIKE) * before)


def _enlargements(state: Floats, suspect: Ints, grown: Mask) -> Floats:
    """Factors by (state, size, set), from 1 up, for the states that have grown."""
    size, rungs = np.abs(state[suspect, np.arange(len(suspect))]), np.arange(_SIZES)[:, None]
    decades = np.minimum(limits.DECADES - np.minimum(0.0, np.log10(size)), 300.0)
    return np.where(
        grown[:, None], 10 ** (decades * rungs * (rungs + 3) / ((_SIZES - 1) * (_SIZES + 2))), 1.0
    )


def _inflow_never_ends(problem: Problem, orbits: Orbits, suspect: Ints, grown: Mask) -> Mask:
    """A flow's state gains at one rate at any size, as if its removal is saturated. The rest is still."""
    state, sets = orbits.state, np.arange(len(suspect))
    larger = (_enlargements(state, suspect, grown) * state[:, None]).reshape(problem.size, -1)
    rates = values_at(
        problem.system, larger, np.tile(orbits.parameters, _SIZES), np.tile(orbits.time, _SIZES)
    )
    rates, there = (
        rates.reshape(problem.size, _SIZES, -1),
        local(problem.system, state, orbits.parameters, orbits.time),
    )
    allowed = allowed_imbalance(problem.system, state, there, limits.STEADY * orbits.lane.peak * ~grown)
    still = (np.abs(rates) <= allowed[:, None]).all(axis=1) | grown | ~problem.acting
    gain = there.values[suspect, sets]
    steady = (np.abs(rates[suspect, :, sets].T / gain - 1) <= limits.ALIKE).all(axis=0)
    outward = gain * np.sign(state[suspect, sets]) > limits.NEGLIGIBLE * there.terms[suspect, sets]
    return np.asarray(still.all(axis=0) & steady & outward & (orbits.forcing_period == 0))


def _speeds_up(problem: Problem, orbits: Orbits, suspect: Ints, grown: Mask) -> Mask:
    """Growth that feeds on itself is left to blow up. Each size would take as long as that to fail."""
    state, rest = orbits.state, (orbits.parameters, orbits.time)
    larger = values_at(problem.system, np.where(grown, limits.TRIAL_ENLARGEMENT * state, state), *rest)
    faster = (
        np.abs(larger)
        > limits.FAR_FASTER * limits.TRIAL_ENLARGEMENT * local(problem.system, state, *rest).terms
    )
    return faster[suspect, np.arange(len(suspect))]


def _size_does_not_matter(problem: Problem, orbits: Orbits, suspect: Ints, grown: Mask) -> Mask:
    """This is what tells a runaway from a rare species on its way to a distant carrying capacity."""
    state, sets = orbits.state, np.arange(len(suspect))
    span = _STEPS * (orbits.time - orbits.began) / orbits.lane.steps
    forcing_period = np.where(
        orbits.forcing_period < np.inf, orbits.forcing_period, float(problem.system.is_map)
    )
    span = np.where(forcing_period > 0, forcing_period * np.ceil(span / forcing_period), span)
    factors, frame = _enlargements(state, suspect, grown), plain_frame(problem, orbits)

    def ends(sizes: range, chosen: Ints) -> Floats:
        factor, copies = factors[:, sizes][..., chosen], np.tile(chosen, len(sizes))
        starts = (factor * state[:, None, chosen]).reshape(problem.size, -1)
        return (
            evolve(problem, part(frame, copies), starts, span[copies], problem.solver.rtol).state.reshape(
                factor.shape
            )
            / factor
        )

    usual = ends(range(1), sets)[:, 0]
    tolerance = limits.ALIKE * (np.abs(usual - state) + limits.ALIKE * np.abs(usual))
    found = np.asarray(np.abs(usual[suspect, sets]) > np.abs(state[suspect, sets]))
    # A network that is only filling up shows it at the smaller sizes, and would crawl at the larger.
    for sizes in _SIZES_IN_TURN:
        if len(chosen := np.flatnonzero(found)):
            alike = np.abs(ends(sizes, chosen) - usual[:, None, chosen]) <= tolerance[:, None, chosen]
            found[chosen] = (alike.all(axis=1) | ~grown[:, chosen]).all(axis=0)
    return found
