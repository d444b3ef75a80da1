"""`bifurcations`, `curves` and `branches`."""

import warnings

import numpy as np
import xarray as xr

from sweep.boundaries.bracketing import surveyed
from sweep.boundaries.continuation.invariant_circles import with_snics
from sweep.boundaries.continuation.tracing import Tracer
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.finding import as_paths, find_branches, find_curves, find_points_of_cycles
from sweep.boundaries.locating import Found
from sweep.boundaries.point_tables import as_dataset, concatenated, rows_of
from sweep.datasets.grid import in_order, require
from sweep.errors import InputError

_OF_A_POINT = ("equilibrium", "kind", "stable", "equilibrium_state", "subcritical")
_OF_A_CYCLE = ("period", "cycle_time")
_OF_A_BRANCH = ("branch", "regime", "period", "cycle_time", "stable", "minimum", "maximum")


def bifurcations(ds: xr.Dataset, cycles: bool = False) -> xr.Dataset:
    """Where an equilibrium appears, or gains or loses an unstable direction, between neighbouring sets.

    `ds` is a grid with the analysis `equilibria`. Each change is located by following the equilibrium
    from one set to the next, so its accuracy does not depend on the grid. Along `point` the result has:

    - each swept dimension, and every other value that varies;
    - `kind`: "transcritical", "pitchfork", "fold", "snic", "hopf", "flip", "neimark_sacker", "infinity"
      or "other";
    - `equilibrium`: the species present or, if the states are not populations, its label in the
      neighbouring set;
    - `equilibrium_state`, `stable` (whether a stable equilibrium takes part), and `subcritical`.

    With `cycles` it has the kinds "cycle_fold", "cycle_flip", "cycle_torus" and "homoclinic" too, and
    `period` and `cycle_time`. The analysis `fate` will then do as well.

    Equilibria with a negative population are left out, as are sets that are not computed.
    """
    if not isinstance(cycles, bool | np.bool_):
        raise InputError(f"cycles is {cycles!r}. Give True or False.")
    if not (cycles and isinstance(ds, xr.Dataset) and "regime" in ds):
        require(ds, "stability", "equilibria")
    window = Window(in_order(ds))
    if not (along := [i for i, axis in enumerate(window.axes) if axis.continuous]):
        raise InputError(
            "Bifurcations lie between neighbouring sets, and this dataset has none. "
            "Sweep a parameter over a range of values; a sample or a table has no neighbours."
        )
    if not cycles:
        return as_dataset(window, _of_equilibria(window, along), _OF_A_POINT)
    tracers = [Tracer(window, [axis]) for axis in along]
    if "stability" in ds and not window.wraps:
        births: list[Found | None] = [_of_equilibria(window, [axis]) for axis in along]
        parts = [_of_equilibria(window, along) if len(along) > 1 else births[0]]
    else:
        births = [tracer.surveyed for tracer in tracers]
        parts = [own and with_snics(window, as_paths(own)) for own in births]
    parts += [find_points_of_cycles(tracer, own) for tracer, own in zip(tracers, births, strict=True)]
    return as_dataset(
        window, concatenated([_in_order(own) for own in parts if own]), _OF_A_POINT + _OF_A_CYCLE
    )


def _of_equilibria(window: Window, along: list[int]) -> Found:
    found = surveyed(window.ds, [window.dims[axis] for axis in along])
    pairs = zip(found["position"].T, window.knots, strict=True)
    place = [np.interp(index, np.arange(len(knots)), knots) for index, knots in pairs]
    return with_snics(window, as_paths(found | {"place": np.transpose(place)}))


def _in_order(found: Found) -> Found:
    return rows_of(found, np.lexsort(found["place"].T[::-1]))


def curves(ds: xr.Dataset) -> xr.Dataset:
    """The bifurcation curves of equilibria and cycles, across a sweep of two dimensions.

    Along `point` the result has the variables of `bifurcations` with `cycles`, in order along each `curve`
    (a number). `special` is "", "cusp", "bogdanov_takens", "bautin", "fold_hopf", "resonance_1" to
    "resonance_4" or "other", and `end` says at a curve's first and last points why it stops there.

    Cycles are followed from Hopf points and flips and, if the sweep has `fate`, from the periodic sets.
    """
    window = _window(ds, 2, "Curves need two swept dimensions", "sweep.branches takes one")
    found = find_curves(Tracer(window, [0, 1]), cycles=True)
    return as_dataset(window, found, (*_OF_A_POINT, *_OF_A_CYCLE, "curve", "special", "end"))


def branches(ds: xr.Dataset) -> xr.Dataset:
    """Equilibria and cycles, stable or not, along a sweep of one dimension.

    Along `point` the result has, in order along each `branch` (a number): the swept values, `regime`,
    `period`, `cycle_time`, `stable`, and each state's `minimum` and `maximum`. `kind` and `subcritical` mark
    the bifurcations, and `end` says at a branch's first and last points why it stops there.
    """
    window = _window(ds, 1, "Branches need one swept dimension", "sweep.curves takes two")
    names = (*_OF_A_BRANCH, "equilibrium", "kind", "subcritical", "end")
    found = find_branches(tracer := Tracer(window, [0]))
    if not len(found["kind"]) and not tracer.left_out:
        warnings.warn(
            "No branch could be followed: the sweep has no isolated, feasible equilibrium or cycle to start "
            "from. Look at its `stability` and `regime`, or sweep another range.",
            stacklevel=2,
        )
    return as_dataset(window, found, names)


def _window(ds: xr.Dataset, count: int, need: str, other: str) -> Window:
    window = Window(in_order(ds))
    if len(window.axes) != count:
        swept = ", ".join(window.dims) or "none"
        raise InputError(f"{need}, and this has: {swept}. Select a slice with ds.sel or --select; {other}.")
    if listed := [axis.dim for axis in window.axes if not axis.continuous]:
        raise InputError(
            f"The sets along {listed[0]} are not neighbours. Sweep a parameter over a range of values."
        )
    return window
