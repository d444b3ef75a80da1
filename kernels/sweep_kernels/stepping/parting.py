"""Failing the sets in which a gap closes to within the errors, and later opens; see `symbolic.gaps`.

When and how it opens is then decided by those errors. The run itself sees a gap close. A second one, in
which the gaps are held very slightly open, sees whether it then opens. That is coarse, and only the sets that
it suspects are run at the full tolerance.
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
from sweep_kernels.stepping.closing import ROUNDED, TOLERANCES, size_beside
from sweep_kernels.stepping.integrations import INTEGRATION_NOTES, CancelledError, Windows, integrate
from sweep_kernels.stepping.near_hyperplanes import near_hyperplanes
from sweep_kernels.stepping.recheck import Findings, with_the_rest
from sweep_kernels.stepping.solver import Solver
from sweep_kernels.stepping.tasks import new_lanes
from sweep_kernels.stepping.tolerance import NEGLIGIBLE
from sweep_kernels.stepping.underflow import LARGEST_SCALED
from sweep_kernels.symbolic.gaps import Classes, Gap, curved_factors, gaps_of, mismatched, synchronies
from sweep_kernels.symbolic.graph import Node, any_of, larger, where
from sweep_kernels.symbolic.system import System, per_system

_Found = TypeVar("_Found", bound=Findings)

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


def unless_parted(
    find: Callable[[System, Solver, Floats], _Found], solver: Solver, cancel: Bytes
) -> Callable[[System, Floats], _Found]:
    """`find` runs up to `t_max`, has the sets first, and passes on the limits from `lanes.termination`."""

    def checked(system: System, ways: tuple[Classes, ...], inputs: Floats) -> _Found:
        found: Any = find(system, solver._replace(gaps=gaps_of(system, ways)), inputs)
        suspected = found.limits == at.ROUNDING_LIMIT
        found.limits[suspected] = at.NO_LIMIT
        if len(columns := np.flatnonzero(suspected & (found.endings != at.FAILED))) and not cancel[0]:
            time, steps = solver.t_max, solver.step_limit(system)
            if solver.dt is not None:
                time = min(time, steps * solver.dt)
                steps = MORE_STEPS * time / solver.dt
            given = inputs[: len(system.states) + len(system.parameters), columns]
            job = np.vstack([given, np.full((len(columns), 2), (time, steps)).T])
            lost = columns[_parts(solver.controlled(), cancel, system, ways, job)]
            for values in (values for values in found if values.dtype.kind == "f"):
                values[lost] = np.nan
            found.endings[lost], found.limits[lost] = at.FAILED, at.ROUNDING_LIMIT
        return cast(_Found, found)

    def in_parts(system: System, inputs: Floats) -> _Found:
        sorts = list(_with_open_gaps(system, inputs[: len(system.states) + len(system.parameters)]))
        parts = [(columns, checked(system, ways, inputs[:, columns])) for ways, columns in sorts]
        return with_the_rest(parts, lambda subset: find(system, solver, subset), inputs)

    return in_parts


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
        found[asked] = near_hyperplanes(partial(_parted, solver.controlled(), cancel), system, job).endings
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
    matches = [same[same.any(axis=1)] for same in (values == row for row in varied)]
    for _, chosen in by_pattern(np.vstack([values[:1] == 0, *matches])):
        first = values[:, chosen.argmax()]
        kinds = tuple((first[1:, None] == first).argmax(axis=1).tolist())
        if (ways := synchronies(system, kinds)) or curved_factors(system):
            yield ways, chosen


def _with_open_gaps(system: System, inputs: Floats) -> Iterator[tuple[tuple[Classes, ...], Ints]]:
    """A gap that starts closed stays so, which loses nothing."""
    parameters = inputs[len(system.states) :]
    if (asked := _may_have_gaps(system, parameters)).any():
        for ways, chosen in _by_synchronies(system, parameters):
            is_open = (_first_gaps(system, ways)(inputs) > 0).any(axis=0)
            if len(columns := np.flatnonzero(asked & chosen & is_open)):
                yield ways, columns


def _parted(solver: Solver, cancel: Bytes, system: System, job: Floats) -> _Parted:
    found = np.zeros(job.shape[1], np.uint8)
    for ways, columns in _with_open_gaps(system, job[:-2]):
        found[columns[_parts(solver, cancel, system, ways, job[:, columns])]] = at.FAILED
    return _Parted(found)


def _parts(solver: Solver, cancel: Bytes, system: System, ways: tuple[Classes, ...], job: Floats) -> Ints:
    """The columns that do. `job` has the inputs, and then the time and the steps."""
    gaps, columns = _first_gaps(system, ways)(job[:-2]), np.arange(job.shape[1])
    rtol = 0.0 if system.is_map else min(solver.rtol, _COARSE)
    for tolerance, most in [(_COARSE, gaps + math.inf), (rtol, _SHRUNK * gaps)][system.is_map :]:
        lost = np.where(gaps > 0, np.maximum(np.minimum(TOLERANCES * tolerance, most), ROUNDED), 0.0)
        if len(columns):
            given = part(lost, columns), part(job, columns)
            try:
                columns = columns[_watched(system, ways, solver._replace(rtol=tolerance), *given, cancel)]
            except CancelledError:
                return columns[:0]
    return columns


def _widths(gaps: tuple[Gap, ...], size: Callable[[tuple[int, ...]], Node]) -> list[list[tuple[Node, Node]]]:
    """Their parts as shares of some sizes, each with that size."""
    return [[(abs(x) / (size(members) + NEGLIGIBLE), size(members)) for x, members in gap] for gap in gaps]


@per_system
def _first_gaps(system: System, ways: tuple[Classes, ...]) -> Formulas:
    gaps = _widths(gaps_of(system, ways), lambda members: larger(*(abs(system.states[i]) for i in members)))
    widest = [larger(*(gap for gap, _ in pairs)) for pairs in gaps]
    return Formulas(widest, (*system.states, *system.parameters), once=True)


def _watched(
    system: System, ways: tuple[Classes, ...], solver: Solver, lost: Floats, job: Floats, cancel: Bytes
) -> Mask:
    watcher, system = _watcher(system, ways), mismatched(system, ways[0] if ways else ())
    first, recipe = first_free_row(system), solver._replace(rtol=_COARSE).recipe(system, watcher=watcher)
    lanes = partial(new_lanes, system, solver, recipe, extra_rows=2 + len(lost), notes=INTEGRATION_NOTES)
    given: dict[int, Floats | float] = {at.UNTIL: job[-2], at.HORIZON: job[-2], at.LIMIT: job[-1]}
    given |= {at.LOWEST: -math.inf, first: 0.0, first + 1: 0.0, first + 2: lost}
    return np.asarray(
        integrate(system, recipe, lanes, job[:-2], given, [first], Windows(), cancel).rows[0] > 0
    )


@per_system
def _watcher(system: System, ways: tuple[Classes, ...]) -> Watcher:
    """Its rows say whether a lost gap is open again, and for how long one has been.

    Then each gap has the width at which it is lost, or -1 once it has been.
    """

    def watch(bound: Bound, attempt: Attempt) -> Watch:
        gaps, marks, are_open = _widths(gaps_of(system, ways), partial(size_beside, bound)), [], []
        old = rows(first := first_free_row(bound.system), 2 + len(gaps))
        for pairs, lost in zip(gaps, old[2:], strict=True):
            marks.append(where(larger(*(gap for gap, _ in pairs)) < lost, -1.0, lost))
            # The stored values of very rare states may have different exponents.
            widest = larger(*(where(whole > LARGEST_SCALED, gap, 0.0) for gap, whole in pairs))
            are_open.append((lost < 0.0) & (widest > _APART))
        apart, *marks = bound.at([where(any_of(are_open), 1.0, 0.0), *marks], attempt.time, attempt.state)
        new = attempt.kept((apart, spent := old[1] + apart * attempt.size, *marks), old)
        return Watch(spent > _LASTING * attempt.time, lambda _: dict(enumerate(new, first)))

    return watch
