"""Stable rewriting: equations as people write them, made fit for floating point.

Each change leaves the same function, but with a finite value and slope wherever the mathematics has them.
A formula that needs none is left exactly as it was written.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import product as pairs

from sweep_kernels.symbolic.complements import with_accurate_tails
from sweep_kernels.symbolic.gates import with_gates
from sweep_kernels.symbolic.graph import (
    Node,
    Vector,
    apply,
    equal,
    node,
    rewritten,
    substitute,
    total,
    walk,
    where,
)
from sweep_kernels.symbolic.identities import at_zero, fingerprint, fingerprints
from sweep_kernels.symbolic.phase_sums import with_phase_sums
from sweep_kernels.symbolic.quotients import (
    Quotient,
    factors_of,
    is_plain,
    product,
    terms_of,
    whole_sums,
    without_common_zero,
)
from sweep_kernels.symbolic.secants import change_from_zero
from sweep_kernels.symbolic.siphons import minimal_siphons
from sweep_kernels.symbolic.steep import balanced, steady_logarithm
from sweep_kernels.symbolic.structure import dependents, has_factor

# A map in plain arithmetic keeps the bits of plain Python, until it has lost this share of its digits
# by cancellation, or has a denominator that is about to overflow.
_CANCELLED, _HUGE = 1e-6, 1e100
# Of the zeros that are taken out of one quotient.
_HIGHEST_ORDER = 4


def stably_rewritten(equations: Vector, states: Vector, time: Node, is_map: bool) -> Vector:
    equations = with_phase_sums(equations, states)
    if not all(part.op in ("add", "sub", "mul", "neg") or not part.args for part in walk(equations)):
        equations = _Quotients(states, is_map).stably_rewritten(with_accurate_tails(equations, states))
    if not all(map(has_factor, equations, states)):
        equations = _without_cancellation(equations, states, is_map)
    return with_gates(equations, states, time)


def _without_cancellation(equations: Vector, states: Vector, is_map: bool) -> Vector:
    """In H - H * exp(-a * P), a dying P would stick at 1e-16 or drop to zero."""
    for siphon in minimal_siphons(equations, states):
        zeros = [states[i] for i in siphon]
        prints = at_zero([equations[i] for i in siphon], zeros)
        exact, moving = at_zero(list(prints), zeros, cancel=False), dependents(list(prints), zeros)
        replacements = {}
        for part in prints:
            cancels = prints[part] == 0 and exact[part] != 0 and any(prints[arg] for arg in part.args)
            is_sum = part.op in ("add", "sub", "log", "log10")
            if (
                cancels
                and is_sum
                and part in moving
                and (change := change_from_zero(part, zeros)) is not None
            ):
                if is_map and is_plain(part):
                    change = where(abs(part) > _CANCELLED * abs(part.args[0]), part, change)
                replacements[part] = change
        equations = substitute(equations, replacements)
    return equations


class _Quotients:
    def __init__(self, states: Vector, is_map: bool) -> None:
        self._states, self._is_map = states, is_map
        self._new: dict[Node, Node] = {}

    def stably_rewritten(self, equations: Vector) -> Vector:
        self._sums = whole_sums(equations)
        return rewritten(equations, self._stable_part)

    def _stable_part(self, written: Node, plain: Node) -> Node:
        better = None
        if written.op in ("mul", "div"):
            better = self._stable_product(written, plain)
        elif written in self._sums:
            better = self._stable_sum(written)
        elif written.op == "log":
            better = steady_logarithm(plain.args[0])
        if better is None and written.op in ("log", "log10") and not self._is_map:
            better = self._inverted(plain)
        self._new[written] = plain if better is None else better
        return self._new[written]

    def _inverted(self, logarithm: Node) -> Node | None:
        """The slope of K / N overflows while N is still far from the least float."""
        (ratio,) = logarithm.args
        moving = dependents([ratio], self._states)
        if ratio.op != "div" or ratio.args[0] in moving or ratio not in moving:
            return None
        return -apply(logarithm.op, ratio.args[1] / ratio.args[0])

    def _renewed(self, factors: Sequence[Node]) -> list[Node]:
        return [self._new.get(factor, factor) for factor in factors]

    def _stable_sum(self, whole: Node) -> Node | None:
        """Terms over one denominator may share its zero only together, as in v / d - h / d."""
        terms, over = terms_of(whole), defaultdict[int | None, dict[int, Quotient]](dict)
        for i, term in enumerate(terms):
            above, below = map(self._renewed, factors_of(term))
            if len(curved := [factor for factor in below if not is_plain(factor)]) == 1:
                below.remove(curved[0])
                over[fingerprint(curved[0])][i] = Quotient([Quotient(above, below).built()], curved)
        stable_terms = dict[int, Node]()
        for alike in (alike for alike in over.values() if len(alike) > 1):
            first, top = next(iter(alike)), total(part.above[0] for part in alike.values())
            if (reduced := _cancelled(Quotient([top], alike[first].below))) is not None:
                stable_terms |= dict.fromkeys(alike, node(0.0)) | {first: reduced.built()}
        if not stable_terms:
            return None
        return total(
            stable_terms[i] if i in stable_terms else self._term(term) for i, term in enumerate(terms)
        )

    def _term(self, term: Node) -> Node:
        """One that was subtracted comes as a negation that is not in the equations."""
        return self._new[term] if term in self._new else term if not term.args else -self._new[term.args[0]]

    def _stable_product(self, whole: Node, plain: Node) -> Node | None:
        """Each operand is stable already, so only a factor from one and a divisor from the other are new."""
        left, right = (Quotient(*map(self._renewed, factors_of(arg))) for arg in whole.args)
        if whole.op == "div":
            right = Quotient(right.below, right.above)
        if not (left.below or right.below):
            return None
        merged = Quotient(left.above + right.above, left.below + right.below)
        across = [Quotient(left.above, right.below), Quotient(right.above, left.below)]
        if any(_cancelled(part) is not None or _is_steep_on_both_sides(part) for part in across):
            return _each_in_turn(merged, _cancelled, self._cleared, balanced).built()
        if whole.op != "div":
            return None
        quotient = Quotient([plain.args[0]] if plain.op == "div" else [], [])
        quotient.below.extend(self._renewed(factors_of(whole.args[1], through_quotients=False).above))
        if not quotient.above or (better := _each_in_turn(quotient, self._cleared, balanced)) is quotient:
            return None
        if self._is_map and is_plain(whole):
            return where(abs(plain.args[1]) < _HUGE, plain, better.built())
        return better.built()

    def _cleared(self, quotient: Quotient) -> Quotient | None:
        """V / (1 + K / x) as V * x / (x + K), which has a slope at x = 0."""
        above, below = list(quotient.above), list(quotient.below)
        for i, bottom in enumerate(quotient.below):
            terms = [factors_of(term) for term in terms_of(bottom)]
            divisors = [factor for term in terms for factor in term.below]
            anywhere, there = fingerprints(divisors, {}), at_zero(divisors, self._states)
            vanishing = {anywhere[factor]: factor for factor in divisors if there[factor] == 0}
            if len(terms) < 2 or not vanishing:
                continue
            counts = [Counter(anywhere[f] for f in term.below if there[f] == 0) for term in terms]
            common = Counter({key: max(count[key] for count in counts) for key in vanishing})
            multiplier = product([vanishing[key] for key in common.elements()])
            cleared = total(
                Quotient(
                    term.above + [vanishing[key] for key in (common - count).elements()],
                    [factor for factor in term.below if there[factor] != 0],
                ).built()
                for term, count in zip(terms, counts, strict=True)
            )
            above.append(multiplier)
            # With two of them at zero the sum is still infinite, and the quotient zero.
            both = equal(cleared, 0.0) & equal(multiplier, 0.0)
            below[i] = where(both, 1.0, cleared) if len(vanishing) > 1 else cleared
        return Quotient(above, below) if len(above) > len(quotient.above) else None


def _each_in_turn(quotient: Quotient, *changes: Callable[[Quotient], Quotient | None]) -> Quotient:
    for change in changes:
        quotient = change(quotient) or quotient
    return quotient


def _is_steep_on_both_sides(quotient: Quotient) -> bool:
    """Then a factor above the line was used up."""
    better = balanced(quotient) if quotient.above and quotient.below else None
    return better is not None and not set(quotient.above) <= set(better.above)


def _cancelled(quotient: Quotient, order: int = _HIGHEST_ORDER) -> Quotient | None:
    """Without the zeros that its two sides share. A plain fraction is left as it was written."""
    for (i, top), (j, bottom) in pairs(enumerate(quotient.above), enumerate(quotient.below)):
        is_written = order == _HIGHEST_ORDER
        if is_written and is_plain(top) and is_plain(bottom):
            continue
        if top.value is None and bottom.value is None and (slopes := without_common_zero(top, bottom)):
            upper, lower = map(factors_of, slopes)
            above = quotient.above[:i] + quotient.above[i + 1 :] + upper.above + lower.below
            below = quotient.below[:j] + quotient.below[j + 1 :] + upper.below + lower.above
            reduced = Quotient(above, below)
            return (_cancelled(reduced, order - 1) if order > 1 else None) or reduced
    return None
