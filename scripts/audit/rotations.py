"""Phases and pendulums whose fate is a theorem."""

import numpy as np

from audit.cases import SAME, Case, Draw, Labels, Mask, is_near
from sweep import Regime


def adler(draw: Draw) -> Case:
    """It locks where the coupling exceeds the detuning, and otherwise slips at a known rate."""
    coupling = draw.decades(1e-2, 10)
    ratio = draw.either_side_of_one(0.01, 30) * np.sign(draw.normal())

    def is_right(found: Labels) -> Mask:
        with np.errstate(invalid="ignore"):
            slip = np.sign(ratio) * coupling * np.sqrt(ratio**2 - 1)
            locked = np.abs(np.sin((found.final["x"] - np.arcsin(ratio)) / 2)) < SAME
        slips = found.loops_once() & is_near(found.drift["x"], slip)
        return np.where(np.abs(ratio) < 1, found.among(Regime.FIXED_POINT) & locked, slips)

    values = {"w": ratio * coupling, "k": coupling, "x": draw.between(-20, 20)}
    return Case({"x": "w - k*sin(x)"}, values, is_right)


def phase_pair(draw: Draw) -> Case:
    """Their difference obeys Adler's equation, and their sum turns steadily."""
    coupling, ratio, mean = draw.decades(0.05, 5), draw.either_side_of_one(0.05, 10), draw.decades(0.1, 10)
    equations = {"a": "u + k*sin(b - a)", "b": "w + k*sin(a - b)"}
    values = {"u": mean + ratio * coupling, "w": mean - ratio * coupling, "k": coupling}

    def is_right(found: Labels) -> Mask:
        slip = coupling * np.sqrt(np.maximum(ratio**2 - 1, 0))
        turns = np.where(ratio < 1, found.loops_once(), found.among(Regime.QUASIPERIODIC))
        return turns & is_near(found.drift["a"], mean + slip)

    return Case(equations, values | {"a": draw.normal(), "b": draw.normal()}, is_right)


def torqued_pendulum(draw: Draw) -> Case:
    """It turns if no equilibrium exists. Otherwise it may rest, as it must if it is overdamped (Tricomi)."""
    torque, damping = draw.either_side_of_one(0.05, 4), draw.decades(0.05, 30)

    def is_right(found: Labels) -> Mask:
        rests = found.at_rest({"v": 0}, {"v": 1}) & is_near(np.sin(found.final["a"]), torque)
        turns = found.loops_once() & is_near(found.drift["a"] * found.cycle_time, 2 * np.pi)
        return (rests & (np.cos(found.final["a"]) > 0)) | (turns & ((torque > 1) | (damping < 2)))

    values = {"c": damping, "g": torque, "a": draw.between(-3, 3), "v": 3 * draw.normal()}
    return Case({"a": "v", "v": "g - c*v - sin(a)"}, values, is_right)


FAMILIES = (adler, phase_pair, torqued_pendulum)
