"""From the contents of an SBML file to the fields of a `Model`."""

import math
import warnings
from collections import defaultdict
from typing import Any, NamedTuple

from sweep.errors import InputError
from sweep.files.decoding import shown
from sweep.model.sbml.contents import Contents, Event, Formula, Math, Reaction
from sweep.model.sbml.events import Translated, as_events
from sweep.model.sbml.instants import clauses_of, combined, instants_of
from sweep.model.sbml.mathml import Writer
from sweep.model.sbml.names import Names, words_in
from sweep.model.sbml.resizing import Resizing
from sweep.model.terms import Binding, Term, conditional, joined, number

_ZERO, _NEVER = Term("0"), Term("-1")
# A parameter must be finite, so these are definitions.
_NOT_FINITE = ("Infinity", "-Infinity", "NaN")
_MIRRORED = {"geq": "leq", "gt": "lt", "eq": "eq"}


class _Threshold(NamedTuple):
    """What `op` compares the time with. It `is_ahead` if it is a number above zero."""

    op: str
    time: Term
    is_ahead: bool

    def firing(self, event: Event) -> Term:
        """A time before the start is never."""
        if self.is_ahead:
            return self.time
        if event.may_fire_at_start:
            return self.time if self.op == "eq" else Term(f"max({self.time.text}, 0)")
        is_ahead = joined(self.time, " >= " if self.op in ("gt", "lt") else " > ", _ZERO)
        return conditional(self.time, is_ahead, _NEVER)


