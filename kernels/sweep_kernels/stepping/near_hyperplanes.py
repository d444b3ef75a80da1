"""Following sets with their distances from invariant hyperplanes as states, where that suits them."""

from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweep_kernels.bundles import by_pattern, by_sort
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.stepping.layout import DIVERGED, FAILED, NEGATIVE
from sweep_kernels.stepping.recheck import Findings
from sweep_kernels.symbolic.distances import FAINT, Planes, anywhere, planes_for, within_axes
from sweep_kernels.symbolic.graph import where
from sweep_kernels.symbolic.system import System, per_system

_Found = TypeVar("_Found", bound=Findings)


def near_hyperplanes(
    find: Callable[[System, Floats], _Found], system: System, inputs: Floats, of_states: Collection[str] = ()
) -> _Found:
    """What `find` gives, which has the sets first. Its fields `of_states` have the states last.

    `find` may get a system with further states after the written ones. Those fields come back without them.
    """
    n, parts, left = len(system.states), [], np.ones(inputs.shape[1], bool)
    for form, columns, starts, ceilings in _forms(system, inputs[: n + len(system.parameters)]):
        found: Any = find(form.system, np.vstack([inputs[:n, columns], starts, inputs[n:, columns]]))
        found = found._replace(**{name: _as_written(getattr(found, name), ceilings.T) for name in of_states})
        stands = ~np.isin(found.endings, form.in_doubt)
        parts.append((columns[stands], [own[stands] for own in found]))
        left[columns[stands]] = False
    if not parts:
        return find(system, inputs)
    if left.any():
        parts.append((np.flatnonzero(left), list(find(system, inputs[:, left]))))  # type: ignore[call-overload]
    order = np.argsort(np.concatenate([columns for columns, _ in parts]))
    fields = zip(*(own for _, own in parts), strict=True)
    return found._make(np.concatenate(pieces)[order] for pieces in fields)  # type: ignore[no-any-return]


class _Form(NamedTuple):
    """`formulas` gives whether it suits a set, and the ceilings. An ending `in_doubt` may be a distance's."""

    system: System
    formulas: Formulas
    in_doubt: tuple[int, ...]


def _forms(system: System, inputs: Floats) -> Iterator[tuple[_Form, Ints, Floats, Floats]]:
    """Each with the columns that it suits, and their distances and ceilings."""
    sizes = np.abs(inputs[len(system.states) :])

    def planes(flags: tuple[int, ...]) -> Planes | None:
        zeros = tuple(k for k in flags if k < len(sizes))
        return planes_for(system, zeros, tuple(k - len(sizes) for k in flags[len(zeros) :]))

    flags = np.vstack([sizes == 0, (sizes > 0) & (sizes < FAINT)])
    for found, left in by_sort(flags, planes).items() if inputs.size else ():
        if found is None:
            continue
        starts = _starts(system, found)(inputs)
        for beyond, chosen in [(None, True), *by_pattern(starts < 0)]:
            if len(columns := np.flatnonzero(left & chosen)) and (form := _form(system, found, beyond)):
                rows = form.formulas(inputs[:, columns])
                columns, ceilings = columns[rows[0] > 0], rows[1:, rows[0] > 0]
                left[columns] = False
                if len(columns):
                    yield form, columns, np.abs(starts[:, columns]), ceilings


@per_system
def _starts(system: System, found: Planes) -> Formulas:
    return Formulas(found.starts, (*system.states, *system.parameters), once=True)


@per_system
def _form(system: System, found: Planes, beyond: tuple[int, ...] | None) -> _Form | None:
    if (own := within_axes(found) if beyond is None else anywhere(found, beyond)) is None:
        return None
    outputs = [where(own.suits, 1.0, 0.0), *own.ceilings]
    # A map may leap across a plane, or far away from it. A leak or an event may take a flow across.
    may_cross = beyond is not None and (found.is_leaky or system.events)
    in_doubt = (DIVERGED, NEGATIVE, FAILED) if system.is_map else (NEGATIVE,) if may_cross else ()
    return _Form(own.system, Formulas(outputs, (*system.states, *system.parameters), once=True), in_doubt)


def _as_written(values: Any, ceilings: Floats) -> Any:
    """Rounding must not take a share past 1."""
    values = values[..., : ceilings.shape[1]]
    return (
        np.minimum(values, np.expand_dims(ceilings, tuple(range(1, values.ndim - 1))))
        if values.dtype.kind == "f"
        else values
    )
