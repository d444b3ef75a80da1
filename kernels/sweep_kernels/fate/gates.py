"""The last checks on an equilibrium or a cycle, whatever proposed it, and the verdict on those that pass."""

from typing import NamedTuple, cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, dot, every, largest, part, some
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate.attraction import separation
from sweep_kernels.fate.measure import Measures
from sweep_kernels.fate.orbits import generic_direction
from sweep_kernels.fate.results import FIXED_POINT, PERIODIC, UNDECIDED, Attractor
from sweep_kernels.fate.snapshots import Snapshot, terms_a_step
from sweep_kernels.solving.equations import Local, allowed_imbalance, local
from sweep_kernels.solving.evolving import evolve, log_stretch
from sweep_kernels.solving.frame import Frame, Problem, noise, scaled, whole_turns, wrapped
from sweep_kernels.solving.levelling import change_of_conserved
from sweep_kernels.solving.linearising import growth_of, is_pinned
from sweep_kernels.solving.matrices import modes_of
from sweep_kernels.solving.return_map import linearised
from sweep_kernels.stepping.underflow import LARGEST_SCALED, TOO_SMALL
from sweep_kernels.symbolic.graph import node, walk
from sweep_kernels.symbolic.system import System, per_system
from sweep_kernels.tracing.control import holds, looped, only, untraced

# A small multiplier is measured in so many segments, in each of which a tangent outweighs its rounding.
_PIECES = 61


class Candidates(NamedTuple):
    """A bundle. `growth` is as from `growth_of`, and `orbit_pace` is the orbit's own; see `Linear`."""

    point: Floats
    span: Floats
    growth: Floats
    measures: Measures
    orbit_pace: Floats
    is_cycle: bool


def arrival_distance(problem: Problem) -> float:
    return max(limits.ARRIVED, limits.ARRIVED_TOLERANCES * problem.solver.rtol)


def passed(problem: Problem, snapshot: Snapshot, found: Candidates) -> Attractor:
    system, frame, point, span, measures = (
        problem.system,
        snapshot.frame,
        found.point,
        found.span,
        found.measures,
    )
    there, blur = local(system, point, frame.parameters, frame.time), 10 * noise(problem, frame, span)
    is_point = (largest(scaled(frame, measures.high - measures.low)) <= blur) | (system.is_map & (span == 1))
    # Shooting leaves a flow's point a little blurred.
    allowed = allowed_imbalance(
        system, point, there, 0.0 if system.is_map else (span > 0) * blur * frame.scale
    )
    low, high, mean = (np.where(is_point & problem.acting, point, x) for x in measures[:3])
    # Newton's last step may have moved the point since its rates were worked out.
    drift = _drift(problem, frame, found, measures.pace if found.is_cycle else there.values, allowed)
    sound = (
        (~is_point | ((problem.clocked | (span == 0)) & _balances(problem, frame, point, there, allowed)))
        & ~(
            system.nonnegative
            & some((low + snapshot.origin < -limits.NEGLIGIBLE * frame.scale) | (drift < 0))
        )
        & ~_is_too_rare(problem, frame, low, span)
        & _is_in_proportion(problem, snapshot, found, np.maximum(np.abs(low), np.abs(high)), there)
        & _has_arrived(problem, snapshot, found, is_point, drift, allowed)
        & ~holds(is_point & bool(system.events), _has_an_event_on_the_way, problem, snapshot, point)
        & (is_point | (measures.period <= problem.max_period))
    )
    origin = np.where(drift == 0, snapshot.origin, np.nan)
    return Attractor(
        regime=np.where(sound, np.where(is_point, float(FIXED_POINT), PERIODIC), UNDECIDED),
        final=point + snapshot.origin,
        minimum=low + origin,
        maximum=high + origin,
        mean=mean + origin,
        drift=drift,
        lyapunov=_exponent(problem, snapshot, found),
        period=np.where(is_point, 1.0, measures.period),
        cycle_time=np.where(is_point, np.nan, span),
    )


def _balances(problem: Problem, frame: Frame, point: Floats, there: Local, allowed: Floats) -> Mask:
    """A map's events are part of its iteration, which has been seen to close."""
    imbalance = np.abs(
        wrapped(problem, frame, there.values - point) if problem.system.is_map else there.values
    )
    balanced = (imbalance <= allowed) & (imbalance < np.inf)
    return every(~problem.acting | balanced) | bool(problem.system.is_map and problem.system.events)


