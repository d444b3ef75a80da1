"""From an SBML file to a `Model`."""

from pathlib import Path

from sweep.errors import InputError
from sweep.files.decoding import decode, read_bytes
from sweep.model.definition import InferredNonnegative, Model, with_nonnegative
from sweep.model.faults import Fault
from sweep.model.populations import cannot_go_negative
from sweep.model.sbml.contents import Contents
from sweep.model.sbml.screening import Screened, screened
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
    except Fault as fault:
        raise InputError(_located(fault, contents, translation)) from None
    if translation.has_only_species and cannot_go_negative(model):
        model = with_nonnegative(model, True, InferredNonnegative)
    return model, {translation.names.of_ids.get(name, name): title for name, title in contents.titles.items()}


def _contents(file: Screened) -> Contents:
    try:
        from sweep.model.sbml.reading import contents_of
    except ImportError as error:
        if "libsbml" not in str(error):
            raise
        raise InputError(
            "Reading SBML needs python-libsbml. Install it with: pip install '.[sbml]'"
        ) from None
    return contents_of(file)


def _located(fault: Fault, contents: Contents, translation: Translation) -> str:
    """With the line of a fault that only the whole model shows."""
    subject = fault.subject
    ids = [own for name in subject.names if (own := translation.id_of(name))]
    if subject.event is not None:
        event = translation.sources[subject.event]
        # A concentration that it does not assign has changed with its compartment.
        assigned = (event.assignments[own] for own in (*ids, *event.assignments) if own in event.assignments)
        return (next(assigned) if subject.names else event.trigger).place + fault.complaint
    for own in ids:
        start = contents.initial_assignments.get(own) if subject.is_default else None
        reaction = contents.reactions.get(own)
        if formula := start or contents.rule_for(own) or (reaction and reaction.rate):
            return f"{formula.line}: {fault}"
    return str(fault)
