"""The few `@` options that change what a model means."""

from collections.abc import Iterable

from sweep.files.decoding import shown
from sweep.model.xppaut.declarations import OdeFile
from sweep.model.xppaut.lines import Line
from sweep.model.xppaut.value_lists import SIGNED, pairs_in

# XPPAUT knows a method by its first character. All but `discrete` integrate a flow.
_METHODS = tuple("demragvbqsc582y")


def read_options(ode: OdeFile, line: Line) -> None:
    options = [(_key(name), value) for name, _, value in pairs_in(line.text[1:])]
    for key, value in options:
        if key == "meth" and not value.lower().startswith(_METHODS):
            ode.notes.add(
                line.place, f"XPPAUT has no method {shown(value)}, and skips it. For a map, give discrete."
            )
            continue
        if key == "dt" and SIGNED.fullmatch(value) and float(value) < 0:
            ode.notes.add(line.place, "With this dt, XPPAUT runs backwards in time. Here time runs forwards.")
        if key == "fold":
            ode.folds[value] = line.place
        ode.options[key] = line.place, value
    for key, value in sorted(_telling(options) ^ _telling(_as_xppaut_reads(line))):
        here, there = ("obeyed", "skips") if (key, value) in options else ("skipped", "obeys")
        ode.notes.add(
            line.place,
            f"XPPAUT {there} {shown(f'{key}={value}')}, which is {here} here. For both to agree, write "
            "@ name=value at the very start of a line, with no other spaces and no comment.",
        )


def _key(name: str) -> str:
    return "meth" if name.lower().startswith("meth") else name.lower()


def _as_xppaut_reads(line: Line) -> list[tuple[str, str]]:
    """It drops the first word, whatever follows the @ in it, and knows no comment."""
    words = [] if line.is_indented else f"{line.text} #{line.comment}".replace(",", " ").split(" ")[1:]
    return [(_key(name), value.strip()) for name, _, value in (word.partition("=") for word in words)]


def _telling(options: Iterable[tuple[str, str]]) -> set[tuple[str, str]]:
    """Those that differ from XPPAUT's defaults in more than how a flow is integrated."""
    return {
        (key, value)
        for key, value in options
        if (key == "meth" and value.lower().startswith("d"))
        or (key in ("t0", "fold", "tor_per") and value.strip("0."))
    }
