"""Look for wrong labels, in seeded models whose answers are theorems, and in models written another way.

Each wrong label is printed as a model file, for `sweep analyze`. The exit status is 1 if there is any.
With --methods it looks for a wrong `endpoint` from any method instead. A set is then undecided if it is too
sensitive to compare. With --compiled a set is wrong if compiled stages change a bit of its results.
"""

import argparse
import math
import os
import sys
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from audit import cells, classics, methods, populations, relays, rotations, shares, stimuli
from audit.cases import Case, Draw, Mask
from audit.changes import changed
from audit.planes import PLANES, plane_case
from sweep import Regime
from sweep.model.printing import as_toml
from sweep_kernels.tracing import procedures

_SOURCES = (populations, cells, classics, rotations, stimuli, shares, relays)
THEOREMS = {f.__name__: f for own in _SOURCES for f in own.FAMILIES}
FAMILIES: dict[str, Callable[[Draw], Case]] = THEOREMS | {
    name: partial(plane_case, plane) for name, plane in PLANES.items()
}
_PROGRESS_EVERY = 50
_COLUMNS = ("models", "sets", "undecided", "failed", "wrong")
# Of --sets, for the families that take the longest: chaos, tori and deep troughs use every step.
_SLOW = ("lorenz", "two_drives", "rosenzweig_macarthur", "brusselator", "game_with_feedback")
_SHARES = dict.fromkeys(PLANES, 0.01) | dict.fromkeys(_SLOW, 0.1)
_SHARES |= {"reversing_selection": 0.03, "rock_paper_scissors": 0.3}


class Report(NamedTuple):
    family: str
    counts: Counter[str]
    wrong: list[str]


def drawn(family: str, number: int, seed: int, sets: int) -> tuple[Case, Draw, str]:
    """One model of a family. The first of each theorem is as written, and the rest are changed."""
    size = max(min(sets, 20), int(_SHARES.get(family, 1) * sets))
    draw = Draw((seed, zlib.crc32(family.encode()), number), size)
    case, changes = FAMILIES[family](draw), []
    if number or family in PLANES:
        case, changes = changed(case, draw)
    return case, draw, f"{family}, model {number} of seed {seed}, {' and '.join(changes) or 'as written'}"


def _report(family: str, case: Case, undecided: Mask, failed: Mask, stories: dict[int, str]) -> Report:
    numbers = (1, case.size, int(undecided.sum()), int(failed.sum()), len(stories))
    files = [as_toml(replace(case.model(int(i)), description=story)) for i, story in stories.items()]
    return Report(family, Counter(dict(zip(_COLUMNS, numbers, strict=True))), files)


def audit(family: str, number: int, seed: int, sets: int) -> Report:
    case, _, story = drawn(family, number, seed, sets)
    found = case.labels()
    wrong = found.given & ~case.is_right(found)
    if case.keeps_sign:
        wrong |= np.any([lowest < 0 for lowest in found.minimum.values()], axis=0)
    stories = {
        i: f"{story}: {Regime(found.regime[i]).name.lower()}, period {found.period[i]}"
        for i in np.flatnonzero(wrong)
    }
    return _report(family, case, found.among(Regime.UNDECIDED), found.among(Regime.FAILED), stories)


def audit_methods(family: str, number: int, seed: int, sets: int) -> Report:
    case, draw, story = drawn(family, number, seed, sets)
    if case.kind == "map":
        return Report(family, Counter(), [])
    case = methods.cut_short(case, draw)
    unsure, failed, wrong = methods.compared(case, draw)
    stories = {i: f"{story}: {name}, at t = 1" for name, own in wrong.items() for i in np.flatnonzero(own)}
    return _report(family, case, unsure, failed, stories)


def audit_compiled(family: str, number: int, seed: int, sets: int) -> Report:
    case, _, story = drawn(family, number, seed, sets)
    runs = []
    for procedures.SETS_TO_REPAY in (math.inf, 0):
        runs.append(case.run("fate"))
    plain, compiled = runs
    same = ((plain == compiled) & (np.signbit(plain) == np.signbit(compiled))) | (
        plain.isnull() & compiled.isnull()
    )
    differs = ~same.to_dataarray().all(["variable", "state"]).values
    stories = dict.fromkeys(np.flatnonzero(differs), f"{story}: other results once it is compiled")
    regime = compiled.regime.values
    return _report(family, case, regime == Regime.UNDECIDED, regime == Regime.FAILED, stories)


def _reports(options: argparse.Namespace) -> Iterator[Report]:
    jobs = [(family, number) for number in range(options.models) for family in options.families or FAMILIES]
    check = audit_methods if options.methods else audit_compiled if options.compiled else audit
    one = partial(check, seed=options.seed, sets=options.sets)
    # After Ctrl-C the table covers the models so far.
    with ProcessPoolExecutor(options.jobs) as pool, suppress(KeyboardInterrupt):
        for done, report in enumerate(pool.map(one, *zip(*jobs, strict=True)), 1):
            if done % _PROGRESS_EVERY == 0:
                print(f"{done:,} of {len(jobs):,} models", file=sys.stderr, flush=True)
            yield report


def _line(name: str, counts: Counter[str]) -> str:
    shares = (f"{counts[column] / counts['sets']:.2%}" for column in ("undecided", "failed"))
    return (
        f"| {name} | {counts['models']:,} | {counts['sets']:,} | {' | '.join(shares)} | {counts['wrong']} |"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=f"default: all of {', '.join(FAMILIES)}")
    parser.add_argument("--models", type=int, default=5, help="of each family (default: %(default)s)")
    parser.add_argument("--sets", type=int, default=7000, help="of each model (default: %(default)s)")
    parser.add_argument("--methods", action="store_true", help="compare the methods on `endpoint`")
    parser.add_argument("--compiled", action="store_true", help="compare the compiled stages with NumPy's")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes (default: all cores)")
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(sorted(unknown))}")
    totals = defaultdict[str, Counter[str]](Counter)
    for report in _reports(options):
        totals[report.family].update(report.counts)
        for text in report.wrong:
            print(f"# Wrong\n{text}", flush=True)
    totals["all"] = sum(totals.values(), Counter())
    print(f"| Family | {' | '.join(map(str.capitalize, _COLUMNS))} |\n{'|---' * (len(_COLUMNS) + 1)}|")
    print("\n".join(_line(name, counts) for name, counts in totals.items() if counts))
    return int(totals["all"]["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
