"""Splits an expression into tokens, and names the slips that Python's parser would only call invalid."""

import itertools
import math
import re
from typing import NamedTuple

from sweep.model.limits import DEEPEST_BRACKETS, LONGEST_EXPRESSION
from sweep.model.notation import NAME, NUMBER, typed

KEYWORDS = frozenset({"if", "else", "and", "or", "not"})

_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<sign>\*\*|[<>=!]=|[-+*/^%<>(),&|])|(?P<other>\S)"
)
_MENDS = {
    **dict.fromkeys("[]{}", "Use round brackets. There are no arrays."),
    "=": "Give only the right-hand side, and compare with ==.",
    "'": "Give only the right-hand side, and make each derivative a state of its own.",
    ".": "Write functions without a prefix, as exp(x), and products with a plain *.",
    "#": "Put comments outside the quotes.",
}


class Unreadable(Exception):
    """A fault in an expression, worded to follow its text: "has ..." and then the mend."""


class Token(NamedTuple):
    kind: str
    text: str


def tokens_of(text: str, keywords: frozenset[str] = KEYWORDS) -> list[Token]:
    """Numbers, names and signs, with balanced brackets. `keywords` count as signs."""
    if len(text) > LONGEST_EXPRESSION:
        raise Unreadable(
            f"is over the limit of {LONGEST_EXPRESSION:,} characters. Move parts of it to definitions."
        )
    tokens = [
        Token("sign" if found[0] in keywords else str(found.lastgroup), found[0])
        for found in _TOKEN.finditer(typed(text))
    ]
    if not tokens:
        raise Unreadable("is empty. Give an expression, or 0.")
    for token in tokens:
        _check_token(token)
    _check_brackets(tokens)
    return tokens


def missing_operator(before: Token, after: Token) -> Unreadable:
    return Unreadable(
        f"has no operator between {before.text[:30]!r} and {after.text[:30]!r}. "
        f"To multiply, write {before.text[:30]}*{after.text[:30]}."
    )


def _check_token(token: Token) -> None:
    if token.kind == "other":
        mend = _MENDS.get(token.text, "Use numbers, names, + - * / ^ and round brackets.")
        raise Unreadable(f"has the character {token.text!r}. {mend}")
    if token.kind == "number" and math.isinf(float(token.text)):
        raise Unreadable(f"has the number {token.text[:30]}, which is too large. Keep it below 1e308.")


def _check_brackets(tokens: list[Token]) -> None:
    depths = list(itertools.accumulate((token.text == "(") - (token.text == ")") for token in tokens))
    if max(depths) > DEEPEST_BRACKETS:
        raise Unreadable(
            f"nests brackets beyond the limit of {DEEPEST_BRACKETS}. Move inner parts to definitions."
        )
    if min(depths) < 0:
        raise Unreadable("closes a bracket that it never opened. Add the ( or remove the ).")
    if depths[-1]:
        raise Unreadable("opens a bracket that it never closes. Add the ).")
