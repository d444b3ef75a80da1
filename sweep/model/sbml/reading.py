"""From libsbml's objects to plain `Contents`. What is invalid or out of scope is refused here."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import libsbml

from sweep.errors import InputError, suggest
from sweep.files.decoding import shown
from sweep.model.sbml.contents import (
    Annotation,
    Contents,
    Event,
    Formula,
    Function,
    Math,
    Participant,
    Quantity,
    Reaction,
    Species,
    out_of_scope,
)
from sweep.model.sbml.screening import Screened
from sweep.model.sbml.stand_ins import as_meant
from sweep.model.sbml.trees import tree_of

_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_PACKAGE_MENDS = {"comp": "Flatten it first, with libsbml or the tool that made it."}
_DIAGRAMS = ("layout", "render", "groups")
_LONGEST_CAUSE = 300


def contents_of(file: Screened) -> Contents:
    document = libsbml.readSBMLFromString(file.text)
    _check_packages(document)
    _check_errors(document)
    if document.getModel() is None:
        raise InputError(f"line {document.getLine()}: The file has no model element. Save the model again.")
    return _Reader(document.getModel(), file.stand_ins).contents


def _check_packages(document: Any) -> None:
    spaces, place = document.getNamespaces(), f"line {document.getLine()}: The model"
    for uri in map(spaces.getURI, range(spaces.getLength())) if spaces and document.getLevel() > 2 else ():
        name = found[1] if (found := _PACKAGE.fullmatch(uri)) else uri
        if document.getPackageRequired(uri) and not uri.endswith("/core"):
            mend = _PACKAGE_MENDS.get(name, "Save it as core SBML.")
            raise out_of_scope(place, f"the required package {shown(name)}", mend)


def _check_errors(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not _is_harmless(error):
            # The last line of libsbml's message is the one about this file.
            detail = re.sub(r"\s+", " ", error.getMessage().strip().rpartition("\n")[2]).strip()
            cause = "".join(filter(str.isprintable, detail[:_LONGEST_CAUSE])).rstrip(".")
            raise InputError(
                f"line {error.getLine()}: This is not valid SBML ({error.getShortMessage().rstrip('.')}). "
                f"{cause}. Correct it, or save the model again."
            )


def _is_harmless(error: Any) -> bool:
    """Slips in a diagram or a label, or an empty list, leave the mathematics whole."""
    is_diagram = error.getPackage() in _DIAGRAMS or any(
        f"package '{p}" in error.getMessage() for p in _DIAGRAMS
    )
    return is_diagram or error.getErrorId() in (
        libsbml.InvalidSBOTermSyntax,
        libsbml.InvalidMetaidSyntax,
        libsbml.InvalidUnitIdSyntax,
        libsbml.EmptyListElement,
        libsbml.EmptyListInReaction,
        libsbml.EmptyListInKineticLaw,
        libsbml.EmptyListOfUnits,
    )


def _place(element: Any, what: str) -> str:
    return f"line {element.getLine()}: {what}"


def _formula(element: Any, what: str) -> Formula | None:
    """From level 3 version 2 on, the mathematics may be left out, and the element then has no effect."""
    if element is None or not element.isSetMath():
        return None
    return Formula(tree_of(element.getMath(), place := _place(element, what)), place)


def _value(parameter: Any) -> float | None:
    return parameter.getValue() if parameter.isSetValue() else None


class _Reader:
    def __init__(self, model: Any, stand_ins: Mapping[str, Annotation]) -> None:
        self._model, self._lines = model, dict[str, int]()
        self.contents = Contents(model.getName() or model.getId())
        for function in model.getListOfFunctionDefinitions():
            self._read_function(function, stand_ins.get(function.getId()))
        for compartment in model.getListOfCompartments():
            is_sized = compartment.isSetSize() or model.getLevel() == 1
            self._add_quantity(compartment, compartment.getSize() if is_sized else None)
            self.contents.compartments.add(compartment.getId())
        for parameter in model.getListOfParameters():
            self._add_quantity(parameter, _value(parameter))
        for species in model.getListOfSpecies():
            self._read_species(species)
        for reaction in model.getListOfReactions():
            self._read_reaction(reaction)
        for rule in model.getListOfRules():
            self._read_rule(rule)
        for assignment in model.getListOfInitialAssignments():
            name = assignment.getSymbol()
            self._assign(self.contents.initial_assignments, name, assignment, "initial assignment")
        for number, event in enumerate(model.getListOfEvents(), 1):
            self._read_event(event, f"event {shown(event.getId()) if event.isSetId() else number}")

    def _declare(self, element: Any) -> str:
        name: str = element.getId()
        if not _ID.fullmatch(name):
            raise InputError(_place(element, f"{shown(name)} is no SBML id. Use letters, digits and _."))
        if name in self._lines:
            raise InputError(
                _place(element, f"{shown(name)} is also on line {self._lines[name]}. Rename one.")
            )
        self._lines[name] = element.getLine()
        if element.getName() not in ("", name):
            self.contents.titles[name] = element.getName()
        return name

    def _known(self, element: Any, name: str, kind: str, among: Iterable[str]) -> str:
        if name not in among:
            raise InputError(_place(element, f"{shown(name)} is no {kind}. {suggest(name, among)}"))
        return name

    def _add_quantity(self, element: Any, value: float | None, species: Species | None = None) -> None:
        # Level 1 has no such attribute.
        is_constant = element.getConstant() and element.getLevel() > 1
        quantity = Quantity(value, is_constant, species)
        self.contents.quantities[self._declare(element)] = quantity

    def _read_function(self, element: Any, annotation: Annotation | None) -> None:
        name = self._declare(element)
        if formula := _formula(element, f"The function {shown(name)}"):
            if formula.math.op != "lambda" or not formula.math.args:
                raise InputError(f"{formula.place} is no lambda with a body. Give it one.")
            *arguments, body = formula.math.args
            written = Function(tuple(own.name for own in arguments), body)
            self.contents.functions[name] = as_meant(name, written, annotation)

    def _read_species(self, element: Any) -> None:
        home = self._known(element, element.getCompartment(), "compartment", self.contents.compartments)
        is_point = element.getLevel() == 2 and self._model.getCompartment(home).getSpatialDimensions() == 0
        factor = element.getConversionFactor() or self._model.getConversionFactor()
        species = Species(
            home,
            means_amount=element.getHasOnlySubstanceUnits() or is_point,
            given_as_amount=element.isSetInitialAmount(),
            is_boundary=element.getBoundaryCondition(),
            conversion_factor=factor and self._known(element, factor, "parameter", self.contents.quantities),
        )
        value = element.getInitialConcentration() if element.isSetInitialConcentration() else None
        self._add_quantity(element, element.getInitialAmount() if species.given_as_amount else value, species)

    def _read_reaction(self, element: Any) -> None:
        name, law = self._declare(element), element.getKineticLaw()
        if element.getFast():
            mend = "Give it an ordinary, large rate, which the stiff method takes."
            raise out_of_scope(_place(element, f"The reaction {shown(name)}"), "a fast reaction", mend)
        own = map(law.getParameter, range(law.getNumParameters())) if law else ()
        sides = (element.getListOfReactants(), False), (element.getListOfProducts(), True)
        self.contents.reactions[name] = Reaction(
            element.getLine(),
            _formula(law, f"The rate of {shown(name)}"),
            {parameter.getId(): _value(parameter) for parameter in own if _ID.fullmatch(parameter.getId())},
            tuple(self._participant(part, is_product) for parts, is_product in sides for part in parts),
        )

    def _participant(self, element: Any, is_product: bool) -> Participant:
        name, what = element.getSpecies(), "The stoichiometry"
        if name not in self.contents.quantities or not self.contents.quantities[name].species:
            self._known(element, name, "species", [s.getId() for s in self._model.getListOfSpecies()])
        value = element.getStoichiometry() / element.getDenominator()
        is_given = element.getLevel() < 3 or element.isSetStoichiometry()
        if element.getLevel() > 2 and element.isSetId():
            self._add_quantity(element, value if is_given else None)
            math = Math("name", name=element.getId())
        elif is_given:
            math = Math("number", value=value)
        else:
            raise InputError(_place(element, f"{what} of {shown(name)} is not given. Give one."))
        stoichiometry = _formula(element.getStoichiometryMath(), what) or Formula(math, _place(element, what))
        return Participant(name, is_product, stoichiometry)

    def _read_rule(self, element: Any) -> None:
        if element.isAlgebraic() and element.isSetMath():
            mend = "Solve it for its variable, and give that as an assignment rule."
            raise out_of_scope(_place(element, "The model"), "an algebraic rule", mend)
        rules = self.contents.rate_rules if element.isRate() else self.contents.assignment_rules
        self._assign(rules, element.getVariable(), element, "rule")

    def _assign(self, table: dict[str, Formula], name: str, element: Any, kind: str) -> None:
        if not (formula := _formula(element, f"The {kind} for {shown(name)}")):
            return
        contents = self.contents
        self._known(element, name, "species, parameter or compartment", contents.quantities)
        earlier = [table, contents.assignment_rules, *[contents.rate_rules] * (kind == "rule")]
        for other in (rules[name] for rules in earlier if name in rules):
            raise InputError(f"{formula.place} clashes with that on {other.line}. Remove one.")
        if table is not contents.initial_assignments and contents.quantities[name].is_constant:
            raise InputError(f'{formula.place} changes a constant. Give {name} constant="false".')
        table[name] = formula

    def _read_event(self, element: Any, name: str) -> None:
        place, trigger = _place(element, f"The {name}"), element.getTrigger()
        if (delay := _formula(element.getDelay(), "The delay")) and delay.math != Math("number"):
            raise out_of_scope(
                place, "an event with a delay", "If it is timed, add the delay to its trigger."
            )
        if _formula(element.getPriority(), "The priority"):
            raise out_of_scope(place, "an event with a priority", "Remove it, if no two events coincide.")
        assignments: dict[str, Formula] = {}
        for own in element.getListOfEventAssignments():
            self._assign(assignments, own.getVariable(), own, "event assignment")
        if assignments and (condition := _formula(trigger, f"The trigger of {name}")):
            flags = (
                not trigger.getInitialValue(),
                trigger.getPersistent(),
                element.getUseValuesFromTriggerTime(),
            )
            self.contents.events.append(Event(condition, assignments, *flags))
