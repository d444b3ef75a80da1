"""XPPAUT's formulas to our expressions, with each function and sum written out where it stands."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from sweep.errors import suggest
from sweep.files.decoding import shown
from sweep.model.expressions import explaining, unknown_name
from sweep.model.tokens import Unreadable
from sweep.model.xppaut import terms
from sweep.model.xppaut.declarations import CALLED, Declaration
from sweep.model.xppaut.lines import folded, unsupported
from sweep.model.xppaut.names import Names, said
from sweep.model.xppaut.networks import Network
from sweep.model.xppaut.syntax import INDEX, TOO_DEEP, Tree, within
from sweep.model.xppaut.tables import Table, grid_and_formula, table_in_file
from sweep.model.xppaut.terms import BUILT_IN, MOD_OF_ANY_SIGN, Flaw, Term, number

# Each with the number of its arguments. It is the first of them, or zero, when the last is zero.
_NOISE = {"ran": 1, "poisson": 1, "normal": 2}
_REFUSED = {
    **dict.fromkeys(("delay", "del_shft"), "a delay"),
    **dict.fromkeys(("ishift", "set"), "an assignment"),
    "hom_bcs": "a boundary condition",
}
NOISE_MEND = "has noise ({}), which sweep does not support. Set its amplitude to 0 in the file, or remove it."


class Context(NamedTuple):
    """`owner` is the line that is being read. `changed` has the values that stand in for the model's names.

    In a sum or an array, constants are `folding`, and a condition on them picks its branch at once.
    """

    owner: Declaration
    arguments: Mapping[str, Term] = {}
    changed: Mapping[str, Term] = {}
    counter: int | None = None
    folding: bool = False


class Formulas:
    def __init__(self, names: Names) -> None:
        self.names = names
        self._tables: dict[str, Table] = {}
        self._networks: dict[str, Network] = {}
        self._begun: set[str] = set()

    def of(self, owner: Declaration, changed: Mapping[str, Term] | None = None) -> Term:
        with self.reading(owner):
            context = Context(
                owner, changed=changed or {}, folding=owner.line.repeated or owner.role == "table"
            )
            return self.term(self.names.tree(owner), context)

    @contextmanager
    def reading(self, owner: Declaration) -> Iterator[None]:
        with explaining(owner.formula.strip(), said(owner)):
            try:
                yield
            except RecursionError:
                raise Unreadable(TOO_DEEP) from None

    def named(self, key: str) -> Term:
        """What a name that is no function stands for."""
        names = self.names
        if key not in names.terms:
            if key in self._begun:
                raise Unreadable(f"needs {names.spelling[key]}, which needs this in turn. Break the circle.")
            self._begun.add(key)
            names.define(key, self.of(names.ode.declarations[key]))
        return names.terms[key]

    def check_names(self, own: Declaration) -> None:
        """Of a function or a table, which is otherwise read only where it is used."""
        for tree in within(self.names.tree(own)):
            key = self.names.key(tree.text)
            if tree.kind == "call" and key not in (*_NOISE, *_REFUSED, *BUILT_IN, "shift"):
                if self.names.role(key) not in CALLED:
                    raise Unreadable(self._no_function(tree.text))
            elif tree.kind == "name" and folded(tree.text) not in own.arguments and not self.names.role(key):
                self._name(tree.text, Context(own))

    def forget_networks(self) -> None:
        self._networks.clear()

    def table(self, key: str) -> Table:
        if key not in self._tables:
            own = self.names.ode.declarations[key]
            grid, formula = grid_and_formula(own, self.names.ode.notes)
            if grid is None:
                self._tables[key] = table_in_file(own, self.names)
            else:
                with self.reading(own := own._replace(formula=formula)):
                    self.check_names(own)
                self._tables[key] = Table(self.names, key, grid, lambda t: self.of(own, {"t": t.enclosed()}))
        return self._tables[key]

    def network(self, key: str) -> Network:
        if key not in self._networks:
            own = self.names.ode.declarations[key]
            with self.reading(own):
                self._networks[key] = Network(
                    self.names,
                    key,
                    self.table,
                    lambda root, by: self._shifted(root, by, Context(own)),
                    lambda name, pair: self._applied(name, pair, Context(own, folding=True)),
                )
        return self._networks[key]

    def term(self, tree: Tree, context: Context) -> Term:
        term = self._translated(tree, context)
        self.names.spend(term)
        if context.folding and term.literal is not None and tree.kind != "name":
            plain = number(term.literal)
            return replace(plain, bare_comparison=True) if term.bare_comparison else plain
        return term

    def _translated(self, tree: Tree, context: Context) -> Term:
        match tree.kind:
            case "number":
                return Term(tree.text, value=float(tree.text), never_negative=True)
            case "name":
                return self._name(tree.text, context)
            case "brackets":
                return self.term(tree.parts[0], context).grouped()
            case "prefix":
                operand = self.term(tree.parts[0], context)
                self._note_order(tree.text == "-" and operand.bare_comparison, context)
                return terms.prefixed(tree.text, operand)
            case "chain":
                return self._chain(tree, context)
            case "if":
                return self._conditional(tree, context)
            case "sum":
                return self._sum(tree, context)
        return self._call(tree, context)

    def _name(self, name: str, context: Context) -> Term:
        if name == INDEX:
            return number(context.counter or 0)
        if (key := folded(name)) in context.arguments:
            return context.arguments[key]
        if (key := self.names.key(name)) in context.changed:
            return context.changed[key]
        role = self.names.role(key)
        if role == "wiener":
            return self._flawed(f"noise ({name})", NOISE_MEND.format(f"wiener {name}"), context)
        if role in CALLED or not (role or key in self.names.terms):
            raise unknown_name(name, self.names.known())
        return self.named(key)

    def _flawed(self, feature: str, message: str, context: Context) -> Term:
        return Term("0", flaw=Flaw(feature, f"{said(context.owner)} {message}"))

    def _chain(self, tree: Tree, context: Context) -> Term:
        left = self.term(tree.parts[0], context)
        for sign, part in zip(tree.signs, tree.parts[1:], strict=True):
            right = self.term(part, context)
            self._note_order(sign not in "&|" and (left.bare_comparison or right.bare_comparison), context)
            if (flaw := left.flaw or right.flaw) and (zero := terms.zero_factor(left, sign, right)):
                self.names.fix(zero, f"it switches off {flaw.feature}, which sweep does not support")
                left = number(0)
            else:
                left = terms.joined(left, sign, right)
        return left

    def _note_order(self, is_surprising: bool, context: Context) -> None:
        if is_surprising:
            self.names.note(
                context.owner,
                "XPPAUT compares before it adds or multiplies, so that a>b+c is (a>b)+c, and the formula is "
                "read in that way. Add brackets to say which you mean.",
            )

    def _conditional(self, tree: Tree, context: Context) -> Term:
        test = self.term(tree.parts[0], context)
        if context.folding and test.literal is not None:
            return self.term(tree.parts[1 if test.literal else 2], context).grouped()
        then, otherwise = (self.term(part, context) for part in tree.parts[1:])
        taken, other = (then, otherwise) if test.value else (otherwise, then)
        if test.value is not None and other.flaw and not taken.flaw:
            self.names.fix(test, f"it switches off {other.flaw.feature}, which sweep does not support")
            return taken.grouped()
        return terms.chosen(test, then, otherwise)

    def _sum(self, tree: Tree, context: Context) -> Term:
        low, high = (
            self.names.whole(self.term(own, context), "the range of a sum") for own in tree.parts[:2]
        )
        # XPPAUT has one index for all sums, and an inner sum leaves it at its own last value.
        if _reads_index_after_a_sum(tree.parts[2], self.names):
            raise Unreadable("uses i' after an inner sum, which XPPAUT misreads. Put the inner sum last.")
        self.names.spend(number(0), max(high - low, 0))
        inner = context._replace(folding=True)
        return terms.added(
            [self.term(tree.parts[2], inner._replace(counter=i)) for i in range(low, high + 1)]
        )

    def _call(self, tree: Tree, context: Context) -> Term:
        key = self.names.key(tree.text)
        if self.names.role(key) not in CALLED:
            if key in _REFUSED:
                feature = f"{_REFUSED[key]} ({key})"
                return self._flawed(feature, unsupported(feature), context)
            if key == "shift":
                _check_count(tree.text, len(tree.parts), 2)
                if tree.parts[0].kind != "name" or folded(tree.parts[0].text) in context.arguments:
                    raise Unreadable("gives shift no variable or parameter to start from. Write shift(u0,k).")
                by = self.names.whole(self.term(tree.parts[1], context), "the distance of a shift")
                return self._shifted(tree.parts[0].text, by, context)
        arguments = [self.term(part, context) for part in tree.parts]
        if key == "mod" and self.names.role(key) not in CALLED and len(arguments) == 2:
            # A divisor that comes as an argument counts as unknown, which is how stores have it.
            parts = () if context.folding else within(tree.parts[1])
            is_passed = any(folded(own.text) in context.arguments for own in parts)
            if is_passed or not re.fullmatch(r"(?:[\d.*/]|\bpi\b)++", arguments[1].text):
                return terms.called(MOD_OF_ANY_SIGN, arguments)
        return self._applied(tree.text, arguments, context)

    def _applied(self, name: str, arguments: list[Term], context: Context) -> Term:
        key = self.names.key(name)
        role = self.names.role(key)
        if role == "function":
            own = self.names.ode.declarations[key]
            _check_count(name, len(arguments), len(own.arguments))
            given = dict(reversed([*zip(own.arguments, map(Term.enclosed, arguments), strict=True)]))
            with self.reading(own):
                term = self.term(self.names.tree(own), context._replace(owner=own, arguments=given))
            return term.grouped()
        if role in ("table", "special"):
            _check_count(name, len(arguments), 1)
            if arguments[0].flaw:
                return arguments[0]
            if role == "special":
                return self.network(key).at(arguments[0])
            return self.table(key).at(arguments[0], in_sum=context.counter is not None)
        if key in _NOISE:
            return self._noise(key, arguments, context)
        if key not in BUILT_IN:
            raise Unreadable(self._no_function(name))
        _check_count(name, len(arguments), BUILT_IN[key].arity)
        if key.startswith("bessel"):
            arguments = [
                number(self.names.whole(arguments[0], "the order of a Bessel function")),
                arguments[1],
            ]
        return terms.called(BUILT_IN[key], arguments)

    def _noise(self, key: str, arguments: list[Term], context: Context) -> Term:
        _check_count(key, len(arguments), _NOISE[key])
        if arguments[-1].value != 0:
            return self._flawed(f"noise ({key})", NOISE_MEND.format(key), context)
        self.names.fix(arguments[-1], f"it switches off noise ({key}), which sweep does not support")
        return arguments[0].grouped() if key == "normal" else number(0)

    def _no_function(self, name: str) -> str:
        if self.names.role(folded(name)) or folded(name) in self.names.terms:
            return f"calls {name}, which is no function. To multiply, write {name}*(...)."
        if folded(name) == "sum":
            return "is incomplete. Write sum(...,...)of(...)."
        known = [*self.names.ode.having(*CALLED), *BUILT_IN]
        return f"calls the unknown function {name[:80]!r}. {suggest(folded(name), known)}"

    def _shifted(self, root: str, by: int, context: Context) -> Term:
        if (key := self.names.shifted(root, by)) is not None:
            return self._name(self.names.spelling[key], context._replace(arguments={}))
        self.names.note(
            context.owner, f"Nothing is declared {by} after {shown(root)}, so 0 is taken. Check the range."
        )
        return number(0)


def _check_count(name: str, given: int, taken: int) -> None:
    if given != taken:
        raise Unreadable(f"gives {name} {given} argument(s). It takes {taken}.")


def _reads_index_after_a_sum(body: Tree, names: Names) -> bool:
    """In the order of evaluation, and through functions."""
    waiting, has_summed = [body], False
    while waiting:
        tree = waiting.pop()
        names.spend(number(0))
        if tree.text == INDEX and has_summed:
            return True
        has_summed |= tree.kind == "sum" and not tree.parts
        if tree.kind == "call" and names.role(key := names.key(tree.text)) == "function":
            waiting.append(names.tree(names.ode.declarations[key]))
        waiting += (
            [Tree("sum"), *tree.parts[1::-1]] if tree.kind == "sum" and tree.parts else tree.parts[::-1]
        )
    return False
