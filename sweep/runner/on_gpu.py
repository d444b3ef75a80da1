"""An analysis on a GPU: in pieces that fit its memory, and held to the CPU's bits."""

import math
import uuid
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from sweep.analyses import find
from sweep.analyses.declaration import Batch, Results
from sweep.runner.devices import own_gpu
from sweep.store.failures import RunError
from sweep_kernels.bundles import in_slices
from sweep_kernels.gpu.device import GpuError, GpuMemoryError, using

# Among a chunk's results: the steps that its batch took on each processor, by name.
STEPS = "sweep-steps"
_CPU = "the CPU"
_SETS_CHECKED = 16


@dataclass
class GpuRun:
    """What one process has learnt during one run."""

    # A worker keeps equal jobs as one.
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    most_sets: int = 2**62
    batches: Counter[str] = field(default_factory=Counter)

    def computed(
        self, analysis: str, compute: Callable[[Batch], Results], batch: Batch, steps: Counter[str]
    ) -> Results:
        while True:
            try:
                pieces = [
                    self._checked(analysis, compute, _some(batch, subset), steps)
                    for subset in in_slices(len(batch), self.most_sets)
                ]
                break
            except GpuError as error:
                self.most_sets = min(self.most_sets, len(batch)) // 2
                if not isinstance(error, GpuMemoryError) or self.most_sets < 2 * own_gpu().fewest_sets:
                    raise RunError(str(error)) from None
        if len(pieces) == 1 or batch.cancel[0]:
            return pieces[0]
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def _checked(
        self, analysis: str, compute: Callable[[Batch], Results], batch: Batch, steps: Counter[str]
    ) -> Results:
        """Every batch is checked until one has passed, and then each time that their number has doubled."""
        with using(gpu := own_gpu()) as use:
            found = compute(batch)
        steps.update({gpu.name: use.gpu_steps, _CPU: use.cpu_steps})
        if use.gpu_steps and self.batches[analysis].bit_count() <= 1:
            places = np.unique(np.linspace(0, len(batch) - 1, _SETS_CHECKED).astype(int))
            truth = compute(_some(batch, places))
            for name in () if batch.cancel[0] else truth:
                if not np.array_equal(found[name][places], truth[name], equal_nan=True):
                    raise RunError(
                        f"The GPU ({gpu.name}) and the CPU differ in {name!r}, though they should agree to "
                        "the bit. Do not trust what it has stored: run the sweep on the CPU, with overwrite."
                    )
        self.batches[analysis] += bool(use.gpu_steps)
        return found


def _some(batch: Batch, places: slice | np.ndarray) -> Batch:
    return replace(batch, inputs=np.ascontiguousarray(batch.inputs[:, places]))


def _percentage(share: float) -> str:
    """Rounded down, so that 100% is all."""
    return f"{math.floor(1000 * share) / 10:g}%" if share >= 0.001 else "under 0.1%"


def where_it_ran(steps: Counter[str], analyses: Iterable[str]) -> str:
    total, others = steps.total(), [name for name in analyses if not find(name).runs_on_gpu]
    shares = [f"{_percentage(count / total)} on {name}" for name, count in steps.most_common() if count]
    text = f"Of the orbits' steps, {' and '.join(shares)}." if total else ""
    if total and total == steps[_CPU]:
        text += " So few sets at once are quicker there."
    return text + f" The CPU ran {' and '.join(others)}." * bool(others)
