"""The last checks on an equilibrium or a cycle, whatever proposed it, and the verdict on those that pass."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, dot, largest, part, put
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.fate.attraction import separation
from sweep_kernels.fate.measure import Lap
from sweep_kernels.fate.orbits import generic_direction
from sweep_kernels.fate.outlook import Outlook, terms_a_step
from sweep_kernels.fate.results import FIXED_POINT, PERIODIC, Verdicts
from sweep_kernels.solving.equations import Local, allowed_imbalance, local
from sweep_kernels.solving.frame import TIGHT_RTOL, Frame, Rig, noise, scaled, whole_turns, wrapped
from sweep_kernels.solving.levelling import change_of_totals
from sweep_kernels.solving.linearising import growth_of, is_pinned, linearised, modes_of
from sweep_kernels.solving.trips import log_stretch, trip
from sweep_kernels.stepping.underflow import SURFACE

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


def arrival_distance(rig: Rig) -> float:
    return max(limits.ARRIVED, limits.ARRIVED_TOLERANCES * rig.solver.rtol)


def passed(rig: Rig, look: Outlook, found: Candidates) -> Verdicts:
    if not len(look.sets):
        return Verdicts(look.sets, FIXED_POINT, found.point)
    system, frame, point, span, lap = rig.system, look.frame, found.point, found.span, found.lap
    there, blur = local(system, point, frame.parameters, frame.time), 10 * noise(rig, frame, span)
    is_point = (largest(scaled(frame, lap.high - lap.low)) <= blur) | (system.is_map & (span == 1))
    # Shooting leaves a flow's point a little blurred.
    allowed = allowed_imbalance(
        system, point, there, 0.0 if system.is_map else (span > 0) * blur * frame.scale
    )
    low, high, mean = (np.where(is_point & rig.acting, point, own) for own in lap[:3])
    drift = _drift(rig, frame, found, allowed)
    sound = (
        (~is_point | ((rig.clocked | (span == 0)) & _balances(rig, frame, point, there, allowed)))
        & ~(
            system.nonnegative
            & ((low + look.origin < -limits.NEGLIGIBLE * frame.scale) | (drift < 0)).any(axis=0)
        )
        & ~_is_too_deep(rig, frame, low, span)
        & _is_in_proportion(rig, look, found, np.maximum(np.abs(low), np.abs(high)), there)
        & _has_arrived(rig, look, found, is_point, drift, allowed)
        & (is_point | (lap.period <= rig.max_period))
    )
    origin = np.where(drift == 0, look.origin, np.nan)
    verdicts = Verdicts(
        sets=look.sets,
        regime=np.where(is_point, FIXED_POINT, PERIODIC),
        final=point + look.origin,
        minimum=low + origin,
        maximum=high + origin,
        mean=mean + origin,
        drift=drift,
        lyapunov=_exponent(rig, look, found),
        period=np.where(is_point, 1, lap.period),
        cycle_time=np.where(is_point, np.nan, span),
        final_time=frame.time,
    )
    return Verdicts(*(part(own, sound) if isinstance(own, np.ndarray) else own for own in verdicts))  # type: ignore[arg-type]


def _balances(rig: Rig, frame: Frame, point: Floats, there: Local, allowed: Floats) -> Mask:
    """A map's events are part of its iteration, which has been seen to close."""
    imbalance = np.abs(wrapped(rig, frame, there.values - point) if rig.system.is_map else there.values)
    balanced = (imbalance <= allowed) & (imbalance < np.inf)
    return np.asarray((~rig.acting | balanced).all(axis=0) | bool(rig.system.is_map and rig.system.events))


def _pace_noise(found: Candidates, allowed: Floats) -> Floats:
    swing = np.where(found.span > 0, (found.lap.high - found.lap.low) / found.span, 0.0)
    return allowed + limits.STEADY_ON_A_CYCLE * swing


def _drift(rig: Rig, frame: Frame, found: Candidates, allowed: Floats) -> Floats:
    if not (rig.angles or rig.system.passive):
        return np.zeros_like(found.point)
    pace, span = found.lap.pace, found.span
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
    matters = resting.any(axis=0) | has_phases | (is_point & has_conditions)
    memory = np.minimum(
        look.age, np.where(found.span > 0, found.span, 1.0) / np.clip(-found.growth, 0.0, None)
    )
    to_come = (np.abs(found.orbit_pace) - _pace_noise(found, allowed)) * np.maximum(memory, found.span)
    counted = (~resting | (to_come <= reach * look.frame.peak)).all(axis=0)
    return np.asarray(~matters | (counted & (separation(rig, look.frame, look.start, found.point) <= reach)))


def _is_too_deep(rig: Rig, frame: Frame, low: Floats, span: Floats) -> Mask:
    """A map's cycle is solved for in plain floats, in which products of such populations underflow."""
    deep = (frame.population & (low > 0) & (low < SURFACE)).any(axis=0)
    return np.asarray(deep & (span > 0) & (frame.free.sum(axis=0) > 1) & rig.system.is_map)


