"""What happens in no time: modes change, events fire, and the tangent is carried across."""

import math
from typing import NamedTuple

from sweep_kernels.compiler.program import row
from sweep_kernels.compiler.repeating import while_any
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt
from sweep_kernels.stepping.bound import Bound, Updates
from sweep_kernels.stepping.methods import Path, moved
from sweep_kernels.stepping.surfaces import Choice, choose_sides, kept_on_surface, lies_on_another, pushes
from sweep_kernels.symbolic.events import Event
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    any_of,
    apply,
    equal,
    larger,
    node,
    smaller,
    walk,
    where,
)
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.switches import may_be_undefined

# Events may set each other off, but this many rounds more than there are events go on for ever.
_SPARE_ROUNDS = 16
# Of its terms. At the edge of its domain a level is infinitely fast, which does not bring it near zero.
_MOST_BLUR = 1e-6
# The mark of a condition that holds at this instant, but not just after it. It lasts for the rounds only.
_PASSING = -1.0


class _Moment(NamedTuple):
    """`on` is 1 for a switch that the orbit has been cut back to.

    An event's mark is 1 while its condition holds, or else the number of times that it has been due.
    For `surface` see `Bound`.
    """

    state: Vector
    tangent: Vector
    modes: Vector
    on: Vector
    marks: Vector
    surface: Vector

    def flat(self) -> Vector:
        return sum(self, ())

    def refilled(self, flat: Vector) -> "_Moment":
        rest = iter(flat)
        return _Moment(*(tuple(next(rest) for _ in part) for part in self))


class _Instant(NamedTuple):
    """The `modes` at the very time of a jump, where a >= b and a <= b both hold if a meets b.

    `stirred` has a mask for each mode's symbol: this jump has changed it or its level. `near` has one for
    each switch: the orbit is on it.
    """

    modes: Vector
    stirred: dict[Node, Node]
    near: Vector


def first_modes(bound: Bound) -> Updates:
    """Read as they are at the start, so that a condition which holds already does not fire."""
    modes = list(bound.modes)
    for k, switch in enumerate(bound.switches):
        modes[k] = bound.with_modes(modes).at([switch.reading], bound.time, bound.state)[0]
    holds = iter(bound.with_modes(modes).at(_conditions(bound), bound.time, bound.state))
    marks = [
        _missed(bound, event) if event.when is None else where(next(holds), 1.0, 0.0)
        for event in bound.system.events
    ]
    discrete = (*modes, *[node(0.0)] * len(modes), *marks, *[node(0.0)] * len(bound.surface))
    return bound.assign_discrete(discrete) | {at.HASTY: node(0.0)}


def jump(bound: Bound, time: Node, state: Vector, tangent: Vector) -> Attempt:
    """A neighbouring orbit meets a switch a little later. Allowing for that gives the saltation matrix."""
    moment = _Moment(state, tangent, bound.modes, bound.on, bound.marks, bound.surface)
    is_map, delay = bound.system.is_map, node(0.0)
    if tangent and bound.guards:
        rates = bound.held_rates(time, state)
        delay = _delay(bound, time, moment, rates)
        moment = moment._replace(tangent=moved(tangent, delay, rates))
    most = float(len(bound.system.events) + _SPARE_ROUNDS)

    def one_round(carried: Vector) -> tuple[Node, Vector]:
        after, fired = _fired(bound, time, *_read(bound, time, moment.refilled(carried), state), delay)
        return fired & (carried[-1] < most), (*after.flat(), carried[-1] + 1.0)

    *flat, rounds = while_any(equal(0.0, 0.0), (*moment.flat(), 0.0), one_round)
    moment = moment.refilled(tuple(flat))
    pairs = zip(bound.system.events, moment.marks, strict=True)
    moment = moment._replace(marks=tuple(x if event.when is None else larger(x, 0.0) for event, x in pairs))
    now, piled = bound.with_modes(moment.modes, moment.surface), rounds > most
    if tangent and bound.guards:
        moment = moment._replace(tangent=moved(moment.tangent, -delay, now.held_rates(time, moment.state)))
    if bound.sliding:
        moment = _Moment(*kept_on_surface(now, time, moment.state, moment.tangent), *moment[2:])
        piled |= lies_on_another(now, time, moment.state)
    cleared = [node(0.0)] * len(moment.on)
    updates = bound.assign_discrete((*moment.modes, *cleared, *moment.marks, *moment.surface))
    if not is_map:
        updates |= {
            at.DUE: _next_due(now, time, moment),
            at.SWITCHED_AT: time,
            at.IDEAL: node(0.0),
        } | _graces(bound, moment.state)
    path = Path.along(lambda: tuple((old, new - old) for old, new in zip(state, moment.state, strict=True)))
    return Attempt(time, moment.state, moment.tangent, path, node(0.0), updates, piled=piled)


