"""The last checks on an equilibrium or a cycle, whatever proposed it, and the verdict on those that pass."""

from typing import NamedTuple, cast

import numpy as np

from sweep_kernels.bundles import Mask, dot, every, largest, part, some
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.attraction import separation
from sweep_kernels.fate.measure import Lap
from sweep_kernels.fate.orbits import generic_direction
from sweep_kernels.fate.outlook import Outlook, terms_a_step
from sweep_kernels.fate.results import FIXED_POINT, PERIODIC, UNDECIDED, Attractor
from sweep_kernels.solving.equations import Local, allowed_imbalance, local
from sweep_kernels.solving.frame import TIGHT_RTOL, Frame, Rig, noise, scaled, whole_turns, wrapped
from sweep_kernels.solving.levelling import change_of_totals
from sweep_kernels.solving.linearising import growth_of, is_pinned, linearised
from sweep_kernels.solving.matrices import modes_of
from sweep_kernels.solving.trips import log_stretch, trip
from sweep_kernels.stepping.underflow import SURFACE
from sweep_kernels.tracing.control import holds, looped, only, untraced

# On the way in to zero the Jacobian is looked at from this size on, and down to the next.
_SURELY_SMALL, _SCANNED = 1e-6, 1e-9

# The logarithm of a multiplier whose square is about to underflow, which spoils an eigenvalue.
_FAINTEST = -300.0
# Below this, it is measured in so many pieces of the lap, in each of which a tangent outweighs its rounding.
_FIRM, _PIECES = -5.0, 61


class Candidates(NamedTuple):
    """A bundle. `growth` is as from `growth_of`, and `orbit_pace` is the orbit's own; see `Linear`."""

    point: Floats
    span: Floats
    growth: Floats
    lap: Lap
    orbit_pace: Floats
    is_cycle: bool


def arrival_distance(rig: Rig) -> float:
    return max(limits.ARRIVED, limits.ARRIVED_TOLERANCES * rig.solver.rtol)


def passed(rig: Rig, look: Outlook, found: Candidates) -> Attractor:
    system, frame, point, span, lap = rig.system, look.frame, found.point, found.span, found.lap
    there, blur = local(system, point, frame.parameters, frame.time), 10 * noise(rig, frame, span)
    is_point = (largest(scaled(frame, lap.high - lap.low)) <= blur) | (system.is_map & (span == 1))
    # Shooting leaves a flow's point a little blurred.
    allowed = allowed_imbalance(
        system, point, there, 0.0 if system.is_map else (span > 0) * blur * frame.scale
    )
    low, high, mean = (np.where(is_point & rig.acting, point, own) for own in lap[:3])
    # Newton's last step may have moved the point since its rates were worked out.
    drift = _drift(rig, frame, found, lap.pace if found.is_cycle else there.values, allowed)
    sound = (
        (~is_point | ((rig.clocked | (span == 0)) & _balances(rig, frame, point, there, allowed)))
        & ~(system.nonnegative & some((low + look.origin < -limits.NEGLIGIBLE * frame.scale) | (drift < 0)))
        & ~_is_too_deep(rig, frame, low, span)
        & _is_in_proportion(rig, look, found, np.maximum(np.abs(low), np.abs(high)), there)
        & _has_arrived(rig, look, found, is_point, drift, allowed)
        & (is_point | (lap.period <= rig.max_period))
    )
    origin = np.where(drift == 0, look.origin, np.nan)
    return Attractor(
        regime=np.where(sound, np.where(is_point, float(FIXED_POINT), PERIODIC), UNDECIDED),
        final=point + look.origin,
        minimum=low + origin,
        maximum=high + origin,
        mean=mean + origin,
        drift=drift,
        lyapunov=_exponent(rig, look, found),
        period=np.where(is_point, 1.0, lap.period),
        cycle_time=np.where(is_point, np.nan, span),
    )


def _balances(rig: Rig, frame: Frame, point: Floats, there: Local, allowed: Floats) -> Mask:
    """A map's events are part of its iteration, which has been seen to close."""
    imbalance = np.abs(wrapped(rig, frame, there.values - point) if rig.system.is_map else there.values)
    balanced = (imbalance <= allowed) & (imbalance < np.inf)
    return every(~rig.acting | balanced) | bool(rig.system.is_map and rig.system.events)


def _pace_noise(found: Candidates, allowed: Floats) -> Floats:
    swing = np.where(found.span > 0, (found.lap.high - found.lap.low) / found.span, 0.0)
    return allowed + limits.STEADY_ON_A_CYCLE * swing


def _drift(rig: Rig, frame: Frame, found: Candidates, pace: Floats, allowed: Floats) -> Floats:
    if not (rig.angles or rig.system.passive):
        return np.zeros_like(found.point)
    span = found.span
    turning = np.where(span > 0, whole_turns(rig, frame.turns, pace * span) / span, 0.0)
    rests = np.isfinite(pace) & (np.abs(pace) <= _pace_noise(found, allowed))
    return np.where(rig.acting, turning, np.where(rests, 0.0, pace))


def _has_arrived(
    rig: Rig, look: Outlook, found: Candidates, is_point: Mask, drift: Floats, allowed: Floats
) -> Mask | bool:
    """Heading there is not enough where the way matters: to a count's last value, a phase or an event."""
    has_conditions = any(event.when is not None for event in rig.system.events)
    if not (rig.system.passive or has_conditions):
        return True
    resting, reach = ~rig.acting & (drift == 0), arrival_distance(rig)
    has_phases = not set(rig.angles).isdisjoint(rig.system.passive)
    matters = some(resting) | has_phases | (is_point & has_conditions)
    memory = np.minimum(look.age, np.where(found.span > 0, found.span, 1.0) / np.maximum(-found.growth, 0.0))
    to_come = (np.abs(found.orbit_pace) - _pace_noise(found, allowed)) * np.maximum(memory, found.span)
    counted = every(~resting | (to_come <= reach * look.frame.peak))
    return ~matters | (counted & (separation(rig, look.frame, look.start, found.point) <= reach))


