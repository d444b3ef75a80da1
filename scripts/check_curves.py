"""Check `curves` on random planar flows, against what must hold for any of them.

A planar flow has no flip and no torus. Wherever the count of stable equilibria differs between neighbouring
sets, a curve passes between them. And SciPy must find that a homoclinic orbit's saddle has its loop.
"""

import argparse
import itertools
import sys
import time
import warnings

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree

import sweep

SIDE, ANALYSES = 24, ["fate", "equilibria"]
POWERS = [(i, j) for i in range(3) for j in range(3) if 0 < i + j < 3]
# Of the loop's size: how near the saddle's two manifolds must come. And the time for which they are followed.
MEET, AWAY, LONGEST = 3e-4, 40.0, 1000.0


def model_of(weights: np.ndarray) -> sweep.Model:
    """The cubic terms keep every orbit bounded."""
    x, y = (
        " + ".join(f"({weight})*x^{i}*y^{j}" for weight, (i, j) in zip(own, POWERS, strict=True))
        for own in weights
    )
    rates = {"x": f"a + {x} - 0.3*x^3", "y": f"b + {y} - 0.3*y^3"}
    return sweep.Model("flow", rates, {"a": 0, "b": 0}, {"x": 0.1, "y": 0.2})


def unexplained(ds: xr.Dataset, curves: xr.Dataset) -> int:
    """Changes with no curve within a cell of them."""
    counts, cell = ds.stable_count.transpose("a", "b").values, float(ds.a[1] - ds.a[0])
    points = np.transpose([curves.a, curves.b])
    chords = np.flatnonzero(np.diff(curves.curve.values) == 0)
    dense = np.concatenate([points[chords] * (1 - s) + points[chords + 1] * s for s in np.linspace(0, 1, 9)])
    changes = [np.argwhere(np.diff(counts, axis=axis)) + 0.5 * np.eye(2)[axis] for axis in (0, 1)]
    places = float(ds.a[0]) + cell * np.concatenate(changes)
    return sum(np.abs(dense - place).max(axis=1).min(initial=np.inf) > 0.6 * cell for place in places)


def has_a_loop(weights: np.ndarray, parameters: np.ndarray, saddle: np.ndarray) -> bool:
    def rates(_: float, u: np.ndarray) -> np.ndarray:
        return parameters + weights @ [u[0] ** i * u[1] ** j for i, j in POWERS] - 0.3 * u**3

    jacobian = np.transpose([(rates(0, saddle + h) - rates(0, saddle - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    values, vectors = np.linalg.eig(jacobian)
    # A loop may attract and then repel too strongly to be followed all the way round in one direction.
    manifolds = []
    for value, vector in zip(values.real, vectors.real.T, strict=True):
        span, sides = (0, np.sign(value) * min(20 / abs(value) + AWAY, LONGEST)), []
        for side in (1e-6, -1e-6):
            options = {"rtol": 1e-11, "atol": 1e-13, "events": _has_escaped, "dense_output": True}
            orbit = solve_ivp(rates, span, saddle + side * vector, "DOP853", **options)
            sides.append(
                orbit.sol(np.interp(np.arange(0, len(orbit.t) - 1, 0.002), range(len(orbit.t)), orbit.t)).T
            )
        manifolds.append(sides)
    for leaving, arriving in itertools.product(*manifolds):
        apart, furthest = (np.linalg.norm(own - saddle, axis=1) for own in (leaving, arriving))
        size = min(apart.max(), furthest.max())
        if (
            KDTree(arriving).query(leaving[apart > 0.3 * size], distance_upper_bound=MEET * size)[0].min()
            < MEET * size
        ):
            return True
    return False


def _has_escaped(_: float, u: np.ndarray) -> float:
    return float(np.abs(u).max() - 20)


_has_escaped.terminal = True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--models", type=int, default=40)
    options, faults = parser.parse_args(), 0
    print("| Seed | Curves | Kinds | Seconds | Warnings | Faults |\n|---|---|---|---|---|---|")
    for seed in itertools.islice(itertools.count(options.seed), options.models):
        weights = np.random.default_rng(seed).normal(size=(2, len(POWERS))).round(2)
        values = {"a": np.linspace(-2, 2, SIDE), "b": np.linspace(-2, 2, SIDE)}
        ds, began = (
            sweep.run(model_of(weights), values, analyses=ANALYSES, progress=False),
            time.process_time(),
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            curves = sweep.curves(ds)
        seconds, kinds = time.process_time() - began, set(curves.kind.values.tolist())
        loops = (own for _, own in curves.groupby("curve")) if kinds else ()
        middles = [own.isel(point=own.sizes["point"] // 2) for own in loops if own.kind[0] == "homoclinic"]
        found = sorted(kinds & {"cycle_flip", "cycle_torus"})
        found += [f"{count} unexplained" for count in [unexplained(ds, curves)] if count]
        found += [
            f"no loop at {float(own.a):.4f}, {float(own.b):.4f}"
            for own in middles
            if not has_a_loop(weights, np.array([own.a, own.b]), own.equilibrium_state.values)
        ]
        faults += len(found)
        cells = seed, len(set(curves.curve.values)), ", ".join(sorted(kinds)), f"{seconds:.1f}", len(caught)
        print("|", " | ".join(map(str, (*cells, ", ".join(found) or "none"))), "|", flush=True)
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
