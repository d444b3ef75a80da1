"""Numbers and lists of them, as on a line of `par` or `init`. XPPAUT works out no formula there."""

import math
import re
from collections.abc import Iterator

from sweep.errors import InputError
from sweep.files.decoding import shown
from sweep.model.notation import NUMBER
from sweep.model.xppaut.lines import Notes

SIGNED = re.compile(rf"[-+]?{NUMBER}")


def pairs_in(text: str) -> Iterator[tuple[str, str, str]]:
    """Each name, with its equals sign and value if it has them."""
    tight = "=".join(part.strip() for part in text.split("="))
    return (item.partition("=") for item in tight.replace(",", " ").split())


def leading_number(name: str, text: str, place: str, notes: Notes) -> float:
    """XPPAUT reads as far as the text is a number, and takes 0 if it does not begin as one."""
    if re.match(r"[-+]?(0x[\da-f]|inf(inity)?$|nan$)", text, re.IGNORECASE):
        raise InputError(f"{name[:80]} is {shown(text)}. Give a plain number, in decimals.")
    found = SIGNED.match(text)
    value = _finite(name, found[0]) if found else 0.0
    if not found or text[found.end() :].strip(";"):
        notes.add(
            place,
            f"XPPAUT takes only a plain number for {name[:80]}, so {shown(text)} is read as {value:g}. "
            "Give the number that you mean.",
        )
    return value


def start_value(name: str, text: str, place: str, notes: Notes) -> float:
    """Of x(0)=text. To XPPAUT a formula there is the history of a delay, and only a first factor counts."""
    if SIGNED.fullmatch(text.strip()):
        return _finite(f"{name}(0)", text)
    first = re.match(rf"{NUMBER}(?=[-+*/^,)|&<>=])", "".join(text.split())) or re.match(f"-{NUMBER}", text)
    value = _finite(f"{name}(0)", first[0]) if first else 0.0
    notes.add(
        place,
        f"XPPAUT takes only a plain number for {name[:80]}(0), so {shown(text.strip())} is read as "
        f"{value:g}, whatever the parameters are. Give a number, or give {name[:80]} a formula in values.",
    )
    return value


def _finite(name: str, text: str) -> float:
    if math.isinf(value := float(text)):
        raise InputError(f"{name[:80]} is {shown(text)}, which is too large. Keep it below 1e308.")
    return value
