"""Time device="gpu" beside the card's peak, beside diffrax and cubie on that card, and beside one CPU core.

It needs the extra `gpu`. A peer that is not installed, or whose JAX has no GPU, is shown as missing.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from suite import gpu_peers
from suite.precision import at_equal_error
from suite.problems import Problem
from suite.report import HEADER, line
from suite.timing import Contender, Effort, Row, versus

import sweep
from sweep.model.definition import system_of
from sweep.runner.devices import complaint, own_gpu
from sweep.spec import read_spec
from sweep_kernels.compiler.fusing import contracted
from sweep_kernels.compiler.jit import Floats, helper, run
from sweep_kernels.compiler.passes import operations_of
from sweep_kernels.compiler.program import Program, Routine, rows
from sweep_kernels.gpu.arrays import DeviceArray
from sweep_kernels.gpu.kernels import Kernel
from sweep_kernels.sampling.lockstep import step_program
from sweep_kernels.symbolic.graph import fma

# As in Nagy, Plavecz and Hegedus, "The art of solving a large number of non-stiff, low-dimensional ordinary
# differential equation systems on GPUs and CPUs".
LORENZ = Problem({"x": "10*(y - x)", "y": "x*(k - z) - y", "z": "x*y - 2.666*z"}, (10, 10, 10), 14, 10)
DT, STEPS = 0.01, 1000
ROSSLER = Problem({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - k)"}, (1, 1, 0), 2.5, 100)
TOLERANCES, ERRORS = (1e-5, 1e-7, 1e-9, 1e-11, 1e-13), (1e-6, 1e-9)
# Independent chains of multiply-adds, and the length of each in a step.
_CHAINS, _LENGTH = 8, 16


def _on_gpu(model: Any, values: Any, analysis: str, **options: Any) -> Any:
    return sweep.run(model, values, analyses=[analysis], device="gpu", progress=False, **options)


def _endpoints(problem: Problem, sets: int, **solver: Any) -> Contender:
    values = {"k": problem.values(sets)}
    options = solver | {"t_max": problem.t_max}
    return Contender(lambda: _on_gpu(problem.model, values, "endpoint", **options).endpoint.values, sets)


@contextmanager
def _timing_launches() -> Iterator[list[tuple[int, float]]]:
    """Each one's threads and seconds."""
    gpu, found = own_gpu(), list[tuple[int, float]]()
    byte = DeviceArray.empty(gpu, (1,), np.uint8)

    def launch(kernel: Any, threads: int, words: Any, _: Any) -> None:
        byte.fetch()
        began = time.perf_counter()
        type(gpu).launch(gpu, kernel, threads, words, None)
        byte.fetch()
        found.append((threads, time.perf_counter() - began))

    vars(gpu)["launch"] = launch
    try:
        yield found
    finally:
        del vars(gpu)["launch"]


@helper
def _spin(job: tuple[Floats, int], first: int, end: int) -> None:
    for lane in range(first, min(end, job[0].shape[1])):
        run(1, job[0], lane + 1, job[1])


def kernel_alone(effort: Effort) -> Iterator[Row]:
    """Against the time in which the card does as many multiply-adds as the steps have operations."""
    gpu, chains = own_gpu(), rows(0, _CHAINS)
    for _ in range(_LENGTH):
        chains = tuple(fma(x, 0.999, 0.001) for x in chains)
    spin = Kernel(_spin, [Routine.of(Program(dict(enumerate(chains))))])
    table, turns = DeviceArray.of(gpu, np.zeros((_CHAINS, 4 * gpu.lanes))), effort.sets(10**4, 10)
    with _timing_launches() as launches:
        for _ in range(1 + effort.rounds):
            spin.launch(gpu, table.shape[1], (table, turns))
    peak = min(seconds for _, seconds in launches) / (table.size * _LENGTH * turns)
    # One batch, so that no other kernel runs meanwhile.
    values = {"k": LORENZ.values(sets := effort.sets(4 * gpu.lanes, 512))}
    with _timing_launches() as launches:
        best = np.inf
        for _ in range(1 + effort.rounds):
            launches.clear()
            _on_gpu(LORENZ.model, values, "endpoint", t_max=LORENZ.t_max, dt=DT, chunk_size=sets)
            best = min(best, max(seconds for _, seconds in launches))
    operations = len(operations_of(contracted(Routine.of(step_program(system_of(LORENZ.model)))).body))
    yield Row("RK4, Lorenz, the kernel alone", "the card's FMA peak", best / sets, peak * operations * STEPS)


