"""Text to expression graphs. The text is parsed with `ast` against an allow-list and never run."""

import ast
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial, reduce

from sweep.errors import InputError, suggest
from sweep.model.faults import Subject
from sweep.model.limits import DEEPEST_OPERATIONS, LARGEST_EXPONENT
from sweep.model.notation import plain
from sweep.model.tokens import Token, Unreadable, missing_operator, tokens_of
from sweep_kernels.symbolic.graph import Node, apply, equal, larger, node, power, smaller, symbols_in, where
from sweep_kernels.symbolic.remainders import modulo
from sweep_kernels.symbolic.special import HIGHEST_BESSEL_ORDER
from sweep_kernels.symbolic.structure import dependents

_TOO_DEEP = (
    f"chains over {DEEPEST_OPERATIONS} operations, which is the limit. Move parts of it to definitions."
)
_NOT_ARITHMETIC = "is not plain arithmetic. Use + - * / ^, functions, and `a if x > 0 else b`."
# Not `inf`, which would pass for an undeclared count of the infected.
_CONSTANTS = {"pi": math.pi, "π": math.pi, "Infinity": math.inf, "NaN": math.nan}
_MASKS = {"less", "at_most", "equal", "and", "or", "not"}


class _BadConstant(Unreadable):
    """A fault that does no harm in a branch that is never taken."""


def _extreme(pick: Callable[[Node, Node], Node], *args: Node) -> Node:
    """A NaN in any place gives NaN, so that a fault is never hidden by a clip."""
    return reduce(lambda a, b: where(equal(a, a), pick(a, b), a), args)


def _power(base: Node, exponent: Node) -> Node:
    if exponent.value is None:
        return power(base, exponent)
    if abs(exponent.value) > LARGEST_EXPONENT:
        raise _BadConstant(
            f"has the exponent {exponent.value:g}, beyond the limit of {LARGEST_EXPONENT:,}. Lower it."
        )
    result = power(base, exponent)
    if base.value is None or result.value is not None:
        return result
    # Worked out now, so that a tower of powers meets the limit too.
    try:
        return node(math.pow(base.value, exponent.value))
    except (OverflowError, ValueError):
        return node(math.nan)


def _bessel(name: str, order: Node, x: Node) -> Node:
    if order.value is None or not order.value.is_integer() or abs(order.value) > HIGHEST_BESSEL_ORDER:
        raise Unreadable(
            f"gives {name} an order that it cannot take. "
            f"Write {name}(n, x), with a whole number up to {HIGHEST_BESSEL_ORDER} for n, and no parameter."
        )
    return apply(name, order, x)


