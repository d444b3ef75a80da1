"""What the kernels need of a GPU, and which one the present thread is to use."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

# Threads that go through their instructions together.
WARP = 32
# The name of the kernel in its code.
ENTRY = "entry"
# These call the C library.
CPU_FUNCTIONS = ("lgamma", "besselj", "bessely")


class GpuError(RuntimeError):
    """The message names the GPU and the mend."""


class GpuMemoryError(GpuError):
    pass


class Gpu(ABC):
    """Each thread's calls take effect in order, and different threads' overlap. An address is the device's.

    `lanes` threads keep it busy.
    """

    name: str
    lanes: int
    # A thread is some thirty times slower than a lane of the CPU, which is left any fewer sets than these.
    fewest_sets = 256
    # Compiling `fate`'s stages is worth it for so many at once.
    fewest_for_stages = 4096

    @abstractmethod
    def free_bytes(self) -> int: ...

    @abstractmethod
    def allocate(self, size: int) -> tuple[int, Callable[[], None]]:
        """The address, and what frees it from any thread. Raises `GpuMemoryError`."""

    @abstractmethod
    def upload(self, address: int, array: NDArray[Any]) -> None: ...

    @abstractmethod
    def download(self, address: int, array: NDArray[Any]) -> None: ...

    @abstractmethod
    def copy(self, address: int, source: int, size: int) -> None: ...

    @abstractmethod
    def interrupt(self, address: int) -> None:
        """Set that byte to 1 now, while a kernel runs."""

    @abstractmethod
    def load(self, code_for: Callable[[str], bytes]) -> Any:
        """A kernel. `code_for` takes an architecture, such as "sm_90", or "" for this processor."""

    @abstractmethod
    def launch(
        self, kernel: Any, threads: int, words: NDArray[Any], meanwhile: Callable[[], None] | None
    ) -> None:
        """On so many threads or more. With `meanwhile`, it waits for the end, and calls that now and then."""


@dataclass
class Use:
    """A thread's use of a GPU, and the steps that its orbits have taken on each processor."""

    gpu: Gpu
    gpu_steps: int = 0
    cpu_steps: int = 0


_use = ContextVar[Use | None]("use", default=None)


@contextmanager
def using(gpu: Gpu) -> Iterator[Use]:
    token = _use.set(use := Use(gpu))
    try:
        yield use
    finally:
        _use.reset(token)


def gpu_for(sets: int, stages: bool = False) -> Gpu | None:
    """The one in use, if it is worth giving so many sets to."""
    if (use := _use.get()) is None:
        return None
    return use.gpu if sets >= (use.gpu.fewest_for_stages if stages else use.gpu.fewest_sets) else None


def count_steps(steps: int, on_gpu: bool) -> None:
    if use := _use.get():
        use.gpu_steps += steps * on_gpu
        use.cpu_steps += steps * (not on_gpu)
