"""Cutting a step back to the first switch that it crosses.

A switch may be crossed and crossed back within one step. So each margin is interpolated along the dense
output, and its Bernstein coefficients, which enclose it, say whether a stretch is clear, has one crossing,
or must be halved.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sweep_kernels.compiler.program import row
from sweep_kernels.compiler.repeating import only_where, while_any
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt
from sweep_kernels.stepping.bound import Bound
from sweep_kernels.stepping.control import within_bounds
from sweep_kernels.stepping.interpolants import Polynomial, root, shortened, value
from sweep_kernels.stepping.methods import Path
from sweep_kernels.stepping.surfaces import pushes, without_drift
from sweep_kernels.symbolic.graph import (
    Node,
    Operand,
    Vector,
    any_of,
    equal,
    larger,
    node,
    smaller,
    symbols_in,
    total,
    where,
)
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.switches import Switch, may_be_undefined

_DEGREE = 8
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_TO_BERNSTEIN = np.linalg.inv(
    [[math.comb(_DEGREE, j) * s**j * (1 - s) ** (_DEGREE - j) for j in range(_DEGREE + 1)] for s in _NODES]
)
# The last two Chebyshev coefficients show what the interpolant may have missed.
_TO_TAIL = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _NODES - 1, _DEGREE))[-2:]
# By how much going to Bernstein coefficients magnifies rounding.
_MAGNIFIED = 128.0
_NARROWEST, _MOST_STRETCHES = 2.0**-44, 100
# A crossing is hasty if it comes in no time, or in little time and with the orbit never so many roundings
# clear of the switch. The times are shares of the time so far. Only a longer step clears the count.
_NO_TIME, _LITTLE_TIME, _CLEAR = 1e-12, 1e-5, 1000.0
_MOST_HASTY = 32
# In roundings. A margin that lands so far beyond zero has jumped there, at the edge of its domain.
_LEAP = 1e9


class _Margins(NamedTuple):
    """In units of their own rounding, and raised by two, so a root to within one is beyond the switch."""

    at: Callable[[Operand], Vector]
    first: Vector
    last: Vector


class _Stretch(NamedTuple):
    """Nothing is crossed before `start`. If `crossed`, something is by `end`. The search went no further."""

    start: Node
    end: Node
    crossed: Node


def cut_back(bound: Bound, attempt: Attempt, stretch: float) -> Attempt:
    """Ended at the first switch, if any, with `stops` set if there is one or something timed is due.

    The method's next step may be `stretch` times the row STEP.
    """
    if bound.guards:
        attempt = _at_first_crossing(bound, attempt, stretch)
    if bound.sliding:
        attempt = without_drift(bound, attempt)
    if not bound.is_timed:
        return attempt
    due = attempt.time * (1 + at.SAME_TIME) >= row(at.DUE)
    return attempt._replace(stops=due if attempt.stops is None else due | attempt.stops)


def _at_first_crossing(bound: Bound, attempt: Attempt, next_stretch: float) -> Attempt:
    n, h, polynomials = bound.size, attempt.size, attempt.path.polynomials()
    accepted = equal(0.0, 0.0) if attempt.accepted is None else attempt.accepted
    margins = _margins(bound, attempt, polynomials[:n])
    stretch = _first_stretch(margins, accepted, bound.surface[0] > 0.0 if bound.sliding else None)
    is_cut = stretch.crossed | (stretch.end < 1.0)
    kept = where(h <= _NO_TIME * bound.time, row(at.HASTY), 0.0)
    whole = (node(1.0), *attempt.state, *attempt.tangent, kept, *[node(0.0)] * len(bound.guards))

    def landing() -> Vector:
        share, on, clear = _located(margins, stretch)
        point = tuple(value(polynomial, share) for polynomial in polynomials)
        state = point[:n] if attempt.accepted is None else within_bounds(bound, point[:n])
        soon = stretch.crossed & (share * h <= larger(_LITTLE_TIME * bound.time, _NO_TIME * h))
        hasty = ~clear | (share * h <= _NO_TIME * larger(bound.time, h))
        count = where(soon, row(at.HASTY) + where(hasty, 1.0, 0.0), 0.0)
        flags, places = [], iter(on)
        for switch in bound.guards:
            reached = any_of(next(places) for _ in switch.margins)
            if bound.sliding and (slides := bound.sliding.is_on(switch.mode)) is not None:
                reached |= bound.at([slides], bound.time, bound.state)[0] & any_of(on[-2:])
            flags.append(where(reached, 1.0, 0.0))
        return (share, *state, *point[n:], count, *flags)

    share, *found = only_where(is_cut, landing, whole)
    hasty, flags = found[len(polynomials)], tuple(found[len(polynomials) + 1 :])
    updates = attempt.updates | {at.HASTY: where(accepted, hasty, row(at.HASTY))} | bound.assign_on(flags)
    if attempt.accepted is not None:
        # What was thrown away says nothing of how far the next step will get.
        size = smaller(larger(8.0 * share, 0.5) * h * (1 / next_stretch), updates[at.STEP])
        updates[at.STEP] = where(is_cut, size, updates[at.STEP])
    state = _on_zero(bound, attempt, tuple(found[:n]))
    if any(may_be_undefined(switch.level) for switch in bound.guards):
        # Put back on the edge of a level's domain, the orbit would never leave it.
        has_leapt = stretch.crossed & equal(total(flags), 0.0)
        state = tuple(where(has_leapt, *pair) for pair in zip(found, state, strict=False))
    return attempt._replace(
        time=where(share < 1.0, bound.time + share * h, attempt.time),
        state=state,
        tangent=tuple(found[n : len(polynomials)]),
        path=Path.along(lambda: shortened(polynomials, share)),
        size=share * h,
        updates=updates,
        stops=stretch.crossed,
        piled=hasty > float(_MOST_HASTY + 2 * len(bound.guards)),
    )


def _watched(bound: Bound) -> tuple[Vector, Vector]:
    """The margins, and the sizes of their terms. While it slides, two pushes stand in for the surface's."""
    formulas = []
    for switch in bound.guards:
        slides = bound.sliding.is_on(switch.mode) if bound.sliding else None
        formulas += [margin if slides is None else where(slides, 0.0, margin) for margin in switch.margins]
    levels = [switch.level for switch in bound.guards for _ in switch.margins]
    exits = pushes(bound) if bound.sliding else ()
    return (*formulas, *exits), term_sizes([*levels, *exits])


