"""What outputs do on attractors that `fate` has found, by following each a little further."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.bundles import Mask, part, put
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.extremes.find import Stretch, extremes_of_outputs
from sweep_kernels.extremes.watching import AREA, PEAK, TROUGH
from sweep_kernels.fate.results import CHAOTIC, FIXED_POINT, PERIODIC
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.symbolic.confined import while_sliding
from sweep_kernels.symbolic.graph import Vector, symbols_in
from sweep_kernels.symbolic.reduction import reduced
from sweep_kernels.symbolic.sizes import term_sizes
from sweep_kernels.symbolic.system import System, per_system

# Of an output's range and size: after one period it has come back.
_CAME_BACK = 1e-4
# Of its range: the two halves of a long stretch cover the same values.
_SAME_RANGE = 0.1


class Found(NamedTuple):
    """A bundle of attractors, each at the states in `inputs` at `time`, and labelled at `age`."""

    inputs: Floats
    time: Floats
    age: Floats
    regime: Bytes
    cycle_time: Floats
    drifts: Mask


class Ranges(NamedTuple):
    """A bundle by (output, set). All but `drift` are NaN for an output that keeps to no range."""

    low: Floats
    high: Floats
    mean: Floats
    drift: Floats


def outputs_at(system: System, outputs: Vector, inputs: Floats, time: Floats) -> Floats:
    return _formulas(system, outputs)(np.vstack([time, inputs]))


@per_system
def _formulas(system: System, outputs: Vector) -> Formulas:
    return Formulas(
        [x + 0.0 for x in while_sliding(system, outputs)], [system.time, *system.states, *system.parameters]
    )


@per_system
def _terms(_: System, outputs: Vector) -> Vector:
    return term_sizes(outputs)


def with_clocks_at(system: System, inputs: Floats, initial: Floats, time: Floats) -> Floats:
    """The states that only tell the time are set to tell that one. `initial` has the inputs at time zero."""
    if not (clocks := list(reduced(system).clocks)):
        return inputs
    rates = outputs_at(system, tuple(system.written[i] for i in clocks), initial, np.zeros_like(time))
    inputs = inputs.copy()
    inputs[clocks] = initial[clocks] + (rates - system.is_map * initial[clocks]) * time
    return inputs


def uses(system: System, outputs: Vector, states: Mask) -> Mask:
    """By (output, set): whether it uses any of those flagged by (state, set)."""
    used = np.array([[x in symbols for x in system.states] for symbols in (symbols_in([x]) for x in outputs)])
    return np.asarray(used @ states)


def ranges_on(system: System, outputs: Vector, solver: Solver, found: Found, cancel: Bytes) -> Ranges:
    solver = solver.controlled()._replace(t_max=np.inf)
    timed = [[system.time in symbols_in([output])] for output in outputs]
    moving, here = uses(system, outputs, found.drifts) | timed, outputs_at(system, outputs, *found[:2])
    ranges = Ranges(*np.full((4, *here.shape), np.nan))
    equilibria, cycles = found.regime == FIXED_POINT, found.regime == PERIODIC
    wanders = ((found.regime > PERIODIC) & (found.regime <= CHAOTIC)) | (equilibria & moving.any(axis=0))
    with np.errstate(all="ignore"):
        if cycles.any():
            put(ranges, cycles, _over_a_period(system, outputs, solver, part(found, cycles), cancel))
        if wanders.any():
            subset, unsure = part(found, wanders), part(moving, wanders)
            put(ranges, wanders, _over_a_long_time(system, outputs, solver, subset, unsure, cancel))
    still, at_equilibrium = equilibria & ~moving, Ranges(here, here, here, np.zeros_like(here))
    return Ranges(*(np.where(still, *pair) for pair in zip(at_equilibrium, ranges, strict=True)))


def _over_a_period(system: System, outputs: Vector, solver: Solver, found: Found, cancel: Bytes) -> Ranges:
    stretch = Stretch(found.inputs, found.time, found.time + found.cycle_time)
    period = extremes_of_outputs(system, outputs, solver, stretch, cancel)
    low, high, area = (period.records[:, row] for row in (TROUGH, PEAK, AREA))
    after = outputs_at(system, outputs, _moved_on(stretch, period.state).inputs, stretch.end)
    advance = after - outputs_at(system, outputs, stretch.inputs, stretch.start)
    # The difference of two cells in synchrony is all noise.
    terms = outputs_at(system, _terms(system, outputs), stretch.inputs, stretch.start)
    size = high - low + np.maximum(-low, high) + _CAME_BACK * np.nan_to_num(terms, posinf=0.0)
    closes = np.abs(advance) <= _CAME_BACK * size
    kept = np.where(closes, [low, high, area / found.cycle_time], np.nan)
    return Ranges._make([*kept, np.where(closes, 0.0, advance / found.cycle_time)])


def _over_a_long_time(
    system: System, outputs: Vector, solver: Solver, found: Found, unsure: Mask, cancel: Bytes
) -> Ranges:
    """As long again as it took to label. An output that is `unsure` may drift, or depend on the time."""
    half = np.ceil(found.age / 2) if system.is_map else found.age / 2
    stretch = Stretch(found.inputs, found.time, found.time + half)
    early = extremes_of_outputs(system, outputs, solver, stretch, cancel)
    late = extremes_of_outputs(system, outputs, solver, _moved_on(stretch, early.state), cancel)
    lows, highs, areas = (np.array([early.records[:, k], late.records[:, k]]) for k in (TROUGH, PEAK, AREA))
    low, high = lows.min(axis=0), highs.max(axis=0)
    allowed = _SAME_RANGE * (high - low) + _CAME_BACK**2 * np.maximum(-low, high)
    steady = ~unsure | (np.maximum(np.ptp(lows, axis=0), np.ptp(highs, axis=0)) <= allowed)
    kept = np.where(steady, [low, high, (areas[0] + areas[1]) / (2 * half)], np.nan)
    return Ranges._make([*kept, np.where(steady, 0.0 * low, (areas[1] - areas[0]) / half**2)])


def _moved_on(stretch: Stretch, state: Floats) -> Stretch:
    inputs = np.vstack([state, stretch.inputs[len(state) :]])
    return Stretch(inputs, stretch.end, 2 * stretch.end - stretch.start)
