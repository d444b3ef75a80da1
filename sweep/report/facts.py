"""Run every analysis that suits one set, and gather the answers as data fit for JSON."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from sweep.analyses.classes import Stability, class_names
from sweep.analyses.declaration import Batch
from sweep.analyses.equilibria import weights_of
from sweep.api import run
from sweep.datasets.description import model_of
from sweep.model import Model
from sweep.model.definition import system_of, with_values
from sweep.model.equilibria import face_name, has_equilibria
from sweep.settings import OF_ATTRACTORS
from sweep.space.values import space_of

Facts: TypeAlias = dict[str, Any]

# The pairs of more states than this would swamp the report.
_MOST_COMPARED = 32
# On a nonhyperbolic point, growth counts only if it is beyond what a repeated eigenvalue's rounding can be.
_CLEAR_GROWTH = 1e-4


def explain(model: Model, values: Mapping[str, Any], solver: Mapping[str, Any]) -> Facts:
    """A part that does not apply to the model is None. So is any number that is not finite."""
    analyses = ["fate", "attractors"]
    space = space_of(model, values)
    numbers = {name: float(value) for name, value in space.block(()).values().items()}
    if has_equilibria(with_values(model, space.columns)):
        analyses += ["equilibria", "eigenvalues"]
    if model.kind == "map" and system_of(model).autonomous and not model.events:
        analyses += ["cycles"]
    ds = run(model, values, analyses=analyses, progress=False, **solver)
    model = model_of(ds)  # These values may not bear out the signs that were inferred for it.
    listed = "stability" in ds
    equilibria = list(_equilibria(model, ds)) if listed else []
    fate = _fate(model, ds, equilibria)
    return {
        "model": model.name,
        "kind": model.kind,
        "equations": dict(model.equations),
        "definitions": dict(model.definitions),
        "parameters": {name: numbers[name] for name in model.parameters},
        "initial": {name: numbers[name] for name in model.states},
        "equilibria": equilibria if listed else None,
        "equilibrium_list": _completeness(ds, "equilibrium_list", "equilibria_truncated"),
        **_certificate(model, ds, numbers, equilibria),
        "cycles": list(_cycles(model, ds)) if "cycle_state" in ds else None,
        "cycle_list": _completeness(ds, "cycle_list", "cycles_truncated"),
        "fate": fate,
        "attractors": _attractors(ds),
        "dominance": _dominance(model, values, {**solver, "t_max": solver.get("t_max") or _horizon(fate)}),
    }


def _plain(variable: xr.DataArray) -> Any:
    """A class by its name, a complex number as [real, imaginary], and an array over states by their names."""
    if variable.ndim:
        parts = [_plain(part) for part in variable]
        return (
            dict(zip(variable["state"].values, parts, strict=True)) if variable.dims == ("state",) else parts
        )
    value = variable.item()
    if "flag_meanings" in variable.attrs:
        return class_names(variable.attrs)[value]
    if not np.isfinite(value):
        return None
    return [value.real, value.imag] if isinstance(value, complex) else value


def _completeness(ds: xr.Dataset, attribute: str, flag: str) -> str | None:
    return "truncated" if ds.get(flag) else ds.attrs.get(attribute)


def _linear(model: Model, stability: xr.DataArray, leading: xr.DataArray, spectrum: xr.DataArray) -> Facts:
    """The class, and the verdict: one eigenvalue on the boundary does not save a state that another ruins."""
    growth = float(leading) - (model.kind == "map")
    verdict = "stable" if growth < 0 else "unstable"
    if stability == Stability.NONHYPERBOLIC:
        scale = 1.0 if model.kind == "map" else float(abs(spectrum).max())
        # With nothing larger beside it, the leading eigenvalue may itself be the one on the boundary.
        rates = abs(spectrum.values) - 1 if model.kind == "map" else spectrum.values.real
        clear = growth > _CLEAR_GROWTH * scale and abs(rates).min() < _CLEAR_GROWTH * growth
        verdict = "unstable" if clear else "nonhyperbolic"
    return {"stability": _plain(stability), "verdict": verdict, "leading": _plain(leading)}


def _equilibria(model: Model, ds: xr.Dataset) -> Iterator[Facts]:
    for index in np.flatnonzero(ds["stability"].values != Stability.ABSENT):
        one = ds[["stability", "feasible", "leading", "equilibrium_state", "eigenvalues"]].isel(
            equilibrium=index
        )
        name = one["equilibrium"].item()
        if not isinstance(name, str):
            name = (
                face_name(model.states, one["equilibrium_state"].fillna(0).values)
                if model.nonnegative
                else None
            )
        yield {
            "index": int(index),
            "name": name,
            "label": model.labels.get(name or ""),
            "state": _plain(one["equilibrium_state"]),
            "feasible": bool(one["feasible"]),
            **_linear(model, one["stability"], one["leading"], one["eigenvalues"]),
            "eigenvalues": _plain(one["eigenvalues"]),
        }


def _cycles(model: Model, ds: xr.Dataset) -> Iterator[Facts]:
    for index in np.flatnonzero(ds["cycle_stability"].values != Stability.ABSENT):
        one = ds.isel(cycle=index)
        yield {
            "index": int(index),
            "states": _plain(one["cycle_state"]),
            **_linear(model, one["cycle_stability"], one["cycle_leading"], one["cycle_multipliers"]),
            "multipliers": _plain(one["cycle_multipliers"]),
        }


def _certificate(
    model: Model, ds: xr.Dataset, numbers: Mapping[str, float], equilibria: list[Facts]
) -> Facts:
    answer = _plain(ds["globally_stable"]) if "globally_stable" in ds else "not_applicable"
    inputs = np.array([[numbers[name]] for name in (*model.states, *model.parameters)])
    weights = weights_of(model, Batch(inputs)) if answer == "certified" else None
    if weights is None:
        return {"globally_stable": answer, "weights": None, "global_attractor": None}
    # The attractor is the one feasible equilibrium that nothing can invade.
    uninvaded = [
        found["index"] for found in equilibria if found["feasible"] and found["verdict"] != "unstable"
    ]
    return {
        "globally_stable": answer,
        "weights": dict(zip(model.states, (weights[:, 0] / weights[0, 0]).tolist(), strict=True)),
        "global_attractor": min(uninvaded, key=lambda index: float(ds["leading"][index]), default=None),
    }


def _fate(model: Model, ds: xr.Dataset, equilibria: list[Facts]) -> Facts:
    names = ("regime", "period", "cycle_time", "lyapunov", "stop_time")
    fate = {
        name: _plain(ds[name])
        for name in (*names, "final", "minimum", "maximum", "mean", "drift", "survives")
        if name in ds
    }
    reached, fate["limit"] = None, _plain(ds["fate_limit"])
    if fate["regime"] == "fixed_point" and equilibria:
        same = np.isclose(
            ds["equilibrium_state"], ds["final"], rtol=1e-6, atol=1e-12 * float(abs(ds["final"]).max())
        )
        same |= (ds["equilibrium_state"].isnull() & (ds["stability"] != Stability.ABSENT)).values
        reached = next(iter(np.flatnonzero(same.all(axis=1)).tolist()), None)
    return fate | {"equilibrium": reached}


def _attractors(ds: xr.Dataset) -> Facts:
    names = [str(name) for name in ds.data_vars if "attractor" in ds[name].dims]
    listed = [
        {name.removeprefix("attractor_"): _plain(ds[name][slot]) for name in names}
        for slot in np.flatnonzero(ds["attractor_regime"].values)
    ]
    low, high = _plain(ds["region_low"]), _plain(ds["region_high"])
    return {
        "count": _plain(ds["attractor_count"]),
        "region": {name: [low[name], high[name]] for name in low if low[name] != high[name]},
        **{name: _plain(ds[name]) for name in ("diverged_share", "undecided_share")},
        "listed": listed,
    }


def _horizon(fate: Facts) -> float:
    """How long to watch for reversals: until the fate is clear, and an approach to rest has died away."""
    end = fate["stop_time"] or 1.0
    if fate["regime"] in ("fixed_point", "periodic"):
        rate = -(fate["lyapunov"] or 0.0)
        end += min(20 / rate, 100 * end) if rate > 0 and fate["regime"] == "fixed_point" else end
    unit = 10.0 ** math.floor(math.log10(end))
    return float(f"{(math.floor(end / unit) + 1) * unit:.2g}")


def _dominance(model: Model, values: Mapping[str, Any], solver: Mapping[str, Any]) -> Facts | None:
    if not 2 <= len(model.states) <= _MOST_COMPARED:
        return None
    ds = run(
        model, values, analyses=["dominance"], progress=False, **{**solver, **dict.fromkeys(OF_ATTRACTORS)}
    )
    pairs = {
        str(pair): {name: _plain(ds[name].sel(pair=pair)) for name in ("reversal_time", "reversals")}
        for pair in ds["pair"].values
    }
    return {"t_max": solver["t_max"], "status": _plain(ds["dominance_status"]), "pairs": pairs}
