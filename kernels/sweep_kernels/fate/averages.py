"""Weighted Birkhoff averages along a stretch of an orbit, and its record returns; see `torus`."""

import math
from typing import Any, NamedTuple

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import dot, summed
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.solving.equations import values_at
from sweep_kernels.solving.evolving import integrate_from, true_values
from sweep_kernels.solving.frame import Frame, Problem, conserved_directions, scaled
from sweep_kernels.solving.iterating import advanced, is_small_map
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.integrations import Windows, rows_of
from sweep_kernels.symbolic.derivatives import directional
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    apply,
    equal,
    larger,
    smaller,
    substitute,
    symbol,
    total,
    where,
)
from sweep_kernels.symbolic.system import System, per_system


class Tally(NamedTuple):
    """A bundle, after `count` samples, of which the last was `state`, with the tangent's log length `level`.

    The sums are weighted: of 1, of the gain in level, and for each state of its advance and two functions.
    The last record return came at the sample `record_at`. `at_multiples` is 1 if any came at a multiple
    of the one before.
    """

    count: Any
    level: Any
    weight: Any
    growth: Any
    nearest: Any
    record: Any
    record_at: Any
    at_multiples: Any
    state: Any
    advance: Any
    even: Any
    odd: Any


class Ruler(NamedTuple):
    """A bundle. The bump covers so many `samples`, after the sample `first`.

    A state's range is taken from -1 to 1 by `factor` and `shift`. An angle that goes round has a `turn`, and
    any other state an infinite one. Returns are to `base`, and each state counts for its `weight`.
    """

    samples: Any
    first: Any
    factor: Any
    shift: Any
    turn: Any
    base: Any
    weight: Any


# So many of their first fields are single numbers. The others have one for each state.
_SINGLE = {Tally: 8, Ruler: 2}


def _from_rows(kind: Any, rows: Any, n: int) -> Any:
    single = _SINGLE[kind]
    return kind(
        *rows[:single],
        *(rows[k : k + n] for k in range(single, single + n * (len(kind._fields) - single), n)),
    )


def _symbols(kind: Any, n: int) -> Vector:
    return tuple(symbol(None) for _ in range(_SINGLE[kind] + n * (len(kind._fields) - _SINGLE[kind])))


def _noted(system: System, tally: Vector, given: Vector, state: Vector, level: Node) -> Vector:
    """The tally after one more sample."""
    old, ruler, angles = (
        _from_rows(Tally, tally, len(state)),
        _from_rows(Ruler, given, len(state)),
        dict(system.angles),
    )
    count, phase = old.count + 1.0, (old.count - ruler.first + 0.5) / ruler.samples
    weight, evens, odds, gaps = apply("exp", 1.0 / (phase * (phase - 1.0))), [], [], []
    for i, x in enumerate(state):
        # Both are flat at the ends of the range, so that a reset or a `mod` looks smooth.
        place, gap, turn = x * ruler.factor[i] + ruler.shift[i], x - ruler.base[i], ruler.turn[i]
        even = (1.0 - place * place) ** 2
        odd = even * place
        if i in angles:
            radians, turns = 2 * math.pi * x / turn, turn < math.inf
            even, odd = where(turns, apply("cos", radians), even), where(turns, apply("sin", radians), odd)
            gap -= where(turns, turn * apply("floor", gap / turn + 0.5), 0.0)
        evens.append(old.even[i] + weight * even)
        odds.append(old.odd[i] + weight * odd)
        gaps.append(where(ruler.weight[i] > 0.0, abs(gap) * ruler.weight[i], 0.0))
    apart = larger(*gaps)
    is_record = (apart < limits.RECORD * old.record) | equal(count, 1.0)
    at_multiple = (old.record_at >= limits.LONG_RETURN) & equal(
        apply("floor", count / old.record_at) * old.record_at, count
    )
    return (
        *(count, level, old.weight + weight, old.growth + weight * (level - old.level)),
        *(
            smaller(old.nearest, apart),
            where(is_record, apart, old.record),
            where(is_record, count, old.record_at),
        ),
        where(is_record & at_multiple, 1.0, old.at_multiples),
        *state,
        *(
            so_far + weight * (x - before)
            for so_far, x, before in zip(old.advance, state, old.state, strict=True)
        ),
        *evens,
        *odds,
    )


def new_tally(state: Floats) -> Tally:
    zeros, ones = np.zeros_like(state), np.ones_like(state[0])
    records = np.inf * ones, np.inf * ones, ones, zeros[0]
    return Tally._make([*[zeros[0]] * 4, *records, state, zeros, zeros, zeros])


