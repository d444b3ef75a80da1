"""Relays, dry friction and tanks that run dry, whose sliding and sticking have closed forms."""

from collections.abc import Callable

import numpy as np

from audit.cases import Case, Draw, Floats, is_near

_SIGNS = ("sign({0})", "(2*heav({0}) - 1)", "(({0} > 0) - ({0} < 0))", "(1 - 2*({0} < 0))")
_STEPS = ("heav({0} - {1})", "({0} > {1})", "(1 - ({0} <= {1}))", "(1 + sign({0} - {1}))/2")


def _bisected(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Where it rises through zero."""
    for _ in range(60):
        middle = (low + high) / 2
        low, high = np.where(function(middle) < 0, (middle, high), (low, middle))
    return low


def dry_friction(draw: Draw) -> Case:
    """Each half swing is about an edge of the zone in which it sticks. Overdamped, it creeps to that edge."""
    pace, edge = draw.decades(0.1, 10), draw.decades(1e-3, 1e3)
    damping = np.where(draw.between(0, 1) < 0.4, 0.0, draw.either_side_of_one(0.01, 5))
    start = rest = edge * draw.either_side_of_one(0.1, 100) * np.sign(draw.normal())
    kept = np.exp(-np.pi * damping / np.sqrt(np.maximum(1 - damping**2, 1e-30)))
    while (swings := np.abs(rest) > edge).any():
        centre = edge * np.sign(rest)
        rest = np.where(swings, centre - kept * (rest - centre), rest)
    values = {"k": pace**2, "c": 2 * damping * pace, "B": edge * pace**2, "x": start, "v": 0.0}
    return Case(
        {"x": "v", "v": f"-k*x - c*v - B*{draw.one_of(*_SIGNS).format('v')}"},
        values,
        lambda found: found.at_rest({"x": rest, "v": 0.0}, {"x": edge, "v": edge * pace}),
    )


def threshold_harvest(draw: Draw) -> Case:
    """The stock ends at the threshold, unless it does better in spite of the harvest."""
    rate, effort, threshold = draw.decades(0.01, 100), draw.decades(0.05, 50), draw.decades(1e-3, 2)
    return Case(
        {"x": f"r*x*(1 - x) - E*x*{draw.one_of(*_STEPS).format('x', 'h')}"},
        {"r": rate, "E": effort * rate, "h": threshold, "x": draw.decades(1e-6, 3)},
        lambda found: found.at_rest({"x": np.clip(threshold, 1 - effort, 1)}),
        True,
    )


def stick_slip(draw: Draw) -> Case:
    """Friction falls with the speed. Each slip is an arc of a spiral, and the belt carries it back."""
    growth, belt = draw.between(0.01, 0.4), draw.decades(0.01, 10)
    turning = np.sqrt(1 - growth**2)

    def slip(time: Floats) -> tuple[Floats, Floats]:
        """How far it has moved, and its speed, in units of the belt's."""
        size, cos, sin = np.exp(growth * time), np.cos(turning * time), np.sin(turning * time) / turning
        return size * (2 * growth * cos + (1 - 2 * growth**2) * sin) - 2 * growth, size * (cos - growth * sin)

    slipping = _bisected(lambda time: slip(time)[1] - 1, np.pi / turning, 2 * np.pi / turning)
    sticking = -slip(slipping)[0]
    friction = 0.5 * sticking * belt * draw.decades(1.05, 30)
    return Case(
        {"x": "v", "v": f"-x + c*(v - b) - F*{draw.one_of(*_SIGNS).format('v - b')}"},
        {"c": 2 * growth, "b": belt, "F": friction, "x": friction * draw.between(-1, 1), "v": belt},
        lambda found: found.loops_once() & is_near(found.cycle_time, slipping + sticking),
    )


def slew_limit(draw: Draw) -> Case:
    """A relay tracks a sine while it can. Too slow, it falls behind, and slower still it makes a triangle."""
    size, pace, share = draw.decades(0.01, 100), draw.decades(0.1, 10), draw.either_side_of_one(0.1, 10)
    lost = -np.arccos(np.minimum(share, 1))
    caught = _bisected(lambda a: np.sin(lost) + share * (a - lost) - np.sin(a), -lost, np.pi + 0 * lost)
    top = np.where(share**-2 > 1 + np.pi**2 / 4, share * np.pi / 2, np.sin(np.maximum(caught, np.pi / 2)))
    return Case(
        {"x": f"-k*{draw.one_of(*_SIGNS).format('x - A*sin(w*t)')}"},
        {"A": size, "w": pace, "k": share * size * pace, "x": size * draw.between(-2, 2)},
        lambda found: found.loops_once() & is_near(found.minimum["x"], -top * size),
    )


def relay_on_a_circle(draw: Draw) -> Case:
    """It grows inside and shrinks outside, and turns on the circle at the matching mean of two speeds."""
    out, back, radius = draw.decades(0.1, 10), draw.decades(0.1, 10), draw.decades(0.01, 100)
    inner, outer = draw.decades(0.3, 3), draw.decades(0.3, 3)
    step = draw.one_of(*_STEPS).format("x^2 + y^2", "R^2")
    grows, turns = f"(a - (a + b)*{step})", f"(p + (q - p)*{step})"
    values = {"a": out, "b": back, "p": inner, "q": outer, "R": radius}
    period = 2 * np.pi * (out + back) / (back * inner + out * outer)
    return Case(
        {"x": f"{grows}*x - {turns}*y", "y": f"{grows}*y + {turns}*x"},
        values | {"x": radius * draw.decades(0.01, 10), "y": 0.0},
        lambda found: (
            found.loops_once() & is_near(found.cycle_time, period) & is_near(found.minimum["x"], -radius)
        ),
    )


def sliding_mode_control(draw: Draw) -> Case:
    """A mass is brought to its target along a line, against any load that is less than the relay's force."""
    force, slope, target = draw.decades(0.1, 10), draw.decades(0.3, 10), draw.normal()
    values = {"U": force, "c": slope, "r": target, "g": force * draw.between(-0.8, 0.8)}
    return Case(
        {"x": "v", "v": f"g - U*{draw.one_of(*_SIGNS).format('c*(x - r) + v')}"},
        values | {"x": draw.normal(), "v": draw.normal()},
        lambda found: found.at_rest({"x": target, "v": 0.0}, {"x": 1.0, "v": 1.0}),
    )


def quantised_feedback(draw: Draw) -> Case:
    """It rests on the step where the feedback passes the demand, and a filter sees the mean of the two."""
    quantum, demand = draw.decades(0.01, 100), draw.between(-6, 6)
    values = {"q": quantum, "a": demand, "g": quantum * draw.decades(0.1, 10), "k": draw.decades(0.1, 10)}
    return Case(
        {"x": "g*(a - floor(x/q))", "y": "k*(floor(x/q) - y)"},
        values | {"x": quantum * draw.between(-10, 10), "y": 0.0},
        lambda found: found.at_rest({"x": quantum * np.ceil(demand), "y": demand}, {"x": quantum}),
    )


def doses_that_run_out(draw: Draw) -> Case:
    """The root of the level falls at a constant rate, so the trough is zero or solves a linear equation."""
    interval, dose, share = draw.decades(0.1, 24), draw.decades(1e-3, 1e3), draw.either_side_of_one(0.1, 30)
    fall = share * np.sqrt(dose)
    trough = (np.maximum(dose - fall**2, 0) / (2 * fall)) ** 2
    return Case(
        {"c": "-k*sqrt(c)", "y": "k*sqrt(c) - m*y"},
        {
            "k": 2 * fall / interval,
            "m": draw.decades(0.1, 10) / interval,
            "T": interval,
            "D": dose,
            "c": 0.0,
            "y": 0.0,
        },
        lambda found: found.loops_once() & is_near(found.minimum["c"], trough),
        True,
        events=[{"every": "T", "set": {"c": "c + D"}}],
    )


FAMILIES = (
    dry_friction,
    threshold_harvest,
    stick_slip,
    slew_limit,
    relay_on_a_circle,
    sliding_mode_control,
    quantised_feedback,
    doses_that_run_out,
)
