"""Holding a GPU, or its stand-in, to the CPU's bits, and its kernels to NVIDIA's assembler."""

import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.runner.devices import own_gpu

# The assembler may fuse a sum or a product that does not say how it is rounded.
_INEXACT = re.compile(r"\b(?:add|sub|mul|mad)\.f64|\.approx\b|\.ftz\b")


class Assembled(NamedTuple):
    registers: int
    stack_bytes: int
    seconds: float


def assembled(code_for: Callable[[str], bytes], architecture: str = "sm_90") -> Assembled:
    began, ptx = time.perf_counter(), code_for(architecture).decode()
    if found := _INEXACT.search(ptx):
        raise AssertionError(f"The PTX has {found[0]}, which need not give the CPU's bits.")
    with tempfile.NamedTemporaryFile("w", suffix=".ptx") as file:
        print(ptx, file=file, flush=True)
        ptxas = files("nvidia.cuda_nvcc") / "bin" / "ptxas"
        command = [str(ptxas), "--verbose", f"--gpu-name={architecture}", file.name, "-o", os.devnull]
        said = subprocess.run(command, capture_output=True, text=True)
    if said.returncode:
        raise AssertionError(said.stderr)
    registers, stack = (
        max(map(int, re.findall(rf"(\d+) {what}", said.stderr)))
        for what in ("registers", "bytes stack frame")
    )
    return Assembled(registers, stack, time.perf_counter() - began)


@contextmanager
def taking_everything(assembles: bool) -> Iterator[list[Assembled]]:
    """The GPU gets any number of sets. If it `assembles`, each kernel that it loads is added to the list."""
    gpu, kernels = own_gpu(), list[Assembled]()

    def load(code_for: Callable[[str], bytes]) -> Any:
        kernels.extend([assembled(code_for)] if assembles else [])
        return type(gpu).load(gpu, code_for)

    changes = {"fewest_sets": 1, "fewest_for_stages": 1, "load": load}
    vars(gpu).update(changes)
    try:
        yield kernels
    finally:
        for name in changes:
            del vars(gpu)[name]


def differing(ours: xr.Dataset, theirs: xr.Dataset) -> list[str]:
    """The variables that differ in any bit, but for the bits within a NaN."""

    def bits(array: np.ndarray) -> bytes:
        return (np.where(np.isnan(array), np.nan, array) if array.dtype.kind == "f" else array).tobytes()

    return [str(name) for name in ours if bits(ours[name].values) != bits(theirs[name].values)]
