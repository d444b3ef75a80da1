"""`carry`: the sets along one dimension in turn, up and then down, each from where the last one ended."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sweep.analyses import endpoint, fate
from sweep.analyses.classes import Ending
from sweep.analyses.declaration import Batch, Results
from sweep.model import Model
from sweep.model.definition import system_of
from sweep.settings import Settings
from sweep.space.carry import Carry
from sweep.store.checkpoints import Checkpoint
from sweep_kernels.compiler.jit import Floats, Ints

if TYPE_CHECKING:
    from sweep_kernels.attractors.carrying import Ends

_TERMINATIONS = (Ending.DIVERGED, Ending.NEGATIVE, Ending.FAILED)
# Sets at once. With more, their integration outweighs the Python that they share.
_MOST_AT_ONCE, _FEWEST_AHEAD = 512, 16
# Turns that are tried together show no progress, and are lost together.
_BRIEF_SECONDS = 0.5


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
        self,
        model: Model,
        settings: Settings,
        batch: Batch,
        turns: Mapping[int, NDArray[np.int64]],
        analyses: Sequence[str],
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
        source = endpoint if "endpoint" in analyses and "fate" not in analyses else fate
        self._trial, self._pace = partial(source.ANALYSIS.compute, model, settings), _Pace()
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

    def take_turns(self, analyse: Callable[[Batch], Results]) -> None:
        """Of the lines that are furthest behind. Nothing is kept of turns that are cancelled.

        Several turns are tried at once, each from where a trial says that the one before it will end. They
        stand as far as those were the true starts to the bit, so the results are those of one at a time.
        """
        turn, began = int(self._taken.min()), time.perf_counter()
        lines = np.flatnonzero(self._taken == turn)
        columns = self._columns[turn : turn + self._pace.turns(len(lines)), lines]
        following = self._columns[np.minimum(turn + 1 + np.arange(len(columns)), len(self._columns) - 1)]
        way, count, n = (columns.ravel(), following[:, lines].ravel()), len(lines), len(self._model.states)
        starts = self._batch.inputs.take(way[0], axis=1)
        starts[:n] = np.tile(self._starts[:n, lines], len(columns))
        if len(columns) > 1:
            starts[:, count:] = self._tried(self._trial, starts, *way)[1][:, :-count]
        found, nexts = self._tried(analyse, starts, *way)
        if self._batch.cancel[0]:
            return
        were_true = (nexts[:n, :-count] == starts[:n, count:]).reshape(n, -1, count).all(axis=(0, 2))
        done = 1 + int(np.logical_and.accumulate(were_true).sum())
        self._keep(columns[:done].ravel(), {name: own[: done * count] for name, own in found.items()})
        self._taken[lines], self._starts[:, lines] = turn + done, nexts[:, (done - 1) * count : done * count]
        self._pace.note(len(columns), done, time.perf_counter() - began)

    def _tried(
        self, analyse: Callable[[Batch], Results], starts: Floats, columns: Ints, following: Ints
    ) -> tuple[Results, Floats]:
        """The results of those columns, and the starts that they give the `following` ones."""
        from sweep_kernels.attractors.carrying import carried_starts

        found = analyse(batch := replace(self._batch, inputs=starts))
        if batch.cancel[0]:
            return found, starts
        before, inputs = (self._batch.inputs.take(own, axis=1) for own in (columns, following))
        ends = _ends(self._model, self._settings, batch, found)
        return found, carried_starts(self._study, before, ends, inputs)

    def _keep(self, columns: NDArray[np.int64], found: Results) -> None:
        for name, values in found.items():
            if name not in self.results:
                self.results[name] = np.empty((len(self._batch), *values.shape[columns.ndim :]), values.dtype)
            self.results[name][columns] = values


class _Pace:
    """How many turns to try at once. Each costs two runs, and on chaos no more than two ever stand."""

    def __init__(self) -> None:
        self._ahead, self._rest, self._wait, self._single = _FEWEST_AHEAD, 2, 1, math.inf

    def turns(self, lines: int) -> int:
        most = _MOST_AT_ONCE // lines
        return 1 if self._rest or most < _FEWEST_AHEAD else min(self._ahead, most)

    def note(self, tried: int, done: int, seconds: float) -> None:
        if tried == 1:
            self._rest, self._single = max(self._rest - 1, 0), seconds
            return
        self._wait = 1 if done > 2 and seconds < done * self._single else 2 * self._wait
        self._rest = self._wait - 1
        self._ahead = max(done * (4 if done == tried and seconds < _BRIEF_SECONDS else 1), _FEWEST_AHEAD)


def _ends(model: Model, settings: Settings, batch: Batch, found: Results) -> "Ends":
    """`fate`'s come before `endpoint`'s."""
    from sweep_kernels.attractors.carrying import Ends

    n, none = len(model.states), np.full((len(batch), len(model.states)), np.nan)
    if "endpoint" in found and "final" not in found:
        state, endings = found["endpoint"], found["endpoint_status"]
        rest = np.full(len(batch), settings.t_max), none[:, 0], none, none
    else:
        found = found if "final" in found else fate.ANALYSIS.compute(model, settings, batch)
        state, endings = found["final"], found["regime"]
        rest = found["final_time"], found["cycle_time"], found["minimum"], found["maximum"]
    state = np.where(np.isin(endings, _TERMINATIONS), np.nan, state.T[:n])
    return Ends(state, rest[0], rest[1], rest[2].T[:n], rest[3].T[:n])
