"""All eight equilibria of three-species sets and their classes, on one thread, beside batched NumPy."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import sweep
from suite.timing import Contender, Effort, Row, run_sweep, together, versus
from sweep import Stability

BATCH = 20_000
FACES = [list(face) for size in range(4) for face in reversed(list(itertools.combinations(range(3), size)))]


def mutualism(size: int, rng: np.random.Generator) -> Any:
    """Rates within a factor of three of the paper's Fig. 4, so that D takes both signs."""
    model = sweep.load_model("mutualism")
    values = {name: value * 3 ** rng.uniform(-1, 1, size) for name, value in model.parameters.items()}
    interactions = np.zeros((size, 3, 3))
    for i, j in itertools.product(range(3), repeat=2):
        interactions[:, i, j] = values.get(f"a{i + 1}{j + 1}", 0.0) * (-1 if i == j else 1)
    return model, values, np.column_stack([values[f"a{i}"] for i in (1, 2, 3)]), interactions


def random_community(size: int, rng: np.random.Generator) -> Any:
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


def with_sweep(model: sweep.Model, values: Any) -> Any:
    ds = run_sweep(model, together(list(values), values.values()), "equilibria")
    return ds.stability.values, ds.feasible.values, ds.leading.values


def with_numpy(growth: Any, interactions: Any) -> Any:
    parts = [
        numpy_batch(growth[first : first + BATCH], interactions[first : first + BATCH])
        for first in range(0, len(growth), BATCH)
    ]
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


def numpy_batch(growth: Any, interactions: Any) -> Any:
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


def measure(effort: Effort) -> Iterator[Row]:
    for name, draw in (("mutualism", mutualism), ("random communities", random_community)):
        yield from _compared(name, *draw(effort.sets(10**6), np.random.default_rng(0)), effort)


def _compared(
    name: str, model: Any, values: Any, growth: Any, interactions: Any, effort: Effort
) -> Iterator[Row]:
    ours = Contender(lambda: with_sweep(model, values), len(growth))
    few = min(len(growth), 5 * BATCH)
    theirs = Contender(lambda: with_numpy(growth[:few], interactions[:few]), few)
    np.testing.assert_array_equal(ours.answer[0][:few], theirs.answer[0])
    np.testing.assert_array_equal(ours.answer[1][:few], theirs.answer[1])
    np.testing.assert_allclose(ours.answer[2][:few], theirs.answer[2], rtol=1e-6, atol=1e-9)
    yield from versus(f"all equilibria, {name}", ours, {"batched NumPy": [theirs]}, effort, None)