def _is_too_deep(rig: Rig, frame: Frame, low: Floats, span: Floats) -> Mask:
    """A map's cycle is solved for in plain floats, in which products of such populations underflow."""
    deep = some(frame.population & (low > 0) & (low < SURFACE))
    return cast(Mask, deep & (span > 0) & (frame.free.sum(axis=0) > 1) & rig.system.is_map)


def _is_in_proportion(rig: Rig, look: Outlook, found: Candidates, size: Floats, there: Local) -> Mask:
    """An orbit from very far away brings scales that are too coarse for what it finds, and must wait."""
    frame = look.frame
    coarse = (found.span > 0) & (size > 0) & (frame.scale > limits.COARSEST_FOR_POPULATIONS * size)
    resolved = np.maximum(limits.COARSEST * size, terms_a_step(rig, frame, there, look.step))
    coarse = np.where(frame.population, coarse, ((size > 0) | (there.values != 0)) & (frame.scale > resolved))
    coarse[rig.angles] = False
    sound, away = ~some(coarse & frame.free), np.where(frame.free & (size == 0), look.start, 0.0)
    is_far = sound & (largest(away) > _SURELY_SMALL)
    return sound & ~holds(is_far, _has_more_on_the_way, rig, frame, found.point, away, there.jacobian)


def _has_more_on_the_way(rig: Rig, frame: Frame, point: Floats, away: Floats, jacobian: Floats) -> Mask:
    """From afar, any small attractor looks like zero. So the Jacobian must only settle on the way in."""
    most = 2 * _bend(rig, frame, point + away, jacobian) + 1e-3 * np.abs(jacobian)
    last = _SCANNED * np.minimum(1.0, 1 / largest(away))
    first = np.full_like(last, 0.1), np.zeros_like(last, bool)
    return looped(last < 0.1, _further_in, first, rig, frame, point, away, jacobian, most, last)[1]


def _further_in(
    scan: tuple[Floats, Mask],
    rig: Rig,
    frame: Frame,
    point: Floats,
    away: Floats,
    jacobian: Floats,
    most: Floats,
    last: Floats,
) -> tuple[Mask, tuple[Floats, Mask]]:
    bends, share = some(some(_bend(rig, frame, point + scan[0] * away, jacobian) > most)), 0.1 * scan[0]
    return ~bends & (share > last), (share, bends)


def _bend(rig: Rig, frame: Frame, point: Floats, jacobian: Floats) -> Floats:
    return np.abs(local(rig.system, point, frame.parameters, frame.time).jacobian - jacobian)


def _exponent(rig: Rig, look: Outlook, found: Candidates) -> Floats:
    """Over the face that the orbit started on, which it may since have left for a smaller one."""
    if found.is_cycle and not rig.clocked:
        return np.zeros_like(found.span)
    frame = look.frame._replace(free=np.where(some(look.present), look.present, rig.acting))
    growth = only(some(frame.free != look.frame.free), _growth_on, rig, frame, found, otherwise=found.growth)
    if not found.is_cycle:
        return np.where(is_pinned(rig, frame, found.point), -np.inf, growth)
    if rig.system.is_map:
        return growth / found.span
    cycle = rig, frame, found.point, found.span
    if rig.system.distances:
        growth = only(growth < _FIRM, untraced(_growth_within_totals, growth), *cycle, otherwise=growth)
    truer = only(growth < _FAINTEST, untraced(_faint_growth, growth), *cycle, otherwise=growth)
    # Beside a conserved total, a tangent stops shrinking at its rounding.
    return np.where(truer < 0.5 * _FAINTEST, truer, growth) / found.span


def _growth_on(rig: Rig, frame: Frame, found: Candidates) -> Floats:
    return growth_of(linearised(rig, frame, found.point, found.span if found.is_cycle else None))


def _growth_within_totals(rig: Rig, frame: Frame, point: Floats, span: Floats) -> Floats:
    """What rounding adds to a total never decays, and would swamp a small multiplier. So it is taken out."""
    copies = np.repeat(np.arange(sets := len(span)), rig.size)
    frame, point, span = part(frame, copies), part(point, copies), span[copies] / _PIECES

    def levelled(tangent: Floats) -> Floats:
        excess = np.array([dot(weights, tangent) for weights in frame.totals])
        return tangent - change_of_totals(frame.totals, excess, np.abs(point))

    tangent = levelled(np.tile(np.eye(rig.size), sets) * frame.scale * frame.free)
    for k in range(_PIECES):
        arrival = trip(rig, frame._replace(time=frame.time + k * span), point, span, TIGHT_RTOL, tangent)
        point = arrival.state
        tangent = levelled(arrival.tangent)
    return np.log(modes_of(scaled(frame, tangent).reshape(rig.size, -1, rig.size).swapaxes(1, 2)).fastest)


def _faint_growth(rig: Rig, frame: Frame, point: Floats, span: Floats) -> Floats:
    """That of a tangent in its second lap. NaN if a reset has wiped it out."""
    frame = frame._replace(scale=np.maximum(frame.scale, frame.peak))
    tangent = generic_direction(frame.scale * frame.free)
    first, second = (log_stretch(rig, frame, point, laps * span, tangent) for laps in (1, 2))
    return second - first
