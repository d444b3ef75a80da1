"""The stability of coexistence alone in random communities, on one thread, beside batched NumPy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import sweep
from suite.timing import Contender, Effort, Row, run_sweep, together, versus

BATCH = 2000
# Species, and sets.
SIZES = ((6, 100_000), (20, 10_000))


def with_numpy(growth: Any, interactions: Any) -> Any:
    leading = []
    for first in range(0, len(growth), BATCH):
        rates, matrices = growth[first : first + BATCH], interactions[first : first + BATCH]
        states = np.linalg.solve(matrices, -rates[..., None])
        leading.append(np.linalg.eigvals(states * matrices).real.max(-1))
    return np.concatenate(leading)


def _compared(species: int, sets: int, effort: Effort) -> Iterator[Row]:
    """Interactions are as strong as in May's limit, times a factor from 0.1 to 1."""
    rng = np.random.default_rng(0)
    strength = rng.uniform(0.1, 1, (sets, 1, 1)) / np.sqrt(species)
    interactions = strength * rng.normal(size=(sets, species, species)) * (1 - np.eye(species)) - np.eye(
        species
    )
    growth = rng.uniform(0.5, 1.5, (sets, species))
    model = sweep.lotka_volterra(growth[0], interactions[0])
    columns = np.ascontiguousarray(np.vstack([growth.T, interactions.reshape(sets, -1).T]))
    values = together(list(model.parameters), columns)
    ours = Contender(
        lambda: run_sweep(model, values, "equilibria", faces="interior").leading.values[:, 0], sets
    )
    theirs = Contender(lambda: with_numpy(growth, interactions), sets)
    np.testing.assert_allclose(ours.answer, theirs.answer, rtol=1e-6, atol=1e-9)
    yield from versus(f"coexistence of {species}", ours, {"batched NumPy": [theirs]}, effort, None)


def measure(effort: Effort) -> Iterator[Row]:
    for species, sets in effort.choices(SIZES):
        yield from _compared(species, effort.sets(sets), effort)
