"""How the data path scales: memory, time, start-up, cores, the store's cost, and a scheduler's.

    python benchmarks/scaling.py [--sets 1e8] [--only memory start cores store scheduler]

Except for the cores and the scheduler, it runs `endpoint` on a grid of `mutualism`. The stores go in
a temporary folder (set TMPDIR to choose the disk), and the largest takes about 25 bytes a set.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask.config
import dask.system
import numpy as np
from distributed import Client, LocalCluster
from suite.labels import ROSSLER, T_MAX

import sweep
from sweep.runner.clients import NO_PROFILER, local_client

SOLVER = {"t_max": 10, "dt": 0.01}
REPEATS = 3


def sides(sets: int) -> dict[str, int]:
    side = round(sets ** (1 / 3))
    return {"a12": max(sets // side**2, 1), "a13": side, "a31": side}


def start_command(sets: int, folder: str) -> subprocess.Popen[bytes]:
    ranges = [f"{name} = {{ start = 0, stop = 0.5, num = {n} }}" for name, n in sides(sets).items()]
    solver = [f"{name} = {value}" for name, value in SOLVER.items()]
    lines = ['model = "mutualism"', 'analyses = ["endpoint"]', "[values]", *ranges, "[solver]", *solver]
    Path(folder, "spec.toml").write_text("\n".join(lines))
    command = [sys.executable, "-m", "sweep", "run", "spec.toml", "-o", "store"]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def timed(model: Any, values: Any, stored: bool = True, **options: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        sweep.run(model, values, store=folder if stored else None, progress=False, **options)
        return time.perf_counter() - started


def seconds(sets: int, **options: Any) -> float:
    values = {name: np.linspace(0, 0.5, n) for name, n in sides(sets).items()}
    return timed("mutualism", values, analyses=["endpoint"], **SOLVER | options)


def best_of(*contenders: Callable[[], Any]) -> Any:
    """Taking turns, so that a busy moment on the machine does not fall on one of them."""
    return np.min([[contender() for contender in contenders] for _ in range(REPEATS)], axis=0).tolist()


def memory(largest: int) -> None:
    """The whole command on all cores. The time for each further set leaves out the start."""
    before = (0, 0.0)
    for sets in (largest // 100, largest // 10, largest):
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            process = start_command(sets, folder)
            _, status, usage = os.wait4(process.pid, 0)
            took, process.returncode = time.perf_counter() - started, status
        if status:
            raise RuntimeError(f"the run of {sets} sets failed")
        actual = int(np.prod(list(sides(sets).values())))
        further = f", {1e6 * (took - before[1]) / (actual - before[0]):.2f} us a further set" * (
            before[0] > 0
        )
        print(f"{actual:>13,} sets: peak {usage.ru_maxrss / 1024:.0f} MiB, {took:.1f} s{further}")
        before = actual, took


def until_started(sets: int) -> list[float]:
    """The seconds until the store is laid out, when computing starts, and until the first chunk is in it."""
    with tempfile.TemporaryDirectory() as folder:
        started, times = time.perf_counter(), []
        process = start_command(sets, folder)
        try:
            for record in ("coordinates", "[0-9]*"):
                while not any(Path(folder).glob(f"store/sweep-progress/{record}")):
                    if process.poll():
                        raise RuntimeError(f"the run of {sets} sets failed")
                    time.sleep(0.01)
                times.append(time.perf_counter() - started)
        finally:
            process.kill()
            process.wait()
    return times


def start(largest: int) -> None:
    sizes = largest // 100, largest * 10
    times = best_of(lambda: until_started(sizes[0]), lambda: until_started(sizes[1]))
    for sets, (computing, written) in zip(sizes, times, strict=True):
        print(
            f"{sets:>13,} sets: computing after {computing:.2f} s, first chunk on disk after {written:.2f} s"
        )


def plane(
    model: Any, analysis: str, sets: int, fixed: dict[str, float], **ranges: Any
) -> Callable[..., float]:
    """A function that takes the options of a run, and times that plane into a store."""
    values = fixed | {name: np.linspace(*ends, round(sets**0.5)) for name, ends in ranges.items()}
    solver = {"t_max": T_MAX} if model is ROSSLER else {}
    return lambda **options: timed(model, values, analyses=[analysis], **solver, **options)


def cores(largest: int) -> None:
    """Each workload takes one core some seconds for each core there is, so that all have many chunks."""
    most = dask.system.CPU_COUNT
    sets = largest * most // 100
    demo = {"fixed": {"alpha1": 0.5}, "alpha2": (1, 4), "alpha3": (1, 4)}
    workloads = {
        "endpoint, RK4": lambda **options: seconds(sets, **options),
        "equilibria, the demo's map": plane("discrete_commensal", "equilibria", sets // 2, **demo),
        "fate, the demo's map": plane("discrete_commensal", "fate", sets // 5, **demo),
        "fate, Rosenzweig-MacArthur": plane(
            "rosenzweig_macarthur", "fate", sets // 50, {}, K=(1, 30), m=(0.05, 0.3)
        ),
        "fate, Rossler": plane(ROSSLER, "fate", sets // 400, {}, a=(0.1, 0.3), c=(3, 9)),
    }
    counts = sorted({min(2**power, most) for power in range(1, most.bit_length() + 1)})
    with local_client(most) as client:
        for name, run in workloads.items():
            workers = min(run(client=client) for _ in range(REPEATS))
            threads = best_of(*(partial(run, threads=count) for count in counts))
            one = run(threads=1)
            gains = [
                f"{count} threads {one / took:.1f}x" for count, took in zip(counts, threads, strict=True)
            ]
            print(
                f"{name}: one thread {one:.1f} s,", *gains, f"{most} workers {one / workers:.1f}x", sep="  "
            )


def store(largest: int) -> None:
    sets = largest // 100
    for threads in (1, 2):
        kept, written = best_of(
            lambda n=threads: seconds(sets, stored=False, threads=n),
            lambda n=threads: seconds(sets, threads=n),
        )
        print(f"store, {threads} thread(s): adds {written / kept - 1:.0%} ({written:.2f} s and {kept:.2f} s)")


def scheduler(largest: int) -> None:
    """Chunks of one set. The scheduler and the client share this process, so its CPU time is their cost.

    The workers have many threads, so that tasks are submitted in batches as on a large cluster.
    """
    tasks = max(largest // 50_000, 20)
    dask.config.set(NO_PROFILER)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=32, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        options = {"analyses": ["endpoint"], "t_max": 1, "client": client, "chunk_size": 1, "progress": False}
        sweep.run("logistic", {"r": np.linspace(2, 3, 20)}, **options)
        started = time.process_time()
        sweep.run("logistic", {"r": np.linspace(2, 3, tasks)}, store=folder, **options)
        cost = (time.process_time() - started) / tasks
    print(f"scheduler and client: {1e3 * cost:.2f} ms of CPU a task, or {1 / cost:,.0f} tasks a second")


def main(argv: Sequence[str] | None = None) -> None:
    parts = {part.__name__: part for part in (memory, start, cores, store, scheduler)}
    parser = argparse.ArgumentParser(description="How the data path scales.")
    parser.add_argument("--sets", type=float, default=1e8, help="the largest sweep; the others scale with it")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args(argv)
    seconds(8)  # Fills the cache of compiled code.
    for name in options.only:
        parts[name](max(int(options.sets), 1000))


if __name__ == "__main__":
    main()
