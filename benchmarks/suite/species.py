"""How the cost of an RK4 step grows with the size of a dense Lotka-Volterra community."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import sweep
from suite.timing import Contender, Effort, Row, run_sweep, versus

STEPS, H = 1000, 0.01
BATCHES = (256, 1024, 4096)


def _numpy(growth: Any, interactions: Any, x: Any) -> Any:
    """The sets share their interactions here, which lets NumPy use a matrix product."""

    def rate(n: Any) -> Any:
        return n * (growth + n @ interactions.T)

    for _ in range(STEPS):
        k1 = rate(x)
        k2 = rate(x + H / 2 * k1)
        k3 = rate(x + H / 2 * k2)
        x = x + H / 6 * (k1 + 2 * (k2 + k3) + rate(x + H * k3))
    return x


def _community(species: int, effort: Effort) -> Iterator[Row]:
    rng = np.random.default_rng(species)
    interactions = -np.eye(species) - rng.uniform(0, 1 / species, (species, species))
    model = sweep.lotka_volterra(np.ones(species), interactions)
    r1 = np.linspace(0.5, 1.5, effort.sets(max(2_000_000 // species**2, *BATCHES), 64))
    ours = Contender(
        lambda: run_sweep(model, {"r1": r1}, "endpoint", t_max=STEPS * H, dt=H).endpoint.values, len(r1)
    )
    growth = np.ones((min(len(r1), max(BATCHES)), species))
    growth[:, 0], start = r1[: len(growth)], np.array(list(model.initial.values()))
    batches = [growth[:size] for size in effort.choices(BATCHES)]
    peers = [Contender(partial(_numpy, batch, interactions, start), len(batch)) for batch in batches]
    yield from versus(f"RK4, {species} species", ours, {"NumPy, one shared matrix": peers}, effort)


def measure(effort: Effort) -> Iterator[Row]:
    for species in effort.choices((3, 10, 30, 60)):
        yield from _community(species, effort)
