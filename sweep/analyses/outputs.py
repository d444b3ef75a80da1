"""Outputs in an analysis's results. Each is worked out afterwards, so the states' results never change."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.classes import Answer, Ending, Regime
from sweep.analyses.declaration import Batch, Results, Schema, Variable
from sweep.analyses.extremes import by_name
from sweep.analyses.integration import MOST_STEPS, solver_for
from sweep.analyses.trajectory import times_of
from sweep.errors import InputError
from sweep.model import Model
from sweep.model.definition import system_of
from sweep.model.outputs import outputs_of
from sweep.settings import Settings
from sweep_kernels.bundles import by_pattern
from sweep_kernels.extremes.find import Stretch, extremes_of_outputs
from sweep_kernels.extremes.on_attractors import Found, Ranges, outputs_at, ranges_on, uses, with_clocks_at
from sweep_kernels.extremes.watching import ROWS
from sweep_kernels.maxima import find_maxima
from sweep_kernels.stepping.near_hyperplanes import has_lost_a_distance
from sweep_kernels.symbolic.extension import with_copies
from sweep_kernels.symbolic.graph import Vector
from sweep_kernels.symbolic.identities import at_zero
from sweep_kernels.symbolic.reduction import reduced
from sweep_kernels.symbolic.switches import locked
from sweep_kernels.symbolic.system import System

_Floats = NDArray[np.float64]
# Long after any stimulus, and at no one phase of any rhythm.
_LATE = (1e12, 2**40 + 1.0, 1e12 * math.pi, 1e13 * math.e)


def declared(model: Model, settings: Settings, schema: Schema) -> Schema:
    """With those that move along `state`, and the others as variables."""
    outputs, taken = outputs_of(model, settings.outputs), {variable.name for variable in schema.variables}
    taken |= {name for own in schema.coordinates for name in (own.name, own.dim)}
    for name in taken & outputs.static.keys():
        raise InputError(f"The output {name} has the name of a result. Give it another.")
    if outputs.moving and "state" not in taken:
        raise InputError(
            f"The output {next(iter(outputs.moving))} depends on the state, and these analyses report no "
            "state. Add one that does, such as 'fate' or 'extremes'."
        )
    coordinates = (
        replace(own, values=(*model.states, *outputs.moving)) if own.name == "state" else own
        for own in schema.coordinates
    )
    variables = (*schema.variables, *(Variable(name, name) for name in outputs.static))
    return replace(schema, variables=variables, coordinates=tuple(coordinates))


def static_results(model: Model, settings: Settings, inputs: _Floats) -> Results:
    static = outputs_of(model, settings.outputs).static
    if not static:
        return {}
    values = outputs_at(system_of(model), tuple(static.values()), inputs, np.zeros(inputs.shape[1]))
    return dict(zip(static, values, strict=True))


def with_outputs(model: Model, settings: Settings, analysis: str, batch: Batch, results: Results) -> Results:
    moving = tuple(outputs_of(model, settings.outputs).moving.values())
    if not moving or analysis not in _RULES or batch.cancel[0]:
        return results
    added = _RULES[analysis](Observer(model, settings, moving, batch), results)
    return results | {name: np.concatenate([results[name], own], axis=-1) for name, own in added.items()}


@dataclass(frozen=True)
class Observer:
    """Arrays have the sets first, and the states or the outputs last."""

    model: Model
    settings: Settings
    outputs: Vector
    batch: Batch

    @property
    def system(self) -> System:
        return system_of(self.model)

    def inputs(self, states: _Floats) -> tuple[_Floats, _Floats]:
        """With a column for each of the states, and the same with the initial ones."""
        initial = np.repeat(self.batch.inputs, math.prod(states.shape[1:-1]), axis=1)
        n = states.shape[-1]
        return np.vstack([states.reshape(-1, n).T, initial[n:]]), initial

    def at(self, states: _Floats, times: _Floats | float) -> _Floats:
        flat = np.broadcast_to(times, states.shape[:-1]).ravel()
        found = outputs_at(self.system, self.outputs, self.inputs(states)[0], flat).T
        # A comparison would turn NaN into 0.
        found[np.isnan(states).all(axis=-1).ravel()] = np.nan
        return found.reshape(*states.shape[:-1], len(self.outputs))

    def at_rest(self, states: _Floats) -> _Floats:
        """NaN for an output that never stops depending on the time."""
        first, *later = (self.at(states, time) for time in _LATE)
        return np.where(np.all(later == first, axis=0), first, np.nan)

    def ranges(self, states: _Floats, means: _Floats, *facts: NDArray[Any]) -> Ranges:
        """On attractors. The `facts` are their times, ages, regimes and cycle times."""
        time, age, regime, cycle_time = (own.ravel() for own in facts)
        drifts, rests = np.isnan(means), (facts[2] == Regime.FIXED_POINT)[..., None]
        inputs, initial = self.inputs(np.where(rests & ~drifts, means, states))
        inputs, drifts = (
            with_clocks_at(self.system, inputs, initial, time),
            drifts.reshape(len(time), states.shape[-1]).T,
        )
        solver = solver_for(self.model, self.settings)._replace(max_steps=MOST_STEPS)
        is_lost = has_lost_a_distance(self.system, inputs, means.reshape(len(time), states.shape[-1]).T)
        regime = np.where(is_lost, Regime.UNDECIDED, regime)
        found = Found(inputs, time, age, regime, cycle_time, drifts)
        ranges = ranges_on(self.system, self.outputs, solver, found, self.batch.cancel)
        return Ranges._make(own.T.reshape(*states.shape[:-1], len(self.outputs)) for own in ranges)


def _fate(observer: Observer, found: Results) -> Results:
    facts = (found[name] for name in ("final_time", "stop_time", "regime", "cycle_time"))
    low, high, mean, drift = observer.ranges(found["final"], found["mean"], *facts)
    # On chaos, a species that is dying out still has a last value.
    gone = np.where((found["minimum"] == 0) & (found["maximum"] == 0), 0.0, found["final"])
    is_zero = ((low == 0) & (high == 0)) | (~np.isnan(low) & _vanish(observer, gone))
    low, high, mean = (np.where(is_zero, 0.0, own) for own in (low, high, mean))
    added = {
        "final": observer.at(found["final"], found["final_time"]),
        "minimum": low,
        "maximum": high,
        "mean": mean,
        "drift": drift,
        "survives": np.select([np.isnan(low), is_zero], [Answer.UNDECIDED, Answer.NO], Answer.YES).astype(
            "u1"
        ),
    }
    return {name: own for name, own in added.items() if name in found}


def _vanish(observer: Observer, states: _Floats) -> NDArray[np.bool_]:
    """Whether each output is zero when the states that are zero here are, whatever the others may be."""
    found = np.zeros((len(states), len(observer.outputs)), bool)
    for zeros, chosen in by_pattern(states.T == 0):
        prints = at_zero(observer.outputs, [observer.system.states[i] for i in zeros])
        found[chosen] = [prints[output] == 0 for output in observer.outputs]
    return found


def _attractors(observer: Observer, found: Results) -> Results:
    state, regime = found["attractor_state"], found["attractor_regime"]
    facts = (found["attractor_time"], found["attractor_age"], regime, found["attractor_cycle_time"])
    ranges, reduction = observer.ranges(state, found["attractor_mean"], *facts), reduced(observer.system)
    # An attractor's point has lost what was counted on the way to it.
    counts = set(reduction.system.passive) - {*reduction.clocks, *dict(reduction.system.angles)}
    counting = uses(observer.system, observer.outputs, np.isin(range(state.shape[-1]), list(counts)))
    unknown = counting & (regime != Regime.FIXED_POINT)[..., None]
    low, high, mean = np.where(unknown, np.nan, ranges[:3])
    none = np.full((len(state), len(observer.outputs)), np.nan)
    return {
        "attractor_state": observer.at(state, found["attractor_time"]),
        "attractor_minimum": low,
        "attractor_maximum": high,
        "attractor_mean": mean,
        "region_low": none,
        "region_high": none,
    }


def _extremes(observer: Observer, found: Results) -> Results:
    batch, solver = observer.batch, solver_for(observer.model, observer.settings)
    ended = np.isin(found["extremes_status"], (Ending.REACHED, Ending.NEGATIVE))
    records = np.full((len(observer.outputs), ROWS, len(batch)), np.nan)
    if count := int(ended.sum()):
        stretch = Stretch(batch.inputs.compress(ended, axis=1), np.zeros(count), np.full(count, solver.t_max))
        own = extremes_of_outputs(observer.system, observer.outputs, solver, stretch, batch.cancel)
        records[..., ended] = own.records
    return by_name(records)


def _orbit(observer: Observer, found: Results) -> Results:
    system, batch, points = observer.system, observer.batch, found["orbit"].shape[1]
    solver, n = solver_for(observer.model, observer.settings), len(system.states)
    if system.is_map:
        return {
            "orbit": observer.at(
                found["orbit"], max(0.0, solver.t_max - points + 1) + np.arange(points, dtype=np.float64)
            )
        }
    maxima = np.full((len(batch), points, len(observer.outputs)), np.nan)
    # One that jumps by itself has no rate of change to follow.
    switches = (locked((own,), (), system.states, system.time).switches for own in observer.outputs)
    smooth = [k for k, own in enumerate(switches) if all(switch.kink for switch in own)]
    if outputs := tuple(observer.outputs[k] for k in smooth):
        starts = outputs_at(system, outputs, batch.inputs, np.zeros(len(batch)))
        inputs = np.vstack([batch.inputs[:n], starts, batch.inputs[n:]])
        own = find_maxima(with_copies(system, outputs), solver, points, inputs, batch.cancel)
        maxima[..., smooth] = np.where(found["orbit_status"][:, None, None], np.nan, own.values[..., n:])
    return {"orbit": maxima}


def _sampled(name: str, times_for: Callable[[Observer], _Floats]) -> Callable[[Observer, Results], Results]:
    def rule(observer: Observer, found: Results) -> Results:
        from sweep_kernels.sampling.outputs import has_cancelled, sample_outputs

        system, outputs, batch, times = observer.system, observer.outputs, observer.batch, times_for(observer)
        states = found[name].reshape(len(batch), len(times), -1)
        values = observer.at(states, times)
        lost = has_cancelled(system, outputs, observer.inputs(states)[0], np.tile(times, len(batch)))
        if (lost := lost.reshape(len(batch), -1)).any():
            again, solver = lost.any(axis=1), solver_for(observer.model, observer.settings)
            inputs = batch.inputs.compress(again, axis=1)
            values[lost] = sample_outputs(system, outputs, solver, inputs, times, batch.cancel)[lost[again]]
        return {name: values.reshape(*found[name].shape[:-1], len(outputs))}

    return rule


def _at_rest(name: str) -> Callable[[Observer, Results], Results]:
    return lambda observer, found: {name: observer.at_rest(found[name])}


_RULES: dict[str, Callable[[Observer, Results], Results]] = {
    "fate": _fate,
    "attractors": _attractors,
    "extremes": _extremes,
    "orbit": _orbit,
    "endpoint": _sampled("endpoint", lambda observer: np.array([observer.settings.t_max], float)),
    "trajectory": _sampled("trajectory", lambda observer: times_of(observer.model, observer.settings)),
    "equilibria": _at_rest("equilibrium_state"),
    "cycles": _at_rest("cycle_state"),
}
