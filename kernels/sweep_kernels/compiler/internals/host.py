"""The processor that Numba compiles for, and the lock that it compiles under."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import llvmlite.binding as llvm
from numba import config
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock

from sweep_kernels.garbage import keeping_garbage


class Processor(NamedTuple):
    name: str
    features: str

    @property
    def width(self) -> int:
        """Doubles in one vector register."""
        offered = self.features.split(",")
        return 8 if "+avx512f" in offered else 4 if "+avx" in offered or "+avx2" in offered else 2


@cache
def processor() -> Processor:
    """The one that Numba compiles for: this machine's, unless NUMBA_CPU_NAME says otherwise."""
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return Processor(config.CPU_NAME or llvm.get_host_cpu_name(), features)


@contextmanager
def without_collecting() -> Iterator[None]:
    with global_compiler_lock, keeping_garbage():
        yield
