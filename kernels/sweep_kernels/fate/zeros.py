"""Telling a state that truly reached zero, and is held there, from one that only underflowed."""

import math
from functools import partial

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, some
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.compiler.program import row, rows
from sweep_kernels.fate.orbits import Orbits, generic_direction
from sweep_kernels.pointwise import underflows
from sweep_kernels.solving.frame import Problem
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt, Watch
from sweep_kernels.stepping.bound import Bound, first_free_row
from sweep_kernels.stepping.integrations import INTEGRATION_NOTES, Windows, integrate, rows_of
from sweep_kernels.stepping.tasks import new_lanes
from sweep_kernels.symbolic.graph import any_of, equal, scale, where
from sweep_kernels.tracing.control import only


def true_zeros(problem: Problem, orbits: Orbits) -> tuple[Mask, Mask]:
    """The states that are zero for good, by (state, set), and the sets in which any has underflowed."""
    system, vanished = problem.system, (orbits.lane.stored == 0) & (orbits.lane.peak > 0)
    stays = vanished & (np.array(system.multiplicative)[:, None] | (orbits.history.size(0) == 0))
    none = np.zeros_like(np.vstack([vanished[:1], vanished]), bool)
    if not system.is_map:
        # Only an event takes a flow's population to zero.
        return stays & np.array(system.in_siphon)[:, None] & bool(system.events), none[0]
    starts = orbits.initial, orbits.parameters, orbits.began, orbits.time
    found = only(some(vanished), _replayed, problem, *starts, otherwise=none)
    return stays & found[1:], found[0]


def _replayed(problem: Problem, initial: Floats, parameters: Floats, began: Floats, time: Floats) -> Mask:
    system, first = problem.system, first_free_row(problem.system)
    recipe, extra = (
        problem.solver.recipe(system, tangent=True, watcher=_watch),
        range(first, first + 1 + problem.size),
    )
    lanes = partial(new_lanes, system, problem.solver, recipe, extra_rows=len(extra), notes=INTEGRATION_NOTES)
    given = {at.TIME: began, at.UNTIL: time, at.LOWEST: -math.inf, **dict.fromkeys(extra, 0.0)}
    given[rows_of(system, at.TANGENT)[0]] = generic_direction(np.abs(initial))
    inputs = np.vstack([initial, parameters])
    return integrate(system, recipe, lanes, inputs, given, extra, Windows(), problem.cancel).rows > 0  # type: ignore[arg-type]


def _watch(bound: Bound, attempt: Attempt) -> Watch:
    """A zero is true if the state was clipped or set to it, or if it met a root of its equation early."""
    system, first = bound.system, first_free_row(bound.system)
    [underflowed] = bound.at([underflows(system)], bound.time, bound.state)
    images = bound.at(system.equations, bound.time, bound.state)
    falls, truly = [], []
    for i, (old, new, was) in enumerate(
        zip(bound.state, attempt.state, rows(first + 1, bound.size), strict=True)
    ):
        sloping = any_of(
            ~equal(slope, 0.0) for slope in bound.at(system.jacobian[i], bound.time, bound.state)
        )
        doubt = scale(abs(bound.field(at.TANGENT)[i]), row(at.GROWTH))
        by_rounding = (doubt > limits.MOST_MAGNIFIED * abs(old)) | (
            (doubt > 0.0) & (doubt < limits.MOST_SHRUNK * abs(old))
        )
        is_early = (row(at.STEPS) < float(limits.EARLY)) & ~by_rounding
        is_true = (~underflowed & (~sloping | is_early)) | ~equal(images[i], 0.0)
        falls.append(equal(new, 0.0) & ~equal(old, 0.0))
        truly.append(where(falls[-1], where(is_true, 1.0, 0.0), was))
    lost = where(any_of(falls) & underflowed, 1.0, row(first))
    return Watch(equal(0.0, 1.0), lambda _: dict(enumerate((lost, *truly), first)))
