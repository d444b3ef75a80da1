"""Branches and loops that each set takes by itself.

In NumPy the sets that take one are copied out, with all the `arguments`. In a trace it becomes tasks. So a
function must get its arrays as arguments, and change none of them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from sweep_kernels.bundles import Mask, part
from sweep_kernels.compiler.jit import Bytes, Floats
from sweep_kernels.symbolic.arrays import Item, Traced, is_mask, items_of, traced
from sweep_kernels.symbolic.graph import Node, node
from sweep_kernels.tracing.tables import arrays_from, as_rows, forms_of, in_new_cells, items_in
from sweep_kernels.tracing.trace import Service, current, is_tracing
from sweep_kernels.trees import arrays_in, mapped, with_arrays

_Tree = TypeVar("_Tree")


def only(chosen: Mask, function: Callable[..., _Tree], *arguments: Any, otherwise: _Tree) -> _Tree:
    """`function(*arguments)` for the chosen sets."""
    if isinstance(chosen, Traced):
        return _branch(chosen.items.item(), lambda: function(*arguments), otherwise)
    if not len(places := np.flatnonzero(chosen)):
        return otherwise
    if len(places) == len(chosen):
        return function(*arguments)
    return _merged(chosen, function(*part(arguments, places)), otherwise)


def either(chosen: Mask, first: Callable[..., _Tree], second: Callable[..., _Tree], *arguments: Any) -> _Tree:
    """`first(*arguments)` for the chosen sets, and `second(*arguments)` for the others. Both give numbers."""
    if isinstance(chosen, Traced):
        ours = _branch(chosen.items.item(), lambda: first(*arguments), None)
        return _branch((~chosen).items.item(), lambda: second(*arguments), ours)
    if chosen.all() or not chosen.any():
        return (first if chosen.all() else second)(*arguments)
    ours, theirs = first(*part(arguments, chosen)), second(*part(arguments, ~chosen))
    return _merged(~chosen, theirs, _merged(chosen, ours, mapped(lambda array: array[..., :1], ours)))


def _merged(chosen: Mask, theirs: _Tree, otherwise: _Tree) -> _Tree:
    """`theirs` has only the chosen sets."""
    places = np.flatnonzero(chosen)

    def merged(old: Any, new: Any) -> Any:
        found = np.empty((*old.shape[:-1], len(chosen)), old.dtype)
        found[...] = old
        found[..., places] = new
        return found

    return cast(_Tree, mapped(merged, otherwise, theirs))


def holds(chosen: Mask, test: Callable[..., Mask], *arguments: Any) -> Mask:
    """`chosen & test(*arguments)`, for a test that is costly."""
    return only(chosen, test, *arguments, otherwise=np.zeros_like(chosen, bool))


def looped(going: Mask, body: Callable[..., tuple[Mask, _Tree]], carried: _Tree, *arguments: Any) -> _Tree:
    """While a set is `going`, do `going, carried = body(carried, *arguments)`. Gives `carried`."""
    if is_tracing():
        return _loop(items_of(going).item(), lambda values: body(values, *arguments), carried)
    # Each time that some sets leave, the rest go a level down. They are merged on the way back up.
    levels = []
    while going.any():
        if not going.all():
            levels.append((going, carried))
            carried, arguments = part((carried, arguments), going)
        going, carried = body(carried, *arguments)
    for chosen, earlier in reversed(levels):
        carried = _merged(chosen, carried, earlier)
    return carried


def untraced(function: Callable[..., _Tree], like: _Tree) -> Callable[..., _Tree]:
    """For what few sets reach, and a trace cannot express. The result has the form of `like`.

    The first argument is a dataclass with the field `cancel`.
    """

    def called(problem: Any, *arguments: Any) -> _Tree:
        if not is_tracing():
            return function(problem, *arguments)
        forms = forms_of(arguments)

        def service(table: Floats, cancel: Bytes) -> Floats:
            found = function(
                replace(problem, cancel=cancel), *with_arrays(arguments, arrays_from(table, forms))
            )
            return np.concatenate(
                [as_rows(array, table.shape[1]) for array in arrays_in(found)], dtype=np.float64
            )

        table = served(service, traced(items_in(arguments), (-1, 1)), len(items_in(like)), problem.cancel)
        return with_arrays(like, arrays_from(table, forms_of(like)))  # type: ignore[no-any-return]

    return called


def served(service: Service, inputs: Floats, outputs: int, cancel: Bytes, **on_gpu: Any) -> Floats:
    """`service(inputs, cancel)`. A trace's sets wait for it together, so that it gets full vectors.

    For how it runs `on_gpu`, see `Task`.
    """
    if not is_tracing():
        return service(np.ascontiguousarray(inputs, np.float64), cancel)
    trace, copies = current.get(), inputs.shape[1]
    given, cells = (
        list(map(trace.stored, items_of(inputs).flat)),
        [trace.cell() for _ in range(outputs * copies)],
    )
    task = trace.begin(service=service, inputs=given, outputs=cells, copies=copies, **on_gpu)
    for cell in cells:
        trace.sources[cell].append((None, task))
    trace.begin()
    return cast(Floats, traced(cells, (outputs, copies)))


def _branch(chosen: Node | bool, function: Callable[[], _Tree], otherwise: Any) -> _Tree:
    """With no `otherwise`, the other sets get zeros."""
    if not isinstance(chosen, Node):
        return function() if chosen else cast(_Tree, otherwise)
    trace = current.get()
    before, olds = trace.now, iter([trace.stored(item) for item in items_in(otherwise)])
    trace.tasks[before].condition, trace.tasks[before].taken = chosen, trace.begin()
    found, joins = function(), list[tuple[Item, Node | None]]()
    otherwise = mapped(np.zeros_like, found) if otherwise is None else otherwise
    for old, new in zip(items_in(otherwise), items_in(mapped(_broadcast, otherwise, found)), strict=True):
        first = next(olds, node(0.0))
        if old is new or (not isinstance(old, Node) and repr(old) == repr(new)):
            joins.append((old, None))
        else:
            trace.sources[cell := trace.cell()] += [(first, before), (trace.stored(new), trace.now)]
            joins.append((old, cell))
    trace.tasks[before].following = trace.begin()
    items = (old if cell is None else trace.read(cell, is_mask(old)) for old, cell in joins)
    return mapped(lambda array: traced([next(items) for _ in items_of(array).flat], array.shape), otherwise)  # type: ignore[no-any-return]


def _broadcast(like: Any, array: Any) -> Traced:
    return Traced(np.broadcast_to(items_of(array), like.shape))


def _loop(going: Node | bool, body: Callable[[_Tree], tuple[Any, _Tree]], carried: _Tree) -> _Tree:
    if going is False:
        return carried
    trace = current.get()
    cells, inside = in_new_cells(trace, carried)

    def hand_on(goes_on: Node | bool, values: _Tree) -> None:
        for cell, item in zip(cells, items_in(mapped(_broadcast, carried, values)), strict=True):
            trace.sources[cell].append((trace.stored(item), trace.now))
        task = trace.tasks[-1]
        task.condition, task.taken = (
            goes_on if isinstance(goes_on, Node) else trace.stored(goes_on) > 0.0,
            first,
        )

    first = trace.now + 1
    hand_on(going, carried)
    trace.begin()
    going, found = body(mapped(Traced.copy, inside))
    hand_on(items_of(going).item(), found)
    trace.loops.append((first, trace.now))
    trace.tasks[first - 1].following = trace.begin()
    return inside  # type: ignore[no-any-return]
