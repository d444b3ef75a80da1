"""How time enters a system: through waves, which repeat, and through trends, which may die away."""

from dataclasses import replace
from typing import NamedTuple

from sweep_kernels.symbolic.angles import formulas_of
from sweep_kernels.symbolic.events import with_replacements
from sweep_kernels.symbolic.graph import (
    MASKS,
    Node,
    Vector,
    apply,
    node,
    rewritten,
    substitute,
    symbol,
    symbols_in,
    walk,
    where,
)
from sweep_kernels.symbolic.identities import fingerprints, ignores
from sweep_kernels.symbolic.sharpness import sharp_parts
from sweep_kernels.symbolic.stable_rewriting import stably_rewritten
from sweep_kernels.symbolic.structure import dependents
from sweep_kernels.symbolic.switches import sides, switching_parts
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.symbolic.waves import Wave, steady_slope, unwound


class Drives(NamedTuple):
    """All but `settled` are expressions in the parameters, and in the time for `trends` and `switches`.

    `settled` is the system once the trends are over: each is a further parameter, and events that fire once
    are gone. `switches` are those inside the trends. At the times `landmarks` something may happen suddenly.
    """

    settled: System
    trends: Vector
    switches: Vector
    landmarks: Vector


class Rhythms(NamedTuple):
    """The periods of a settled system's waves, and of its repeating events."""

    waves: Vector
    events: Vector


@per_system
def drives_of(system: System) -> Drives:
    system = _with_trends_gathered(system)
    trends = _trends(system)
    limits = [symbol(("limit", k)) for k in range(len(trends))]
    late = {trend: x > 0.0 if trend.op in MASKS else x for trend, x in zip(trends, limits, strict=True)}
    lasting = [event for event in system.events if event.when is not None or event.every is not None]
    settled = replace(
        system,
        written=substitute(system.written, late),
        parameters=(*system.parameters, *limits),
        events=with_replacements(lasting, late, system.states),
        forcing_period=None,
        known_siphons=() if late or len(lasting) < len(system.events) else system.known_siphons,
    )
    starts = [e.first if e.every is None else e.first - e.every for e in system.events if e.first is not None]
    numbers = tuple(where(trend, 1.0, 0.0) if trend.op in MASKS else trend for trend in trends)
    return Drives(
        settled,
        stably_rewritten(numbers, (), system.time, system.is_map),
        sides([part for part in switching_parts(trends, [system.time]) if part.op != "floor"]),
        (*starts, *_roots(system, trends)),
    )


def may_pulse_for_ever(system: System) -> bool:
    """Whether a function of the time alone may still be sharp once the trends are over."""
    if system.autonomous:
        return False
    equations = drives_of(system).settled.written
    sharp = sharp_parts(equations, dependents(equations, [system.time]))
    return any(symbols_in([part.argument]).isdisjoint(system.states) for part in sharp)


def _with_trends_gathered(system: System) -> System:
    """In x * t * exp(-t), neither trend says what the two do together."""
    trends, factors, changed = set(_trends(system)), dict[Node, tuple[Node, Node]](), dict[Node, Node]()

    def gathered(old: Node, new: Node) -> Node:
        if old in trends and old.op not in MASKS:
            factors[old] = node(1.0), old
        elif old.op in ("mul", "div", "neg") and (timed := sum(arg in factors for arg in old.args)):
            pairs = (
                factors.get(arg, (part, node(1.0))) for arg, part in zip(old.args, new.args, strict=True)
            )
            rests, arg_trends = zip(*pairs, strict=True)
            trend = arg_trends[0] if old.op == "neg" else apply(old.op, *arg_trends)
            factors[old] = apply(old.op, *rests), trend
            if timed > 1:
                new = changed[old] = factors[old][0] * trend
        return new

    written = rewritten(formulas_of(system), gathered)[: len(system.states)]
    events = with_replacements(system.events, changed, system.states)
    return replace(system, written=written, events=events) if changed else system


def _trends(system: System) -> list[Node]:
    """The largest parts that depend on the time, and on no state or wave."""
    formulas, time = formulas_of(system), system.time
    timed = dependents(formulas, [time])
    parts = unwound(formulas, time, system.parameters).parts
    early, late = (fingerprints(list(parts.values()), {time: moment}) for moment in (1009, 2003))
    repeating = {old for old, new in parts.items() if old in timed and early[new] == late[new]}
    mixed = dependents(formulas, [*system.states, *repeating])
    found, waiting = dict[Node, None](), list(formulas)
    for part in waiting:
        if part in timed and part not in repeating:
            timed.remove(part)
            if part in mixed:
                waiting += part.args
            else:
                found[part] = None
    return list(found)


def _roots(system: System, trends: list[Node]) -> Vector:
    """When each part that is linear in the time is zero, and when each comparison of such parts turns."""
    levels = [
        part.args[0] - part.args[1] if part.op in ("less", "at_most") else part for part in walk(trends)
    ]
    roots = [
        -substitute([level], {system.time: 0.0})[0] / slope
        for level in levels
        if level.op not in MASKS
        and (slope := steady_slope(level, system.time, system.parameters)) is not None
    ]
    prints = fingerprints(roots, {})
    return tuple({prints[root]: root for root in roots if prints[root] != 0}.values())


@per_system
def rhythms_of(settled: System, zeros: tuple[int, ...], ones: tuple[int, ...] = ()) -> Rhythms:
    """For sets in which those parameters are 0 and 1. Forcing of zero amplitude is left out."""
    parameters = settled.parameters
    given = {parameters[i]: value for value, places in enumerate((zeros, ones)) for i in places}
    outputs, waves, _ = unwound(formulas_of(settled), settled.time, parameters)
    # A limit that stands for a comparison is known to be true or false.
    given |= {
        part: given[part.args[1]]
        for part in walk(outputs)
        if part.op == "less" and part.args[0].value == 0 and part.args[1] in given
    }
    live = [wave for wave in waves if not ignores(outputs, wave.phase, given=given)]
    events = []
    for event in settled.events:
        prints = fingerprints([*event.after, *settled.states], given)
        acts = any(prints[new] != prints[old] for new, old in zip(event.after, settled.states, strict=True))
        events += [event.every] if event.every is not None and acts else []
    halved = [0.5 * wave.period if _is_even_in(outputs, wave) else wave.period for wave in live]
    return Rhythms(tuple(halved), tuple(events))


def _is_even_in(outputs: Vector, wave: Wave) -> bool:
    """Half a period on, sines and cosines have changed sign, which sin(t)^2 and abs(sin(t)) do not notice."""
    if any(part.op not in ("sin", "cos") for part in wave.parts):
        return False

    def as_squares(_: Node, new: Node) -> Node:
        even = new.op == "abs" or (new.op == "pow" and (new.args[1].value or 1.0) % 2 == 0)
        return apply(new.op, new.args[0] * new.args[0], *new.args[1:]) if even else new

    flipped = substitute(outputs, {part: -apply(part.op, *part.args) for part in wave.parts})
    both = rewritten([*outputs, *flipped], as_squares)
    prints = fingerprints(both, {})
    return all(prints[a] == prints[b] for a, b in zip(both, both[len(outputs) :], strict=False))
