"""Failing the sets in which identical cells synchronise to within their errors, and later part.

When and how they part is then decided by those errors. A second run, with the cells very slightly unlike,
looks for that. It is coarse, and only the sets that it suspects are run at the full tolerance.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweep_kernels.bundles import Mask, by_sort, part
from sweep_kernels.compiler.jit import Bytes, Floats, Ints
from sweep_kernels.compiler.program import rows
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.attempt import Attempt, Watch, Watcher
from sweep_kernels.stepping.bound import Bound, first_free_row
from sweep_kernels.stepping.flights import FLIGHT_NOTES, CancelledError, Legs, fly
from sweep_kernels.stepping.near_hyperplanes import near_hyperplanes
from sweep_kernels.stepping.recheck import Findings
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.tasks import new_lanes
from sweep_kernels.stepping.tolerance import NEGLIGIBLE
from sweep_kernels.stepping.underflow import SURFACE
from sweep_kernels.symbolic.graph import Node, Vector, any_of, larger, where
from sweep_kernels.symbolic.symmetry import Classes, mismatched, synchronies
from sweep_kernels.symbolic.system import System, per_system

_Found = TypeVar("_Found", bound=Findings)

# Gaps are shares of the states' sizes. One is lost below so many tolerances, or where rounding is 0.1% of it.
_TOLERANCES, _ROUNDED = 10.0, 1e-13
# Cells that start close are followed well while their steps resolve the gap, as they do until it shrinks so.
_SHRUNK = 1e-3
# They have parted once the gap has been this wide for this share of the time. A mere lag in phase opens it
# too, but only in the jumps of a relaxation cycle.
_APART, _LASTING = 1e-3, 1e-3
# The coarse run's tolerance, whose own errors are well below _APART.
_COARSE = 1e-5
# Where steps were counted or fixed, a second run has no use for more than this many times as many.
MORE_STEPS = 4.0


class _Parted(NamedTuple):
    endings: Bytes


def unless_parted(found: _Found, system: System, solver: Solver, inputs: Floats, cancel: Bytes) -> _Found:
    """`found` is up to `t_max`, with the sets first, and has `limits` too."""
    steps = solver.step_limit(system) if solver.dt is None else MORE_STEPS * solver.t_max / solver.dt
    fields: Any = found
    if len(lost := parted(system, solver, inputs, found.endings, solver.t_max, steps, cancel)):
        for values in (values for values in fields if values.dtype.kind == "f"):
            values[lost] = np.nan
        fields.endings[lost], fields.limits[lost] = at.FAILED, at.ROUNDING_LIMIT
    return found


def parted(
    system: System,
    solver: Solver,
    inputs: Floats,
    endings: Bytes,
    time: Floats | float,
    steps: Floats | float,
    cancel: Bytes,
) -> Ints:
    """The columns that do so within that `time` and about so many `steps`, and have not failed already."""
    found = np.zeros(len(endings), bool)
    if (asked := _may_synchronise(system, inputs[len(system.states) :]) & (endings != at.FAILED)).any():
        job = np.vstack([inputs, *np.broadcast_arrays(time, steps, endings)[:2]]).compress(asked, axis=1)
        try:
            found[asked] = near_hyperplanes(
                partial(_parted, solver.controlled(), cancel), system, job
            ).endings
        except CancelledError:
            found[:] = False
    return np.flatnonzero(found)


def _may_synchronise(system: System, parameters: Floats) -> Mask:
    """If all the parameters that are not 0 were equal. That soon rules out most models."""

    def has_any(zeros: tuple[int, ...]) -> bool:
        return bool(synchronies(system, tuple(int(k not in zeros) for k in range(len(parameters)))))

    sorts = by_sort(parameters == 0, has_any) if len(system.states) > 1 and parameters.shape[1] else {}
    return sorts.get(True, np.zeros(parameters.shape[1], bool))


def _by_synchronies(system: System, parameters: Floats) -> Iterator[tuple[tuple[Classes, ...], Mask]]:
    values = np.vstack([np.zeros(parameters.shape[1]), parameters])
    kinds, left = np.array([(values == own).argmax(axis=0) for own in values]), np.ones(values.shape[1], bool)
    while left.any():
        first = kinds[:, left.argmax()]
        left &= ~(chosen := (kinds == first[:, None]).all(axis=0))
        if ways := synchronies(system, tuple(first[1:].tolist())):
            yield ways, chosen


def _parted(solver: Solver, cancel: Bytes, system: System, job: Floats) -> _Parted:
    """`job` has the inputs, and then the time and the steps."""
    found, rtol = np.zeros(job.shape[1], np.uint8), 0.0 if system.is_map else min(solver.rtol, _COARSE)
    for ways, chosen in _by_synchronies(system, job[len(system.states) : -2]):
        gaps = np.array([np.max([_first_gap(job[list(own)]) for own in way], axis=0) for way in ways])
        columns = np.flatnonzero(chosen & (gaps[0] > 0))
        for own, most in [(_COARSE, math.inf), (rtol, _SHRUNK * gaps)][system.is_map :]:
            # Cells that start equal stay so, which loses nothing.
            lost = np.where(gaps > 0, np.maximum(np.minimum(_TOLERANCES * own, most), _ROUNDED), 0.0)
            if len(columns):
                given = part(lost, columns), part(job, columns)
                columns = columns[_watched(system, ways, solver._replace(rtol=own), *given, cancel)]
        found[columns] = at.FAILED
    return _Parted(found)


def _first_gap(states: Floats) -> Floats:
    return np.asarray(np.ptp(states, axis=0) / (np.abs(states).max(axis=0) + NEGLIGIBLE))


def _watched(
    system: System, ways: tuple[Classes, ...], solver: Solver, lost: Floats, job: Floats, cancel: Bytes
) -> Mask:
    system = mismatched(system, ways[0])
    first = first_free_row(system)
    recipe = solver._replace(rtol=_COARSE).recipe(system, watcher=_watcher(system, ways))
    lanes = new_lanes(system, solver, recipe, extra_rows=2 + len(ways), notes=FLIGHT_NOTES)
    given: dict[int, Floats | float] = {at.UNTIL: job[-2], at.HORIZON: job[-2], at.LIMIT: job[-1]}
    given |= {at.LOWEST: -math.inf, first: 0.0, first + 1: 0.0, first + 2: lost}
    return np.asarray(fly(system, recipe, lanes, job[:-2], given, [first], Legs(), cancel).rows[0] > 0)


@per_system
def _watcher(system: System, ways: tuple[Classes, ...]) -> Watcher:
    """Its rows say whether cells are apart again, and for how long they have been.

    Then each way to synchronise has the gap that is lost, or -1 once one has been.
    """

    def watch(bound: Bound, attempt: Attempt) -> Watch:
        old, marks, are_apart = rows(first := first_free_row(system), 2 + len(ways)), [], []
        for classes, lost in zip(ways, old[2:], strict=True):
            gaps = [_gap(bound, attempt.state, own[0], i) for own in classes for i in own[1:]]
            marks.append(where(larger(*(gap for gap, _ in gaps)) < lost, -1.0, lost))
            # The stored values of very rare states may have different exponents.
            widest = larger(*(where(size > SURFACE, gap, 0.0) for gap, size in gaps))
            are_apart.append((lost < 0.0) & (widest > _APART))
        apart = where(any_of(are_apart), 1.0, 0.0)
        new = attempt.kept((apart, spent := old[1] + apart * attempt.size, *marks), old)
        return Watch(spent > _LASTING * attempt.time, lambda _: dict(enumerate(new, first)))

    return watch


def _gap(bound: Bound, state: Vector, i: int, j: int) -> tuple[Node, Node]:
    """And the size that it is a share of: a population's present one, and any other state's largest."""
    size = larger(abs(state[i]), abs(state[j]))
    if not (bound.system.multiplicative[i] or bound.system.grouped[i]):
        size = bound.within_a_turn(i, larger(bound.field(at.PEAK)[i], bound.field(at.PEAK)[j], size))
    return abs(state[i] - state[j]) / (size + NEGLIGIBLE), size
