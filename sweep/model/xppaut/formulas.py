"""XPPAUT's formulas to our expressions, bracketed so that they keep XPPAUT's order of operations.

That order was measured with XPPAUT 6.11b. There are three levels, and each associates to the left:
`+ - |`, then `* / &` with `not` and the minus sign, then `^` together with the comparisons.
"""

import re
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from sweep.errors import suggest
from sweep.model.expressions import FUNCTIONS, unknown_name
from sweep.model.limits import LONGEST_EXPRESSION
from sweep.model.tokens import Token, Unreadable, missing_operator
from sweep.model.xppaut.statements import folded, unsupported

_COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
_LEVELS = (("+", "-", "|"), ("*", "/", "&"), ("^", "**", *_COMPARISONS))
_END = Token("sign", "")
_REFUSED = {
    name: f"{feature} ({name})"
    for feature, names in {
        "a delay": "delay del_shft",
        "noise": "ran normal poisson",
        "an array operation": "sum shift ishift",
        "an assignment": "set",
        "a special function": "besselj bessely besseli lgamma erfc",
    }.items()
    for name in names.split()
}


class Binding(IntEnum):
    """How tightly one of our expressions holds together."""

    LOGIC = 0
    SUM = 1
    PRODUCT = 2
    NEGATION = 3
    POWER = 4
    ATOM = 5