class Translation:
    """A quantity is a definition if a rule assigns it, a state if anything changes it, or else a parameter.

    Where a rule keeps resizing a compartment, what lasts is a species' amount. That is then the state or the
    parameter, and the concentration is a definition.
    """

    def __init__(self, contents: Contents, file: str) -> None:
        self._contents, self._file = contents, file
        self.names = Names([*contents.quantities, *contents.reactions])
        self._definitions, self._parameters = dict[str, str](), dict[str, float | str | None]()
        self._derivatives, self._amounts = dict[str, str](), dict[str, str]()
        self._writer = Writer(self.names, contents.functions, self._definitions, self._rate_of)
        # For each of the model's events, the one that it came from.
        self.sources: list[Event] = []
        self.has_only_species = False
        self._flows = defaultdict[str, list[tuple[bool, Term]]](list)
        self._changed = {*contents.rate_rules, *(name for e in contents.events for name in e.assignments)}

    def fields(self) -> dict[str, Any]:
        contents = self._contents
        for name, rule in contents.assignment_rules.items():
            self._definitions[self._name(name)] = self._writer.written(rule).text
        for name, reaction in contents.reactions.items():
            self._add_reaction(name, reaction)
        self._warn_of_missing_rates()
        self._warn_of_missing_starts()
        self._changed |= self._flows.keys()
        self._follow_compartments()
        free = [name for name in contents.quantities if name not in contents.assignment_rules]
        states = {self._holder(name): name for name in free if name in self._changed}
        self.has_only_species = bool(states) and all(contents.quantities[k].species for k in states.values())
        equations = {state: self._equation(name).text for state, name in states.items()}
        starts = {self._holder(name): self._start(name) for name in free}
        translated = [own for event in contents.events for own in self._events(event, {*states, "t"})]
        self._define_derivatives(equations)
        pairs = as_events(translated, self._behind, {*states, "t"}, self._at_start, self._resizing())
        self.sources, events = [source for source, _ in pairs], [event for _, event in pairs]
        initial = {state: starts.pop(state) for state in states}
        if not states:
            # A model needs a state, even if its rules say everything.
            equations, initial = {(clock := self.names.fresh("clock")): "1"}, {clock: 0.0}
            warnings.warn(
                f"{self._file} has no rates, so its only state is {clock!r}, the time. That grows, whatever "
                "its rules do. Name those as outputs of 'trajectory' or 'extremes', and not of 'fate'.",
                stacklevel=4,
            )
        parameters = starts | self._parameters
        for name in [name for name, value in parameters.items() if value in _NOT_FINITE]:
            self._definitions[name] = str(parameters.pop(name))
        fields = {
            "equations": equations,
            "definitions": self._definitions,
            "initial": initial,
            "events": events,
            "fixed": {
                self._name(name): f"its compartment keeps changing size, so what you can give is {amount}"
                for name, amount in self._amounts.items()
            },
        }
        return fields | {"parameters": self._needed(parameters, fields)}

    def id_of(self, name: str) -> str | None:
        """Of one of the model's names, unless the translation made it up."""
        return next((own for own in self.names.of_ids if name in (self._name(own), self._holder(own))), None)

    def _name(self, name: str) -> str:
        return self.names.of_ids[name]

    def _term(self, name: str) -> Term:
        return Term(self._name(name))

    def _holder(self, name: str) -> str:
        return self._amounts.get(name) or self._name(name)

    def _times(self, a: Term, b: Term) -> Term:
        return b if a.text == "1" else self._writer.joined(a, " * ", b)

    def _over(self, a: Term, b: Term) -> Term:
        return a if a == _ZERO else self._writer.joined(a, " / ", b)

    def _behind(self, text: str) -> set[str]:
        found, waiting = set[str](), words_in(text)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += words_in(self._definitions.get(name, ""))
        return found

    def _at_start(self, term: Term) -> Term:
        self._parameters[name := self.names.fresh("at_start")] = term.text
        return Term(name)

    def _add_reaction(self, name: str, reaction: Reaction) -> None:
        local = {own: Term(self.names.fresh(f"{name}_{own}")) for own in reaction.local_parameters}
        self._parameters |= {local[own].text: _default(x) for own, x in reaction.local_parameters.items()}
        rate = self._writer.written(reaction.rate, local) if reaction.rate else _ZERO
        self._definitions[self._name(name)] = rate.text
        for species, is_product, stoichiometry in reaction.participants if reaction.rate else ():
            quantity = self._contents.quantities[species]
            if quantity.species and quantity.species.is_boundary:
                continue
            if quantity.is_constant or self._contents.rule_for(species):
                raise InputError(
                    f"line {reaction.line}: The reaction {shown(name)} changes {shown(species)}, which is "
                    f'constant or has a rule. Give that species boundaryCondition="true".'
                )
            flow = self._times(self._writer.written(stoichiometry), self._term(name))
            self._flows[species].append((is_product, flow))

    def _warn_of_missing_rates(self) -> None:
        reactions = self._contents.reactions
        if lacking := [name for name, reaction in reactions.items() if not reaction.rate]:
            first = f"line {reactions[lacking[0]].line}: The reaction {shown(lacking[0])} has no kinetic law"
            if len(lacking) == len(reactions) > 1 and not self._changed:
                raise InputError(f"{first}, and nor has any other. Give a kinetic model, and not a network.")
            others = f", and nor have {len(lacking) - 1} more" * (len(lacking) > 1)
            warnings.warn(f"{self._file}, {first}{others}. Such a rate is taken as 0.", stacklevel=5)

    def _warn_of_missing_starts(self) -> None:
        contents = self._contents
        assigned = contents.initial_assignments | contents.assignment_rules
        unset = (k for k, own in contents.quantities.items() if own.species and own.value is None)
        if lacking := [name for name in unset if name not in assigned]:
            warnings.warn(
                f"{self._file} gives no initial value to {shown(lacking)}, so 0 is taken.", stacklevel=5
            )

    def _homes(self) -> dict[str, str]:
        """The compartment of each concentration that no rule assigns."""
        return {
            name: species.compartment
            for name, (_, _, species) in self._contents.quantities.items()
            if species and not species.means_amount and name not in self._contents.assignment_rules
        }

    def _follow_compartments(self) -> None:
        """A concentration changes with its compartment's size, even if nothing else changes it."""
        contents, homes = self._contents, self._homes()
        self._changed |= {name for name, home in homes.items() if home in self._changed}
        moving = {"t", *map(self._name, self._changed), *self._derivatives.values()}
        ruled = [home for home in contents.compartments if home in contents.assignment_rules]
        waiting = {name: home for name, home in homes.items() if name not in contents.rate_rules}
        while resized := [home for home in ruled if self._behind(self._name(home)) & moving]:
            ruled = [home for home in ruled if home not in resized]
            for name in (name for name, home in waiting.items() if home in resized):
                self._amounts[name] = self.names.fresh(f"{name}_amount")
                concentration = self._over(Term(self._amounts[name]), self._term(waiting[name]))
                self._definitions[self._name(name)] = concentration.text

    def _equation(self, name: str) -> Term:
        if name in self._contents.rate_rules:
            return self._writer.written(self._contents.rate_rules[name])
        species, change = self._contents.quantities[name].species, _ZERO
        for is_product, flow in self._flows.get(name, ()):
            change = self._added(change, is_product, flow)
        if species and species.conversion_factor and change != _ZERO:
            change = self._times(self._term(species.conversion_factor), change)
        if not species or species.means_amount or name in self._amounts:
            return change
        if species.compartment in self._contents.rate_rules:
            dilution = self._times(self._term(name), self._rate_of(self._name(species.compartment)))
            change = self._added(change, False, dilution)
        return self._over(change, self._term(species.compartment))

    def _added(self, total: Term, is_gain: bool, term: Term) -> Term:
        if total == _ZERO:
            return term if is_gain else Term(f"-{term.at(Binding.PRODUCT)}", Binding.SUM)
        return self._writer.joined(total, " + " if is_gain else " - ", term)

    def _start(self, name: str) -> float | str | None:
        quantity, assignment = self._contents.quantities[name], self._contents.initial_assignments.get(name)
        if assignment is None and quantity.value is None:
            # Models with no geometry often leave the size out.
            return 1.0 if name in self._contents.compartments else 0.0 if quantity.species else None
        value = self._writer.written(assignment) if assignment else number(quantity.value or 0.0)
        if (species := quantity.species) and value != _ZERO:
            is_amount = species.means_amount if assignment else species.given_as_amount
            if is_amount != (species.means_amount or name in self._amounts):
                value = (self._over if is_amount else self._times)(value, self._term(species.compartment))
        try:
            return _default(float(value.text)) if not words_in(value.text) else value.text
        except ValueError:
            return value.text

    def _needed(self, parameters: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
        """One with no value would have to be given, so it is left out unless something uses it."""
        used = set(words_in(repr([*parameters.values(), *fields.values()])))
        return {name: value for name, value in parameters.items() if value is not None or name in used}

    def _rate_of(self, name: str) -> Term:
        if name not in self._derivatives:
            self._derivatives[name] = self.names.fresh(f"rate_of_{name}" if name.isidentifier() else "rate")
        return Term(self._derivatives[name])

    def _define_derivatives(self, equations: dict[str, str]) -> None:
        for name, derivative in self._derivatives.items():
            if name in self._definitions or not name.isidentifier():
                raise InputError(
                    f"The model takes rateOf({shown(name)}), which a rule or a formula gives. SBML does not "
                    "allow that: write its derivative out."
                )
            self._definitions[derivative] = equations.get(name, "0")
            if name in equations:
                equations[name] = derivative

    def _events(self, event: Event, moving: set[str]) -> list[Translated]:
        values = {self._name(k): self._writer.written(formula) for k, formula in event.assignments.items()}
        whole = Translated(event, self._writer.written(event.trigger), values)
        if threshold := self._threshold(event.trigger, moving):
            return [whole._replace(time=threshold.firing(event))]
        return self._at_instants(whole, moving) or [whole]

    def _resizing(self) -> Resizing:
        homes = {self._name(name): self._name(home) for name, home in self._homes().items()}
        amounts = {self._name(name): amount for name, amount in self._amounts.items()}
        return Resizing(homes, amounts, self._definitions, self._behind, self.names, self._writer)

    def _threshold(self, condition: Formula, moving: set[str]) -> _Threshold | None:
        """Of `time >= T`, `T < time`, `time == T` and the like, where T stays the same."""
        op, args, *_ = condition.math
        sides = [self._writer.written(Formula(own, condition.place)) for own in args if len(args) == 2]
        clocks = [k for k, side in enumerate(sides) if self._definitions.get(side.text, side.text) == "t"]
        if len(clocks) != 1 or op not in (_MIRRORED.values() if clocks[0] else _MIRRORED):
            return None
        time = sides[1 - clocks[0]]
        return None if self._moves(time, moving) else _Threshold(op, time, args[1 - clocks[0]].value > 0)

    def _moves(self, term: Term, moving: set[str]) -> bool:
        return not self._behind(term.text).isdisjoint((*moving, *self._derivatives.values()))

    def _at_instants(self, whole: Translated, moving: set[str]) -> list[Translated]:
        """One for each of its times, if the trigger holds at nothing but those."""
        trigger, parts = whole.source.trigger, []
        thresholds: dict[Math, _Threshold] = {
            own: found
            for own in clauses_of(trigger.math)
            if own.op == "eq" and (found := self._threshold(Formula(own, trigger.place), moving))
        }
        times = {own: found.time for own, found in thresholds.items()}
        for equality, is_new, holds in instants_of(trigger, times, self._writer):
            proviso = holds if isinstance(holds, Term) and self._moves(holds, moving) else None
            counts = is_new if proviso else combined("and", [is_new, holds], self._writer)
            time = thresholds[equality].firing(whole.source)
            time = conditional(time, counts, _NEVER) if isinstance(counts, Term) else time
            parts.append(whole._replace(time=time, proviso=proviso))
        return parts


def _default(value: float | None) -> float | str | None:
    return value if value is None or math.isfinite(value) else number(value).text
