"""The columns behind `bifurcations`, `curves` and `branches`, which the figures draw too."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sweep.boundaries.bracketing import nothing_found
from sweep.boundaries.continuation.describing import described
from sweep.boundaries.continuation.homoclinics import HOMOCLINIC
from sweep.boundaries.continuation.invariant_circles import with_snics
from sweep.boundaries.continuation.marching import LOST
from sweep.boundaries.continuation.paths import Path
from sweep.boundaries.continuation.points import ROUNDING, named
from sweep.boundaries.continuation.tracing import UNFOLLOWED, Tracer
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.linking import linked
from sweep.boundaries.locating import Found
from sweep.boundaries.point_tables import NO_SLOT, concatenated, rows_of

# A homoclinic curve ends at a point this near, of the window, if its orbit has shrunk to this share.
_BY_THE_TIP, _SHRUNK = 0.01, 0.5
# Of the window.
_ONE_POINT = 1e-5


def as_paths(found: Found) -> Found:
    """The survey's points, with the columns that a path has."""
    count = len(found["kind"])
    return found | {
        "period": np.ones(count, int),
        "cycle_time": np.full(count, np.nan),
        "is_cycle": np.zeros(count, bool),
        "minimum": found["state"],
        "maximum": found["state"],
        "special": named(count),
        "end": named(count),
        "number": np.arange(count),
    }


def nothing(window: Window) -> Found:
    found = nothing_found(len(window.model.states), len(window.axes), 0)
    del found["free"]
    return as_paths(found | {"place": found["position"], "label": found["slot"]})


def _columns(tracer: Tracer, *families: Sequence[Path]) -> list[Found]:
    parts = [
        described(tracer, list(own))
        for paths in families
        for _, own in groupby(paths, lambda path: path.family)
    ]
    return [own | {"label": np.full(len(own["kind"]), NO_SLOT)} for own in parts]


def find_curves(tracer: Tracer, cycles: bool) -> Found:
    with np.errstate(all="ignore"):
        of_equilibria = tracer.curves_of_equilibria()
        of_cycles = tracer.curves_of_cycles(of_equilibria) if cycles else []
        parts = [*_columns(tracer, of_equilibria), *_joined_up(tracer), *_columns(tracer, of_cycles)]
    found = _with_the_resonances(_with_the_tips(concatenated([nothing(tracer.window), *parts])))
    _warn(tracer, "curve", list(found["kind"][found["end"] == LOST]))
    return with_snics(tracer.window, found)


def _with_the_resonances(found: Found) -> Found:
    """On the folds and flips too. A double multiplier alone may be only where two of those cross."""
    for i in np.flatnonzero(np.isin(found["special"], ("resonance_1", "resonance_2"))):
        is_there = np.abs(found["place"] - found["place"][i]).max(axis=1) < _ONE_POINT
        found["special"][is_there & (found["special"] == "other")] = found["special"][i]
    return found


def _with_the_tips(found: Found) -> Found:
    """A homoclinic orbit shrinks to nothing at a Bogdanov-Takens point, so its curve stops just short."""
    tips, is_homoclinic = np.flatnonzero(found["special"] == "bogdanov_takens"), found["kind"] == HOMOCLINIC
    size = np.max(np.nan_to_num(found["maximum"] - found["minimum"]), axis=1, initial=0.0)
    for end in np.flatnonzero(is_homoclinic & (found["end"] != ""))[::-1] if len(tips) else ():
        apart = np.abs(found["place"][tips] - found["place"][end]).max(axis=1)
        curve = np.flatnonzero(found["number"] == found["number"][end])
        if apart.min() < _BY_THE_TIP and size[end] < _SHRUNK * size[curve].max():
            tip, new = rows_of(found, tips[apart.argmin()]), end + (end == curve[-1])
            rows = np.insert(np.arange(len(size)), end, end)
            found, size = rows_of(found, rows), size[rows]
            tips = np.searchsorted(rows, tips)
            found["end"][end : end + 2] = ""
            found["end"][new] = "special"
            for name in ("place", "state", "minimum", "maximum", "special"):
                found[name][new] = tip[name]
    return found


def _joined_up(tracer: Tracer) -> list[Found]:
    if (found := tracer.surveyed) is None:
        return []
    groups, others = defaultdict(list), np.delete(found["place"], tracer.moving, axis=1)
    for i in np.flatnonzero(np.isin(found["kind"], UNFOLLOWED)):
        groups[found["kind"][i], others[i].tobytes(), found["absent"][i].tobytes()].append(i)
    cells = tracer.lattice.indices(found["place"].T)[tracer.moving].T
    chains = [np.array(rows)[chain] for rows in groups.values() for chain in linked(cells[rows])]
    chains = [
        rows
        for rows in chains
        if (np.abs(found["place"][rows] - 0.5) < 0.5 - ROUNDING)[:, tracer.moving].any(0).all()
    ]
    return [
        as_paths(rows_of(found, rows)) | {"number": 0 * rows, "label": 0 * rows + NO_SLOT} for rows in chains
    ]


def find_branches(tracer: Tracer) -> Found:
    with np.errstate(all="ignore"):
        parts = _columns(tracer, tracer.branches_of_equilibria(), tracer.branches_of_cycles(tracer.surveyed))
    found = concatenated([nothing(tracer.window), *parts])
    _warn(
        tracer,
        "branch",
        ["cycles" if own else "equilibria" for own in found["is_cycle"][found["end"] == LOST]],
    )
    return with_snics(tracer.window, found)


def find_points_of_cycles(tracer: Tracer, births: Found | None) -> Found:
    with np.errstate(all="ignore"):
        found = concatenated([nothing(tracer.window), *_columns(tracer, tracer.branches_of_cycles(births))])
    _warn(tracer, "branch", ["cycles"] * int((found["end"] == LOST).sum()))
    return rows_of(found, found["kind"] != "")


def _warn(tracer: Tracer, what: str, lost: Sequence[str]) -> None:
    if tracer.is_incomplete:
        warnings.warn(
            "This model has more bifurcations than a figure follows, so some are left out. sweep.curves "
            "and sweep.branches have no limit, and boundaries=False or --no-curves draws none.",
            stacklevel=4,
        )
    elif kinds := sorted({*lost, *tracer.left_out}):
        warnings.warn(
            f"Part of a {what} could not be followed, and is left out ({', '.join(kinds)}). That happens "
            "where the equations jump, or where a solution is degenerate or extremely sensitive.",
            stacklevel=4,
        )