def _margins(bound: Bound, attempt: Attempt, polynomials: tuple[Polynomial, ...]) -> _Margins:
    formulas, sizes = _watched(bound)
    ends = (bound.time, bound.state), (attempt.time, tuple(value(p, 1.0) for p in polynomials))
    first, last = (bound.at(formulas, *end) for end in ends)
    scales = []
    for formula, before, after, *end_sizes in zip(
        formulas, first, last, *(bound.at(sizes, *end) for end in ends), strict=True
    ):
        if may_be_undefined(formula):
            end_sizes = [where(size < math.inf, size, 0.0) for size in end_sizes]
        size = larger(end_sizes[1], end_sizes[0])
        if bound.system.time in symbols_in([formula]):
            # The time is rounded too, which moves a margin by its rate.
            size += attempt.time / attempt.size * larger(abs(after - before), 0.0)
        scales.append(1.0 / (at.LEVEL_ROUNDING * size + 1e-290))
    # The last cut may have left the orbit a little beyond the switch.
    offsets = [2.0 - smaller(before * scale, 0.0) for before, scale in zip(first, scales, strict=True)]

    owners = [switch for switch in bound.guards for _ in switch.margins]

    def scaled(found: Vector) -> Vector:
        found = tuple(x * scale + offset for x, scale, offset in zip(found, scales, offsets, strict=True))
        of_switches = (_even_if_undefined(bound, owner, found[k]) for k, owner in enumerate(owners))
        return (*of_switches, *found[len(owners) :])

    def along(share: Operand) -> Vector:
        state = tuple(value(polynomial, share) for polynomial in polynomials)
        return scaled(bound.at(formulas, bound.time + share * attempt.size, state))

    return _Margins(along, scaled(first), scaled(last))


