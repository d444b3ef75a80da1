"""Timing contenders in turn, once their answers agree."""

import importlib.util
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

import sweep


@dataclass(frozen=True)
class Effort:
    tiny: bool

    def sets(self, full: int, tiny: int = 256) -> int:
        return min(full, tiny) if self.tiny else full

    @property
    def rounds(self) -> int:
        return 1 if self.tiny else 4

    def choices(self, settings: Sequence[Any]) -> Sequence[Any]:
        return settings[:1] if self.tiny else settings


@dataclass
class Row:
    """Seconds for each set. `theirs` is None if the rival is missing. The ratio is theirs over ours."""

    workload: str
    rival: str
    ours: float
    theirs: float | None
    our_setup: float = 0.0
    their_setup: float = 0.0
    curves: dict[str, list[tuple[float, float]]] = field(default_factory=dict)

    @property
    def ratio(self) -> float | None:
        return None if self.theirs is None else self.theirs / self.ours


class Contender:
    """`run` works on the first `sets` sets. Its first call, which compiles, gives the `answer`."""

    def __init__(self, run: Callable[[], Any], sets: int) -> None:
        self.run, self.sets, self.best = run, sets, math.inf
        began = time.perf_counter()
        self.answer = run()
        self._first = time.perf_counter() - began

    def time_once(self) -> None:
        began = time.perf_counter()
        self.run()
        self.best = min(self.best, time.perf_counter() - began)

    @property
    def per_set(self) -> float:
        return self.best / self.sets

    @property
    def setup(self) -> float:
        return max(0.0, self._first - self.best)


def race(contenders: Sequence[Contender], effort: Effort) -> None:
    """In turns, so that a busy spell on the machine falls on all alike."""
    for _ in range(effort.rounds):
        for contender in contenders:
            contender.time_once()


def versus(
    workload: str,
    ours: Contender,
    rivals: Mapping[str, Sequence[Contender]],
    effort: Effort,
    rtol: float | None = 1e-9,
) -> Iterator[Row]:
    """Each rival has one contender for each of its settings, of which the fastest counts."""
    entrants = [contender for settings in rivals.values() for contender in settings]
    for contender in entrants:
        if rtol is not None:
            np.testing.assert_allclose(contender.answer, ours.answer[: contender.sets], rtol=rtol)
    race([ours, *entrants], effort)
    for name, settings in rivals.items():
        best = min(settings, key=lambda contender: contender.per_set, default=None)
        theirs, setup = (best.per_set, best.setup) if best else (None, 0.0)
        yield Row(workload, name, ours.per_set, theirs, ours.setup, setup)


def installed(package: str) -> bool:
    return importlib.util.find_spec(package) is not None


def run_sweep(model: Any, values: Mapping[str, Any], analysis: str, **solver: Any) -> xr.Dataset:
    return sweep.run(model, values, analyses=[analysis], threads=1, progress=False, **solver)


def together(names: Sequence[str], columns: Any) -> dict[str, xr.DataArray]:
    return {name: xr.DataArray(column, dims="set") for name, column in zip(names, columns, strict=True)}