def _conditions(bound: Bound) -> Vector:
    found = bound.system.locking.conditions
    return tuple(map(bound.truly, found)) if bound.is_exact else found


def _missed(bound: Bound, event: Event) -> Node:
    """How often a timed event was due before the start. At any start but time zero, it has just fired."""
    assert event.first is not None
    time = bound.system.time
    since = time * (1 + at.SAME_TIME) - event.first
    count = where(since > 0.0, 1.0, 0.0)
    if event.every is not None:
        periods = since / event.every
        count *= where(time > 0.0, apply("floor", periods) + 1.0, -apply("floor", -periods))
    return bound.at([count], bound.time, bound.state)[0]


def _delay(bound: Bound, time: Node, moment: _Moment, rates: Vector) -> Node:
    found = node(0.0)
    for switch, on in reversed(list(zip(bound.switches, moment.on, strict=True))):
        if not switch.timed and not switch.kink:
            level = switch.level
            if bound.sliding and (slides := bound.sliding.is_on(switch.mode)) is not None:
                # The rates do not jump where sliding ends, so that time matters only to an event.
                upper, lower = pushes(bound)
                level = where(slides, upper * lower if bound.system.events else 0.0, level)
            [speed] = bound.along((level,), time, moment.state, (node(1.0), *rates))
            [lead] = bound.along((level,), time, moment.state, (node(0.0), *moment.tangent))
            found = where((on > 0.0) & (abs(lead / speed) < math.inf), -lead / speed, found)
    return found


def _read(bound: Bound, time: Node, moment: _Moment, arrived: Vector) -> tuple[_Moment, _Instant]:
    """The modes and the surface as they are now. The orbit `arrived` before any event fired."""
    modes, instant = _headings(bound, time, moment, arrived, {})
    if bound.sliding:
        surface, choices = choose_sides(
            bound, time, moment.state, modes, moment.surface[0], moment.on, instant.near
        )
        modes, instant = _headings(bound, time, moment, arrived, choices)
        moment = moment._replace(surface=(surface,))
    return moment._replace(modes=modes), instant


def _headings(
    bound: Bound, time: Node, moment: _Moment, arrived: Vector, choices: dict[Node, Choice]
) -> tuple[Vector, _Instant]:
    """On a switch, the orbit is on the side that it is heading for, unless one has been chosen."""
    modes, state = list(moment.modes), moment.state
    rates = bound.with_modes(modes, moment.surface).held_rates(time, state) if modes else ()
    exact, stirred, nears = list(modes), dict[Node, Node](), []
    for k, switch in enumerate(bound.switches):
        now = bound.with_modes(modes, moment.surface)
        level, size, reading = now.at(
            [switch.level, *term_sizes([switch.level]), switch.reading], time, state
        )
        [speed] = now.along((switch.level,), time, state, (node(1.0), *rates))
        [ageing] = now.along((switch.level,), time, state, (node(1.0), *[node(0.0)] * bound.size))
        # The time's rounding blurs where the orbit has got to, but not where an event has put it.
        unmoved = equal(level, now.at([switch.level], time, arrived)[0])
        rounding = at.ON_THE_SWITCH * (size + time * abs(where(unmoved, speed, ageing)))
        if may_be_undefined(switch.level):
            rounding = where(size < math.inf, smaller(rounding, _MOST_BLUR * size), 0.0)
        edge = apply("floor", level + 0.5) if switch.is_floor else node(0.0)
        near = (moment.on[k] > 0.0) | (abs(level - edge) <= rounding)
        if bound.sliding and (slides := bound.sliding.is_on(switch.mode)) is not None:
            near |= now.at([slides], time, state)[0] & equal(
                level, bound.at([switch.level], time, arrived)[0]
            )
        below, above = (edge - 1.0, edge) if switch.is_floor else (node(0.0), node(1.0))
        modes[k] = where(near & (speed > 0.0), above, where(near & (speed < 0.0), below, reading))
        # A level that jumps with an earlier switch may be somewhere else at the instant itself.
        there, plain = bound.with_modes(exact).at([switch.level, switch.reading], time, state)
        meets = near & (abs(speed) > 0.0) & (abs(there - level) <= 2.0 * rounding)
        if choice := choices.get(switch.mode):
            modes[k], meets = where(choice.is_made, choice.mode, modes[k]), meets | choice.is_made
        exact[k] = where(meets, edge if switch.is_floor else float(switch.includes_zero), plain)
        nears.append(near)
        stirred[switch.mode] = ~(unmoved & equal(modes[k], bound.modes[k])) | _any_in(switch.level, stirred)
    return tuple(modes), _Instant(tuple(exact), stirred, tuple(nears))


