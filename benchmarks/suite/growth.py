"""A costly sweep widened by 5% with `reuse`, beside a fresh run of the whole. Both write a store."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import sweep
from suite.curves import PLANES
from suite.timing import Contender, Effort, Row, run_sweep, versus


def _compared(name: str, side: int, folder: Path, effort: Effort) -> Iterator[Row]:
    """The new sets are on the last axis, so every chunk has a few."""
    model, ranges = PLANES[name]
    (first, across), (last, along) = ranges.items()
    values = {first: np.linspace(*across, side), last: np.linspace(*along, side * 21 // 20)}
    run_sweep(model, values | {last: values[last][:side]}, "fate", store=folder / "old")

    def contender(store: str, reuse: Path | None) -> Contender:
        options = {"store": folder / store, "overwrite": True, "reuse": reuse}
        return Contender(lambda: run_sweep(model, values, "fate", **options), side * len(values[last]))

    grown, fresh = contender("grown", folder / "old"), contender("fresh", None)
    assert sweep.open(folder / "grown").equals(fresh.answer), "the results differ"
    yield from versus(f"adding 5% to {name}", grown, {"a fresh run": [fresh]}, effort, None)


def measure(effort: Effort) -> Iterator[Row]:
    for name, side in effort.choices([("Rosenzweig-MacArthur", 300), ("Rossler", 60)]):
        with tempfile.TemporaryDirectory() as folder:
            yield from _compared(name, effort.sets(side, 20), Path(folder), effort)