def stretch(
    problem: Problem, frame: Frame, earlier: Tally, ruler: Ruler, seed: Floats, samples: int, interval: Floats
) -> tuple[Tally, Floats]:
    """With new sums, but the `earlier` records. Also the scaled tangent at its end, which began as `seed`."""
    n, seed = problem.size, _across(problem, frame, earlier.state[None], seed[None])[0]
    for conserved in conserved_directions(frame):
        seed = seed - dot(seed, conserved) * conserved
    seed, fresh = seed / np.sqrt(dot(seed, seed)), new_tally(earlier.state)
    tally = np.vstack(
        earlier._replace(
            **{name: getattr(fresh, name) for name in ("level", "weight", "growth", "advance", "even", "odd")}
        )
    )
    if is_small_map(problem.system):
        weights = np.where(frame.free, 1 / frame.scale, 0.0)
        found = _iterating(problem.system)(
            np.vstack([tally, *ruler, seed * frame.scale, weights, frame.parameters, frame.time])
        )
        return _from_rows(Tally, found[:-n], n), scaled(frame, found[-n:])
    noted = [
        at.TIME,
        at.GROWTH,
        *rows_of(problem.system, at.STATE, at.SCALE_EXPONENT, at.TANGENT, at.TANGENT_EXPONENT),
    ]
    windows = Windows(samples, noted, duration=interval)
    notes = integrate_from(
        problem, frame, earlier.state, samples * interval, limits.TIGHT_RTOL, (), windows, seed * frame.scale
    ).notes
    state, exponent, tangent, tangent_exponent = np.split(notes[:, 2:], 4, axis=1)
    states = np.where(notes[-1, 0] >= frame.time + samples * interval, true_values(state, exponent), np.nan)
    tangent = _across(problem, frame, states, scaled(frame, true_values(tangent, tangent_exponent)))
    levels = notes[:, 1] * math.log(2) + 0.5 * np.log(summed((tangent * tangent).swapaxes(0, 1)))
    found = _noting(problem.system).scanned(
        tally, np.vstack(ruler), np.concatenate([states, levels[:, None]], axis=1)
    )
    return _from_rows(Tally, found, n), tangent[-1]


def _across(problem: Problem, frame: Frame, states: Floats, tangents: Floats) -> Floats:
    """Less their parts along an unclocked flow, which are always neutral. By (sample, state, set)."""
    if problem.clocked:
        return tangents
    flat, count = states.swapaxes(0, 1).reshape(problem.size, -1), len(states)
    rates = values_at(problem.system, flat, np.tile(frame.parameters, count), np.tile(frame.time, count))
    motion = scaled(frame, rates.reshape(problem.size, count, -1).swapaxes(0, 1)).swapaxes(0, 1)
    return tangents - (dot(motion, tangents.swapaxes(0, 1)) / dot(motion, motion) * motion).swapaxes(0, 1)


@per_system
def _noting(system: System) -> Formulas:
    n = len(system.states)
    tally, ruler, level = _symbols(Tally, n), _symbols(Ruler, n), symbol(None)
    return Formulas(
        _noted(system, tally, ruler, system.states, level), [*tally, *ruler, *system.states, level]
    )


@per_system
def _iterating(system: System) -> Formulas:
    """A small map's whole stretch. The tangent is kept at a length of 1, by the states' `weights`."""
    n, states = len(system.states), system.states
    first, given = _symbols(Tally, n), _symbols(Ruler, n)
    ruler, (seed, weights) = (
        _from_rows(Ruler, given, n),
        (tuple(symbol(None) for _ in states) for _ in range(2)),
    )
    slopes = directional(system.equations, dict(zip(states, seed, strict=True)))

    def iterated(carried: Vector) -> tuple[Node, Vector]:
        old = _from_rows(Tally, carried[:-n], n)
        time = system.time + (old.count - ruler.first)
        tangent = substitute(
            slopes, dict(zip((*states, *seed, system.time), (*old.state, *carried[-n:], time), strict=True))
        )
        length = apply("sqrt", total((v * weight) ** 2 for v, weight in zip(tangent, weights, strict=True)))
        tally = _noted(
            system, carried[:-n], given, advanced(system, old.state, time), old.level + apply("log", length)
        )
        return tally[0] < ruler.first + ruler.samples, (*tally, *(v * (1.0 / length) for v in tangent))

    found = while_any(ruler.samples > 0.0, (*first, *seed), iterated)
    return Formulas(found, [*first, *given, *seed, *weights, *system.parameters, system.time])
