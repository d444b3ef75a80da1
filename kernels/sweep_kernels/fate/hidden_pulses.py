"""Pulses in a stimulus that lie between the times at which it is sampled to see when it is over."""

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.symbolic.drives import drives_of
from sweep_kernels.symbolic.enclosures import enclosures
from sweep_kernels.symbolic.graph import MASKS, larger, smaller, substitute, symbol, walk, where
from sweep_kernels.symbolic.structure import dependents
from sweep_kernels.symbolic.system import System, per_system

_MONOTONIC = {"add", "sub", "neg", "mul", "exp", "expm1", "tanh", "erf", "erfc", "atan", "sqrt", "log"}


def end_of_hidden_pulses(system: System, parameters: Floats, times: Floats) -> Floats:
    """For each set, the first of its `times`, by (sample, set), that is after them all. 0 if it has none."""
    if (formulas := _hides_a_pulse(system)) is None:
        return np.zeros(times.shape[1])
    starts, ends = times[:-1], times[1:]
    inputs = np.vstack([np.tile(parameters, len(starts)), starts.ravel(), ends.ravel()])
    hides = formulas(inputs).reshape(-1, *starts.shape) > 0
    hides &= hides.sum(axis=1, keepdims=True) <= limits.MOST_PULSE_GAPS
    return np.asarray(np.where(hides.any(axis=0), ends, 0.0).max(axis=0))


@per_system
def _hides_a_pulse(system: System) -> Formulas | None:
    """For each part of the trends that can turn back, 1 if it may hide one between two times."""
    trends, time, end = drives_of(system).trends, system.time, symbol("end")
    timed, monotonic = dependents(trends, [time]), {time}
    for part in walk(trends):
        moving = [arg for arg in part.args if arg in timed]
        keeps_order = part.op in _MONOTONIC or (part.op == "div" and part.args[0] in timed)
        if keeps_order and len(moving) == 1 and moving[0] in monotonic:
            monotonic.add(part)
    turning = timed - monotonic
    if not (parts := [part for part in walk(trends) if part in turning and part.op not in MASKS]):
        return None
    ranges, flags = enclosures(trends, {time: end}), []
    for first, last in zip(parts, substitute(parts, {time: end}), strict=True):
        beyond = larger(ranges[first].high - larger(first, last), smaller(first, last) - ranges[first].low)
        flags.append(
            where(beyond > limits.PULSE_OVERSHOOT * abs(last - first) + limits.CALM * abs(first), 1.0, 0.0)
        )
    return Formulas(flags, [*system.parameters, time, end])
