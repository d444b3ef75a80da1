"""Comparing at equal error, by reading off work-precision curves."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from suite.timing import Contender, Effort, Row, race

# For each of a contender's settings, one run for each tolerance, with the tightest last.
Family: TypeAlias = list[list[Contender]]
Curve: TypeAlias = list[tuple[float, float]]


def _time_at(curve: Curve, error: float) -> float:
    """A run that is both slower and less accurate than another does not count."""
    best = [(e, t) for e, t in curve if not any(other < e and time < t for other, time in curve)]
    errors, times = np.log(sorted(best)).T
    return float(np.exp(np.interp(math.log(error), errors, times, left=math.inf)))


def at_equal_error(
    workload: str,
    families: Mapping[str, Family],
    error: Callable[[Contender], float],
    targets: Sequence[float],
    effort: Effort,
) -> Iterator[Row]:
    """`families` has "sweep" and each rival, which is empty if the rival is missing."""
    for name, family in families.items():
        reached = np.nanmin([error(contender) for setting in family for contender in setting] or [0.0])
        assert reached < min(targets), f"{name} is off by {reached:.1g} on {workload}"
    race([contender for family in families.values() for setting in family for contender in setting], effort)
    curves = {
        name: [[(error(c), c.per_set) for c in one if error(c) < 1] for one in family]
        for name, family in families.items()
    }
    setups = {name: max((c.setup for one in own for c in one), default=0) for name, own in families.items()}
    for target in targets:
        best = {
            name: min(own, key=lambda curve: _time_at(curve, target)) for name, own in curves.items() if own
        }
        ours = _time_at(best["sweep"], target)
        for name in (name for name in families if name != "sweep"):
            theirs = _time_at(best[name], target) if name in best else None
            label = f"{workload}, error {target:g}"
            yield Row(label, name, ours, theirs, setups["sweep"], setups[name], best)