def _any_in(formula: Node, masks: dict[Node, Node]) -> Node:
    """Whether the mask of any of its symbols holds."""
    return any_of(masks[part] for part in walk([formula]) if part in masks)


def _fired(bound: Bound, time: Node, moment: _Moment, instant: _Instant, delay: Node) -> tuple[_Moment, Node]:
    """After every event that is due, in their order, and whether any was."""
    bound, state, tangent = bound.with_modes(moment.modes), moment.state, moment.tangent
    conditions, marks, firing = iter(_conditions(bound)), [], []
    for event, mark in zip(bound.system.events, moment.marks, strict=True):
        if event.when is None:
            fires = ~(bound.at([event.due(mark)], time, state)[0] > time * (1 + at.SAME_TIME))
            marks.append(mark + where(fires, 1.0, 0.0))
        else:
            formula, latest = next(conditions), state if event.cancellable else None
            holds = _holds(bound, formula, time, moment.state, latest)
            # A window of no width, such as 5 <= t <= 5, holds on neither side of its instant.
            passes = _holds(bound.with_modes(instant.modes), formula, time, moment.state, latest)
            passes &= _any_in(formula, instant.stirred)
            marks.append(where(holds, 1.0, where(passes, _PASSING, 0.0)))
            fires = (holds | passes) & equal(mark, 0.0)
        changed = [i for i, new in enumerate(event.after) if new is not bound.system.states[i]]
        after = tuple(map(bound.as_stored(event.after).__getitem__, changed))
        seen, moving = (moment.state, moment.tangent) if event.simultaneous else (state, tangent)
        if tangent:
            tangent = _chosen(fires, changed, bound.along(after, time, seen, (delay, *moving)), tangent)
        state = _chosen(fires, changed, bound.at(after, time, seen), state)
        firing.append(fires)
    levels = [bound.at([switch.level for switch in bound.switches], time, x) for x in (moment.state, state)]
    on = tuple(where(equal(old, new), flag, 0.0) for flag, old, new in zip(moment.on, *levels, strict=True))
    return _Moment(state, tangent, moment.modes, on, tuple(marks), moment.surface), any_of(firing)


def _holds(bound: Bound, condition: Node, time: Node, state: Vector, latest: "Vector | None") -> Node:
    """At `state`, and also at the `latest` one, if that is given."""
    [holds] = bound.at([condition], time, state)
    if latest is None:
        return holds
    return holds & _reread(bound, time, state, latest).at([condition], time, latest)[0]


def _reread(bound: Bound, time: Node, before: Vector, after: Vector) -> Bound:
    """With new modes for the switches that the change of state has moved."""
    modes = list(bound.modes)
    for k, switch in enumerate(bound.switches):
        level, reading = bound.with_modes(modes).at([switch.level, switch.reading], time, after)
        modes[k] = where(equal(level, bound.at([switch.level], time, before)[0]), modes[k], reading)
    return bound.with_modes(modes)


def _chosen(mask: Node, places: list[int], new: Vector, old: Vector) -> Vector:
    changes = dict(zip(places, new, strict=True))
    return tuple(where(mask, changes[i], x) if i in changes else x for i, x in enumerate(old))


def _next_due(bound: Bound, time: Node, moment: _Moment) -> Node:
    pairs = zip(bound.system.events, moment.marks, strict=True)
    times = list(
        bound.at([event.due(mark) for event, mark in pairs if event.when is None], time, moment.state)
    )
    margins = tuple(margin for switch in bound.switches if switch.timed for margin in switch.margins)
    # Reckoned from time zero, t > 50 is due at exactly 50.
    speeds = bound.along(margins, time, moment.state, (node(1.0), *moment.state))
    for margin, speed in zip(bound.at(margins, node(0.0), moment.state), speeds, strict=True):
        times.append(where(speed < 0.0, larger(margin / -speed, time * (1 + 2 * at.SAME_TIME)), math.inf))
    return smaller(*times, math.inf)


def _graces(bound: Bound, state: Vector) -> Updates:
    """What is empty now may be about to grow from nothing, as at the start."""
    grace = row(at.RTOL) * row(at.TIME_SCALE) * row(at.TIME_SCALE)
    return bound.assign(at.GRACE, (where(equal(x, 0.0), grace, 0.0) for x in state))
