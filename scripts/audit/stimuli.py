"""Stimuli, drives and events whose effect has a closed form."""

import numpy as np

from audit.cases import Case, Draw, Labels, Mask, is_near
from sweep import Regime

_PULSES = ("heav(t - on)*heav(on + w - t)", "(t >= on)*(t < on + w)", "(heav(t - on) - heav(t - on - w))")
_RAMPS = ("(1 - exp(-t/w))", "min(t/w, 1)", "(1 + tanh((t - on)/w))/2", "heav(t - on)", "t^2/(w^2 + t^2)")


def pulsed_switch(draw: Draw) -> Case:
    """It flips for good if the pulse, however short, lifts it over its threshold."""
    width, threshold = draw.decades(1e-4, 10), draw.between(0.1, 0.9)
    reach = draw.either_side_of_one(0.1, 10)
    values = {"on": draw.decades(0.1, 1e3), "w": width, "h": threshold, "x": 0.0}
    return Case(
        {"x": f"heav(x - h) - x + A*{draw.one_of(*_PULSES)}"},
        values | {"A": reach * threshold / -np.expm1(-width)},
        lambda found: found.at_rest({"x": 1.0 * (reach > 1)}),
        True,
    )


def changing_harvest(draw: Draw) -> Case:
    """The stock ends as it would if the effort had always been at its last value."""
    rate, effort = draw.decades(0.05, 5), draw.either_side_of_one(0.05, 5)
    values = {"r": rate, "E": effort * rate, "on": draw.decades(1, 100), "w": draw.decades(0.1, 30)}
    return Case(
        {"x": f"r*x*(1 - x) - E*x*{draw.one_of(*_RAMPS)}"},
        values | {"x": draw.decades(1e-6, 3)},
        lambda found: found.at_rest({"x": np.maximum(1 - effort, 0)}),
        True,
    )


def two_drives(draw: Draw) -> Case:
    """Linear and damped, so it repeats if they do. Time may be a state."""
    ratio = draw.rng.choice([2, 1.5, 0.4, 2**0.5, (1 + 5**0.5) / 2], draw.size)
    time = draw.one_of("t", "z")
    equations = {"x": "y", "y": f"-x - c*y + cos(w*{time}) + g*sin(q*w*{time})"}
    values = {"c": draw.decades(0.2, 5), "w": draw.decades(0.3, 3), "g": draw.decades(0.1, 10), "q": ratio}
    if time == "z":
        equations["z"] = "1"
    return Case(
        equations,
        values | dict.fromkeys(equations, 0.0),
        lambda found: np.where(10 * ratio % 1 == 0, found.loops_once(), found.among(Regime.QUASIPERIODIC)),
    )


def integrate_and_fire(draw: Draw) -> Case:
    """Above its threshold current, it fires at an interval that is a logarithm."""
    current, leak, reset = draw.either_side_of_one(0.1, 50), draw.decades(0.01, 10), draw.between(-1, 0.9)

    def is_right(found: Labels) -> Mask:
        with np.errstate(invalid="ignore"):
            interval = np.log((current - reset) / (current - 1)) / leak
        fires = found.loops_once() & is_near(found.cycle_time, interval)
        return np.where(current > 1, fires, found.at_rest({"v": current}))

    values = {"I": current, "g": leak, "c": reset, "v": 0.0}
    return Case({"v": "g*(I - v)"}, values, is_right, events=[{"when": "v >= 1", "set": {"v": "c"}}])


def seasonal_harvest(draw: Draw) -> Case:
    """The stock lasts if a rare one regains more than it loses. Its low follows from the logistic curve."""
    rate, interval = draw.decades(0.05, 2), draw.decades(0.2, 3)
    gain, loss = rate * interval, rate * interval * draw.either_side_of_one(0.05, 3)

    def is_right(found: Labels) -> Mask:
        lasts = found.loops_once() & is_near(found.minimum["x"], np.expm1(gain - loss) / np.expm1(gain))
        return np.where(loss < gain, lasts, found.at_rest({"x": 0}))

    values = {"r": rate, "T": interval, "left": np.exp(-loss), "x": draw.decades(1e-6, 2)}
    return Case({"x": "r*x*(1 - x)"}, values, is_right, True, events=[{"every": "T", "set": {"x": "left*x"}}])


def repeated_doses(draw: Draw) -> Case:
    """The gut's trough is the sum of a geometric series."""
    uptake, interval, dose = draw.decades(0.02, 2), draw.decades(1, 24), draw.decades(1e-3, 1e3)
    equations = {"gut": "-a*gut", "blood": "a*gut - k*blood"}
    values = {"a": uptake, "k": draw.decades(0.003, 30), "T": interval, "D": dose, "gut": 0.0, "blood": 0.0}
    return Case(
        equations,
        values,
        lambda found: found.loops_once() & is_near(found.minimum["gut"], dose / np.expm1(uptake * interval)),
        True,
        events=[{"every": "T", "set": {"gut": "gut + D"}}],
    )


FAMILIES = (pulsed_switch, changing_harvest, two_drives, integrate_and_fire, seasonal_harvest, repeated_doses)
