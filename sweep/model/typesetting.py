"""A model's equations as LaTeX, for a notebook. Only letters and digits of a user's names get through."""

import ast
import re
from collections.abc import Iterable
from typing import NamedTuple

from sweep.model.expressions import Expression, operands_of
from sweep.model.notation import plain

# How tightly each form binds.
_LOGIC, _SUM, _SIGNED, _PRODUCT, _POWER, _ATOM = range(6)
_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau
    phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"""
_SIGNS: dict[type[ast.AST], str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.USub: "-",
    ast.UAdd: "+",
    ast.Not: r"\lnot ",
    ast.Mod: r"\bmod",
    ast.Lt: r"\lt",
    ast.LtE: r"\le",
    ast.Gt: r"\gt",
    ast.GtE: r"\ge",
    ast.Eq: "=",
    ast.NotEq: r"\ne",
    ast.And: r"\land",
    ast.Or: r"\lor",
}
_SURROUNDED = {"sqrt": r"\sqrt{%s}", "abs": r"\left|%s\right|", "floor": r"\left\lfloor %s\right\rfloor"}


class _Piece(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else rf"\left({self.text}\right)"


def aligned(lines: Iterable[tuple[str, str]]) -> str:
    body = r" \\ ".join(f"{left} &{right}" for left, right in lines)
    return rf"$$\begin{{aligned}}{body}\end{{aligned}}$$"


def typeset_name(name: str) -> str:
    """beta1 and beta_1 are beta with the subscript 1."""
    stem, *below = [word for word in re.split(r"[\W_]+|(?<=\D)(?=\d+$)", plain(name)) if word] or [r"\_"]
    primes = "'" * (len(name) - len(name.strip("_")) if stem != r"\_" else 0)
    return _word(stem) + primes + (f"_{{{','.join(map(_word, below))}}}" if below else "")


def _word(word: str) -> str:
    if word in _GREEK.split():
        return rf"{{\{word}}}"
    return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"


def typeset(text: object) -> str:
    expression, done = Expression(str(text), "An expression"), dict[ast.AST, _Piece]()
    for part in reversed(expression.parts):
        done[part] = _piece(expression, part, [done[own] for own in operands_of(part)])
    return done[expression.parts[0]].text


def _piece(expression: Expression, tree: ast.expr, args: list[_Piece]) -> _Piece:
    match tree:
        case ast.Constant(value=float() as number):
            digits, _, exponent = f"{number:.15g}".partition("e")
            return _Piece(rf"{digits} \cdot 10^{{{int(exponent)}}}", _PRODUCT) if exponent else _Piece(digits)
        case ast.Name():
            return _Piece(typeset_name(expression.word(tree)))
        case ast.BinOp():
            return _binary(tree.op, *args)
        case ast.UnaryOp():
            return _Piece(_SIGNS[type(tree.op)] + args[0].within(_PRODUCT), _SIGNED)
        case ast.Compare():
            links = (
                f" {_SIGNS[type(op)]} {own.within(_SUM)}" for op, own in zip(tree.ops, args[1:], strict=True)
            )
            return _Piece(args[0].within(_SUM) + "".join(links), _LOGIC)
        case ast.BoolOp():
            return _Piece(f" {_SIGNS[type(tree.op)]} ".join(own.within(_SUM) for own in args), _LOGIC)
        case ast.Call(func=ast.Name() as function):
            name, inside = plain(expression.word(function)), ", ".join(own.text for own in args)
            return _Piece(_SURROUNDED.get(name, rf"\operatorname{{{name}}}\left(%s\right)") % inside)
    test, then, otherwise = (own.text for own in args)
    cases = rf"{then} & \text{{if }} {test} \\ {otherwise} & \text{{otherwise}}"
    return _Piece(rf"\begin{{cases}}{cases}\end{{cases}}", _LOGIC)


def _binary(op: ast.operator, a: _Piece, b: _Piece) -> _Piece:
    match op:
        case ast.Div():
            return _Piece(rf"\frac{{{a.text}}}{{{b.text}}}", _POWER)
        case ast.Pow():
            return _Piece(f"{a.within(_ATOM)}^{{{b.text}}}", _POWER)
        case ast.Mult():
            # A number after a factor would run into it, and a fraction after a number would seem mixed.
            right = b.within(_PRODUCT)
            is_unclear = right[0].isdigit() or (a.text[-1].isdigit() and right.startswith(r"\frac"))
            gap = r" \cdot " if is_unclear else r" \, "
            return _Piece(a.within(_SIGNED) + gap + right, _SIGNED if a.binding == _SIGNED else _PRODUCT)
        case ast.Mod():
            return _Piece(rf"{a.within(_POWER)} \bmod {b.within(_POWER)}", _LOGIC)
    return _Piece(f"{a.within(_SUM)} {_SIGNS[type(op)]} {b.within(_PRODUCT)}", _SUM)
