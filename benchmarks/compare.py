"""Time sweep beside its peers, on one core, and write a table, JSON and a plot.

Installs nothing: `pip install ".[bench]"` brings the peers, and any that is absent is reported as missing.
"""

import argparse
import importlib
import os
from pathlib import Path

WORKLOADS = (
    "rk4",
    "lorenz",
    "ricker",
    "step_control",
    "long_runs",
    "stiff",
    "equilibria",
    "coexistence",
    "curves",
    "interior",
    "growth",
    "lanes",
    "species",
    "startup",
    "labels",
)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=f"default: all of {', '.join(WORKLOADS)}")
    parser.add_argument("-o", "--output", type=Path, default=Path("out/benchmarks"))
    parser.add_argument("--tiny", action="store_true", help="only check that it all works and agrees")
    options = parser.parse_args(argv)
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"no such workload: {', '.join(sorted(unknown))}")
    # Before any import, so that no library starts threads on other cores.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    from suite import report
    from suite.timing import Effort

    rows = []
    try:
        for name in options.workloads or WORKLOADS:
            for row in importlib.import_module(f"suite.{name}").measure(Effort(options.tiny)):
                print(report.line(row), flush=True)
                rows.append(row)
    finally:
        # A failed check loses none of the rows before it.
        report.write(rows, options.output)
    print(f"The table, JSON and plot are in {options.output}")


if __name__ == "__main__":
    main()