def _even_if_undefined(bound: Bound, switch: Switch, margin: Node) -> Node:
    """A comparison with NaN is false, so one that held is crossed where its level leaves its domain."""
    if not may_be_undefined(switch.level):
        return margin
    # Beyond it, the mode of a floor is NaN.
    fallback = -_LEAP if switch.is_floor else where(bound.parameters[switch.mode] > 0.0, -_LEAP, _LEAP)
    return where(equal(margin, margin), margin, fallback)


def _first_stretch(margins: _Margins, wanted: Node, slides: Node | None = None) -> _Stretch:
    """The last two margins, which are the pushes, are looked at only where a lane `slides`."""

    def examined(carried: Vector) -> tuple[Node, Vector]:
        start, width, _, count = carried

        def judged(some: slice) -> Vector:
            samples = zip(*(margins.at(start + width * float(share))[some] for share in _NODES), strict=True)
            return tuple(map(any_of, zip(*map(_judged, samples), strict=True)))

        crossed, unsure = judged(slice(None if slides is None else -2))
        if slides is not None:
            more = only_where(
                slides, lambda: tuple(where(x, 1.0, 0.0) for x in judged(slice(-2, None))), (0.0, 0.0)
            )
            crossed, unsure = crossed | (more[0] > 0.0), unsure | (more[1] > 0.0)
        halves = unsure & (width > _NARROWEST)
        found, clear = crossed & ~halves, ~crossed & ~halves
        start = where(clear, start + width, start)
        width = where(halves, 0.5 * width, where(clear, smaller(2.0 * width, 1.0 - start), width))
        goes_on = ~found & (start < 1.0) & (count < _MOST_STRETCHES)
        return goes_on, (start, width, where(found, 1.0, 0.0), count + 1.0)

    start, width, found, _ = while_any(wanted, (where(wanted, 0.0, 1.0), 1.0, 0.0, 0.0), examined)
    return _Stretch(start, start + found * width, found > 0.0)


def _judged(samples: Vector) -> tuple[Node, Node]:
    """Whether a margin ends below zero, and whether it may have more zeros than that shows."""

    def combined(weights: np.ndarray) -> Node:
        return total(sample * float(weight) for weight, sample in zip(weights, samples, strict=True))

    hull = [samples[0], *map(combined, _TO_BERNSTEIN[1:-1]), samples[-1]]
    doubt = total(abs(combined(weights)) for weights in _TO_TAIL) - _MAGNIFIED
    crossed = samples[-1] < 0.0
    rise = larger(*map(Node.__sub__, hull[1:], hull))
    # Where a held branch has become undefined, the stretch is too long to tell.
    defined = equal(doubt, doubt) | ~equal(samples[0], samples[0])
    return crossed, (crossed & (rise > -doubt)) | (~crossed & (smaller(*hull[1:]) < doubt)) | ~defined


def _located(margins: _Margins, stretch: _Stretch) -> tuple[Node, list[Node], Node]:
    """The share of the step to keep, which margins are at zero there, and whether those were ever clear."""
    before, after = margins.at(stretch.start), margins.at(stretch.end)
    falling = [stretch.crossed & (x < 0.0) for x in after]

    def lowest(found: Vector, among: list[Node]) -> Node:
        return smaller(*(where(mask, x, math.inf) for mask, x in zip(among, found, strict=True)))

    ends = lowest(before, falling), lowest(after, falling)
    share = root(lambda s: lowest(margins.at(s), falling), stretch[:2], ends, stretch.crossed)
    on = [mask & (x <= 3.0) & (x > -_LEAP) for mask, x in zip(falling, margins.at(share), strict=True)]
    return share, on, lowest(margins.at(0.5 * share), on) > _CLEAR


def _on_zero(bound: Bound, attempt: Attempt, state: Vector) -> Vector:
    """A step may end a few roundings beyond a switch at zero, which does not make a state negative."""
    watched, found = symbols_in(switch.level for switch in bound.guards), []
    for name, old, end, new in zip(bound.system.states, bound.state, attempt.state, state, strict=True):
        noise = 4.0 * at.LEVEL_ROUNDING * (abs(old) + abs(end))
        found.append(
            where((new < 0.0) & (new >= -noise) & (old >= 0.0), 0.0, new) if name in watched else new
        )
    return tuple(found)
