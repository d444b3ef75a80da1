"""The Lorenz benchmark of Nagy, Plavecz and Hegedus (2022), beside C with vector types."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from suite import native
from suite.timing import Contender, Effort, Row, run_sweep, versus


def _in_c(loaded: Any, rho: Any) -> Contender:
    def run() -> Any:
        ends = np.empty((len(rho), 3))
        return ends[: loaded.lorenz(rho, len(rho), 0.01, 1000, ends)]

    return Contender(run, len(rho))


def measure(effort: Effort) -> Iterator[Row]:
    rho = np.linspace(0, 21, effort.sets(96 * 10**4, 192))
    values = {"rho": rho, "sigma": 10, "beta": 8 / 3, "x": 10, "y": 10, "z": 10}
    ours = Contender(
        lambda: run_sweep("lorenz", values, "endpoint", t_max=10, dt=0.01).endpoint.values, len(rho)
    )
    built = [_in_c(loaded, rho) for loaded in map(native.library, effort.choices((2, 3, 4))) if loaded]
    for contender in built:
        # A few orbits graze the saddle at the origin, which magnifies rounding.
        assert np.isclose(contender.answer, ours.answer, rtol=1e-8, atol=1e-8).mean() > 0.999
    yield from versus("RK4, Lorenz", ours, {"C with vector types": built}, effort, rtol=None)
