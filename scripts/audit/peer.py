"""An orbit by SymPy and SciPy alone, and whether it bears out a label."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import sympy
import xarray as xr
from scipy.integrate import solve_ivp

import sweep
from audit.cases import Floats
from sweep import Regime

_SAME, _NUDGE, _LOOKS = 1e-4, 1e-7, 8
_METHODS = ("LSODA", "Radau")


class Peer:
    """For a model with no parameters. A condition must be a single >= or <=."""

    def __init__(self, model: sweep.Model) -> None:
        self.model, self.rate = model, self._function(model, model.equations.values())
        self.changes = [
            self._function(model, (event["set"].get(name, name) for name in model.states))
            for event in model.events
        ]
        self.guards = [self._guard(event["when"]) for event in model.events if "when" in event]
        self.every = next((event["every"] for event in model.events if "every" in event), math.inf)

    @staticmethod
    def _function(model: sweep.Model, texts: Iterable[str]) -> Callable[[float, Floats], Any]:
        names = {name: sympy.Symbol(name, real=True) for name in ("t", *model.states)}
        known = names | {"heav": lambda x: sympy.Piecewise((1, x >= 0), (0, True))}
        formulas = [sympy.sympify(text.replace("^", "**"), known) for text in texts]
        return sympy.lambdify([names["t"], list(names.values())[1:]], formulas, "math")  # type: ignore[no-any-return]

    def _guard(self, condition: str) -> Any:
        left, right = condition.replace("<=", ">=").split(">=")
        level = self._function(self.model, [f"({left}) - ({right})"])

        def guard(t: float, x: Floats) -> Any:
            return level(t, x)[0]

        guard.__dict__.update(terminal=True, direction=1 if ">=" in condition else -1)
        return guard

    def path(self, x: Floats, t: float, span: float) -> Floats:
        """The states at its steps, by (step, state)."""
        found, end = [x[None]], t + span
        while t < end:
            if self.model.kind == "map":
                x, t = np.array(self.rate(t, x)), t + 1
                found.append(x[None])
                continue
            due = (math.floor(t / self.every + 1e-9) + 1) * self.every
            pulsed = "heav" in str(self.model.equations) and t < 1000
            until = min(due, end, 1000 if pulsed else end)
            options = {
                "rtol": 1e-11,
                "atol": np.where(x == 0, 1e-20, 1e-14 * np.abs(x) + 1e-280),
                "max_step": 0.5 if pulsed else np.inf,
            }
            tries = (
                solve_ivp(self.rate, (t, until), x, m, events=self.guards or None, **options)
                for m in _METHODS
            )
            own = next((own for own in tries if own.success), None)
            assert own is not None, "SciPy cannot follow this orbit"
            x, t = own.y[:, -1], own.t[-1]
            if own.status == 1 or t == due:
                x = np.array(self.changes[0](t, x), float)
                # Off the switch, which SciPy would otherwise find again.
                x, t = (x + 1e-12 * np.array(self.rate(t, x)), t) if own.status == 1 else (x, t)
            found += [own.y.T, x[None]]
        return np.concatenate(found)


def bears_out(model: sweep.Model, ds: xr.Dataset) -> bool:
    regime, peer, time = Regime(int(ds.regime)), Peer(model), float(ds.stop_time)
    drifting = ds.drift.values != 0 if "drift" in ds else np.zeros(len(model.states), bool)
    if regime == Regime.CHAOTIC:
        time = min(time, 200 / float(ds.lyapunov))
    elif regime == Regime.QUASIPERIODIC:
        time = min(time, 3000)
    elif regime == Regime.HETEROCLINIC:
        time = min(time, 1000)
    elif regime == Regime.FIXED_POINT:
        time += min(30 / abs(float(ds.lyapunov)), 1e4 * time) if ds.lyapunov else 10 * time
    else:
        time = 10 * time + 50 * float(ds.get("cycle_time", ds.period))
    time = math.ceil(time) + (0.37 if model.kind == "flow" else 0)
    path = peer.path(np.array([model.initial[name] for name in model.states]), 0.0, time)
    sizes = np.where(drifting, 1.0, np.abs(path).max(axis=0) + 1e-300)

    def apart(a: Floats, b: Floats) -> float:
        return float(np.abs(np.where(drifting, np.sin((a - b) / 2), a - b) / sizes).max())

    end = path[-1]
    if regime == Regime.FIXED_POINT:
        return apart(end, np.where(drifting, end, ds.final.values)) < _SAME
    if regime == Regime.PERIODIC:
        cycle = float(ds.get("cycle_time", ds.period))
        parts = [cycle / k for k in (2, 3, 5) if int(ds.period) % k == 0]
        returns = [apart(peer.path(end, time, span)[-1], end) < _SAME for span in (cycle, *parts)]
        return (
            returns[0]
            and not any(returns[1:])
            and np.ptp(peer.path(end, time, cycle) / sizes, axis=0).max() > _SAME
        )
    if regime == Regime.HETEROCLINIC:
        early, late = path[: len(path) // 2].min(axis=0), path[len(path) // 2 :]
        return bool((late.min(axis=0) < early).all() and (late.max(axis=0) > 0.9 * sizes).sum() > 1)
    span = math.ceil(min(time, 40 / float(ds.lyapunov)) if regime == Regime.CHAOTIC else time)
    span = math.ceil(span / _LOOKS)
    nudged = end + _NUDGE * sizes * np.cos(np.arange(len(end)))
    # A population in a trough must not be nudged below zero.
    ends, furthest = [end, np.copysign(nudged, end)], 0.0
    # In narrow bands of chaos, two orbits may well be close at any one time.
    for k in range(_LOOKS):
        ends = [peer.path(start, time + k * span, span)[-1] for start in ends]
        furthest = max(furthest, apart(*ends))
    return (furthest > 1e4 * _NUDGE) == (regime == Regime.CHAOTIC) and regime <= Regime.CHAOTIC
