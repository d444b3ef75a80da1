"""A GPU's kernels on this processor, a warp at a time, for checks where there is none."""

import ctypes
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.native import load_object
from sweep_kernels.gpu.device import ENTRY, WARP, Gpu, GpuMemoryError

_Entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)
# Fresh memory holds this byte, so that a kernel which reads it goes wrong.
_JUNK = 0x7F
_LOOK_SECONDS = 0.02


class StandIn(Gpu):
    name, lanes = "the stand-in for a GPU", 3 * WARP

    def __init__(self, memory: int = 2**33) -> None:
        self._memory, self._held = memory, dict[int, NDArray[np.uint8]]()

    def free_bytes(self) -> int:
        return self._memory - sum(map(len, list(self._held.values())))

    def allocate(self, size: int) -> tuple[int, Callable[[], None]]:
        if size > self.free_bytes():
            raise GpuMemoryError(f"The GPU ({self.name}) is out of memory. Ask for fewer threads.")
        memory = np.full(size, _JUNK, np.uint8)
        self._held[address := memory.ctypes.data] = memory
        return address, lambda: self._held.__delitem__(address)

    def upload(self, address: int, array: NDArray[Any]) -> None:
        self.copy(address, array.ctypes.data, array.nbytes)

    def download(self, address: int, array: NDArray[Any]) -> None:
        self.copy(array.ctypes.data, address, array.nbytes)

    def copy(self, address: int, source: int, size: int) -> None:
        ctypes.memmove(address, source, size)

    def interrupt(self, address: int) -> None:
        ctypes.memset(address, 1, 1)

    def load(self, code_for: Callable[[str], bytes]) -> Any:
        address, engine = load_object(ENTRY, code_for(""))
        return _Entry(address), engine

    def launch(
        self, kernel: Any, threads: int, words: NDArray[Any], meanwhile: Callable[[], None] | None
    ) -> None:
        arguments = words.ctypes.data, -(-threads // WARP)
        if meanwhile is None:
            kernel[0](*arguments)
            return
        (running := threading.Thread(target=kernel[0], args=arguments, daemon=True)).start()
        while running.is_alive():
            meanwhile()
            running.join(_LOOK_SECONDS)
