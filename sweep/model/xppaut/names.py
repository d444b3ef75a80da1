"""The names of an .ode file, what each stands for, and the definitions that the model will have."""

import itertools
import math
import re
from collections.abc import Container, Iterator
from dataclasses import replace

from sweep.errors import InputError
from sweep.files.decoding import shown
from sweep.model.expressions import explaining
from sweep.model.limits import LONGEST_MODEL, LONGEST_NAME, MOST_NAMES
from sweep.model.terms import Binding
from sweep.model.tokens import Unreadable
from sweep.model.xppaut.declarations import Declaration, OdeFile, Role, is_odd, respelled
from sweep.model.xppaut.lines import folded
from sweep.model.xppaut.syntax import Tree, parsed
from sweep.model.xppaut.terms import Term, number, runnable
from sweep.model.xppaut.value_lists import leading_number

# XPPAUT keeps no more of a name than this.
_KEPT_LETTERS = 10
# A step writes out one part of a formula, or copies a hundred characters. These take a few seconds.
_MOST_STEPS, _CHARACTERS_A_STEP = 600_000, 100


def said(owner: Declaration) -> str:
    return f"{owner.line.place}: The formula for {owner.name[:80]}"


class Names:
    """A key is a folded name. `definitions` and `fixed` go by the model's spelling.

    `fixed` has the reason why a parameter's value has been built into the equations.
    """

    def __init__(self, ode: OdeFile) -> None:
        self.ode = ode
        self.terms = {"pi": Term("pi", value=math.pi), "π": Term("π", value=math.pi), "t": _time(ode)}
        self.spelling: dict[str, str] = {}
        self.definitions: dict[str, Term] = {}
        self.fixed: dict[str, str] = {}
        self.steps = self.characters = 0
        self._keys: dict[str, str] = {}
        self._taken = {
            *ode.declarations,
            *self.terms,
            *(folded(respelled(own.name)) for own in ode.auxiliaries),
        }
        self._trees: dict[str, Tree] = {}
        self._helpers: dict[str, Term] = {}
        self._serials = itertools.count(1)
        for key in ode.declarations:
            self.admit(key)
        self._odd = {key: self.spelling[key] for key in ode.odd}
        # XPPAUT keeps these in two rows, along which shift and special count.
        variables = [*ode.having("state"), *ode.having("intermediate")]
        constants = list(ode.having("parameter", "wiener", "derived parameter"))
        self._places = {key: (row, k) for row in (variables, constants) for k, key in enumerate(row)}

    def admit(self, key: str) -> None:
        own = self.ode.declarations[key]
        name = self.spelling[key] = self.unused(respelled(own.name)) if is_odd(own.name) else own.name
        if name != own.name:
            self.note(own, f"XPPAUT takes all of {shown(own.name)} for a name. Here it is called {name}.")
        self._taken.add(key)
        self._keys[folded(name)] = key
        self._keys.setdefault(key[:_KEPT_LETTERS], key)
        if own.role == "state":
            self.terms[key] = Term(name)
        elif own.role == "parameter":
            self.terms[key] = Term(name, value=own.value, behind=name)
        elif own.role in ("intermediate", "derived parameter"):
            self.terms.pop(key, None)

    def key(self, name: str) -> str:
        key = folded(name)
        return key if key in self.ode.declarations else self._keys.get(key, key)

    def role(self, key: str) -> Role | None:
        return own.role if (own := self.ode.declarations.get(key)) else None

    def known(self) -> list[str]:
        roles = ("state", "parameter", "intermediate", "derived parameter")
        return ["pi", "t", *(name for key, name in self.spelling.items() if self.role(key) in roles)]

    def tree(self, owner: Declaration) -> Tree:
        if owner.formula not in self._trees:
            self.steps += len(owner.formula) // 10 * (1 + len(self._odd) // 50)
            with explaining(owner.formula.strip(), said(owner)):
                self.spend(number(0))
                self._trees[owner.formula] = parsed(owner.formula, self._odd)
        return self._trees[owner.formula]

    def note(self, owner: Declaration, text: str) -> None:
        self.ode.notes.add(owner.line.place, text)

    def unused(self, stem: str) -> str:
        """A name that is now taken."""
        name = stem[:LONGEST_NAME]
        while folded(name) in self._taken:
            name = f"{stem[: LONGEST_NAME - 10]}_{next(self._serials)}"
        self._taken.add(folded(name))
        return name

    def define(self, key: str, term: Term) -> None:
        self.terms[key] = self._defined(self.spelling[key], term)

    def helper(self, stem: str, term: Term) -> Term:
        """A new definition, so that what is used many times is written once."""
        if term.literal is not None:
            return number(term.literal)
        if term.flaw or term.text.isidentifier():
            return term
        if term.text not in self._helpers:
            self._helpers[term.text] = self._defined(self.unused(stem), term)
        return self._helpers[term.text]

    def _defined(self, name: str, term: Term) -> Term:
        if term.flaw:
            return Term("0", flaw=term.flaw)
        self.count(term)
        self.definitions[name] = term
        return replace(term.enclosed(), text=name, behind=name if term.behind else "")

    def count(self, term: Term) -> Term:
        """For each text that the model will have."""
        self.characters += len(term.text)
        if self.characters > LONGEST_MODEL or len(self.definitions) >= MOST_NAMES:
            raise Unreadable(
                f"takes the model over the limit of {LONGEST_MODEL:,} characters or {MOST_NAMES:,} "
                "definitions, once everything is written out. Make the model smaller."
            )
        return term

    @property
    def is_spent(self) -> bool:
        return self.steps > _MOST_STEPS

    def spend(self, term: Term, times: int = 1) -> None:
        self.steps += times + sum(map(len, (term.text, *term.undefined))) // _CHARACTERS_A_STEP
        if self.is_spent:
            raise Unreadable(
                f"takes the model over the limit of {_MOST_STEPS:,} terms, once its functions and sums are "
                "written out. Make them shorter, or move parts that repeat to lines of their own."
            )

    def fix(self, term: Term, reason: str) -> None:
        """The parameters that decide the term's value must keep theirs."""
        for name in self._reached(term.behind, "behind"):
            if name not in self.definitions:
                self.fixed.setdefault(name, reason)

    def whole(self, term: Term, what: str) -> int:
        """As XPPAUT makes it one, by dropping the fraction."""
        if (value := runnable(term).value) is None:
            raise Unreadable(f"lets {what} change during the run. Give a number, or a formula in parameters.")
        self.fix(term, f"it decides {what}")
        return int(value)

    def used_by(self, text: str, known: Container[str] = ()) -> set[str]:
        """The model's names in one of our expressions and in their definitions, short of those `known`."""
        return set(self._reached(text, "text", known))

    def _reached(self, text: str, field: str, known: Container[str] = ()) -> Iterator[str]:
        seen, waiting = set[str](), [text]
        while waiting:
            self.steps += len(waiting[-1]) // _CHARACTERS_A_STEP + 1
            for name in dict.fromkeys(
                re.findall(r"(?<![\w.])[^\W\d][\w\u0300-\u036f]*+(?!\()", waiting.pop())
            ):
                if name not in seen and name not in known:
                    seen.add(name)
                    yield name
                    waiting += [getattr(self.definitions[name], field)] if name in self.definitions else []

    def shifted(self, root: str, by: int) -> str | None:
        """The key of what is declared that far after `root`. None beyond the last."""
        if (key := self.key(root)) not in self._places:
            raise Unreadable(f"counts on from {shown(root)}, which is no variable or parameter. Give one.")
        row, place = self._places[key]
        if place + by < 0:
            raise Unreadable(f"reaches {-by} back from {root}, where nothing is declared. Check the range.")
        return row[place + by] if place + by < len(row) else None


def start_time(ode: OdeFile) -> float:
    place, text = ode.options.get("t0", ("", "0"))
    try:
        return leading_number("t0", text, place, ode.notes)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _time(ode: OdeFile) -> Term:
    """Our time starts at 0, so `@ t0` shifts it."""
    return Term(f"t + {start!r}", Binding.SUM) if (start := start_time(ode)) else Term("t")
