"""The error for bad input, and help in wording it."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 20

NO_DEVICE_KEY = "The device is no part of a sweep. Leave it out, and run with --device gpu."


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause and the mend."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known name, or else lists them."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    closest = difflib.get_close_matches(name.casefold()[:100], folded, n=1)
    if closest:
        return f"Did you mean {folded[closest[0]]!r}?"
    more = ", ..." if len(choices) > _MOST_LISTED else ""
    return f"Choose from: {', '.join(choices[:_MOST_LISTED])}{more}." if choices else ""
