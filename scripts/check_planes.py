"""Label the standard planes with default settings, and then a quarter of each for twenty times as long.

It prints the table in docs/labels.md. The exit status is 1 if a set fails, or if over 1% of a plane is
undecided or changes its regime.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np

from audit.cases import Case, Floats
from audit.planes import PLANES, Plane
from sweep import Regime

_LONGER, _TOLERATED = 20, 0.01


def grid_case(plane: Plane, side: int) -> Case:
    grids = np.meshgrid(*(np.linspace(*span, side) for span in plane.ranges.values()))
    values: dict[str, Floats | float] = {
        name: grid.ravel() for name, grid in zip(plane.ranges, grids, strict=True)
    }
    values |= dict(zip(plane.equations, map(float, plane.start), strict=True))
    return Case(plane.equations, values, lambda found: found.given, **plane.fields)


def shares(case: Case, side: int) -> Floats:
    """Undecided, failed, with another regime in the longer run, and with only another period."""
    ds = case.run("fate")
    unlabelled = [float((ds.regime == regime).mean()) for regime in (Regime.UNDECIDED, Regime.FAILED)]
    chosen = np.arange(case.size).reshape(side, side)[1::2, 1::2].ravel()
    ds, case = ds.isel(set=chosen), _subset(case, chosen)
    regime, period = ds.regime.values.copy(), ds.period.values.copy()
    lengths = 2 ** np.ceil(np.log2(_LONGER * np.maximum(ds.stop_time.values, 1)))
    for length in np.unique(lengths):
        own = lengths == length
        longer = _subset(case, own).run("fate", t_max=length)
        regime[own], period[own] = longer.regime.values, longer.period.values
    same = regime == ds.regime
    return np.array([*unlabelled, (~same).mean(), (same & (period != ds.period)).mean()])


def _subset(case: Case, chosen: np.ndarray) -> Case:
    return replace(
        case, values={name: np.broadcast_to(v, case.size)[chosen] for name, v in case.values.items()}
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("planes", nargs="*", help=f"default: all of {', '.join(PLANES)}")
    parser.add_argument("--side", type=int, default=40, help="values on each axis (default: %(default)s)")
    options = parser.parse_args()
    if unknown := set(options.planes) - set(PLANES):
        parser.error(f"no such plane: {', '.join(sorted(unknown))}")
    print("| Plane | Undecided | Failed | Another regime | Only another period |\n|---|---|---|---|---|")
    sound = True
    for name in options.planes or PLANES:
        undecided, failed, changed, _ = found = shares(grid_case(PLANES[name], options.side), options.side)
        print(f"| {name} | {' | '.join(f'{share:.2%}' for share in found)} |", flush=True)
        sound &= not failed and max(undecided, changed) <= _TOLERATED
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())
