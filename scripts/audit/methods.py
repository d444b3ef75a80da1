"""Whether every method finds the same `endpoint` as a much finer run."""

from dataclasses import replace

import numpy as np

from audit.cases import Case, Draw, Floats, Mask
from audit.changes import at_pace

METHODS = ("auto", "explicit", "stiff")
# A state that a nudge of about one step's error moves by more than this share is chaotic or noise.
_NUDGE, _SENSITIVE = 1e-9, 1e-6
# After transient chaos, one nudge may well end at the same phase of a cycle.
_NUDGES = 3
_AGREEMENT = 1e-4
# Of its largest value. A state that passes through zero is judged beside this, and not beside itself.
_SMALL = 1e-7
_MOST_STEPS = 10**6


def cut_short(case: Case, draw: Draw) -> Case:
    """In a unit of time for each set, such that time 1 is somewhere on the way to its fate."""
    spans = np.nan_to_num(case.run("fate").stop_time.values) * draw.decades(1e-3, 0.9)
    return at_pace(case, "span", spans)


def compared(case: Case, draw: Draw) -> tuple[Mask, Mask, dict[str, Mask]]:
    """The sets that cannot be judged, those that some method fails on, and those that each gets wrong."""

    def ends(case: Case, **solver: object) -> Floats:
        return case.run("endpoint", t_max=1, max_steps=_MOST_STEPS, **solver).endpoint.values

    path = case.run("trajectory", t_max=1, max_steps=_MOST_STEPS, points=17, rtol=1e-12).trajectory.values
    truth, size = path[:, -1], np.abs(path[:, -1]) + _SMALL * np.abs(path).max(axis=1)
    sure = np.ones(truth.shape, bool)
    for _ in range(_NUDGES):
        moved = {name: value * (1 + _NUDGE * draw.normal()) for name, value in case.values.items()}
        sure &= np.abs(ends(replace(case, values=moved), rtol=1e-12) - truth) <= _SENSITIVE * size
    found = {method: ends(case, method=method) for method in METHODS}
    wrong = {name: (sure & (np.abs(x - truth) > _AGREEMENT * size)).any(axis=1) for name, x in found.items()}
    failed = (sure & np.isnan(list(found.values()))).any(axis=(0, 2))
    return ~sure.any(axis=1), failed, wrong
