"""The factors of an event's condition. Some of them only switch the others on and off."""

from collections.abc import Iterator

from sweep.model.xppaut.formulas import Context, Formulas
from sweep.model.xppaut.names import Names
from sweep.model.xppaut.syntax import Tree
from sweep.model.xppaut.terms import Term, number

_ZERO, _ONE = Tree("number", "0"), Tree("number", "1")


def factors_of(tree: Tree, formulas: Formulas, context: Context) -> Iterator[Tree]:
    """A quotient, a negative or a choice is taken apart only if it hides a switch."""
    names = formulas.names
    if tree.kind == "name" and names.role(key := names.key(tree.text)) == "intermediate":
        inside = list(factors_of(names.tree(names.ode.declarations[key]), formulas, context))
        yield from inside if len(inside) > 1 else [tree]
    elif tree.kind == "brackets" or (tree.kind == "chain" and set(tree.signs) == {"*"}):
        names.spend(number(0), len(tree.parts))
        for part in tree.parts:
            yield from factors_of(part, formulas, context)
    else:
        inside = [own for part in _as_product(tree) for own in factors_of(part, formulas, context)]
        steps = (formulas.term(own, context) for own in inside)
        is_gated = any(own.is_step and moving_in(names, own) for own in steps)
        yield from inside if is_gated and not formulas.term(tree, context).never_negative else [tree]


def _as_product(tree: Tree) -> list[Tree]:
    """The factors of a quotient, of a negative, or of a choice that has 0 on one side."""
    if tree.kind == "prefix" and tree.text == "-" and tree.parts != (_ONE,):
        return [Tree("prefix", "-", (_ONE,)), *tree.parts]
    if (
        tree.kind == "chain"
        and set(tree.signs) <= {"*", "/"}
        and (tree.parts[0], tree.signs) != (_ONE, ("/",))
    ):
        pairs = zip(("*", *tree.signs), tree.parts, strict=True)
        return [own if sign == "*" else Tree("chain", "", (_ONE, own), ("/",)) for sign, own in pairs]
    for side, sign in ((2, "!="), (1, "==")) if tree.kind == "if" else ():
        if tree.parts[side].kind == "number" and not float(tree.parts[side].text):
            test = Tree("brackets", "", tree.parts[:1])
            return [Tree("chain", "", (test, _ZERO), (sign,)), tree.parts[3 - side]]
    return []


def moving_in(names: Names, term: Term) -> set[str]:
    """The states, and t, that it depends on."""
    used = names.used_by(term.text) - {*names.definitions}
    return {name for name in used if name == "t" or names.terms.get(names.key(name), number(0)).value is None}
