"""1000 iterates of the Ricker map, which shows what `exp` costs."""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np

from suite.timing import Contender, Effort, Row, run_sweep, versus


@numba.njit(fastmath=True)
def _scalar(rates: Any) -> Any:
    ends = np.empty((len(rates), 1))
    for i, r in enumerate(rates):
        x = 0.5
        for _ in range(1000):
            x = x * np.exp(r * (1 - x))
        ends[i] = x
    return ends


def measure(effort: Effort) -> Iterator[Row]:
    r = np.linspace(1.5, 2.5, effort.sets(10**6))
    ours = Contender(
        lambda: run_sweep("ricker", {"r": r, "x": 0.5}, "endpoint", t_max=1000).endpoint.values, len(r)
    )
    stride = 1 if effort.tiny else 50
    scalar = Contender(lambda: _scalar(r[::stride]), len(r[::stride]))
    np.testing.assert_allclose(scalar.answer, ours.answer[::stride], rtol=1e-9)
    yield from versus("Ricker map", ours, {"scalar Numba": [scalar]}, effort, rtol=None)
