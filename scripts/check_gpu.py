"""Run the audit's models with device="gpu", and compare every bit with the CPU's.

By default the GPU is a stand-in: the same kernels, compiled for this processor. Each kernel is also emitted
for an H100, and assembled. With --real it is this machine's GPU. The exit status is 1 if anything differs.
"""

import argparse
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

from audit import methods
from audit.cases import Case, Draw
from audit.gpu import differing, taking_everything
from audit_labels import FAMILIES, drawn
from sweep.errors import InputError


def _runs(case: Case, draw: Draw) -> Iterator[tuple[Case, str, dict[str, Any]]]:
    yield case, "fate", {}
    if case.kind == "map":
        yield from ((case, name, {"t_max": 100}) for name in ("endpoint", "extremes"))
        return
    short = methods.cut_short(case, draw)
    yield short, "endpoint", {"t_max": 1, "dt": 1 / 256, "max_steps": 10**5}
    yield short, "trajectory", {"t_max": 1, "points": 7, "max_steps": 10**5}
    yield short, "extremes", {"t_max": 1, "max_steps": 10**5, "method": draw.one_of("auto", "stiff")}


def check(options: argparse.Namespace, family: str) -> tuple[str, bool]:
    """A row of the table, and whether the model passed."""
    (case, draw, _), faults = drawn(family, options.model, options.seed, options.sets), list[str]()
    with taking_everything(assembles=not (options.real or options.no_assembly)) as kernels:
        for own, analysis, solver in _runs(case, draw):
            try:
                faults += differing(own.run(analysis, device="gpu", **solver), own.run(analysis, **solver))
            except InputError as refusal:
                return f"| {family} | | | | | | refused: {refusal} |", "A GPU takes" in str(refusal)
            except RuntimeError as error:
                faults.append(f"{analysis}: {error}")
    registers, stack, seconds = zip(*kernels or [(0, 0, 0)], strict=True)
    cells = (family, case.size, len(kernels), max(registers), max(stack), f"{sum(seconds):.0f}")
    return f"| {' | '.join(map(str, cells))} | {', '.join(faults) or 'none'} |", not faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="default: all of the audit's")
    parser.add_argument("--real", action="store_true", help="use this machine's GPU")
    parser.add_argument("--no-assembly", action="store_true", help="only compare the bits")
    parser.add_argument("--sets", type=int, default=200, help="of each model (default: %(default)s)")
    parser.add_argument("--model", type=int, default=0, help="from 1 on, each is rewritten another way")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes (default: all cores)")
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(sorted(unknown))}")
    os.environ["SWEEP_GPU"], passed = "" if options.real else "stand-in", True
    print("| Family | Sets | New kernels | Registers | Stack, bytes | Assembling, s | Differences |")
    print("|---" * 7 + "|", flush=True)
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for row, has_passed in pool.map(partial(check, options), options.families or FAMILIES):
            print(row, flush=True)
            passed &= has_passed
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