def _is_in_proportion(rig: Rig, look: Outlook, found: Candidates, size: Floats, there: Local) -> Mask:
    """An orbit from very far away brings scales that are too coarse for what it finds, and must wait."""
    frame = look.frame
    coarse = (found.span > 0) & (size > 0) & (frame.scale > limits.COARSEST_FOR_POPULATIONS * size)
    if not frame.population.all():
        resolved = np.maximum(limits.COARSEST * size, terms_a_step(rig, frame, there, look.step))
        coarse = np.where(
            frame.population, coarse, ((size > 0) | (there.values != 0)) & (frame.scale > resolved)
        )
    coarse[rig.angles] = False
    sound, at_zero = np.asarray(~(coarse & frame.free).any(axis=0)), frame.free & (size == 0)
    if (far := sound & (largest(np.where(at_zero, look.start, 0.0)) > _SURELY_SMALL)).any():
        own = (
            part(array, far) for array in (found.point, np.where(at_zero, look.start, 0.0), there.jacobian)
        )
        sound[far] = _nothing_on_the_way(rig, part(frame, far), *own)
    return np.asarray(sound)


def _nothing_on_the_way(rig: Rig, frame: Frame, point: Floats, away: Floats, jacobian: Floats) -> Mask:
    """From afar, any small attractor looks like zero. So the Jacobian must only settle on the way in."""

    def bend(share: float) -> Floats:
        return np.abs(
            local(rig.system, point + share * away, frame.parameters, frame.time).jacobian - jacobian
        )

    most, share = 2 * bend(1.0) + 1e-3 * np.abs(jacobian), 0.1
    last, clear = _SCANNED * np.minimum(1.0, 1 / largest(away)), np.ones(point.shape[1], bool)
    while (asked := share > last).any():
        clear &= ~(asked & (bend(share) > most).any(axis=(0, 1)))
        share *= 0.1
    return clear


def _exponent(rig: Rig, look: Outlook, found: Candidates) -> Floats:
    """Over the face that the orbit started on, which it may since have left for a smaller one."""
    if found.span.any() and not rig.clocked:
        return np.zeros_like(found.span)
    growth, face = found.growth.copy(), np.where(look.present.any(axis=0), look.present, rig.acting)
    if (other := (face != look.frame.free).any(axis=0)).any():
        frame = part(look.frame._replace(free=face), other)
        put(growth, other, growth_of(linearised(rig, frame, part(found.point, other), found.span[other])))
    if not found.span.any():
        growth = np.where(is_pinned(rig, look.frame._replace(free=face), found.point), -np.inf, growth)
    if rig.system.distances and not rig.system.is_map and (firm := (growth < _FIRM) & (found.span > 0)).any():
        growth[firm] = _growth_within_totals(
            rig, part(look.frame._replace(free=face), firm), part(found, firm)
        )
    if not rig.system.is_map and (faint := (growth < _FAINTEST) & (found.span > 0)).any():
        truer = _faint_growth(rig, part(look.frame._replace(free=face), faint), part(found, faint))
        # Beside a conserved total, a tangent stops shrinking at its rounding.
        growth[faint] = np.where(truer < 0.5 * _FAINTEST, truer, growth[faint])
    return growth / np.where(found.span > 0, found.span, 1.0)


def _growth_within_totals(rig: Rig, frame: Frame, cycle: Candidates) -> Floats:
    """What rounding adds to a total never decays, and would swamp a small multiplier. So it is taken out."""
    copies = np.repeat(np.arange(len(cycle.span)), rig.size)
    frame, point, span = part(frame, copies), part(cycle.point, copies), cycle.span[copies] / _PIECES

    def levelled(tangent: Floats) -> Floats:
        excess = np.array([dot(weights, tangent) for weights in frame.totals])
        return tangent - change_of_totals(frame.totals, excess, np.abs(point))

    tangent = levelled(np.tile(np.eye(rig.size), len(cycle.span)) * frame.scale * frame.free)
    for k in range(_PIECES):
        arrival = trip(rig, frame._replace(time=frame.time + k * span), point, span, TIGHT_RTOL, tangent)
        point = arrival.state
        tangent = levelled(arrival.tangent)
    return np.log(modes_of(scaled(frame, tangent).reshape(rig.size, -1, rig.size).swapaxes(1, 2)).fastest)


def _faint_growth(rig: Rig, frame: Frame, cycle: Candidates) -> Floats:
    """That of a tangent in its second lap. NaN if a reset has wiped it out."""
    frame = frame._replace(scale=np.maximum(frame.scale, frame.peak))
    tangent = generic_direction(frame.scale * frame.free)
    first, second = (log_stretch(rig, frame, cycle.point, laps * cycle.span, tangent) for laps in (1, 2))
    return second - first