class Term(NamedTuple):
    text: str
    binding: Binding = Binding.ATOM
    bare_comparison: bool = False

    def at(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Function(NamedTuple):
    """In the body's text, {0}, {1}, ... stand for the arguments."""

    arity: int
    body: Term

    def called(self, arguments: Sequence[Term]) -> Term:
        texts = [argument.at(Binding.ATOM) for argument in arguments]
        # Counted first: functions that call each other can double the text with every line.
        added = sum(len(texts[int(place)]) for place in re.findall(r"\{(\d+)\}", self.body.text))
        _check_length(len(self.body.text) + added)
        return Term(self.body.text.format(*texts), self.body.binding)


_BUILT_IN = {
    **{name: Function(1, Term(f"{name}({{0}})")) for name, (count, _) in FUNCTIONS.items() if count == 1},
    **{name: Function(2, Term(f"{name}({{0}}, {{1}})")) for name in ("atan2", "min", "max", "mod")},
    "flr": Function(1, Term("floor({0})")),
    "ceil": Function(1, Term("-floor(-{0})", Binding.NEGATION)),
    "heav": Function(1, Term("{0} >= 0", Binding.LOGIC)),
}
# XPPAUT adds the divisor to a negative remainder, even when the divisor is negative too.
_MOD_OF_ANY_SIGN = Function(
    2, Term("mod({0}, abs({1})) + 2*min({1}, 0)*({0} < 0 and mod({0}, abs({1})) > 0)", Binding.SUM)
)
_ARITHMETIC = {"+": Binding.SUM, "-": Binding.SUM, "*": Binding.PRODUCT, "/": Binding.PRODUCT}


class Formula:
    """Translates on creation. `names` and `functions` go by folded name.

    `surprising` is set if a comparison takes an operand that any other language would give to arithmetic.
    """

    def __init__(
        self, tokens: Sequence[Token], names: Mapping[str, Term], functions: Mapping[str, Function]
    ) -> None:
        self._tokens, self._position = [*tokens, _END], 0
        self._names, self._functions = names, functions
        self.surprising = False
        try:
            self.term = self._chain(0)
        except RecursionError:
            raise Unreadable("is nested too deeply. Move inner parts to lines of their own.") from None
        self._expect("")

    def _peek(self) -> Token:
        return self._tokens[self._position]

    def _take(self) -> Token:
        token = self._peek()
        self._position += token is not _END
        return token

    def _expect(self, text: str) -> None:
        before, token = self._tokens[self._position - 1], self._take()
        if folded(token.text) == text:
            return
        if text in ("then", "else", "("):
            raise Unreadable("has an incomplete condition. Write if(...)then(...)else(...).")
        if token.kind != "sign" or token.text == "(":
            raise missing_operator(before, token)
        mend = "Write mod(a,b)." if token.text == "%" else "Remove it. Decimals take a point."
        raise Unreadable(f"has a stray {token.text!r}. {mend}")

    def _chain(self, level: int) -> Term:
        if level == len(_LEVELS):
            return self._operand()
        term = self._chain(level + 1)
        while self._peek().text in _LEVELS[level]:
            term = self._joined(term, self._take().text, self._chain(level + 1))
            _check_length(len(term.text))
        return term

    def _joined(self, left: Term, sign: str, right: Term) -> Term:
        if sign in ("&", "|"):
            word = "and" if sign == "&" else "or"
            return Term(f"{left.at(Binding.SUM)} {word} {right.at(Binding.SUM)}", Binding.LOGIC)
        self.surprising |= left.bare_comparison or right.bare_comparison
        if sign in _COMPARISONS:
            return Term(f"{left.at(Binding.SUM)} {sign} {right.at(Binding.SUM)}", Binding.LOGIC, True)
        if sign not in _ARITHMETIC:
            return Term(f"{left.at(Binding.ATOM)}^{right.at(Binding.ATOM)}", Binding.POWER)
        binding = _ARITHMETIC[sign]
        spaced = f" {sign} " if binding == Binding.SUM else sign
        return Term(f"{left.at(binding)}{spaced}{right.at(binding + 1)}", binding)

    def _operand(self) -> Term:
        before, token = self._tokens[self._position - 1], self._take()
        word = folded(token.text)
        if word in ("-", "+", "not"):
            return self._prefixed(word, before)
        if token.kind == "number":
            return Term(token.text)
        if word == "(":
            return self._closed(self._chain(0))
        if token.kind == "sign":
            raise Unreadable(f"lacks a value before {repr(word) if word else 'its end'}. Add one.")
        if word == "if":
            return self._conditional()
        if self._peek().text == "(":
            return self._call(token.text)
        if word not in self._names:
            raise unknown_name(
                token.text, [term.text for term in self._names.values() if term.text.isidentifier()]
            )
        return self._names[word]

    def _prefixed(self, word: str, before: Token) -> Term:
        if word == "not" and before.text not in ("", "(", ",", "|"):
            raise Unreadable(
                "has `not` straight after an operator, which XPPAUT can misread. Write (not(...))."
            )
        term = self._chain(len(_LEVELS) - 1)
        if word == "not":
            return Term(f"not {term.at(Binding.ATOM)}", Binding.LOGIC)
        if word == "+":
            return term
        self.surprising |= term.bare_comparison
        return Term(f"-{term.at(Binding.POWER)}", Binding.NEGATION)

    def _closed(self, term: Term) -> Term:
        self._expect(")")
        return Term(term.text, term.binding)

    def _conditional(self) -> Term:
        parts = []
        for word in ("", "then", "else"):
            if word:
                self._expect(word)
            self._expect("(")
            parts.append(self._closed(self._chain(0)).at(Binding.SUM))
        return Term(f"{parts[1]} if {parts[0]} else {parts[2]}", Binding.LOGIC)

    def _call(self, name: str) -> Term:
        function = self._function(name)
        arguments: list[Term] = []
        while not arguments or self._peek().text == ",":
            self._take()
            arguments.append(self._chain(0))
        self._expect(")")
        if len(arguments) != function.arity:
            raise Unreadable(f"gives {name} {len(arguments)} argument(s). It takes {function.arity}.")
        if function is _BUILT_IN["mod"] and not re.fullmatch(r"(?:[\d.*/]|\bpi\b)++", arguments[1].text):
            return _MOD_OF_ANY_SIGN.called(arguments)
        if function.body.binding == Binding.ATOM and function is _BUILT_IN.get(folded(name)):
            arguments = [Term(argument.text) for argument in arguments]  # The call has brackets of its own.
        return function.called(arguments)

    def _function(self, name: str) -> Function:
        word = folded(name)
        if function := self._functions.get(word, _BUILT_IN.get(word)):
            return function
        if word in self._names:
            raise Unreadable(f"calls {name}, which is no function. To multiply, write {name}*(...).")
        if word in _REFUSED:
            raise Unreadable(unsupported(_REFUSED[word]))
        raise Unreadable(
            f"calls the unknown function {name[:80]!r}. {suggest(word, [*self._functions, *_BUILT_IN])}"
        )


def _check_length(length: int) -> None:
    if length > LONGEST_EXPRESSION:
        raise Unreadable(
            f"is over the limit of {LONGEST_EXPRESSION:,} characters once its functions are written out. "
            "Move parts of it to lines of their own."
        )
