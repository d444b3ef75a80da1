"""Peak memory, time and page size of `sweep atlas` on a large store, in a process of its own."""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sweep

# A logistic map with a harvest: cheap for each set, with every regime from extinction to chaos.
MODEL = sweep.Model("map", {"x": "x * (r * (1 - x) - h)"}, {"r": 3, "h": 0}, {"x": 0.3}, nonnegative=True)


def measured_atlas(store, out):
    """Seconds, and the peak resident memory in bytes."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, "-m", "sweep", "atlas", str(store), "-o", str(out)])
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"sweep atlas ended with status {child.returncode}")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=10**8, help="parameter sets")
    parser.add_argument("--analyses", nargs="+", default=["fate", "equilibria"])
    parser.add_argument("--store", help="where to keep the store, so that the next run need not make it")
    options = parser.parse_args(argv)
    side = math.isqrt(options.size)
    with tempfile.TemporaryDirectory() as scratch:
        store, out = options.store or Path(scratch, "large.zarr"), Path(scratch, "atlas")
        values = {"r": np.linspace(0.5, 4.2, side), "h": np.linspace(0, 1, side)}
        sweep.run(MODEL, values, analyses=options.analyses, t_max=256, store=store)
        seconds, peak = measured_atlas(store, out)
        page = (out / "index.html").stat().st_size
    print(f"{side**2:,} sets: {seconds:.0f} s, peak memory {peak / 2**20:.0f} MiB, page {page / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
