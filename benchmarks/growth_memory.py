"""Peak memory and time of widening a store by 5% with `--reuse`, at two sizes, in processes of their own."""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SPEC = """model = "mutualism"
analyses = ["endpoint"]
[solver]
t_max = 10
dt = 0.001
"""


def grid(sets: int, grows: bool) -> str:
    side = math.isqrt(sets)
    added = f", {{ start = 0.5, stop = 0.525, num = {side // 20 + 1} }}" * grows
    own = f"{{ start = 0, stop = 0.5, num = {side} }}"
    return f"[values]\na13 = {own}\na31 = [{own}{added}]"


def sample(sets: int, grows: bool) -> str:
    return f"[sample]\nsize = {sets + sets // 20 * grows}\na13 = [0, 0.5]\na31 = [0, 0.5]"


def measured(folder: Path, values: str, *arguments: str) -> tuple[float, float]:
    """Seconds, and MiB."""
    (folder / "spec.toml").write_text(SPEC + values)
    command, start = [sys.executable, "-m", "sweep", "run", "spec.toml", *arguments], time.perf_counter()
    child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"sweep run ended with status {child.returncode}")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=10**7, help="the larger size")
    parser.add_argument("--sample", action="store_true", help="a Sobol sample, in place of a grid")
    options = parser.parse_args()
    values = sample if options.sample else grid
    for sets in (options.sets // 10, options.sets):
        with tempfile.TemporaryDirectory() as scratch:
            old = measured(Path(scratch), values(sets, False), "-o", "old")
            new = measured(Path(scratch), values(sets, True), "-o", "new", "--reuse", "old")
        print(
            f"{values.__name__} of {sets:,}: {old[0]:.0f} s and {old[1]:.0f} MiB, "
            f"then {new[0]:.0f} s and {new[1]:.0f} MiB to add 5%",
            flush=True,
        )


if __name__ == "__main__":
    main()
