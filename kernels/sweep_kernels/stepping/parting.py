"""Failing the sets in which a gap closes to within the errors, and later opens; see `symbolic.gaps`.

When and how it opens is then decided by those errors. A second run, in which the gaps are held very slightly
open, looks for that. It is coarse, and only the sets that it suspects are run at the full tolerance.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from sweep_kernels.bundles import Mask, by_pattern, by_sort, part
from sweep_kernels.compiler.evaluate import Formulas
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
from sweep_kernels.symbolic.gaps import Classes, curved_factors, mismatched, synchronies
from sweep_kernels.symbolic.graph import Node, any_of, larger, where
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
    """`found` is up to `t_max`, with the sets first. It is changed in place."""
    steps = solver.step_limit(system) if solver.dt is None else MORE_STEPS * solver.t_max / solver.dt
    if len(lost := parted(system, solver, inputs, found.endings, solver.t_max, steps, cancel)):
        for values in (values for values in cast(Any, found) if values.dtype.kind == "f"):
            values[lost] = np.nan
        found.endings[lost], cast(Any, found).limits[lost] = at.FAILED, at.ROUNDING_LIMIT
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
    if (asked := _may_have_gaps(system, inputs[len(system.states) :]) & (endings != at.FAILED)).any():
        job = np.vstack([inputs, *np.broadcast_arrays(time, steps, endings)[:2]]).compress(asked, axis=1)
        try:
            found[asked] = near_hyperplanes(
                partial(_parted, solver.controlled(), cancel), system, job
            ).endings
        except CancelledError:
            found[:] = False
    return np.flatnonzero(found)


def _may_have_gaps(system: System, parameters: Floats) -> Mask:
    """If all the parameters that are not 0 were equal. That soon rules out most models."""

    def has_any(zeros: tuple[int, ...]) -> bool:
        return bool(synchronies(system, tuple(int(k not in zeros) for k in range(len(parameters)))))

    if curved_factors(system):
        return np.ones(parameters.shape[1], bool)
    sorts = by_sort(parameters == 0, has_any) if len(system.states) > 1 and parameters.shape[1] else {}
    return sorts.get(True, np.zeros(parameters.shape[1], bool))


def _by_synchronies(system: System, parameters: Floats) -> Iterator[tuple[tuple[Classes, ...], Mask]]:
    values = np.vstack([np.zeros(parameters.shape[1]), parameters])
    varied = values[(values != values[:, :1]).any(axis=1)]
    matches = [own[own.any(axis=1)] for own in (values == row for row in varied)]
    for _, chosen in by_pattern(np.vstack([values[:1] == 0, *matches])):
        first = values[:, chosen.argmax()]
        kinds = tuple((first[1:, None] == first).argmax(axis=1).tolist())
        if (ways := synchronies(system, kinds)) or curved_factors(system):
            yield ways, chosen


def _parted(solver: Solver, cancel: Bytes, system: System, job: Floats) -> _Parted:
    """`job` has the inputs, and then the time and the steps."""
    found, rtol = np.zeros(job.shape[1], np.uint8), 0.0 if system.is_map else min(solver.rtol, _COARSE)
    for ways, chosen in _by_synchronies(system, job[len(system.states) : -2]):
        gaps = _first_gaps(system, ways)(job[:-2])
        columns = np.flatnonzero(chosen & (gaps > 0).any(axis=0))
        for own, most in [(_COARSE, gaps + math.inf), (rtol, _SHRUNK * gaps)][system.is_map :]:
            # A gap that starts closed stays so, which loses nothing.
            lost = np.where(gaps > 0, np.maximum(np.minimum(_TOLERANCES * own, most), _ROUNDED), 0.0)
            if len(columns):
                given = part(lost, columns), part(job, columns)
                columns = columns[_watched(system, ways, solver._replace(rtol=own), *given, cancel)]
        found[columns] = at.FAILED
    return _Parted(found)


def _gaps(
    system: System, ways: tuple[Classes, ...], size: Callable[[int, int], Node]
) -> list[list[tuple[Node, Node]]]:
    """For each way to synchronise and each factor, its gaps as shares of some sizes, each with that size."""
    x = system.states
    found = [[(x[i] - x[own[0]], size(own[0], i)) for own in classes for i in own[1:]] for classes in ways]
    found += [[(gap, abs(x[i]))] for i, gap, _ in curved_factors(system)]
    return [[(abs(gap) / (whole + NEGLIGIBLE), whole) for gap, whole in own] for own in found]


@per_system
def _first_gaps(system: System, ways: tuple[Classes, ...]) -> Formulas:
    gaps = _gaps(system, ways, lambda i, j: larger(abs(system.states[i]), abs(system.states[j])))
    widest = [larger(*(gap for gap, _ in own)) for own in gaps]
    return Formulas(widest, (*system.states, *system.parameters), once=True)


def _watched(
    system: System, ways: tuple[Classes, ...], solver: Solver, lost: Floats, job: Floats, cancel: Bytes
) -> Mask:
    watcher, system = _watcher(system, ways), mismatched(system, ways[0] if ways else ())
    first, recipe = first_free_row(system), solver._replace(rtol=_COARSE).recipe(system, watcher=watcher)
    lanes = new_lanes(system, solver, recipe, extra_rows=2 + len(lost), notes=FLIGHT_NOTES)
    given: dict[int, Floats | float] = {at.UNTIL: job[-2], at.HORIZON: job[-2], at.LIMIT: job[-1]}
    given |= {at.LOWEST: -math.inf, first: 0.0, first + 1: 0.0, first + 2: lost}
    return np.asarray(fly(system, recipe, lanes, job[:-2], given, [first], Legs(), cancel).rows[0] > 0)


@per_system
def _watcher(system: System, ways: tuple[Classes, ...]) -> Watcher:
    """Its rows say whether a lost gap is open again, and for how long one has been.

    Then each of `_gaps` has the width at which it is lost, or -1 once it has been.
    """

    def watch(bound: Bound, attempt: Attempt) -> Watch:
        def size(i: int, j: int) -> Node:
            """A population's present one, and any other state's largest."""
            now, peaks = larger(abs(system.states[i]), abs(system.states[j])), bound.field(at.PEAK)
            is_population = system.multiplicative[i] or system.grouped[i]
            return now if is_population else bound.within_a_turn(i, larger(peaks[i], peaks[j], now))

        gaps, marks, are_open = _gaps(system, ways, size), [], []
        old = rows(first := first_free_row(bound.system), 2 + len(gaps))
        for own, lost in zip(gaps, old[2:], strict=True):
            marks.append(where(larger(*(gap for gap, _ in own)) < lost, -1.0, lost))
            # The stored values of very rare states may have different exponents.
            widest = larger(*(where(whole > SURFACE, gap, 0.0) for gap, whole in own))
            are_open.append((lost < 0.0) & (widest > _APART))
        apart, *marks = bound.at([where(any_of(are_open), 1.0, 0.0), *marks], attempt.time, attempt.state)
        new = attempt.kept((apart, spent := old[1] + apart * attempt.size, *marks), old)
        return Watch(spent > _LASTING * attempt.time, lambda _: dict(enumerate(new, first)))

    return watch
