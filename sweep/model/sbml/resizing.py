"""What an event does to concentrations. A compartment that changes size in no time keeps its amounts."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from sweep.model.definition import sorted_by_need
from sweep.model.faults import Fault
from sweep.model.sbml.contents import out_of_scope
from sweep.model.sbml.mathml import Writer
from sweep.model.sbml.names import Names, with_words_replaced, words_in
from sweep.model.terms import Binding, Term


class Resizing(NamedTuple):
    """All go by the model's names. `homes` has the compartment of each concentration that no rule assigns.

    Those in `amounts` are held as that amount. `definitions` gains the sizes that rules have after an event.
    """

    homes: Mapping[str, str]
    amounts: Mapping[str, str]
    definitions: dict[str, str]
    behind: Callable[[str], set[str]]
    names: Names
    writer: Writer

    def as_held(self, values: Mapping[str, Term]) -> dict[str, Term]:
        """What an event assigns, with an amount for each concentration that is held as one."""
        return {
            self.amounts.get(name, name): self._amount(name, value) if name in self.amounts else value
            for name, value in values.items()
        }

    def changes(self, values: Mapping[str, Term], place: str) -> dict[str, Term]:
        """The new states, for an event that assigns `values`. It sets a concentration at the old size."""
        changes = dict(values)
        after = dict(changes)
        for name in self._affected(set(changes), place):
            if name in self.definitions:
                after[name] = self._redefined(name, after)
            else:
                amount = self._amount(name, values.get(name, Term(name)))
                after[name] = changes[name] = self.writer.joined(amount, " / ", after[self.homes[name]])
        return changes

    def _amount(self, name: str, concentration: Term) -> Term:
        size = Term(self.homes[name])
        return size if concentration.text == "1" else self.writer.joined(concentration, " * ", size)

    def _affected(self, assigned: set[str], place: str) -> list[str]:
        """The concentrations that are rescaled and the definitions on the way, each after its inputs.

        One compartment's rule may use a concentration in another.
        """
        held = {name: home for name, home in self.homes.items() if name not in self.amounts}
        inputs = {home: self.behind(home) for home in dict.fromkeys(held.values())}
        changed, diluted = set(assigned), dict[str, str]()
        while more := {k: home for k, home in held.items() if k not in diluted and inputs[home] & changed}:
            diluted |= more
            changed |= more.keys()
        needed = set[str]().union(*(inputs[home] for home in diluted.values()))
        needs = {name: [home] for name, home in diluted.items()} | {
            name: words_in(text)
            for name, text in self.definitions.items()
            if name in needed and self.behind(text) & changed
        }
        try:
            return [name for name in sorted_by_need(needs, "sizes") if name in needs]
        except Fault:
            mend = "Give its size in terms of amounts, with hasOnlySubstanceUnits."
            raise out_of_scope(
                place, "a compartment whose size depends on its own concentrations", mend
            ) from None

    def _redefined(self, name: str, after: Mapping[str, Term]) -> Term:
        texts = {old: new.at(Binding.ATOM) for old, new in after.items()}
        self.definitions[fresh := self.names.fresh(f"{name}_after")] = with_words_replaced(
            self.definitions[name], texts
        )
        return Term(fresh)
