"""All eight equilibria of three-species sets and their classes, on one thread, beside batched NumPy."""

import argparse
import itertools
import time

import numpy as np
import xarray as xr

import sweep
from sweep import Stability

BATCH = 20_000
FACES = [list(face) for size in range(4) for face in reversed(list(itertools.combinations(range(3), size)))]


def mutualism(size, rng):
    """Rates within a factor of three of the paper's Fig. 4, so that D takes both signs."""
    model = sweep.load_model("mutualism")
    values = {name: value * 3 ** rng.uniform(-1, 1, size) for name, value in model.parameters.items()}
    interactions = np.zeros((size, 3, 3))
    for i, j in itertools.product(range(3), repeat=2):
        interactions[:, i, j] = values.get(f"a{i + 1}{j + 1}", 0.0) * (-1 if i == j else 1)
    return model, values, np.column_stack([values[f"a{i}"] for i in (1, 2, 3)]), interactions


def random_community(size, rng):
    """Every interaction is there, with either sign."""
    growth, interactions = rng.normal(size=(size, 3)), rng.normal(size=(size, 3, 3)) - np.eye(3)
    model = sweep.lotka_volterra(growth[0], interactions[0])
    columns = np.vstack([growth.T, interactions.reshape(size, 9).T])
    return (
        model,
        dict(zip(model.parameters, np.ascontiguousarray(columns), strict=True)),
        growth,
        interactions,
    )


def with_sweep(model, values):
    together = {name: xr.DataArray(column, dims="set") for name, column in values.items()}
    ds = sweep.run(model, together, analyses=["equilibria"], threads=1, progress=False)
    return ds.stability.values, ds.feasible.values, ds.leading.values


def with_numpy(growth, interactions):
    parts = [
        numpy_batch(growth[first : first + BATCH], interactions[first : first + BATCH])
        for first in range(0, len(growth), BATCH)
    ]
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


def numpy_batch(growth, interactions):
    states = np.zeros((len(growth), len(FACES), 3))
    for slot, face in enumerate(FACES[1:], 1):
        states[:, slot, face] = np.linalg.solve(interactions[:, face][:, :, face], -growth[:, face, None])[
            ..., 0
        ]
    jacobians = states[..., None] * interactions[:, None]
    jacobians[..., range(3), range(3)] += growth[:, None] + states @ interactions.swapaxes(1, 2)
    eigenvalues = np.linalg.eigvals(jacobians)
    growing = (eigenvalues.real > 0).sum(-1)
    nodes = np.array([Stability.STABLE_NODE, Stability.SADDLE, Stability.SADDLE, Stability.UNSTABLE_NODE])
    return nodes[growing] + eigenvalues.imag.any(-1), (states >= 0).all(-1), eigenvalues.real.max(-1)


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10**6, help="parameter sets")
    size = parser.parse_args(argv).size
    for workload in (mutualism, random_community):
        model, values, growth, interactions = workload(size, np.random.default_rng(0))
        first, ours = timed(with_sweep, model, values)
        best = min(timed(with_sweep, model, values)[0] for _ in range(3))
        rival, theirs = timed(with_numpy, growth, interactions)
        np.testing.assert_array_equal(ours[0], theirs[0])
        np.testing.assert_array_equal(ours[1], theirs[1])
        np.testing.assert_allclose(ours[2], theirs[2], rtol=1e-6, atol=1e-9)
        print(
            f"{workload.__name__:17} {size:,} sets: sweep {best / size * 1e9:.0f} ns a set "
            f"(first call {first:.1f} s), NumPy {rival / size * 1e9:.0f} ns, ratio {rival / best:.1f}"
        )


if __name__ == "__main__":
    main()
