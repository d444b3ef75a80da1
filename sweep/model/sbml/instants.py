"""Triggers that hold only at instants, such as `time == 5 || (time == 10 && x > 1)`.

Such a trigger is false just before each of its times, so it turns true at any of them where it holds.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

from sweep.model.limits import MOST_EVENTS
from sweep.model.notation import NUMBER
from sweep.model.sbml.contents import Formula, Math
from sweep.model.sbml.mathml import Writer
from sweep.model.terms import Term, joined

_LOGIC = ("and", "or")
_Truth = Term | bool


class Instant(NamedTuple):
    """It counts if it `is_new`, and so not one of those before it. `holds` is the trigger at that time."""

    equality: Math
    is_new: _Truth
    holds: _Truth


def clauses_of(math: Math) -> Iterator[Math]:
    """What its ands and ors are made of."""
    waiting = [math]
    while waiting:
        if (own := waiting.pop()).op in _LOGIC:
            waiting += reversed(own.args)
        else:
            yield own


def instants_of(trigger: Formula, times: Mapping[Math, Term], writer: Writer) -> list[Instant]:
    """`times` has that of each clause `time == T`. There are none if the trigger can hold between them."""
    if not 0 < len(times) <= MOST_EVENTS:
        return []
    clauses = (own for own in clauses_of(trigger.math) if own not in times)
    others = {own: writer.written(Formula(own, trigger.place)) for own in clauses}

    def truth(now: Term | None) -> _Truth:
        equalities = {own: now is not None and same_time(now, time) for own, time in times.items()}
        return _truth(trigger.math, {**others, **equalities}, writer)

    if truth(None) is not False:
        return []
    found: list[Instant] = []
    for equality, time in times.items():
        repeats = combined("or", [same_time(time, times[own.equality]) for own in found], writer)
        is_new = not repeats if isinstance(repeats, bool) else writer.joined(repeats, " == ", Term("0"))
        found.append(Instant(equality, is_new, truth(time)))
    return [own for own in found if own.is_new and own.holds]


def same_time(a: Term, b: Term) -> _Truth:
    if a.text == b.text or all(re.fullmatch(NUMBER, own.text) for own in (a, b)):
        return a.text == b.text
    return joined(a, " == ", b)


def combined(op: str, parts: Sequence[_Truth], writer: Writer) -> _Truth:
    decisive = op == "or"
    if any(own is decisive for own in parts):
        return decisive
    terms = [own for own in parts if isinstance(own, Term)]
    return reduce(lambda a, b: writer.joined(a, f" {op} ", b), terms) if terms else not decisive


def _truth(math: Math, clauses: Mapping[Math, _Truth], writer: Writer) -> _Truth:
    if math.op not in _LOGIC:
        return clauses[math]
    return combined(math.op, list(map(partial(_truth, clauses=clauses, writer=writer), math.args)), writer)
