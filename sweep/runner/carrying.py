"""`carry`: the sets along one dimension in turn, up and then down, each from where the last one ended."""

import math
from collections.abc import Callable, Iterable, Sequence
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

_MISHAPS = (Ending.DIVERGED, Ending.NEGATIVE, Ending.FAILED)


def turns_of(carry: Carry, shapes: Iterable[Sequence[int]]) -> NDArray[np.int64]:
    """The columns of a batch of blocks with these shapes, by (turn, line)."""
    turns, first = [], 0
    for shape in shapes:
        columns = np.arange(first, first := first + math.prod(shape)).reshape(shape)
        up, down = np.moveaxis(columns, carry.axes, (1, 0))[:, carry.order].reshape(2, len(carry.order), -1)
        turns.append(np.concatenate([up, down[::-1]]))
    return np.hstack(turns)


def carried(
    model: Model,
    settings: Settings,
    batch: Batch,
    turns: NDArray[np.int64],
    analyse: Callable[[Batch], Results],
) -> Results:
    from sweep_kernels.attractors.carrying import carried_starts
    from sweep_kernels.attractors.scene import Study

    study = Study.of(
        system_of(model), fate.patient_solver(model, settings), settings.max_period, batch.cancel
    )
    fixed = frozenset(row for row in batch.fixed if row >= len(model.states))
    results: Results = {}
    own = replace(batch, inputs=batch.inputs.take(turns[0], axis=1), fixed=fixed)
    for turn, columns in enumerate(turns, 1):
        found = analyse(own)
        if batch.cancel[0]:
            return {}
        for name, values in found.items():
            if name not in results:
                results[name] = np.empty((len(batch), *values.shape[1:]), values.dtype)
            results[name][columns] = values
        if turn < len(turns):
            before, inputs = (batch.inputs.take(places, axis=1) for places in (columns, turns[turn]))
            own = replace(
                own, inputs=carried_starts(study, before, *_ends(model, settings, own, found), inputs)
            )
    return results


def _ends(
    model: Model, settings: Settings, batch: Batch, found: Results
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The states, or NaN after a mishap, and their times. `fate`'s come before `endpoint`'s."""
    if "endpoint" in found and "final" not in found:
        states, endings = found["endpoint"], found["endpoint_status"]
        times = np.full(len(batch), settings.t_max)
    else:
        found = found if "final" in found else fate.ANALYSIS.compute(model, settings, batch)
        states, endings, times = found["final"], found["regime"], found["final_time"]
    return np.where(np.isin(endings, _MISHAPS), np.nan, states.T[: len(model.states)]), times
