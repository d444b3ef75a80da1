"""Following sets with their distances from invariant hyperplanes as states, where that suits them."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sweep_kernels.bundles import by_sort
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.stepping.layout import DIVERGED, FAILED, NEGATIVE
from sweep_kernels.stepping.recheck import Findings
from sweep_kernels.symbolic.distances import best_for_distances, distances_of
from sweep_kernels.symbolic.graph import where
from sweep_kernels.symbolic.system import System, per_system

_Found = TypeVar("_Found", bound=Findings)


def near_hyperplanes(
    find: Callable[[System, Floats], _Found], system: System, inputs: Floats, of_states: Collection[str] = ()
) -> _Found:
    """What `find` gives, which has the sets first. Its fields `of_states` have the states last.

    `find` may get a system with further states after the written ones. Those fields come back without them.
    """
    n, sets = len(system.states), inputs.shape[1]
    zeros, parts, left = inputs[n : n + len(system.parameters)] == 0, [], np.ones(sets, bool)
    for base, chosen in by_sort(zeros, partial(best_for_distances, system)).items() if sets else ():
        if base is None or (distances := distances_of(base)) is None:
            continue
        columns = np.flatnonzero(chosen)
        suits, *rows = _formulas(base)(inputs[: n + len(system.parameters), columns])
        if not len(columns := columns[suits > 0]):
            continue
        ceilings, starts = np.split(np.array(rows)[:, suits > 0], [n])
        found: Any = find(distances.system, np.vstack([inputs[:n, columns], starts, inputs[n:, columns]]))
        found = found._replace(**{name: _as_written(getattr(found, name), ceilings.T) for name in of_states})
        # A map may leap across a plane, or far away from it.
        stands = ~np.isin(found.endings, (DIVERGED, NEGATIVE, FAILED) if system.is_map else ())
        parts.append((columns[stands], [own[stands] for own in found]))
        left[columns[stands]] = False
    if not parts:
        return find(system, inputs)
    if left.any():
        parts.append((np.flatnonzero(left), list(find(system, inputs[:, left]))))  # type: ignore[call-overload]
    order = np.argsort(np.concatenate([columns for columns, _ in parts]))
    fields = zip(*(own for _, own in parts), strict=True)
    return found._make(np.concatenate(pieces)[order] for pieces in fields)  # type: ignore[no-any-return]


@per_system
def _formulas(system: System) -> Formulas:
    found = distances_of(system)
    assert found is not None
    outputs = [where(found.suits, 1.0, 0.0), *found.ceilings, *found.starts]
    return Formulas(outputs, (*system.states, *system.parameters), once=True)


def _as_written(values: Any, ceilings: Floats) -> Any:
    """Rounding must not take a share past 1."""
    values = values[..., : ceilings.shape[1]]
    return (
        np.minimum(values, np.expand_dims(ceilings, tuple(range(1, values.ndim - 1))))
        if values.dtype.kind == "f"
        else values
    )
