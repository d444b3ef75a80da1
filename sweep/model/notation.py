"""Notation pasted from papers and word processors, turned into what one types."""

import itertools
import re
import unicodedata
from collections.abc import Iterable

from sweep.files.decoding import INVISIBLE, MINUS_SIGNS

NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
# Combining marks belong to the name, as in x̄.
NAME = r"[^\W\d][\w\u0300-\u036f]*+"

_SIGNS = str.maketrans(
    {
        **dict.fromkeys(MINUS_SIGNS, "-"),
        **dict.fromkeys(INVISIBLE, ""),
        **dict.fromkeys("×·⋅∙•∗✕⨯\N{INVISIBLE TIMES}", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("≤⩽", "<="),
        **dict.fromkeys("≥⩾", ">="),
        **{chr(ord(sign) + 0xFEE0): sign for sign in "()*+,./0123456789<=>^"},  # the full-width forms
        "≠": "!=",
        "ˆ": "^",
        "√": " sqrt ",
    }
)


def typed(text: str) -> str:
    """`text` with ASCII operators, and superscripts as powers. Names are left as they are."""
    if text.isascii():
        return text
    runs = itertools.groupby(text, _is_superscript)
    return "".join(_power("".join(run)) if raised else "".join(run) for raised, run in runs).translate(_SIGNS)


def is_name(text: str) -> bool:
    return bool(re.fullmatch(NAME, text)) and typed(text) == text and plain(text).isidentifier()


def plain(name: str) -> str:
    """What is left of a name without its typography: N₁ is N1, 𝑥 is x, and the micro sign is mu."""
    return unicodedata.normalize("NFKC", name)


def by_plain_form(names: Iterable[str]) -> dict[str, str]:
    """The names by their plain forms, leaving out any that share one."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(plain(name), []).append(name)
    return {form: group[0] for form, group in groups.items() if len(group) == 1}


def _is_superscript(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<super>")


def _power(superscript: str) -> str:
    return f"^({plain(superscript)})"
