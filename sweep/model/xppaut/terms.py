"""Pieces of our own expressions, each with what is known of its value."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sweep.errors import InputError
from sweep.model import terms as written
from sweep.model.expressions import FUNCTIONS
from sweep.model.limits import LONGEST_EXPRESSION
from sweep.model.terms import Binding
from sweep.model.tokens import Unreadable
from sweep.model.xppaut.syntax import COMPARISONS

# The terms in one bracket of a long sum. Each + is a level, and levels are limited.
_TERMS_A_BRACKET = 100


class Flaw(NamedTuple):
    """Something that cannot be run, such as noise. It does no harm unless an equation comes to need it."""

    feature: str
    message: str


@dataclass(slots=True)
class Term(written.Term):
    """`value` is known if only parameters decide it, and `behind` lists their names, with spaces between.

    A step is 0 or 1. A bare comparison has no brackets, so that XPPAUT's order may surprise.
    It is NaN where any of the conditions in `undefined` holds, as sqrt(x) is where x < 0. Each of those
    conditions is itself defined unless an earlier one holds.
    """

    value: float | None = None
    behind: str = ""
    flaw: Flaw | None = None
    never_negative: bool = False
    is_step: bool = False
    bare_comparison: bool = False
    undefined: tuple[str, ...] = ()

    def enclosed(self) -> "Term":
        return replace(self, text=self.at(Binding.ATOM), binding=Binding.ATOM, bare_comparison=False)

    def grouped(self) -> "Term":
        """As it is once the file has put brackets or a call round it."""
        return replace(self, bare_comparison=False) if self.bare_comparison else self

    @property
    def literal(self) -> float | None:
        """The value, if no parameter has a say in it."""
        return None if self.behind else self.value


class Form(NamedTuple):
    """In the text, {0}, {1}, ... stand for the arguments."""

    arity: int
    text: str
    binding: Binding = Binding.ATOM
    compute: Callable[..., float] | None = None


def _modulo(a: float, b: float) -> float:
    return math.fmod(a, b) + b * (math.fmod(a, b) < 0)


_COMPUTED: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in FUNCTIONS if hasattr(math, name)},
    **{
        "ln": math.log,
        "abs": abs,
        "min": min,
        "max": max,
        "mod": _modulo,
        "sign": lambda a: (a > 0) - (a < 0),
    },
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **dict.fromkeys(("^", "**"), math.pow),
    **{"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne, "&": lambda a, b: bool(a and b), "|": lambda a, b: bool(a or b)},
}
BUILT_IN = {
    **{
        name: Form(count or 2, name + ("({0})" if count == 1 else "({0}, {1})"), compute=_COMPUTED.get(name))
        for name, (count, _) in FUNCTIONS.items()
    },
    "flr": Form(1, "floor({0})", compute=math.floor),
    "ceil": Form(1, "-floor(-{0})", Binding.NEGATION, math.ceil),
    "heav": Form(1, "{0} >= 0", Binding.LOGIC, lambda a: a >= 0),
}
# XPPAUT adds the divisor to a negative remainder, even when the divisor is negative too.
MOD_OF_ANY_SIGN = Form(
    2, "mod({0}, abs({1})) + 2*min({1}, 0)*({0} < 0 and mod({0}, abs({1})) > 0)", Binding.SUM, _modulo
)
_UNDEFINED_BELOW_ZERO = [BUILT_IN[name] for name in ("sqrt", "ln", "log", "log10", "bessely")]
_UNDEFINED_BEYOND_ONE = [BUILT_IN[name] for name in ("asin", "acos")]
_NEVER_NEGATIVE = [BUILT_IN[name] for name in ("exp", "abs", "sqrt")]
# XPPAUT's signs as a model spells them, where that differs.
_SPELLINGS = {"&": " and ", "|": " or ", "**": "^"} | {sign: f" {sign} " for sign in ("+", "-", *COMPARISONS)}


def number(value: float) -> Term:
    digits = written.number(value)
    return Term(digits.text, digits.binding, value, never_negative=value >= 0)


def runnable(term: Term) -> Term:
    if term.flaw:
        raise InputError(term.flaw.message)
    return term


def _within_limit(text: str) -> str:
    if len(text) > LONGEST_EXPRESSION:
        raise Unreadable(
            f"is over the limit of {LONGEST_EXPRESSION:,} characters once its functions and sums are written "
            "out. Move parts of it to lines of their own."
        )
    return text


def _made_of(parts: Sequence[Term], whole: written.Term, compute: Callable[..., float] | None) -> Term:
    text, binding = _within_limit(whole.text), whole.binding
    values, value = [part.value for part in parts], math.nan
    if compute and None not in values:
        try:
            value = float(compute(*values))
        except (ArithmeticError, ValueError):
            value = math.nan
    is_step = binding == Binding.LOGIC
    term = Term(text, binding, never_negative=is_step, is_step=is_step)
    if math.isfinite(value):
        term.value, term.behind = value, " ".join(own.behind for own in parts if own.behind)
    else:
        term.flaw = next((own.flaw for own in parts if own.flaw), None)
    term.undefined = () if is_step else _undefined_in(parts)
    return term


def _undefined_in(parts: Sequence[Term]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(condition for part in parts for condition in part.undefined))


def _or_else(term: Term, instead: Term, tested: Sequence[Term]) -> Term:
    """`instead` where any of `tested` is NaN. The edge of a domain is then a switch, on which steps land."""
    if not (conditions := _undefined_in(tested)):
        return term
    *earlier, last = conditions
    is_undefined = "".join(f"1 if ({condition}) else " for condition in earlier) + last
    text = f"{instead.at(Binding.SUM)} if ({is_undefined}) else {term.text}"
    return replace(term, text=_within_limit(text), binding=Binding.LOGIC)


def _may_be_negative(term: Term) -> bool:
    return term.literal < 0 if term.literal is not None else not (term.never_negative or term.text == "t")


def called(form: Form, arguments: Sequence[Term]) -> Term:
    # A plain call has brackets of its own.
    texts = [own.text if form.binding == Binding.ATOM else own.at(Binding.ATOM) for own in arguments]
    term = _made_of(arguments, written.Term(form.text.format(*texts), form.binding), form.compute)
    last = arguments[-1]
    if form in _UNDEFINED_BELOW_ZERO and _may_be_negative(last):
        term.undefined += (f"{last.at(Binding.SUM)} < 0",)
    elif form in _UNDEFINED_BEYOND_ONE:
        term.undefined += (f"abs({last.text}) > 1",)
    term.never_negative |= form in _NEVER_NEGATIVE
    # XPPAUT works these out by comparisons, which are false of a NaN, and so gives a number for one.
    if form in (BUILT_IN["max"], BUILT_IN["min"]):
        return replace(_or_else(term, last, arguments[:1]), undefined=last.undefined)
    if form in (BUILT_IN["heav"], BUILT_IN["sign"]):
        return replace(_or_else(term, number(float(form is BUILT_IN["heav"])), arguments), undefined=())
    return term


def _power(term: Term, base: Term, exponent: Term) -> Term:
    is_whole = exponent.literal is not None and exponent.literal.is_integer()
    if not is_whole and _may_be_negative(base):
        power = exponent.at(Binding.SUM)
        fractional = f" and {power} != floor({power})" if exponent.literal is None else ""
        term.undefined += (f"{base.at(Binding.SUM)} < 0{fractional}",)
    term.never_negative = exponent.literal is not None and exponent.literal % 2 == 0
    return term


def joined(left: Term, sign: str, right: Term) -> Term:
    whole = written.joined(left, _SPELLINGS.get(sign, sign), right)
    term = _made_of((left, right), whole, _COMPUTED[sign])
    if sign in COMPARISONS:
        return replace(_or_else(term, number(float(sign == "!=")), (left, right)), bare_comparison=True)
    if whole.binding in (Binding.LOGIC, Binding.POWER):
        return _power(term, left, right) if whole.binding == Binding.POWER else term
    if not term.flaw and (zero := zero_factor(left, sign, right)):
        term = replace(term, value=0.0, behind=zero.behind)
    if sign == "-":
        return replace(term, never_negative=True) if right.is_step and left.literal == 1 else term
    return replace(term, never_negative=True) if left.never_negative and right.never_negative else term


def zero_factor(left: Term, sign: str, right: Term) -> Term | None:
    factors = {"*": (left, right), "/": (left,) if right.value != 0 else ()}.get(sign, ())
    return min((own for own in factors if own.value == 0), key=lambda own: bool(own.behind), default=None)


def prefixed(word: str, term: Term) -> Term:
    if word == "not":
        return _made_of([term], written.Term(f"not {term.at(Binding.ATOM)}", Binding.LOGIC), operator.not_)
    return _made_of([term], written.negated(term), operator.neg) if word == "-" else term


def chosen(test: Term, then: Term, otherwise: Term) -> Term:
    whole = written.conditional(then, test, written.Term(otherwise.at(Binding.SUM)))
    term = _made_of((test, then, otherwise), whole, lambda a, b, c: b if a else c)
    taken = test.at(Binding.SUM)
    term.undefined = (
        *(f"({condition}) if {taken} else 0" for condition in then.undefined),
        *(f"0 if {taken} else ({condition})" for condition in otherwise.undefined),
    )
    return replace(term, never_negative=then.never_negative and otherwise.never_negative, is_step=False)


def added(terms: Sequence[Term]) -> Term:
    terms = [term for term in terms if term.literal != 0]
    if len(terms) > _TERMS_A_BRACKET:
        starts = range(0, len(terms), _TERMS_A_BRACKET)
        return added([added(terms[k : k + _TERMS_A_BRACKET]).enclosed() for k in starts])
    if len(terms) < 2:
        return terms[0].grouped() if terms else number(0)
    text = " + ".join(term.at(Binding.PRODUCT) for term in terms)
    return _made_of(terms, written.Term(text, Binding.SUM), lambda *values: sum(values))
