"""Text to expression graphs. The text is parsed with `ast` against an allow-list and never run."""

import ast
import math
import re
from collections.abc import Callable, Mapping
from functools import partial, reduce

from sweep.errors import InputError, suggest
from sweep_kernels.symbolic.graph import Node, apply, equal, larger, node, power, smaller, where

_TOKEN = re.compile(r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[^\W\d]\w*)")
KEYWORDS = frozenset({"if", "else", "and", "or", "not"})
_MASKS = {"less", "at_most", "equal", "and", "or", "not"}


def _modulo(a: Node, b: Node) -> Node:
    return a - b * apply("floor", a / b)


def _extreme(pick: Callable[[Node, Node], Node], *args: Node) -> Node:
    """A NaN in any place gives NaN, so that a fault is never hidden by a clip."""
    return reduce(lambda a, b: where(equal(a, a), pick(a, b), a), args)


_PLAIN = "exp log sqrt sin cos tan tanh abs floor sinh cosh asin acos atan log10 erf"
# name: (number of arguments, or None for two or more; builder)
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Node]]] = {
    **{name: (1, partial(apply, name)) for name in _PLAIN.split()},
    "atan2": (2, partial(apply, "atan2")),
    "sign": (1, lambda a: where(a > 0.0, 1.0, where(a < 0.0, -1.0, 0.0 * a))),
    "mod": (2, _modulo),
    "min": (None, partial(_extreme, smaller)),
    "max": (None, partial(_extreme, larger)),
}
_BINARY: dict[type[ast.AST], Callable[[Node, Node], Node]] = {
    ast.Add: partial(apply, "add"),
    ast.Sub: partial(apply, "sub"),
    ast.Mult: partial(apply, "mul"),
    ast.Div: partial(apply, "div"),
    ast.Mod: _modulo,
    ast.Pow: power,
}
_COMPARISONS: dict[type[ast.AST], Callable[[Node, Node], Node]] = {
    ast.Lt: lambda a, b: a < b,
    ast.LtE: lambda a, b: a <= b,
    ast.Gt: lambda a, b: a > b,
    ast.GtE: lambda a, b: a >= b,
    ast.Eq: equal,
    ast.NotEq: lambda a, b: ~equal(a, b),
}


class Expression:
    """A parsed expression. `where_from` starts its error messages, as in "The equation for x"."""

    def __init__(self, text: str, where_from: str) -> None:
        self._text, self._where_from = text, where_from
        # Placeholders keep `lambda` and `None` ordinary, and spare names Python's Unicode folding.
        self._words: list[str] = []
        source = _TOKEN.sub(self._placeholder, " ".join(text.split())).replace("^", "**").strip()
        try:
            self._tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("cannot be read. Check its brackets, and write 2*x for 2x.") from None
        called = {id(call.func) for call in ast.walk(self._tree) if isinstance(call, ast.Call)}
        used = (n for n in ast.walk(self._tree) if isinstance(n, ast.Name) and id(n) not in called)
        self.names = tuple(dict.fromkeys(map(self._word, used)))

    def build(self, scope: Mapping[str, Node]) -> Node:
        """The graph, with each name looked up in `scope`. `pi` is known unless the scope redefines it."""
        built: dict[ast.AST, Node] = {}
        order = [self._tree]
        for tree in order:
            order.extend(self._operands(tree))
        for tree in reversed(order):
            built[tree] = self._combine(tree, [built[part] for part in self._operands(tree)], scope)
        return _number(built[self._tree])

    def _placeholder(self, match: re.Match[str]) -> str:
        if match["number"]:
            value = float(match[0])
            if math.isinf(value):
                raise self._error(f"has the number {match[0][:30]}, which is too large for a float.")
            return f" {value!r} "
        if match[0] in KEYWORDS:
            return match[0]
        self._words.append(match[0])
        return f" _{len(self._words) - 1} "

    def _word(self, name: ast.Name) -> str:
        return self._words[int(name.id[1:])]

    def _error(self, problem: str) -> InputError:
        shown = self._text if len(self._text) <= 80 else self._text[:77] + "..."
        return InputError(f"{self._where_from}, {shown!r}, {problem}")

    def _operands(self, tree: ast.expr) -> list[ast.expr]:
        match tree:
            case ast.Constant(value=float()) | ast.Name():
                return []
            case ast.BinOp() if type(tree.op) in _BINARY:
                return [tree.left, tree.right]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not()):
                return [tree.operand]
            case ast.Compare() if all(type(op) in _COMPARISONS for op in tree.ops):
                return [tree.left, *tree.comparators]
            case ast.BoolOp():
                return tree.values
            case ast.IfExp():
                return [tree.test, tree.body, tree.orelse]
            case ast.Call(func=ast.Name(), keywords=[]):
                return tree.args
        raise self._error("is not plain arithmetic. Use + - * / ^, functions, and `a if x > 0 else b`.")

    def _combine(self, tree: ast.expr, args: list[Node], scope: Mapping[str, Node]) -> Node:
        match tree:
            case ast.Constant(value=float() as value):
                return node(value)
            case ast.Name():
                return self._look_up(self._word(tree), scope)
            case ast.BinOp():
                return _BINARY[type(tree.op)](*map(_number, args))
            case ast.UnaryOp(op=ast.Not()):
                return ~_mask(args[0])
            case ast.UnaryOp():
                return -_number(args[0]) if isinstance(tree.op, ast.USub) else _number(args[0])
            case ast.Compare():
                links = zip(tree.ops, map(_number, args), map(_number, args[1:]), strict=False)
                return reduce(Node.__and__, (_COMPARISONS[type(op)](a, b) for op, a, b in links))
            case ast.BoolOp():
                return reduce(Node.__and__ if isinstance(tree.op, ast.And) else Node.__or__, map(_mask, args))
            case ast.Call(func=ast.Name() as function):
                return self._call(self._word(function), args, scope)
        return where(_mask(args[0]), _number(args[1]), _number(args[2]))

    def _look_up(self, name: str, scope: Mapping[str, Node]) -> Node:
        if name in scope:
            return scope[name]
        if name in ("pi", "π"):
            return node(math.pi)
        raise self._error(f"uses the unknown name {name!r}. Declare it or respell it. {suggest(name, scope)}")

    def _call(self, name: str, args: list[Node], scope: Mapping[str, Node]) -> Node:
        if name not in FUNCTIONS:
            mend = f"To multiply, write {name}*(...)." if name in scope else suggest(name, FUNCTIONS)
            raise self._error(f"calls the unknown function {name!r}. {mend}")
        count, builder = FUNCTIONS[name]
        if len(args) != count and (count is not None or len(args) < 2):
            raise self._error(f"gives {name} {len(args)} arguments. It takes {count or 'two or more'}.")
        return builder(*map(_number, args))


def _number(value: Node) -> Node:
    return where(value, 1.0, 0.0) if value.op in _MASKS else value


def _mask(value: Node) -> Node:
    return value if value.op in _MASKS else ~equal(value, 0.0)
