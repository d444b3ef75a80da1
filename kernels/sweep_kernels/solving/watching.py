"""What a flow's integrations look out for, inside the lane program: crossings of a section, and extremes."""

import math
from typing import NamedTuple

from sweep_kernels import thresholds as limits
from sweep_kernels.compiler.program import row, rows
from sweep_kernels.compiler.repeating import WORTH_A_LOOP, each, for_each, only_where
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt, Watch
from sweep_kernels.stepping.bound import Bound, Updates, first_free_row
from sweep_kernels.stepping.interpolants import Polynomial, derivative, root, value
from sweep_kernels.stepping.underflow import unscaled
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    any_of,
    apply,
    equal,
    larger,
    node,
    smaller,
    total,
    where,
)
from sweep_kernels.symbolic.system import System

# Of the change across a step, in the section's level and in a slope. An extreme's error is the square.
_ON_THE_SECTION, _FLAT = 1e-12, 1e-7
# Of the longest step. Three turns within one so short are shallower than that, as the fourth power of it.
_SHORTEST_SHARE = 2.0**-8


class Rows(NamedTuple):
    """The first of each group of rows. The first four are single, and the rest have one for each state.

    From the time `armed` on, the lane stops where it passes the plane through `base` along `normal`, if it
    is then within `gate` of `base`, in units of 1 / `weight`. It leaves `crossed_at` and `crossing`.
    While it is `measuring`, it keeps `top` and `bottom`, and counts `reversals`.
    """

    armed: int
    gate: int
    measuring: int
    crossed_at: int
    crossing: int
    base: int
    normal: int
    weight: int
    turn: int
    top: int
    bottom: int
    reversals: int
    heading: int
    furthest: int
    end: int


def rows_watched(system: System) -> Rows:
    first, n = first_free_row(system), len(system.states)
    return Rows(*range(first, first + 4), *(first + 4 + k * n for k in range(len(Rows._fields) - 4)))


def survey(bound: Bound, attempt: Attempt) -> Watch:
    watched = rows_watched(bound.system)
    tallies = rows(watched.top, watched.end - watched.top)
    found = only_where(
        row(watched.measuring) > 0.0, lambda: _measured(bound, attempt, tallies), (*tallies, 0.0)
    )
    measured, may_ripple = found[:-1], (found[-1] > 0.0) & (attempt.size > _SHORTEST_SHARE * row(at.LONGEST))
    crossed, crossing, veto = _section(bound, attempt, watched)
    if not attempt.is_jump:
        veto = may_ripple if veto is None else veto | may_ripple

    def updates(accepted: Node) -> Updates:
        new = {k: where(crossed, x, row(k)) for k, x in enumerate(crossing, watched.crossed_at)}
        new |= enumerate(measured, watched.top)
        return {k: where(accepted, x, row(k)) for k, x in new.items()}

    return Watch(crossed, updates, veto)


def _section(bound: Bound, attempt: Attempt, watched: Rows) -> tuple[Node, Vector, Node | None]:
    """Whether the step crosses it, at what time and state, and whether an angle moves too far to tell."""
    if attempt.is_jump:
        return equal(0.0, 1.0), (), None
    n, armed = bound.size, attempt.time >= row(watched.armed)
    start, end = unscaled(bound, bound.state, 0.0), unscaled(bound, attempt.state, 0.0)
    base, normal, strides = list(rows(watched.base, n)), rows(watched.normal, n), []
    for i, _ in bound.system.angles:
        turn = row(watched.turn + i)
        base[i] += where(turn < math.inf, turn * apply("floor", (end[i] - base[i]) / turn + 0.5), 0.0)
        strides.append(3.0 * abs(end[i] - start[i]) * abs(normal[i]) > turn * abs(normal[i]))
    before, after = (
        total(w * (x - b) for w, x, b in zip(normal, at, base, strict=True)) for at in (start, end)
    )
    passes = armed & (before < 0.0) & (after >= 0.0)

    def located() -> Vector:
        powers = [unscaled(bound, terms, 0.0) for terms in zip(*attempt.path.polynomials()[:n], strict=True)]
        level = (before, *(total(map(Node.__mul__, normal, terms)) for terms in powers[1:]))
        share = _zero_of(level, before, after, _ON_THE_SECTION, passes)
        point = each(lambda *path: value(path, share), *powers)
        apart = larger(
            *(abs(x - b) * w for x, b, w in zip(point, base, rows(watched.weight, n), strict=True))
        )
        return apart, bound.time + share * attempt.size, *point

    apart, *crossing = only_where(passes, located, (0.0,) * (2 + n))
    crossed = passes & (apart <= row(watched.gate)) & (crossing[0] >= row(watched.armed))
    return crossed, tuple(crossing), armed & any_of(strides) if strides else None


