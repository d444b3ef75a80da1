"""XPPAUT's formulas as trees, in XPPAUT's order of operations.

That order was measured with XPPAUT 6.11b. There are three levels, and each associates to the left:
`+ - |`, then `* / &` with `not` and the minus sign, then `^` together with the comparisons.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from sweep.model.tokens import Token, Unreadable, missing_operator, tokens_of
from sweep.model.xppaut.lines import folded

COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
TOO_DEEP = "is nested too deeply. Move inner parts to lines of their own."
# Stands for i', the index of a sum. As it does not fold to itself, no name can clash with it.
INDEX = "INDEX__"
_LEVELS = (("+", "-", "|"), ("*", "/", "&"), ("^", "**", *COMPARISONS))
_END = Token("sign", "")


class Tree(NamedTuple):
    """A chain has one of `signs` between each two of its `parts`, so that a long sum is not deep."""

    kind: Literal["number", "name", "call", "prefix", "brackets", "chain", "if", "sum"]
    text: str = ""
    parts: tuple["Tree", ...] = ()
    signs: tuple[str, ...] = ()


def parsed(text: str, odd: Mapping[str, str]) -> Tree:
    """`odd` gives a spelling for each name that has signs in it."""
    # XPPAUT drops all spaces. Those between words stay, as they tell of a missing operator.
    text = re.sub(r"(?<!\w) | (?!\w)", "", " ".join(text.split())).rstrip(";")
    if odd:
        names = "|".join(re.escape(name) + r"\b" * name[-1].isalnum() for name in sorted(odd, key=len)[::-1])
        text = re.sub(rf"(?i)(?<![\w.])(?:{names})", lambda found: odd.get(folded(found[0]), found[0]), text)
    parser = _Parser(tokens_of(re.sub(r"(?i)\bi['′’]", INDEX, text), keywords=frozenset()))
    try:
        tree = parser.chain(0)
    except RecursionError:
        raise Unreadable(TOO_DEEP) from None
    parser.expect("")
    return tree


def within(tree: Tree) -> Iterator[Tree]:
    waiting = [tree]
    while waiting:
        yield (own := waiting.pop())
        waiting += own.parts


class _Parser:
    def __init__(self, tokens: Sequence[Token]) -> None:
        self._tokens, self._position = [*tokens, _END], 0

    def chain(self, level: int) -> Tree:
        if level == len(_LEVELS):
            return self._operand()
        parts, signs = [self.chain(level + 1)], []
        while self._peek().text in _LEVELS[level]:
            signs.append(self._take().text)
            parts.append(self.chain(level + 1))
        return Tree("chain", "", tuple(parts), tuple(signs)) if signs else parts[0]

    def expect(self, text: str) -> None:
        before, token = self._tokens[self._position - 1], self._take()
        if folded(token.text) == text:
            return
        if text in ("then", "else", "("):
            raise Unreadable("is incomplete. Write if(...)then(...)else(...), or sum(...,...)of(...).")
        if token.kind != "sign" or token.text == "(":
            raise missing_operator(before, token)
        mend = "Write mod(a,b)." if token.text == "%" else "Remove it. Decimals take a point."
        raise Unreadable(f"has a stray {token.text!r}. {mend}")

    def _peek(self) -> Token:
        return self._tokens[self._position]

    def _take(self) -> Token:
        token = self._peek()
        self._position += token is not _END
        return token

    def _operand(self) -> Tree:
        before, token = self._tokens[self._position - 1], self._take()
        word = folded(token.text)
        is_misread = word == "not" and before.text not in ("", "(", ",", *_LEVELS[0])
        if is_misread or (word in ("-", "+") and folded(self._peek().text) == "not"):
            raise Unreadable(
                "has `not` straight after an operator, which XPPAUT can misread. Write (not(...))."
            )
        if word in ("-", "+", "not"):
            return Tree("prefix", word, (self.chain(len(_LEVELS) - 1),))
        if token.kind == "number":
            return Tree("number", token.text)
        if word == "(":
            inside = self.chain(0)
            self.expect(")")
            return Tree("brackets", "", (inside,))
        if token.kind == "sign":
            raise Unreadable(f"lacks a value before {repr(word) if word else 'its end'}. Add one.")
        if word == "if":
            return Tree("if", "", tuple(self._after(own) for own in ("", "then", "else")))
        return self._call(token.text) if self._peek().text == "(" else Tree("name", token.text)

    def _after(self, word: str) -> Tree:
        if word:
            self.expect(word)
        self.expect("(")
        inside = self.chain(0)
        self.expect(")")
        return inside

    def _call(self, name: str) -> Tree:
        arguments: list[Tree] = []
        while not arguments or self._peek().text == ",":
            self._take()
            arguments.append(self.chain(0))
        self.expect(")")
        if (folded(name), len(arguments), folded(self._peek().text)) == ("sum", 2, "of"):
            return Tree("sum", "", (*arguments, self._after("of")))
        return Tree("call", name, tuple(arguments))
