"""Arrays in a GPU's memory."""

import math
import weakref
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sweep_kernels.gpu.device import Gpu


class _Memory:
    def __init__(self, gpu: Gpu, size: int) -> None:
        self.address, free = gpu.allocate(max(size, 1))
        # At exit the driver may have gone, and the memory goes with the process.
        weakref.finalize(self, free).atexit = False


@dataclass(frozen=True)
class DeviceArray:
    """C-contiguous. One that `is_mask` holds floats, which are 0 or 1."""

    gpu: Gpu
    memory: _Memory
    address: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_mask: bool = False

    @classmethod
    def empty(cls, gpu: Gpu, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Self:
        memory = _Memory(gpu, math.prod(shape) * np.dtype(dtype).itemsize)
        return cls(gpu, memory, memory.address, shape, np.dtype(dtype))

    @classmethod
    def of(cls, gpu: Gpu, array: "NDArray[Any] | Self") -> Self:
        if not isinstance(array, np.ndarray):
            return array
        found = cls.empty(gpu, array.shape, array.dtype)
        found.assign(array)
        return found

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Self:
        first, end, _ = rows.indices(len(self))
        address = self.address + first * math.prod(self.shape[1:]) * self.dtype.itemsize
        return replace(self, address=address, shape=(end - first, *self.shape[1:]))

    def reshape(self, *shape: int) -> Self:
        assert math.prod(shape) == self.size
        return replace(self, shape=shape)

    def assign(self, source: "NDArray[Any] | DeviceArray") -> None:
        assert source.size == self.size
        if self.size and isinstance(source, DeviceArray):
            self.gpu.copy(self.address, source.address, self.size * self.dtype.itemsize)
        elif self.size:
            self.gpu.upload(self.address, np.ascontiguousarray(source, self.dtype))

    def fetch(self, into: NDArray[Any] | None = None) -> NDArray[Any]:
        found = np.empty(self.shape, self.dtype) if into is None else into
        assert found.flags.c_contiguous and (found.size, found.dtype) == (self.size, self.dtype)
        if self.size:
            self.gpu.download(self.address, found)
        return found > 0 if self.is_mask else found


def on_host(array: Any) -> Any:
    return array.fetch() if isinstance(array, DeviceArray) else array


def empty_beside(table: Any, rows: int) -> Any:
    """With as many columns, on the same processor."""
    shape = rows, table.shape[1]
    return DeviceArray.empty(table.gpu, shape) if isinstance(table, DeviceArray) else np.empty(shape)
