"""The columns behind `bifurcations`, `curves` and `branches`, which the figures draw too."""

import warnings
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sweep.boundaries.bracketing import nothing_found
from sweep.boundaries.continuation.describing import described
from sweep.boundaries.continuation.marching import LOST
from sweep.boundaries.continuation.paths import Path
from sweep.boundaries.continuation.points import ROUNDING, named
from sweep.boundaries.continuation.tracing import UNFOLLOWED, Tracer
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.linking import linked
from sweep.boundaries.locating import Found
from sweep.boundaries.point_tables import NO_SLOT, concatenated, rows_of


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
    parts = [described(tracer, paths) for paths in families if paths]
    return [own | {"label": np.full(len(own["kind"]), NO_SLOT)} for own in parts]


def find_curves(tracer: Tracer, cycles: bool) -> Found:
    with np.errstate(all="ignore"):
        of_equilibria = tracer.curves_of_equilibria()
        of_cycles = tracer.curves_of_cycles(of_equilibria) if cycles else []
        parts = [*_columns(tracer, of_equilibria), *_joined_up(tracer), *_columns(tracer, of_cycles)]
    found = concatenated([nothing(tracer.window), *parts])
    _warn(tracer, "curve", list(found["kind"][found["end"] == LOST]))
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
    return found


def find_points_of_cycles(tracer: Tracer, births: Found | None) -> Found:
    with np.errstate(all="ignore"):
        found = concatenated([nothing(tracer.window), *_columns(tracer, tracer.branches_of_cycles(births))])
    _warn(tracer, "branch", ["cycles"] * int((found["end"] == LOST).sum()))
    return rows_of(found, found["kind"] != "")


def _warn(tracer: Tracer, what: str, lost: Sequence[str]) -> None:
    if tracer.is_incomplete:
        warnings.warn(
            "The time for a figure's bifurcations ran out, so some are left out. sweep.curves "
            "and sweep.branches have no limit, and boundaries=False draws none.",
            stacklevel=4,
        )
    elif kinds := sorted({*lost, *tracer.left_out}):
        warnings.warn(
            f"Part of a {what} could not be followed, and is left out ({', '.join(kinds)}). That happens "
            "where the equations jump, or where a solution is degenerate or extremely sensitive.",
            stacklevel=4,
        )
