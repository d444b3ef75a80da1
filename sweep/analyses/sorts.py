"""A batch split by the parameters' values, where that makes a different system."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sweep.analyses.declaration import Batch, Results
from sweep_kernels.bundles import Mask, by_sort
from sweep_kernels.symbolic.conservation_laws import with_laws_of_zeros
from sweep_kernels.symbolic.system import System

_Compute = Callable[[System, Batch], Results]


def in_sorts(
    batch: Batch, flags: Mask, system_for: Callable[[tuple[int, ...]], System], compute: _Compute
) -> Results:
    if len(sorts := by_sort(flags, system_for)) == 1:
        return compute(next(iter(sorts)), batch)
    results: Results = {}
    for own, chosen in sorts.items():
        part = replace(batch, inputs=batch.inputs.compress(chosen, axis=1))
        for name, values in compute(own, part).items():
            results.setdefault(name, np.empty((len(batch), *values.shape[1:]), values.dtype))[chosen] = values
    return results


def by_totals(system: System, batch: Batch, compute: _Compute) -> Results:
    return in_sorts(
        batch, batch.inputs[len(system.states) :] == 0, partial(with_laws_of_zeros, system), compute
    )
