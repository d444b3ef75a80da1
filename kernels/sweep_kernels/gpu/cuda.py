"""An NVIDIA GPU, through its driver. The driver itself assembles the PTX, so no toolkit is needed."""

import threading
import time
import weakref
from collections.abc import Callable
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np
from cuda.bindings import driver
from numpy.typing import NDArray

from sweep_kernels.gpu.device import ENTRY, WARP, Gpu, GpuError, GpuMemoryError

# Small, so that warps which have finished soon make room for another kernel's.
_THREADS_A_BLOCK = 2 * WARP
# Four warps for each of a multiprocessor's schedulers. Few steps leave registers for more.
_LANES_A_MULTIPROCESSOR = 16 * WARP
# Volta, the first whose threads in a warp can wait for each other. Newer ones run the newest's PTX.
_OLDEST, _ARCHITECTURES = 70, (70, 75, 80, 86, 89, 90)
_OLDEST_DRIVER = 12000
# A wait for a kernel ends at most this share late, and at most so many seconds.
_LATE_SHARE, _LONGEST_SLEEP = 0.1, 0.02

_Attribute, _Result = driver.CUdevice_attribute, driver.CUresult


def _call(function: Callable[..., Any], *arguments: Any, who: str = "NVIDIA's driver") -> Any:
    status, *results = function(*arguments)
    if status == _Result.CUDA_ERROR_OUT_OF_MEMORY:
        raise GpuMemoryError(f"{who} is out of memory. End what else uses it, or ask for fewer threads.")
    if status != _Result.CUDA_SUCCESS:
        raise GpuError(
            f"{who} gave {status.name} in {function.__name__}. Check it with nvidia-smi, or use the CPU."
        )
    return results[-1] if results else None


def visible_gpus() -> list[str]:
    """Each one's UUID, in the driver's order. `CUDA_VISIBLE_DEVICES` limits them."""
    try:
        [status] = driver.cuInit(0)
    except RuntimeError:
        raise GpuError("There is no NVIDIA driver on this machine. Install one, or use the CPU.") from None
    if status == _Result.CUDA_ERROR_NO_DEVICE:
        raise GpuError(
            "NVIDIA's driver finds no GPU. Check nvidia-smi and CUDA_VISIBLE_DEVICES, ask your batch system "
            "for one (in Slurm, --gpus=1), or use the CPU."
        )
    _call(driver.cuInit, 0)
    if _call(driver.cuDriverGetVersion) < _OLDEST_DRIVER:
        raise GpuError("NVIDIA's driver is older than CUDA 12. Install version 525 or later, or use the CPU.")
    devices = (_call(driver.cuDeviceGet, k) for k in range(_call(driver.cuDeviceGetCount)))
    return [bytes(_call(driver.cuDeviceGetUuid, device).bytes).hex() for device in devices]


