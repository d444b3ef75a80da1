"""Building and loading native.c."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from suite.timing import Contender, Effort, race

_DOUBLES = np.ctypeslib.ndpointer(np.float64)


def library(copies: int) -> ctypes.CDLL | None:
    """None without a C compiler. It is built for the processor that Numba is told to use."""
    if not shutil.which("cc"):
        return None
    flags = ["-O3", f"-march={os.environ.get('NUMBA_CPU_NAME', 'native')}", "-ffp-contract=fast"]
    with tempfile.TemporaryDirectory() as folder:
        built, source = f"{folder}/native.so", Path(__file__).with_suffix(".c")
        subprocess.run(
            ["cc", *flags, f"-DCOPIES={copies}", "-shared", "-fPIC", source, "-o", built], check=True
        )
        loaded = ctypes.CDLL(built)
    loaded.lorenz.argtypes = [_DOUBLES, ctypes.c_long, ctypes.c_double, ctypes.c_long, _DOUBLES]
    loaded.fma_peak.argtypes = [ctypes.c_long, ctypes.c_double, _DOUBLES]
    loaded.lorenz.restype = loaded.fma_peak.restype = ctypes.c_long
    return loaded


def seconds_an_fma(effort: Effort) -> float | None:
    if (loaded := library(1)) is None:
        return None
    peak = Contender(lambda: loaded.fma_peak(effort.sets(10**8), 0.5, np.empty(96)), 1)
    race([peak], effort)
    return peak.best / peak.answer
