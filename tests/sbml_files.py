"""Small SBML files, from formulas in libsbml's own notation."""

import libsbml


def math(formula):
    return (
        libsbml.writeMathMLToString(libsbml.parseL3Formula(str(formula))).partition("?>")[2].replace("\n", "")
    )


def _attributes(given):
    return "".join(
        f' {key}="{str(value).lower() if isinstance(value, bool) else value}"' for key, value in given.items()
    )


def compartment(name, size=1, constant=True):
    return "Compartments", f"<compartment{_attributes({'id': name, 'size': size, 'constant': constant})}/>"


def species(name, home="cell", **given):
    usual = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
    return "Species", f"<species{_attributes({'id': name, 'compartment': home, **usual, **given})}/>"


def parameter(name, /, value=None, constant=True, **given):
    given |= {} if value is None else {"value": value}
    return "Parameters", f"<parameter{_attributes({'id': name, 'constant': constant, **given})}/>"


def function(name, formula, element=None, definition=None):
    """With an `element`, it is annotated as COPASI does."""
    meaning = f'<{element} xmlns="http://sbml.org/annotations/{element}" definition="{definition}"/>'
    inside = f"<annotation>{meaning}</annotation>" * bool(element) + math(formula)
    return "FunctionDefinitions", f'<functionDefinition id="{name}">{inside}</functionDefinition>'


def start(name, formula):
    return "InitialAssignments", f'<initialAssignment symbol="{name}">{math(formula)}</initialAssignment>'


def rule(name, formula, kind="assignment"):
    return "Rules", f'<{kind}Rule variable="{name}">{math(formula)}</{kind}Rule>'


def changing(name, value, rate=None):
    """A parameter that a rate rule or an event changes."""
    return [parameter(name, value, constant=False), *([] if rate is None else [rule(name, rate, "rate")])]


def reaction(name, reactants, products, rate, local=None, **given):
    """Each side has species with their stoichiometries, or with (id, stoichiometry)."""

    def side(heading, parts):
        listed = (own if isinstance(own, tuple) else (None, own) for own in parts.values())
        references = ""
        for key, (own, count) in zip(parts, listed, strict=True):
            fields = {"species": key, "stoichiometry": count, "constant": True} | ({"id": own} if own else {})
            references += f"<speciesReference{_attributes(fields)}/>"
        return f"<listOf{heading}>{references}</listOf{heading}>" if parts else ""

    own = "".join(f'<localParameter id="{key}" value="{value}"/>' for key, value in (local or {}).items())
    own = f"<listOfLocalParameters>{own}</listOfLocalParameters>" if own else ""
    law = "" if rate is None else f"<kineticLaw>{math(rate)}{own}</kineticLaw>"
    heading = _attributes({"id": name, "reversible": False, "fast": False, **given})
    return (
        "Reactions",
        f"<reaction{heading}>{side('Reactants', reactants)}{side('Products', products)}{law}</reaction>",
    )


def event(trigger, changes, initial=True, persistent=True, trigger_values=True, more=""):
    flags = _attributes({"initialValue": initial, "persistent": persistent})
    listed = "".join(
        f'<eventAssignment variable="{k}">{math(v)}</eventAssignment>' for k, v in changes.items()
    )
    return "Events", (
        f"<event{_attributes({'useValuesFromTriggerTime': trigger_values})}>"
        f"<trigger{flags}>{math(trigger)}</trigger>"
        f"{more}<listOfEventAssignments>{listed}</listOfEventAssignments></event>"
    )


def document(*parts, version=1, header="", model=""):
    """Each part is on a line of its own."""
    lists = {}
    for heading, text in (own for part in parts for own in (part if isinstance(part, list) else [part])):
        lists.setdefault(heading, []).append(text.replace(' fast="false"', "") if version > 1 else text)
    body = "".join(f"<listOf{key}>\n" + "\n".join(own) + f"\n</listOf{key}>\n" for key, own in lists.items())
    space = f"http://www.sbml.org/sbml/level3/version{version}/core"
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="{space}" level="3" version="{version}"{header}>\n'
        f"<model{model}>\n{body}</model>\n</sbml>\n"
    )