_PLAIN = "exp log sqrt sin cos tan tanh abs floor sinh cosh asin acos atan log10 erf erfc lgamma"
# name: (number of arguments, or None for two or more; builder)
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Node]]] = {
    **{name: (1, partial(apply, name)) for name in _PLAIN.split()},
    "ln": (1, partial(apply, "log")),
    "atan2": (2, partial(apply, "atan2")),
    **{name: (2, partial(_bessel, name)) for name in ("besselj", "bessely", "besseli")},
    "sign": (1, lambda a: where(a > 0.0, 1.0, where(a < 0.0, -1.0, 0.0 * a))),
    "heav": (1, lambda a: where(a >= 0.0, 1.0, where(equal(a, a), 0.0, a))),
    "mod": (2, modulo),
    "min": (None, partial(_extreme, smaller)),
    "max": (None, partial(_extreme, larger)),
}
_BINARY: dict[type[ast.AST], Callable[[Node, Node], Node]] = {
    ast.Add: partial(apply, "add"),
    ast.Sub: partial(apply, "sub"),
    ast.Mult: partial(apply, "mul"),
    ast.Div: partial(apply, "div"),
    ast.Mod: modulo,
    ast.Pow: _power,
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

    def __init__(self, text: str, where_from: str | Subject) -> None:
        self._text, self._where_from = text, where_from
        with explaining(text, where_from):
            tokens = tokens_of(text)
            self._words = [token.text for token in tokens]
            self.parts = _parts_of(_parse(tokens))
        self.names = tuple(dict.fromkeys(self.word(p) for p in self.parts if isinstance(p, ast.Name)))

    def build(self, scope: Mapping[str, Node]) -> Node:
        """The graph, with each name looked up in `scope`. `pi` is known unless the scope redefines it."""
        return _number(self._graph(scope))

    def condition(self, scope: Mapping[str, Node]) -> Node | None:
        """As a mask. None unless it is a comparison, or a definition that is one."""
        graph = self._graph(scope)
        if graph.op == "where" and [arg.value for arg in graph.args[1:]] == [1, 0]:
            return graph.args[0]
        return graph if graph.op in _MASKS else None

    def _graph(self, scope: Mapping[str, Node]) -> Node:
        built, faults = dict[ast.AST, Node](), dict[ast.AST, _BadConstant]()
        with explaining(self._text, self._where_from):
            found = {name: _look_up(name, scope) for name in self.names}
            for part in reversed(self.parts):
                if isinstance(part, ast.Name):
                    built[part] = found[self.word(part)]
                    continue
                args = [built[p] for p in operands_of(part)]
                try:
                    built[part] = _finite(self._combine(part, args, scope), args)
                except _BadConstant as fault:
                    # If it is never reached, any finite number will do.
                    built[part], faults[part] = node(1.0), fault
            reached = _reached(self.parts, built) if faults else ()
            if first := next((fault for part, fault in faults.items() if part in reached), None):
                raise first
        return built[self.parts[0]]

    def word(self, name: ast.Name) -> str:
        return self._words[int(name.id[1:])]

    def _combine(self, tree: ast.expr, args: list[Node], scope: Mapping[str, Node]) -> Node:
        match tree:
            case ast.Constant(value=float() as value):
                return node(value)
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
                return _call(self.word(function), args, scope)
        return where(_mask(args[0]), _number(args[1]), _number(args[2]))


@contextmanager
def explaining(text: str, where_from: str | Subject) -> Iterator[None]:
    """Turn a fault found inside into an `InputError` that quotes the expression."""
    try:
        yield
    except Unreadable as fault:
        shown = text if len(text) <= 80 else text[:77] + "..."
        if isinstance(where_from, Subject):
            raise where_from.fault(f", {shown!r}, {fault}") from None
        raise InputError(f"{where_from}, {shown!r}, {fault}") from None


def unknown_name(name: str, known: Collection[str]) -> Unreadable:
    return Unreadable(f"uses the unknown name {name[:80]!r}. {_mend_for(name[:80], known)}")


def _mend_for(name: str, known: Collection[str]) -> str:
    if name in FUNCTIONS:
        return f"If you mean the function, write {name}(...). Otherwise declare it as a parameter."
    if name == "e":
        return "For the exponential, write exp(...). Otherwise declare it as a parameter."
    if product := _as_product(name, known):
        return f"To multiply, write {product}. Otherwise declare it as a parameter."
    return f"Declare it as a parameter, or respell it. {suggest(name, known)}"


def _as_product(name: str, known: Collection[str]) -> str | None:
    """Papers write rx for r*x."""
    halves = ((name[:cut], name[cut:]) for cut in range(1, len(name)))
    return next((f"{a}*{b}" for a, b in halves if a in known and b in known and "t" not in (a, b)), None)


def _parse(tokens: list[Token]) -> ast.expr:
    for before, after in itertools.pairwise(tokens):
        _check_neighbours(before, after)
    try:
        return ast.parse(" ".join(itertools.starmap(_as_python, enumerate(tokens))), mode="eval").body
    except SyntaxError:
        raise Unreadable(
            "cannot be read. Check that each operator has its operands, and each `if` its `else`."
        ) from None
    except (RecursionError, MemoryError):
        raise Unreadable(_TOO_DEEP) from None


def _check_neighbours(before: Token, after: Token) -> None:
    if after.text in ("&", "|"):
        raise Unreadable(f"has the sign {after.text!r}. Write `and`, `or` or abs(...).")
    if before.kind == "name" and before.text in FUNCTIONS and after.kind != "sign":
        raise Unreadable(f"calls {before.text} without brackets. Write {before.text}({after.text[:30]}).")
    ends_operand = before.kind != "sign" or before.text == ")"
    starts_operand = after.kind != "sign" or (after.text == "(" and before.kind != "name")
    if ends_operand and starts_operand:
        raise missing_operator(before, after)


def _as_python(position: int, token: Token) -> str:
    """Placeholders keep `lambda` and `None` ordinary, and spare names Python's Unicode folding."""
    if token.kind == "name":
        return f"_{position}"
    return repr(float(token.text)) if token.kind == "number" else token.text.replace("^", "**")


def _parts_of(tree: ast.expr) -> list[ast.expr]:
    """The tree level by level, so that each part comes before its operands."""
    parts: list[ast.expr] = []
    level = [tree]
    for _ in range(DEEPEST_OPERATIONS + 1):
        parts += level
        level = [operand for part in level for operand in operands_of(part)]
        if not level:
            return parts
    raise Unreadable(_TOO_DEEP)


def operands_of(tree: ast.expr) -> list[ast.expr]:
    """The allow-list: anything that is not matched here is refused."""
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
        case ast.Tuple(elts=[_, *_]):
            raise Unreadable("has a comma outside a function's brackets. Write decimals with a point.")
    raise Unreadable(_NOT_ARITHMETIC)


def _look_up(name: str, scope: Mapping[str, Node]) -> Node:
    for spelling in (name, plain(name)):
        if spelling in scope:
            return scope[spelling]
    if plain(name) in _CONSTANTS:
        return node(_CONSTANTS[plain(name)])
    raise unknown_name(name, scope)


def _call(name: str, args: list[Node], scope: Mapping[str, Node]) -> Node:
    if plain(name) not in FUNCTIONS:
        factor = name if name in scope else _as_product(name[:80], scope)
        mend = f"To multiply, write {factor}*(...)." if factor else suggest(name, FUNCTIONS)
        raise Unreadable(f"calls the unknown function {name[:80]!r}. {mend}")
    count, builder = FUNCTIONS[plain(name)]
    if len(args) != count and (count is not None or len(args) < 2):
        raise Unreadable(f"gives {name} {len(args)} argument(s). It takes {count or 'two or more'}.")
    return builder(*map(_number, args))


def _finite(value: Node, args: list[Node]) -> Node:
    if not math.isfinite(value.value or 0.0) and all(math.isfinite(arg.value or 0.0) for arg in args):
        raise _BadConstant(
            "has a constant part that is no finite real number, like 1/0 or 10^400. Correct it."
        )
    return value


def _reached(parts: list[ast.expr], built: Mapping[ast.AST, Node]) -> set[ast.AST]:
    """The parts that no constant condition rules out, as `b > 0` does `a / b` where b is 0."""
    truths = _truths(parts, built)
    found: set[ast.AST] = {parts[0]}
    for part in (part for part in parts if part in found):
        operands = operands_of(part)
        if isinstance(part, ast.IfExp) and part.test in truths:
            operands = [part.test, part.body if truths[part.test] else part.orelse]
        elif isinstance(part, ast.BoolOp):
            operands = _deciding(part, truths)[:1] or operands
        found.update(operands)
    return found


def _truths(parts: list[ast.expr], built: Mapping[ast.AST, Node]) -> dict[ast.AST, bool]:
    """Of the parts whose truth no symbol can change."""
    from sweep_kernels.compiler.evaluate import evaluate

    logic = (part for part in parts if isinstance(part, ast.IfExp | ast.BoolOp | ast.UnaryOp))
    tests = [
        own for part in logic for own in ([part.test] if isinstance(part, ast.IfExp) else operands_of(part))
    ]
    moving = dependents(graphs := [built[test] for test in tests], list(symbols_in(graphs)))
    constant = [test for test in tests if built[test] not in moving]
    numbers = evaluate([_number(built[test]) for test in constant], {}, 1)[:, 0] if constant else ()
    truths: dict[ast.AST, bool] = {test: bool(x) for test, x in zip(constant, numbers, strict=True)}
    for part in reversed(parts):
        if isinstance(part, ast.BoolOp) and _deciding(part, truths):
            truths[part] = isinstance(part.op, ast.Or)
        elif isinstance(part, ast.UnaryOp) and isinstance(part.op, ast.Not) and part.operand in truths:
            truths[part] = not truths[part.operand]
    return truths


def _deciding(logic: ast.BoolOp, truths: Mapping[ast.AST, bool]) -> list[ast.expr]:
    """The operands that settle an `and` or an `or`, whatever the others are."""
    return [operand for operand in logic.values if truths.get(operand) is isinstance(logic.op, ast.Or)]


def _number(value: Node) -> Node:
    return where(value, 1.0, 0.0) if value.op in _MASKS else value


def _mask(value: Node) -> Node:
    return value if value.op in _MASKS else ~equal(value, 0.0)
