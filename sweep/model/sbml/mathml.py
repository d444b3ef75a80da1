"""MathML as the text of our expressions, with each function written out where it is called."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from sweep.errors import InputError, suggest
from sweep.files.decoding import shown
from sweep.model.limits import DEEPEST_BRACKETS, LONGEST_MODEL
from sweep.model.sbml.contents import Formula, Function, Math, out_of_scope
from sweep.model.sbml.names import Names
from sweep.model.terms import Binding, Term, conditional, joined, negated, number

# A part that is longer becomes a definition, so no formula meets the limits on one expression.
_LONGEST_PART = 1500
_MOST_BRACKETS = DEEPEST_BRACKETS - 10
# Functions that call each other can double the work with every definition. This much takes a few seconds.
_MOST_OPERATIONS = 500_000
_CONSTANTS = {"true": "1", "false": "0", "e": repr(math.e), "avogadro": "6.02214179e23", "time": "t"}
_COMPARISONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
# Each with its sign, and its value with no operands.
_CHAINS = {"plus": (" + ", "0"), "times": (" * ", "1"), "and": (" and ", "1"), "or": (" or ", "0")}
_CALLS = {
    **{name: name for name in ("abs", "exp", "floor", "ln", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan")},
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
# Rounding can make a / b whole where it is just short of that. `mod` is exact, so both go by it.
_REMAINDER = "mod(abs({0}), abs({1}))"
_QUOTIENT = "sign({0}/{1}) * floor((abs({0}) - " + _REMAINDER + ") / abs({1}) + 0.5)"
_FORMS = {
    "arcsinh": ("ln({0} + sqrt({0}^2 + 1)) if {0} >= 0 else -ln(sqrt({0}^2 + 1) - {0})", Binding.LOGIC),
    "arccosh": ("ln({0} + sqrt({0}^2 - 1))", Binding.ATOM),
    "arctanh": ("ln((1 + {0}) / (1 - {0})) / 2", Binding.PRODUCT),
    "ceiling": ("-floor(-{0})", Binding.NEGATION),
    "factorial": ("floor(exp(lgamma({0} + 1)) + 0.5)", Binding.ATOM),
    "not": ("not {0}", Binding.LOGIC),
    "implies": ("not {0} or {1}", Binding.LOGIC),
    "power": ("{0}^{1}", Binding.POWER),
    "quotient": (_QUOTIENT, Binding.PRODUCT),
    "rem": ("sign({0}) * " + _REMAINDER, Binding.PRODUCT),
}
_ONE = Term("1")


class Writer:
    """`definitions` gains the parts that are set aside. `rate_of` gives the term for an id's derivative."""

    def __init__(
        self,
        names: Names,
        functions: Mapping[str, Function],
        definitions: dict[str, str],
        rate_of: Callable[[str], Term],
    ) -> None:
        self._names, self._functions = names, functions
        self._definitions, self._rate_of = definitions, rate_of
        self._operations = self._characters = 0
        self._place, self._calling = "", list[str]()

    def written(self, formula: Formula, local: Mapping[str, Term] | None = None) -> Term:
        self._place = formula.place
        try:
            return self._counted(self._term(formula.math, local or {}))
        except RecursionError:
            raise self._fault("is nested too deeply. Move inner parts to rules of their own.") from None

    def joined(self, left: Term, sign: str, right: Term) -> Term:
        return self._bounded(joined(left, sign, right))

    def _fault(self, message: str) -> InputError:
        return InputError(f"{self._place} {message}")

    def _counted(self, term: Term) -> Term:
        self._characters += len(term.text)
        if self._characters > LONGEST_MODEL:
            raise self._too_large()
        return term

    def _too_large(self) -> InputError:
        return self._fault(
            f"takes the model past the limit of {LONGEST_MODEL:,} characters, once its functions are written "
            "out. Move parts that repeat to rules of their own."
        )

    def _bounded(self, term: Term) -> Term:
        if len(term.text) <= _LONGEST_PART and _depth(term.text) <= _MOST_BRACKETS:
            return term
        self._definitions[name := self._names.fresh("part")] = self._counted(term).text
        return Term(name)

    def _term(self, math: Math, local: Mapping[str, Term]) -> Term:
        self._operations += 1
        if self._operations > _MOST_OPERATIONS:
            raise self._too_large()
        match math.op:
            case "number":
                return number(math.value)
            case "name":
                return local.get(math.name) or self._named(math.name)
            case "delay":
                raise out_of_scope(self._place, "a delay", "Replace it with a chain of ordinary states.")
        args = [self._term(own, local) for own in math.args]
        return self._called(math.name, args) if math.op == "call" else self._bounded(self._of(math.op, args))

    def _named(self, name: str) -> Term:
        if name not in self._names.of_ids:
            raise self._fault(f"uses the unknown id {shown(name)}. {suggest(name, self._names.of_ids)}")
        return Term(self._names.of_ids[name])

    def _called(self, name: str, args: list[Term]) -> Term:
        if name not in self._functions:
            raise self._fault(f"calls {shown(name)}, which is not defined. {suggest(name, self._functions)}")
        arguments, body, feature = self._functions[name]
        if feature:
            raise out_of_scope(self._place, *feature)
        if len(args) != len(arguments):
            raise self._fault(f"gives {shown(name)} {len(args)} argument(s). It takes {len(arguments)}.")
        if name in self._calling:
            raise self._fault(f"calls {shown(name)}, which calls itself. Define it without.")
        self._calling.append(name)
        term = self._term(body, dict(zip(arguments, args, strict=True)))
        self._calling.pop()
        return term

    def _of(self, op: str, args: list[Term]) -> Term:
        match op, args:
            case _, [] if op in _CONSTANTS:
                return Term(_CONSTANTS[op])
            case "pi", []:
                return number(math.pi) if "pi" in self._names.of_ids else Term("pi")
            case "and" | "or", [only]:
                return joined(only, " != ", number(0))
            case _ if op in _CHAINS:
                sign, empty = _CHAINS[op]
                return reduce(lambda a, b: self.joined(a, sign, b), args or [Term(empty)])
            case "xor", _:
                return reduce(self._either, args, Term("0"))
            case "min" | "max", [_, *_]:
                return reduce(lambda a, b: self._bounded(Term(f"{op}({a.text}, {b.text})")), args)
            case _, [_, _, *_] if op in _COMPARISONS:
                return Term(f" {_COMPARISONS[op]} ".join(own.at(Binding.SUM) for own in args), Binding.LOGIC)
            case "piecewise", [_, *_]:
                return self._pieces(args)
            case "rate_of", [only]:
                return self._rate_of(only.text)
        return self._of_one_or_two(op, args)

    def _of_one_or_two(self, op: str, args: list[Term]) -> Term:
        match op, args:
            case "minus", [only]:
                return negated(only)
            case "minus", [a, b]:
                return self.joined(a, " - ", b)
            case "divide", [a, b]:
                return self.joined(a, " / ", b)
            case "root", [Term(text="2"), x] | [x]:
                return Term(f"sqrt({x.text})")
            case "root", [degree, x]:
                return self._of("power", [x, self._of("divide", [_ONE, degree])])
            case "log", [Term(text="10"), x] | [x]:
                return Term(f"log10({x.text})")
            case "log", [base, x]:
                return Term(f"ln({x.text}) / ln({base.text})", Binding.PRODUCT)
            case _, [x] if op in _CALLS:
                return Term(f"{_CALLS[op]}({x.text})")
            case _, [x] if op in _RECIPROCALS:
                return self._of("divide", [_ONE, self._of(_RECIPROCALS[op], args)])
            case _, [x] if op.startswith("arc") and op[3:] in _RECIPROCALS:
                return self._of(f"arc{_RECIPROCALS[op[3:]]}", [self._of("divide", [_ONE, x])])
            case _ if op in _FORMS and len(args) == 1 + ("{1}" in _FORMS[op][0]):
                return Term(_FORMS[op][0].format(*(own.at(Binding.ATOM) for own in args)), _FORMS[op][1])
        raise self._fault(
            f"applies {op!r} to {len(args)} argument(s), which SBML does not allow. Correct it."
        )

    def _either(self, a: Term, b: Term) -> Term:
        return self._bounded(Term(f"(not {a.at(Binding.ATOM)}) != (not {b.at(Binding.ATOM)})", Binding.LOGIC))

    def _pieces(self, args: Sequence[Term]) -> Term:
        """Where no piece applies, the value is undefined."""
        rest = args[-1] if len(args) % 2 else number(math.nan)
        for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
            rest = self._bounded(conditional(value, condition, rest))
        return rest


def _depth(text: str) -> int:
    """Of the brackets. Counting them is enough for most."""
    if (count := text.count("(")) <= _MOST_BRACKETS:
        return count
    depth = deepest = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        deepest = max(deepest, depth)
    return deepest
