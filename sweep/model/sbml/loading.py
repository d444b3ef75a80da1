"""From an SBML file to a `Model`."""

import dataclasses
import re
from pathlib import Path

from sweep.errors import InputError
from sweep.files.text import decode, read_bytes
from sweep.model.definition import Model
from sweep.model.sbml.contents import Contents
from sweep.model.sbml.screening import screened
from sweep.model.sbml.signs import cannot_go_negative
from sweep.model.sbml.translation import Translation

# Most of a curated file is annotation.
_MOST_BYTES = 64 * 2**20


def read_sbml(path: Path) -> tuple[Model, dict[str, str]]:
    """With what the file calls each of the model's names, where that is not its id."""
    contents = _contents(screened(decode(read_bytes(path, _MOST_BYTES), path.name)))
    translation = Translation(contents, path.name)
    fields = translation.fields()
    try:
        model = Model("flow", **fields, name=path.stem, description=contents.title)
    except InputError as error:
        raise InputError(_located(str(error), contents, translation)) from None
    if translation.has_only_species and cannot_go_negative(model):
        model = dataclasses.replace(model, nonnegative=True)
    return model, {translation.names.of_ids.get(name, name): title for name, title in contents.titles.items()}


def _contents(text: str) -> Contents:
    try:
        from sweep.model.sbml.reading import contents_of
    except ImportError as error:
        if "libsbml" not in str(error):
            raise
        raise InputError(
            "Reading SBML needs python-libsbml. Install it with: pip install 'ecosweep[sbml]'"
        ) from None
    return contents_of(text)


def _located(message: str, contents: Contents, translation: Translation) -> str:
    """With the line of a fault that only the whole model shows. Its message begins with what it is about."""
    if event := re.match(r"Event (\d+)'s (when)?", message):
        place = translation.sources[int(event[1]) - 1].trigger.place
        rest = message[event.end() :].replace(", or at for a time", "")
        return f"{place}{rest}" if event[2] else f"{place.replace('The trigger of', 'In')}, the {rest}"
    subject = re.match(r"The (?:\w+ (?:for|of) |\w+ are circular: )([\w >-]+)", message)
    for name in re.findall(r"\w+", subject[1]) if subject else ():
        reaction = contents.reactions.get(name)
        formula = (
            contents.rule_for(name) or contents.initial_assignments.get(name) or (reaction and reaction.rate)
        )
        if formula:
            return f"{formula.place.partition(':')[0]}: {message}"
    return message
