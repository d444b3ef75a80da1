"""Independent answers about eigenvalues, and a short way to run many sets."""

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

import sweep
from sweep import Stability


def run_sets(model, values=None, analyses=("equilibria", "eigenvalues"), **options):
    """Arrays in `values` vary together along `set`."""
    together = {k: xr.DataArray(v, dims="set") if np.ndim(v) else v for k, v in (values or {}).items()}
    return sweep.run(model, together, analyses=analyses, progress=False, **{"threads": 1} | options)


def run_communities(growth, interactions, kind="flow", **options):
    """Of shapes (sets, n) and (sets, n, n)."""
    model = sweep.lotka_volterra(growth[0], interactions[0], kind)
    columns = np.hstack([growth, np.reshape(interactions, (len(growth), -1))]).T
    return run_sets(model, dict(zip(model.parameters, columns, strict=True)), **options)


def distance(found, expected):
    """The largest gap when two spectra are paired as well as they can be."""
    gaps = abs(np.asarray(found)[:, None] - np.asarray(expected)[None, :])
    return gaps[linear_sum_assignment(gaps)].max()


def class_of(eigenvalues, kind="flow"):
    """For hyperbolic spectra along the last axis."""
    growing = abs(eigenvalues) > 1 if kind == "map" else eigenvalues.real > 0
    node = np.select(
        [growing.all(-1), growing.any(-1)], [Stability.UNSTABLE_NODE, Stability.SADDLE], Stability.STABLE_NODE
    )
    return node + (abs(eigenvalues.imag) > 1e-9 * abs(eigenvalues)).any(-1)