def _pace_noise(found: Candidates, allowed: Floats) -> Floats:
    swing = np.where(found.span > 0, (found.measures.high - found.measures.low) / found.span, 0.0)
    return allowed + limits.STEADY_ON_A_CYCLE * swing


def _drift(problem: Problem, frame: Frame, found: Candidates, pace: Floats, allowed: Floats) -> Floats:
    if not (problem.angles or problem.system.passive):
        return np.zeros_like(found.point)
    span = found.span
    turning = np.where(span > 0, whole_turns(problem, frame.turns, pace * span) / span, 0.0)
    stands = np.isfinite(pace) & (np.abs(pace) <= _pace_noise(found, allowed))
    return np.where(problem.acting, turning, np.where(stands, 0.0, pace))


def _has_arrived(
    problem: Problem, snapshot: Snapshot, found: Candidates, is_point: Mask, drift: Floats, allowed: Floats
) -> Mask | bool:
    """Heading there is not enough where the way matters: to a count's last value, a phase or an event."""
    has_conditions = any(event.when is not None for event in problem.system.events)
    if not (problem.system.passive or has_conditions):
        return True
    standing, reach = ~problem.acting & (drift == 0), arrival_distance(problem)
    has_phases = not set(problem.angles).isdisjoint(problem.system.passive)
    matters = some(standing) | has_phases | (is_point & has_conditions)
    memory = np.minimum(
        snapshot.age, np.where(found.span > 0, found.span, 1.0) / np.maximum(-found.growth, 0.0)
    )
    to_come = (np.abs(found.orbit_pace) - _pace_noise(found, allowed)) * np.maximum(memory, found.span)
    counted = every(~standing | (to_come <= reach * snapshot.frame.peak))
    return ~matters | (counted & (separation(problem, snapshot.frame, snapshot.start, found.point) <= reach))


def _has_an_event_on_the_way(problem: Problem, snapshot: Snapshot, point: Floats) -> Mask:
    """However near the orbit is, the threshold of a condition may be nearer."""
    frame, levels = snapshot.frame, _levels_of_conditions(problem.system)
    start = np.where(snapshot.inexact & frame.free & (snapshot.start == 0), TOO_SMALL, snapshot.start)
    here, there = (
        levels(np.vstack([x + snapshot.origin, frame.parameters, frame.time])) for x in (start, point)
    )
    return some(((here > 0) & (there < 0)) | ((here < 0) & (there > 0)))


@per_system
def _levels_of_conditions(system: System) -> Formulas:
    parts = walk(event.when for event in system.events if event.when is not None)
    levels = [part.args[0] - part.args[1] for part in parts if part.op in ("less", "at_most")]
    return Formulas([*levels, node(0.0)], [*system.states, *system.parameters, system.time])


def _is_too_rare(problem: Problem, frame: Frame, low: Floats, span: Floats) -> Mask:
    """A map's cycle is solved for in plain floats, in which products of such populations underflow."""
    too_rare = some(frame.population & (low > 0) & (low < LARGEST_SCALED))
    return cast(Mask, too_rare & (span > 0) & (frame.free.sum(axis=0) > 1) & problem.system.is_map)


def _is_in_proportion(
    problem: Problem, snapshot: Snapshot, found: Candidates, size: Floats, there: Local
) -> Mask:
    """An orbit from very far away brings scales that are too coarse for what it finds, and must wait."""
    frame = snapshot.frame
    coarse = (found.span > 0) & (size > 0) & (frame.scale > limits.COARSEST_FOR_POPULATIONS * size)
    resolved = np.maximum(limits.COARSEST * size, terms_a_step(problem, frame, there, snapshot.step))
    coarse = np.where(frame.population, coarse, ((size > 0) | (there.values != 0)) & (frame.scale > resolved))
    coarse[problem.angles] = False
    sound, away = ~some(coarse & frame.free), np.where(frame.free & (size == 0), snapshot.start, 0.0)
    is_far = sound & (largest(away) > limits.SURELY_NEAR_ZERO)
    return sound & ~holds(is_far, _has_more_on_the_way, problem, frame, found.point, away, there.jacobian)


