"""One slow set in every block of easy ones should cost the sum of their work."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from suite.timing import Contender, Effort, Row, race, run_sweep, together


def _logistic(r: Any) -> Contender:
    return Contender(lambda: run_sweep("logistic", together(["r"], [r]), "fate").regime.values, 1)


def measure(effort: Effort) -> Iterator[Row]:
    r = np.full(effort.sets(640_000), 2.5)
    r[::64] = 3.9
    mixed, easy, slow = _logistic(r), _logistic(r[r < 3]), _logistic(r[r > 3])
    np.testing.assert_array_equal(mixed.answer[r > 3], slow.answer)
    race([mixed, easy, slow], effort)
    yield Row(
        "one slow set in 64", "the two kinds run apart", mixed.best / len(r), (easy.best + slow.best) / len(r)
    )