def _zero_of(polynomial: Polynomial, first: Node, last: Node, precision: float, wanted: Node) -> Node:
    scale = 1.0 / (precision * (first - last))
    bracket = node(0.0), node(1.0)
    return root(
        lambda share: value(polynomial, share) * scale, bracket, (first * scale, last * scale), wanted
    )


def _measured(bound: Bound, attempt: Attempt, tallies: Vector) -> Vector:
    """The new tallies, and then 1 if a state may turn more often in this step than they can show."""
    n, turns, ripples = bound.size, list[Vector](), [node(0.0)]
    if not attempt.is_jump:
        terms = zip(*attempt.path.polynomials()[:n], strict=True)
        for *values, ripple in for_each(
            lambda *path: (*_turning_values(path), _may_turn_thrice(path)), *terms, shortest=WORTH_A_LOOP
        ):
            turns.append(tuple(values))
            ripples.append(ripple)
    # A polynomial may dip below zero where its state cannot.
    inner = (tuple(map(larger, bound.field(at.FLOOR), point)) for point in zip(*turns, strict=True))
    points = [unscaled(bound, point) for point in (*inner, attempt.state)]
    kept = (tallies[first : first + n] for first in range(0, len(tallies), n))
    found = for_each(
        lambda *args: _tallied(args[: len(points)], *args[len(points) :]),
        *points,
        *kept,
        shortest=WORTH_A_LOOP,
    )
    return (*sum(zip(*found, strict=True), ()), larger(*ripples))


def _turning_values(path: Polynomial) -> Vector:
    """Two values in order, which take in any extreme of the step, or both ends of a ripple within it."""
    slope = derivative(path)
    bend = derivative(slope)
    (first, last), (bend_first, bend_last) = ends = [(p[0], value(p, 1.0)) for p in (slope, bend)]
    turns = _differ_in_sign(first, last)
    may_dip = _differ_in_sign(bend_first, bend_last) & (abs(first + last) < abs(bend_first - bend_last))
    sought = tuple(where(turns, a, b) for a, b in zip(slope, (*bend, node(0.0)), strict=True))
    before, after = (where(turns, *pair) for pair in zip(*ends, strict=True))
    share = where(turns | may_dip, _zero_of(sought, before, after, _FLAT, turns | may_dip), 1.0)
    # Round its own extreme the slope is a parabola.
    square = -2.0 * value(slope, share) / value(derivative(bend), share)
    half = where(may_dip & ~turns & (square > 0.0), apply("sqrt", square), 0.0)
    return value(path, larger(share - half, 0.0)), value(path, smaller(share + half, 1.0))


def _may_turn_thrice(path: Polynomial) -> Node:
    """1 unless one of its first three derivatives keeps its sign, or it moves by no more than noise."""
    may = total(map(abs, path[1:])) > limits.TURNED_BACK * abs(path[0])
    for _ in range(3):
        path = derivative(path)
        may &= abs(path[0]) < total(map(abs, path[1:]))
    return where(may, 1.0, 0.0)


def _differ_in_sign(a: Node, b: Node) -> Node:
    return ((a > 0.0) & (b < 0.0)) | ((a < 0.0) & (b > 0.0))


def _tallied(values: Vector, top: Node, bottom: Node, count: Node, heading: Node, furthest: Node) -> Vector:
    for x in values:
        move = x - furthest
        turns = (abs(move) > limits.TURNED_BACK * abs(x)) & (move * heading <= 0.0)
        count += where(turns, abs(heading), 0.0)
        furthest = where(turns | (move * heading > 0.0), x, furthest)
        heading = where(turns, where(move > 0.0, 1.0, -1.0), heading)
    return larger(*values, top), smaller(*values, bottom), count, heading, furthest