def _has_more_on_the_way(
    problem: Problem, frame: Frame, point: Floats, away: Floats, jacobian: Floats
) -> Mask:
    """From afar, any small attractor looks like zero. So the Jacobian must only settle on the way in."""
    rates = jacobian - np.eye(problem.size)[:, :, None] if problem.system.is_map else jacobian
    most = 2 * _bend(problem, frame, point + away, jacobian) + 1e-3 * np.abs(rates)
    last = limits.SCANNED_DOWN_TO * np.minimum(1.0, 1 / largest(away))
    first = np.full_like(last, 0.1), np.zeros_like(last, bool)
    return looped(last < 0.1, _further_in, first, problem, frame, point, away, jacobian, most, last)[1]


def _further_in(
    scan: tuple[Floats, Mask],
    problem: Problem,
    frame: Frame,
    point: Floats,
    away: Floats,
    jacobian: Floats,
    most: Floats,
    last: Floats,
) -> tuple[Mask, tuple[Floats, Mask]]:
    bends, share = some(some(_bend(problem, frame, point + scan[0] * away, jacobian) > most)), 0.1 * scan[0]
    return ~bends & (share > last), (share, bends)


def _bend(problem: Problem, frame: Frame, point: Floats, jacobian: Floats) -> Floats:
    return np.abs(local(problem.system, point, frame.parameters, frame.time).jacobian - jacobian)


def _exponent(problem: Problem, snapshot: Snapshot, found: Candidates) -> Floats:
    """Over the face that the orbit started on, which it may since have left for a smaller one."""
    if found.is_cycle and not problem.clocked:
        return np.zeros_like(found.span)
    frame = snapshot.frame._replace(free=np.where(some(snapshot.present), snapshot.present, problem.acting))
    growth = only(
        some(frame.free != snapshot.frame.free), _growth_on, problem, frame, found, otherwise=found.growth
    )
    if not found.is_cycle:
        return np.where(is_pinned(problem, frame, found.point), -np.inf, growth)
    if problem.system.is_map:
        return growth / found.span
    cycle = problem, frame, found.point, found.span
    if problem.system.distances:
        growth = only(
            growth < limits.SMALL_MULTIPLIER, untraced(_growth_within_laws, growth), *cycle, otherwise=growth
        )
    truer = only(
        growth < limits.FAINTEST_MULTIPLIER, untraced(_faint_growth, growth), *cycle, otherwise=growth
    )
    # Beside a conserved quantity, a tangent stops shrinking at its rounding.
    return np.where(truer < 0.5 * limits.FAINTEST_MULTIPLIER, truer, growth) / found.span


def _growth_on(problem: Problem, frame: Frame, found: Candidates) -> Floats:
    return growth_of(linearised(problem, frame, found.point, found.span if found.is_cycle else None))


def _growth_within_laws(problem: Problem, frame: Frame, point: Floats, span: Floats) -> Floats:
    """Rounding in a conserved quantity never decays and would swamp a small multiplier, so it is removed."""
    copies = np.repeat(np.arange(sets := len(span)), problem.size)
    frame, point, span = part(frame, copies), part(point, copies), span[copies] / _PIECES

    def levelled(tangent: Floats) -> Floats:
        excess = np.array([dot(weights, tangent) for weights in frame.conservation_laws])
        return tangent - change_of_conserved(frame.conservation_laws, excess, np.abs(point))

    tangent = levelled(np.tile(np.eye(problem.size), sets) * frame.scale * frame.free)
    for k in range(_PIECES):
        segment = evolve(
            problem, frame._replace(time=frame.time + k * span), point, span, limits.TIGHT_RTOL, tangent
        )
        point = segment.state
        tangent = levelled(segment.tangent)
    return np.log(
        modes_of(scaled(frame, tangent).reshape(problem.size, -1, problem.size).swapaxes(1, 2)).fastest
    )


def _faint_growth(problem: Problem, frame: Frame, point: Floats, span: Floats) -> Floats:
    """That of a tangent in its second period. NaN if a reset has wiped it out."""
    frame = frame._replace(scale=np.maximum(frame.scale, frame.peak))
    tangent = generic_direction(frame.scale * frame.free)
    first, second = (log_stretch(problem, frame, point, periods * span, tangent) for periods in (1, 2))
    return second - first
