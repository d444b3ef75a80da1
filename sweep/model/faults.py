"""A fault in one part of a model, which the reader of another format can trace to a line of its file."""

from typing import NamedTuple

from sweep.errors import InputError


class Subject(NamedTuple):
    """`words` start the message, as "The equation for x" does. `event` is a place in the model's events.

    `names` are those whose formulas, or defaults, are at fault. In an event, they are what it sets.
    """

    words: str
    names: tuple[str, ...] = ()
    event: int | None = None
    is_default: bool = False

    def fault(self, complaint: str) -> "Fault":
        error = Fault(self.words + complaint)
        error.subject, error.complaint = self, complaint
        return error


class Fault(InputError):
    subject: Subject
    complaint: str
