"""Columns of located points as a dataset along `point`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.analyses.classes import Regime
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.locating import Found
from sweep.boundaries.point_outputs import with_outputs
from sweep.datasets.grid import Axis
from sweep.model.equilibria import face_name, is_complete

_LONG_NAMES = {
    "equilibrium": "the equilibrium that appears or changes",
    "kind": "kind of bifurcation",
    "stable": "whether a stable equilibrium or cycle takes part",
    "subcritical": "whether what is born is unstable",
    "equilibrium_state": "state at the bifurcation",
    "period": "minimal period",
    "cycle_time": "duration of one cycle",
    "curve": "the curve that the point is on",
    "branch": "the branch that the point is on",
    "special": "kind of special point",
    "end": "why the curve or branch ends here",
    "regime": "equilibrium or cycle",
    "minimum": "least value on the equilibrium or cycle",
    "maximum": "greatest value on the equilibrium or cycle",
}
_REGIMES = {
    "flag_values": np.array(list(Regime), np.uint8),
    "flag_meanings": " ".join(regime.name.lower() for regime in Regime),
}
# The label of a cycle, or of a point on a curve, where equilibria have only places in a list.
NO_SLOT = -1


def concatenated(parts: Sequence[Found]) -> Found:
    """With the paths numbered on from one part to the next."""
    found = {
        name: np.concatenate([own[name] for own in parts])
        for name in parts[0]
        if all(name in o for o in parts)
    }
    if "number" in found:
        firsts = np.cumsum([0, *(own["number"].max(initial=-1) + 1 for own in parts[:-1])])
        found["number"] = found["number"] + np.repeat(firsts, [len(own["number"]) for own in parts])
    return found


def rows_of(found: Found, chosen: NDArray[Any]) -> Found:
    return {name: column[chosen] for name, column in found.items()}


def names_of(window: Window, found: Found) -> NDArray[Any]:
    model = window.model
    if not (model.nonnegative or is_complete(model)):
        return found.get("label", np.full(len(found["kind"]), NO_SLOT))
    return np.array([face_name(model.states, ~absent) for absent in found["absent"]], str)


def as_dataset(window: Window, found: Found, names: Sequence[str]) -> xr.Dataset:
    """The swept values, and then the variables named."""
    (found, states, static), inputs = with_outputs(window, found), window.inputs
    position = found["place"].T
    values = dict(zip(inputs.names, window.complete(position), strict=True))
    swept = {
        axis.dim: _along(window.ds, axis, at)
        for axis, at in zip(window.axes, window.indices(position), strict=True)
    }
    swept |= {inputs.shown(name): values[name] for name in inputs.varying}
    # A parameter keeps its name, and a result that came later gives way to it.
    taken = {*names[:4], "point"}
    variables: dict[str, Any] = {
        f"{name}_in" if name in taken else name: ("point", column, {"long_name": name})
        for name, column in swept.items()
    }
    columns = found | {
        "equilibrium": names_of(window, found),
        "equilibrium_state": found["state"],
        "regime": np.where(found["is_cycle"], Regime.PERIODIC, Regime.FIXED_POINT).astype(np.uint8),
    }
    for name in names:
        column = columns["number" if name in ("curve", "branch") else name]
        attributes = {"long_name": _LONG_NAMES[name]} | (_REGIMES if name == "regime" else {})
        own = (
            ("point", "state")[: column.ndim],
            column.astype(str) if column.dtype == object else column,
            attributes,
        )
        variables[f"{name}_out" if name in variables else name] = own
    for name, column in static.items():
        variables[f"{name}_out" if name in variables else name] = ("point", column, {"long_name": name})
    return xr.Dataset(variables, {"state": states})


def _along(ds: xr.Dataset, axis: Axis, index: NDArray[np.float64]) -> NDArray[Any]:
    """A dimension's own coordinate, or its fractional index if it has none."""
    if axis.name != axis.dim:
        return ds[axis.dim].values[index.round().astype(int)] if not axis.continuous else index
    return axis.at(index)
