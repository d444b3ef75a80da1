"""Following sets with their distances from invariant hyperplanes as states, where that suits them."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweep_kernels.bundles import Mask, by_pattern, by_sort
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.stepping.layout import DIVERGED, FAILED, NEGATIVE
from sweep_kernels.stepping.recheck import Findings, with_the_rest
from sweep_kernels.symbolic.angles import first_periods
from sweep_kernels.symbolic.distances import FAINT, Planes, anywhere, planes_for, within_axes
from sweep_kernels.symbolic.graph import larger, node, substitute, symbol, where
from sweep_kernels.symbolic.reduction import reduced
from sweep_kernels.symbolic.system import System, per_system

_Found = TypeVar("_Found", bound=Findings)

# A step may be off by some roundings of an angle. Beyond this, that is more than the default tolerance.
_FARTHEST_ANGLE = 1e6
# A distance that is worked out from the states has six digits left at this size.
_FEW_DIGITS = 1e-10


def near_hyperplanes(
    find: Callable[[System, Floats], _Found],
    system: System,
    inputs: Floats,
    of_states: Collection[str] = (),
    span: float = 0.0,
) -> _Found:
    """What `find` gives, which has the sets first. Its fields `of_states` have the states last.

    `find` may get a system with further states after the written ones. Those fields come back without them.
    If it runs from time 0 for a `span`, they may also be the differences of fast phases.
    """
    n, parts, left = len(system.states), list[tuple[Ints, _Found]](), np.ones(inputs.shape[1], bool)
    given = inputs[: n + len(system.parameters)]
    for form, columns, starts, ceilings in chain(
        _forms(system, given), _of_phases(system, given, span, left)
    ):
        found: Any = find(form.system, np.vstack([inputs[:n, columns], starts, inputs[n:, columns]]))
        found = found._replace(**{name: _as_written(getattr(found, name), ceilings.T) for name in of_states})
        stands = ~np.isin(found.endings, form.in_doubt)
        parts.append((columns[stands], found._make(field[stands] for field in found)))
        left[columns[stands]] = False
    return with_the_rest(parts, partial(find, system), inputs)


class _Form(NamedTuple):
    """`formulas` gives whether it suits a set, and the ceilings. An ending `in_doubt` may be a distance's."""

    system: System
    formulas: Formulas
    in_doubt: tuple[int, ...]


def _by_planes(system: System, inputs: Floats) -> Iterator[tuple[Planes, Mask]]:
    values = inputs[len(system.states) :]

    def planes(flags: tuple[int, ...]) -> Planes | None:
        zeros = tuple(k for k in flags if k < len(values))
        return planes_for(system, zeros, tuple(k - len(values) for k in flags[len(zeros) :]))

    flags = np.vstack([is_zero := values == 0, (values < FAINT) & (values > -FAINT) & ~is_zero])
    sorts = by_sort(flags, planes) if inputs.size else {}
    return ((found, chosen) for found, chosen in sorts.items() if found is not None)


def has_lost_a_distance(system: System, inputs: Floats, means: Floats) -> Mask:
    """Whether a point is too near a plane to go on from, though its orbit's mean state is not."""
    lost, elsewhere = np.zeros(inputs.shape[1], bool), np.vstack([means, inputs[len(means) :]])
    for found, chosen in _by_planes(system, inputs):
        here, usually = (np.abs(_starts(system, found)(points)) for points in (inputs, elsewhere))
        lost |= chosen & ((here < _FEW_DIGITS) & (usually > _FEW_DIGITS)).any(axis=0)
    return lost


def _forms(system: System, inputs: Floats) -> Iterator[tuple[_Form, Ints, Floats, Floats]]:
    """Each with the columns that it suits, and their distances and ceilings."""
    for found, left in _by_planes(system, inputs):
        starts = _starts(system, found)(inputs)
        for beyond, chosen in [(None, left), *by_pattern(starts < 0)]:
            if len(columns := np.flatnonzero(left & chosen)) and (form := _form(system, found, beyond)):
                rows = form.formulas(inputs[:, columns])
                columns, ceilings = columns[rows[0] > 0], rows[1:, rows[0] > 0]
                left[columns] = False
                if len(columns):
                    yield form, columns, np.abs(starts[:, columns]), ceilings


def _of_phases(
    system: System, inputs: Floats, span: float, left: Mask
) -> Iterator[tuple[_Form, Ints, Floats, Floats]]:
    """Likewise, for those that are `left`."""
    if 0 < span < math.inf and not system.is_map and left.any() and (form := _in_differences(system)):
        rows = form.formulas(inputs)
        if len(columns := np.flatnonzero(left & (rows[0] + span * rows[1] > _FARTHEST_ANGLE))):
            yield form, columns, rows[2:, columns], np.full((len(system.states), len(columns)), np.inf)


@per_system
def _in_differences(system: System) -> _Form | None:
    """Its `formulas` give the phases' largest size and speed at the start, and then the further states."""
    if not first_periods(system):
        return None
    clock = symbol("clock")
    written = (*substitute(system.written, {system.time: clock}), node(1.0))
    clocked = (
        system if system.autonomous else replace(system, written=written, states=(*system.states, clock))
    )
    if system.events or not (found := reduced(clocked, False)).differences:
        return None
    phases = sorted({i for pair in found.differences for i in pair[:2]} - {len(system.states)})
    outputs = [larger(*(abs(values[i]) for i in phases)) for values in (clocked.states, clocked.written)]
    outputs += clocked.states[len(system.states) :]
    outputs += [clocked.states[i] - unit * clocked.states[first] for i, first, unit in found.differences]
    formulas = Formulas(substitute(outputs, {clock: 0.0}), (*system.states, *system.parameters), once=True)
    return _Form(
        replace(found.system, angles=(), passive=(), known_siphons=(), forcing_period=None), formulas, ()
    )


@per_system
def _starts(system: System, found: Planes) -> Formulas:
    return Formulas(found.starts, (*system.states, *system.parameters), once=True)


@per_system
def _form(system: System, found: Planes, beyond: tuple[int, ...] | None) -> _Form | None:
    if (placed := within_axes(found) if beyond is None else anywhere(found, beyond)) is None:
        return None
    outputs = [where(placed.suits, 1.0, 0.0), *placed.ceilings]
    # A map may leap across a plane, or far away from it. A leak or an event may take a flow across.
    may_cross = beyond is not None and (found.is_leaky or system.events)
    in_doubt = (DIVERGED, NEGATIVE, FAILED) if system.is_map else (NEGATIVE,) if may_cross else ()
    return _Form(placed.system, Formulas(outputs, (*system.states, *system.parameters), once=True), in_doubt)


def _as_written(values: Any, ceilings: Floats) -> Any:
    """Rounding must not take a share past 1."""
    values = values[..., : ceilings.shape[1]]
    return (
        np.minimum(values, np.expand_dims(ceilings, tuple(range(1, values.ndim - 1))))
        if values.dtype.kind == "f"
        else values
    )