class Cuda(Gpu):
    def __init__(self, index: int) -> None:
        device = _call(driver.cuDeviceGet, index)
        self.name = _call(driver.cuDeviceGetName, 256, device).split(b"\0")[0].decode()
        self._call = partial(_call, who=f"The GPU ({self.name})")
        major, minor, multiprocessors, has_pools = (
            self._call(driver.cuDeviceGetAttribute, attribute, device)
            for attribute in (
                _Attribute.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR,
                _Attribute.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR,
                _Attribute.CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT,
                _Attribute.CU_DEVICE_ATTRIBUTE_MEMORY_POOLS_SUPPORTED,
            )
        )
        if (capability := 10 * major + minor) < _OLDEST or not has_pools:
            raise GpuError(
                f"The GPU ({self.name}) has compute capability {major}.{minor}"
                f"{'' if has_pools else ' and no memory pools'}. Use one of 7.0 or later, or the CPU."
            )
        self._architecture = f"sm_{max(known for known in _ARCHITECTURES if known <= capability)}"
        self.lanes = multiprocessors * _LANES_A_MULTIPROCESSOR
        self._context, self._local = self._call(driver.cuDevicePrimaryCtxRetain, device), threading.local()
        self._aside, self._unused = self._new_stream(), SimpleQueue[Any]()
        # Freed memory stays in the pool, since getting it from the system waits for every kernel.
        pool = self._call(driver.cuDeviceGetDefaultMemPool, device)
        threshold = driver.CUmemPool_attribute.CU_MEMPOOL_ATTR_RELEASE_THRESHOLD
        self._call(driver.cuMemPoolSetAttribute, pool, threshold, driver.cuuint64_t(2**64 - 1))

    def _new_stream(self) -> Any:
        self._call(driver.cuCtxSetCurrent, self._context)
        return self._call(driver.cuStreamCreate, int(driver.CUstream_flags.CU_STREAM_NON_BLOCKING))

    @property
    def _stream(self) -> Any:
        """This thread's, until it has gone."""
        if not hasattr(self._local, "stream"):
            try:
                self._local.stream = self._unused.get_nowait()
            except Empty:
                self._local.stream = self._new_stream()
            self._call(driver.cuCtxSetCurrent, self._context)
            weakref.finalize(threading.current_thread(), self._unused.put, self._local.stream)
        return self._local.stream

    def free_bytes(self) -> int:
        self._call(driver.cuCtxSetCurrent, self._context)
        return int(self._call(lambda: driver.cuMemGetInfo()[:2]))

    def allocate(self, size: int) -> tuple[int, Callable[[], None]]:
        pointer = self._call(driver.cuMemAllocAsync, size, stream := self._stream)

        def free() -> None:
            # An error here has been, or will be, reported by another call.
            driver.cuCtxSetCurrent(self._context)
            driver.cuMemFreeAsync(pointer, stream)

        return int(pointer), free

    def _transfer(
        self, function: Callable[..., Any], target: int, source: int, size: int, stream: Any
    ) -> None:
        self._call(function, target, source, size, stream)
        self._call(driver.cuStreamSynchronize, stream)

    def upload(self, address: int, array: NDArray[Any]) -> None:
        self._transfer(driver.cuMemcpyHtoDAsync, address, array.ctypes.data, array.nbytes, self._stream)

    def download(self, address: int, array: NDArray[Any]) -> None:
        self._transfer(driver.cuMemcpyDtoHAsync, array.ctypes.data, address, array.nbytes, self._stream)

    def copy(self, address: int, source: int, size: int) -> None:
        self._call(driver.cuMemcpyDtoDAsync, address, source, size, self._stream)

    def interrupt(self, address: int) -> None:
        one = np.ones(1, np.uint8)
        self._transfer(driver.cuMemcpyHtoDAsync, address, one.ctypes.data, 1, self._aside)

    def load(self, code_for: Callable[[str], bytes]) -> Any:
        self._call(driver.cuCtxSetCurrent, self._context)
        text = np.frombuffer(code_for(self._architecture) + b"\0", np.uint8)
        module = self._call(driver.cuModuleLoadData, text.ctypes.data)
        return self._call(driver.cuModuleGetFunction, module, ENTRY.encode())

    def launch(
        self, kernel: Any, threads: int, words: NDArray[Any], meanwhile: Callable[[], None] | None
    ) -> None:
        stream, began, parameters = self._stream, time.monotonic(), np.array([words.ctypes.data], np.uint64)
        shape = (-(-threads // _THREADS_A_BLOCK), 1, 1, _THREADS_A_BLOCK, 1, 1)
        self._call(driver.cuLaunchKernel, kernel, *shape, 0, stream, parameters.ctypes.data, 0)
        # The driver's own wait would spin, and could not be cancelled.
        while meanwhile and driver.cuStreamQuery(stream)[0] == _Result.CUDA_ERROR_NOT_READY:
            meanwhile()
            time.sleep(min(_LATE_SHARE * (time.monotonic() - began), _LONGEST_SLEEP))