def rk4(effort: Effort) -> Iterator[Row]:
    sets = effort.sets(2**23, 512)
    rivals = {name: own(LORENZ, sets, DT) for name, own in gpu_peers.WITH_RK4.items()}
    yield from versus("RK4, Lorenz", _endpoints(LORENZ, sets, dt=DT), rivals, effort, rtol=1e-6)


def step_control(effort: Effort) -> Iterator[Row]:
    sets, tolerances = effort.sets(2**21, 512), TOLERANCES[::4] if effort.tiny else TOLERANCES
    families = {"sweep": [[_endpoints(ROSSLER, sets, rtol=tolerance) for tolerance in tolerances]]}
    families |= {name: own(ROSSLER, sets, tolerances, effort) for name, own in gpu_peers.CONTROLLED.items()}
    yield from at_equal_error(
        "Step control, Rossler", families, ROSSLER.error_against("DOP853", 8), ERRORS, effort
    )


def _beside_one_core(workload: str, label: Callable[..., object], sides: tuple[int, int]) -> Iterator[Row]:
    """On planes with so many values a side. The CPU's is coarser, or it would take hours."""
    ours = Contender(lambda: label(sides[0], device="gpu"), sides[0] ** 2)
    theirs = Contender(lambda: label(sides[1], threads=1), sides[1] ** 2)
    for contender in (ours, theirs):
        contender.time_once()
    yield Row(workload, "one CPU core", ours.per_set, theirs.per_set, ours.setup, theirs.setup)


def rossler_plane(effort: Effort) -> Iterator[Row]:
    equations = {"x": "-y - z", "y": "x + a*y", "z": "0.2 + z*(x - c)"}
    model = sweep.Model("flow", equations, {"a": 0.2, "c": 5.7}, {"x": 1, "y": 1, "z": 0})

    def label(side: int, **options: Any) -> None:
        values = {"a": np.linspace(0.05, 0.3, side), "c": np.linspace(2, 10, side)}
        sweep.run(model, values, progress=False, **options)

    yield from _beside_one_core("fate, a Rossler plane", label, (effort.sets(1000, 4), effort.sets(80, 4)))


def demo(effort: Effort) -> Iterator[Row]:
    spec = read_spec(str(Path(__file__).parents[1] / "examples" / "discrete_commensal.toml"))

    def label(side: int, **options: Any) -> None:
        values = dict(spec.values) | dict.fromkeys(("alpha2", "alpha3"), np.linspace(1, 4, side))
        with tempfile.TemporaryDirectory() as folder:
            sweep.run(
                spec.model, values, store=f"{folder}/demo.zarr", progress=False, **spec.solver, **options
            )

    yield from _beside_one_core(
        "fate, the demo's map", label, (effort.sets(10_000, 24), effort.sets(1500, 24))
    )


WORKLOADS = {own.__name__: own for own in (kernel_alone, rk4, step_control, rossler_plane, demo)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"default: all of {', '.join(WORKLOADS)}")
    parser.add_argument(
        "--tiny", action="store_true", help="only see that it runs, on the stand-in for a GPU"
    )
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"no such workload: {', '.join(sorted(unknown))}")
    # JAX would take most of the card's memory at once.
    os.environ |= {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "SWEEP_GPU": "stand-in" * options.tiny}
    if found := complaint():
        sys.exit(found)
    print(f"On {own_gpu().name}. Times are for one set.\n\n{HEADER}", flush=True)
    for name in options.workloads or WORKLOADS:
        for row in WORKLOADS[name](Effort(options.tiny)):
            print(line(row), flush=True)


if __name__ == "__main__":
    main()
