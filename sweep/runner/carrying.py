"""`carry`: the sets along one dimension in turn, up and then down, each from where the last one ended."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sweep.analyses import fate
from sweep.analyses.classes import Ending
from sweep.analyses.declaration import Batch, Results
from sweep.model import Model
from sweep.model.definition import system_of
from sweep.settings import Settings
from sweep.space.carry import Carry
from sweep.store.checkpoints import Checkpoint

_TERMINATIONS = (Ending.DIVERGED, Ending.NEGATIVE, Ending.FAILED)


def turns_of(carry: Carry, shapes: Iterable[Sequence[int]]) -> Iterator[NDArray[np.int64]]:
    """For each block of a batch, given their shapes: its columns by (turn, line)."""
    first = 0
    for shape in shapes:
        columns = np.arange(first, first := first + math.prod(shape)).reshape(shape)
        up, down = np.moveaxis(columns, carry.axes, (1, 0))[:, carry.order].reshape(2, len(carry.order), -1)
        yield np.concatenate([up, down[::-1]])


class Lines:
    """The lines of a batch's chunks, which take their turns side by side. `turns` has each chunk's columns.

    Chunks that resume from different turns join in as the others catch up with them.
    """

    def __init__(
        self, model: Model, settings: Settings, batch: Batch, turns: Mapping[int, NDArray[np.int64]]
    ) -> None:
        from sweep_kernels.attractors.scene import Study

        self._model, self._settings = model, settings
        self._batch = replace(batch, fixed=frozenset(row for row in batch.fixed if row >= len(model.states)))
        solver = fate.patient_solver(model, settings)
        self._study = Study.of(system_of(model), solver, settings.max_period, batch.cancel)
        self._columns = np.hstack(list(turns.values()))
        self._chunks = np.repeat(list(turns), [own.shape[1] for own in turns.values()])
        self._taken = np.zeros(len(self._chunks), np.int64)
        self._starts = batch.inputs.take(self._columns[0], axis=1)
        self.results: Results = {}

    @property
    def finished(self) -> bool:
        return bool(self._taken.min() == len(self._columns))

    def sets_done(self, index: int) -> int:
        return int(self._taken[self._chunks == index].sum())

    def checkpoint(self, index: int) -> Checkpoint:
        lines = np.flatnonzero(self._chunks == index)
        columns = self._columns[: self._taken[lines[0]], lines]
        return Checkpoint({name: own[columns] for name, own in self.results.items()}, self._starts[:, lines])

    def resume(self, index: int, checkpoint: Checkpoint) -> None:
        lines = np.flatnonzero(self._chunks == index)
        self._keep(self._columns[: checkpoint.turns, lines], checkpoint.results)
        self._taken[lines], self._starts[:, lines] = checkpoint.turns, checkpoint.starts

    def take_turn(self, analyse: Callable[[Batch], Results]) -> None:
        """Of the lines that are furthest behind. Nothing is kept of a turn that is cancelled."""
        from sweep_kernels.attractors.carrying import carried_starts

        turn, batch = self._taken.min(), self._batch
        lines = np.flatnonzero(self._taken == turn)
        own = replace(batch, inputs=self._starts.take(lines, axis=1))
        found, starts = analyse(own), own.inputs
        if turn + 1 < len(self._columns) and not batch.cancel[0]:
            before, inputs = (batch.inputs.take(self._columns[k, lines], axis=1) for k in (turn, turn + 1))
            ends = _ends(self._model, self._settings, own, found)
            starts = carried_starts(self._study, before, *ends, inputs)
        if not batch.cancel[0]:
            self._keep(self._columns[turn, lines], found)
            self._taken[lines], self._starts[:, lines] = turn + 1, starts

    def _keep(self, columns: NDArray[np.int64], found: Results) -> None:
        for name, values in found.items():
            if name not in self.results:
                self.results[name] = np.empty((len(self._batch), *values.shape[columns.ndim :]), values.dtype)
            self.results[name][columns] = values


def _ends(
    model: Model, settings: Settings, batch: Batch, found: Results
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The states, or NaN after a termination, and their times. `fate`'s come before `endpoint`'s."""
    if "endpoint" in found and "final" not in found:
        states, endings = found["endpoint"], found["endpoint_status"]
        times = np.full(len(batch), settings.t_max)
    else:
        found = found if "final" in found else fate.ANALYSIS.compute(model, settings, batch)
        states, endings, times = found["final"], found["regime"], found["final_time"]
    return np.where(np.isin(endings, _TERMINATIONS), np.nan, states.T[: len(model.states)]), times
