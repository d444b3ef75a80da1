"""Arrays of graph nodes, which NumPy's functions accept. They stand for one set, so their last axis is 1."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from sweep_kernels.symbolic.graph import MASKS, Node, node, walk

# What is known while tracing stays a plain number or truth, so that its branches cost nothing.
Item: TypeAlias = Node | float | bool

# Adding this, and taking it away again, rounds a smaller number to a whole one.
_ROUNDER = 1.5 * 2.0**52


def is_mask(item: Item) -> bool:
    return item.op in MASKS if isinstance(item, Node) else isinstance(item, bool)


def number(item: Item) -> Node | float:
    if not isinstance(item, Node):
        return float(item)
    return Node("where", (item, node(1.0), node(0.0))) if item.op in MASKS else item


def _operation(op: str, plain: Callable[..., Any], *items: Item) -> Any:
    """Unlike `graph.apply`, it simplifies nothing that could change a bit."""
    args = [number(item) for item in items]
    if not any(isinstance(arg, Node) for arg in args):
        return plain(*args).item()
    if (op, args[-1]) in (("mul", 1), ("div", 1)):
        return args[0]
    return args[1] if (op, args[0]) == ("mul", 1) else Node(op, tuple(map(node, args)))


def _logical(op: str, a: Any, b: Any) -> Any:
    if isinstance(a, Node) and isinstance(b, Node):
        return Node(op, (a, b))
    known, other = (b, a) if isinstance(a, Node) else (a, b)
    return other if known == (op == "and") else known


def _not(a: Any) -> Any:
    return ~a if isinstance(a, Node) else not a


_and, _or = partial(_logical, "and"), partial(_logical, "or")
_less, _equal = partial(_operation, "less", np.less), partial(_operation, "equal", np.equal)
_at_most = partial(_operation, "at_most", np.less_equal)


def _where(mask: Any, then: Item, otherwise: Item) -> Any:
    if not isinstance(mask, Node):
        return then if mask else otherwise
    if is_mask(then) and is_mask(otherwise):
        return _or(_and(mask, then), _and(~mask, otherwise))
    return then if then is otherwise else Node("where", (mask, node(number(then)), node(number(otherwise))))


def _is_nan(a: Item) -> Any:
    return _not(_equal(a, a))


_ITEMWISE: dict[np.ufunc, Callable[..., Any]] = {
    np.add: partial(_operation, "add", np.add),
    np.subtract: partial(_operation, "sub", np.subtract),
    np.multiply: partial(_operation, "mul", np.multiply),
    np.divide: partial(_operation, "div", np.divide),
    np.negative: partial(_operation, "neg", np.negative),
    np.absolute: partial(_operation, "abs", np.absolute),
    np.sqrt: partial(_operation, "sqrt", np.sqrt),
    np.floor: partial(_operation, "floor", np.floor),
    np.less: _less,
    np.less_equal: _at_most,
    np.greater: lambda a, b: _less(b, a),
    np.greater_equal: lambda a, b: _at_most(b, a),
    np.equal: _equal,
    np.not_equal: lambda a, b: _not(_equal(a, b)),
    np.isnan: _is_nan,
    np.bitwise_and: _and,
    np.bitwise_or: _or,
    np.invert: _not,
    np.maximum: lambda a, b: _where(_is_nan(a), a, _where(_less(b, a), a, b)),
    np.minimum: lambda a, b: _where(_is_nan(a), a, _where(_less(a, b), a, b)),
    np.fmax: lambda a, b: _where(_is_nan(b), a, _where(_less(b, a), a, b)),
    np.fmin: lambda a, b: _where(_is_nan(b), a, _where(_less(a, b), a, b)),
}


def _rint(x: Any) -> Any:
    whole = np.where(np.abs(x) < _ROUNDER / 3, x + _ROUNDER - _ROUNDER, x)
    # A zero keeps the sign.
    return np.where(whole == 0, x * 0.0, whole)


def _select(masks: Sequence[Any], values: Sequence[Any], default: Any) -> Any:
    return np.where(masks[0], values[0], _select(masks[1:], values[1:], default)) if masks else default


def _full_like(value: float, like: "Traced", dtype: type = float) -> "Traced":
    return Traced(np.full(like.shape, dtype(value), object))


_COMPOSED: dict[Any, Any] = {
    np.ceil: lambda x: -np.floor(-x),
    np.rint: _rint,
    np.isfinite: lambda x: np.abs(x) < np.inf,
    np.where: lambda *args: itemwise(_where, *args),
    np.select: _select,
    np.clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    np.full_like: lambda like, value: _full_like(value, like),
    np.zeros_like: partial(_full_like, 0),
    np.ones_like: partial(_full_like, 1),
}
# These only move items about.
_STRUCTURAL = (np.vstack, np.stack, np.concatenate, np.split, np.broadcast_to, np.tile, np.repeat)


class Traced(NDArrayOperatorsMixin):
    """It has no truth value, and nor has any reduction over the sets."""

    def __init__(self, items: NDArray[Any]) -> None:
        self.items, self.shape, self.ndim = items, items.shape, items.ndim

    def __len__(self) -> int:
        return len(self.items)

    def __bool__(self) -> bool:
        raise TypeError("a traced array has no truth value; branch with control.only")

    def __getitem__(self, index: Any) -> "Traced":
        return Traced(self.items[index])

    def __setitem__(self, index: Any, values: Any) -> None:
        self.items[index] = items_of(values)

    def __array_ufunc__(self, ufunc: np.ufunc, _: str, *args: Any, out: Any = None) -> "Traced":
        found: Traced = _COMPOSED[ufunc](*args) if ufunc in _COMPOSED else itemwise(_ITEMWISE[ufunc], *args)
        if out is None:
            return found
        if not isinstance(out[0], Traced):
            raise TypeError("a plain array cannot take traced values; start from np.zeros_like")
        out[0][...] = found
        return out[0]

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        if function in _COMPOSED:
            return _COMPOSED[function](*args, **options)
        if function not in _STRUCTURAL:
            return NotImplemented
        given = list(map(items_of, args[0])) if isinstance(args[0], list | tuple) else items_of(args[0])
        found = function(given, *args[1:], **options)
        return list(map(Traced, found)) if isinstance(found, list) else Traced(found)

    def _reduced(self, ufunc: np.ufunc, axis: int | tuple[int, ...], empty: Item) -> "Traced":
        axes = (axis,) if isinstance(axis, int) else axis
        moved = np.moveaxis(self.items, axes, range(len(axes)))
        parts = [Traced(moved[place]) for place in np.ndindex(moved.shape[: len(axes)])]
        return reduce(ufunc, parts) if parts else Traced(np.full(moved.shape[len(axes) :], empty, object))

    def max(self, axis: int | tuple[int, ...]) -> "Traced":
        return self._reduced(np.maximum, axis, -np.inf)

    def min(self, axis: int | tuple[int, ...]) -> "Traced":
        return self._reduced(np.minimum, axis, np.inf)

    def any(self, axis: int | tuple[int, ...]) -> "Traced":
        return self._reduced(np.bitwise_or, axis, False)

    def all(self, axis: int | tuple[int, ...]) -> "Traced":
        return self._reduced(np.bitwise_and, axis, True)

    def sum(self, axis: int | tuple[int, ...]) -> "Traced":
        """For counting. NumPy adds other numbers in an order of its own; see `bundles.summed`."""
        return self._reduced(np.add, axis, 0.0)

    def copy(self) -> "Traced":
        return Traced(self.items.copy())

    def take(self, *args: Any) -> "Traced":
        return Traced(self.items.take(*args))

    def reshape(self, *shape: Any) -> "Traced":
        return Traced(self.items.reshape(*shape))

    def transpose(self, *axes: int) -> "Traced":
        return Traced(self.items.transpose(*axes))

    def swapaxes(self, a: int, b: int) -> "Traced":
        return Traced(self.items.swapaxes(a, b))


def items_of(values: Any) -> NDArray[Any]:
    return values.items if isinstance(values, Traced) else np.asarray(values).astype(object)


def traced(items: Iterable[Item], shape: Sequence[int]) -> Any:
    """It stands in for an array of any type."""
    return Traced(np.fromiter(items, object).reshape(shape))


def itemwise(function: Callable[..., Any], *arrays: Any) -> Traced:
    return Traced(np.frompyfunc(function, len(arrays), 1)(*map(items_of, arrays)))


def rebuilt(outputs: Sequence[Node], change: Callable[[Node, Node], Node], since: int = 0) -> list[Node]:
    """As `graph.rewritten`, but every operation is a new node, and none is simplified."""
    new: dict[Node, Node] = {}
    for old in walk(outputs, since):
        is_inner = old.args and old.serial >= since
        new[old] = change(old, Node(old.op, tuple(map(new.get, old.args)), old.data) if is_inner else old)  # type: ignore[arg-type]
    return [new[output] for output in outputs]


def substituted(outputs: Sequence[Node], symbols: Sequence[Node], inputs: Traced) -> Traced:
    """From shape (symbols, copies) to (outputs, copies)."""
    columns = []
    for column in inputs.items.T:
        given = {symbol: node(number(item)) for symbol, item in zip(symbols, column, strict=True)}
        columns.append([x if x.value is None else x.value for x in rebuilt(outputs, given.get)])
    return Traced(np.array(columns, object).reshape(len(columns), len(outputs)).T)
