"""Kernels for a GPU, compiled when they are first launched, and kept on disk."""

import struct
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler import cache as disk
from sweep_kernels.compiler.internals.host import processor, without_collecting
from sweep_kernels.compiler.jit import Bytes, Floats, helper
from sweep_kernels.compiler.program import Routine
from sweep_kernels.gpu.arrays import DeviceArray
from sweep_kernels.gpu.device import Gpu
from sweep_kernels.gpu.emitting import emitted

# Equal code is loaded once, since a GPU never unloads it.
_loaded: dict[tuple[Gpu, str], Any] = {}
_lock = threading.Lock()


class Kernel:
    """A driver, as `warps` describes it, with routines to `run`. Their addresses count from 1."""

    def __init__(self, driver: Callable[..., None], routines: Sequence[Routine | None] = ()) -> None:
        self._driver, self._routines, self._forms = driver, routines, dict[Hashable, Any]()

    def launch(self, gpu: Gpu, threads: int, job: Any, meanwhile: Callable[[], None] | None = None) -> None:
        """The job has numbers and device arrays, in tuples. There may be more threads than are asked for."""
        words: list[int] = []
        if (key := (gpu, _flattened(job, words))) not in self._forms:
            self._forms[key] = self._compiled(gpu, job, key[1], len(words))
        if threads:
            gpu.launch(self._forms[key], threads, np.array(words, np.int64), meanwhile)

    def _compiled(self, gpu: Gpu, job: Any, form: Hashable, words: int) -> Any:
        sources = [disk.source_digest(module) for module in (__name__, self._driver.__module__)]
        key = disk.key(self._driver.__name__, sources, form, self._routines)

        def code_for(architecture: str) -> bytes:
            name = "gpu_" + disk.key(
                key, architecture or processor(), llvmlite.__version__, numba.__version__
            )
            if (code := disk.load(name)) is None:
                with without_collecting():
                    code = emitted(self._driver, _like(job), words, self._routines, architecture)
                disk.save(name, code)
            return code

        with _lock:
            if (gpu, key) not in _loaded:
                _loaded[gpu, key] = gpu.load(code_for)
            return _loaded[gpu, key]


def _flattened(job: Any, words: list[int]) -> Hashable:
    """Appends its words, and gives all that its code depends on."""
    if isinstance(job, tuple):
        return type(job), *[_flattened(member, words) for member in job]
    if isinstance(job, DeviceArray):
        words += (job.address, *job.shape)
        return job.dtype, len(job.shape)
    words += struct.unpack("q", struct.pack("d", job)) if isinstance(job, float) else (int(job),)
    return float if isinstance(job, float) else int


def _like(job: Any) -> Any:
    if isinstance(job, tuple):
        return tuple.__new__(type(job), map(_like, job))
    if isinstance(job, DeviceArray):
        return np.empty((1,) * len(job.shape), job.dtype)
    return 0.0 if isinstance(job, float) else 0


def relaying(gpu: Gpu, cancel: Bytes) -> tuple[Any, Callable[[], None]]:
    """A copy of the byte that cancels a kernel, and what keeps it up to date during a launch."""
    flag = DeviceArray.of(gpu, cancel)
    return flag, lambda: gpu.interrupt(flag.address) if cancel[0] else None


class _Filling(NamedTuple):
    table: Floats
    numbers: Floats


@helper
def _fill(job: _Filling, first: int, end: int) -> None:
    for column in range(first, min(end, job.table.shape[1])):
        for row in range(len(job.table)):
            job.table[row, column] = job.numbers[row]


_FILL = Kernel(_fill)


def fill(table: DeviceArray, numbers: NDArray[Any]) -> None:
    """Each of its rows with one of the numbers, which spares sending them all."""
    gpu, rows = table.gpu, len(numbers)
    job = table.reshape(rows, table.size // max(rows, 1)), DeviceArray.of(gpu, numbers.astype(table.dtype))
    _FILL.launch(gpu, job[0].shape[1], _Filling._make(job))


def filled_like(gpu: Gpu, array: NDArray[Any] | DeviceArray) -> Any:
    """For results, which are all the same at first. Those that are on the device already stay as they are."""
    if isinstance(array, DeviceArray):
        return array
    fill(found := DeviceArray.empty(gpu, array.shape, array.dtype), array.reshape(-1)[:1])
    return found
