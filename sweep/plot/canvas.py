"""Axes, labels and legends. Users' names stay text: nothing here is read as mathtext or TeX."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.patches import Patch

from sweep.errors import InputError
from sweep.plot import palette

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 60
_FEWEST_ROWS = 6

Key = tuple[str, Artist]


def axes_or_new(ax: Axes | None) -> Axes:
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise InputError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, and other options by name.")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(6.4, 4.4), layout="constrained").add_subplot()


def printable(text: object, longest: int = _LONGEST_LABEL) -> str:
    """One short line, without the control characters that would spoil an SVG file."""
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return line if len(line) <= longest else line[: longest - 1] + "…"


def label_axes(ax: Axes, x: object, y: object) -> None:
    ax.set_xlabel(printable(x), **LITERAL)
    ax.set_ylabel(printable(y), **LITERAL)


def patch_key(swatch: palette.Swatch) -> Key:
    if swatch == palette.NOT_COMPUTED:
        return swatch.label, Patch(facecolor="white", edgecolor=palette.HATCH, hatch="/////", linewidth=0.5)
    return swatch.label, Patch(facecolor=swatch.colour, edgecolor="#00000055", linewidth=0.4)


def add_legend(ax: Axes, keys: Sequence[Key], *, above: bool = False) -> Legend | None:
    """A legend outside the axes, where it can hide nothing."""
    if not keys:
        return None
    # As many rows as fit beside the axes, at about five to the inch.
    rows = int(5.2 * ax.bbox.height / ax.figure.dpi)
    above, size = above or rows < _FEWEST_ROWS, "small"
    if len(keys) > rows and not above:
        rows, size = int(1.4 * rows), "x-small"
    place: dict[str, Any] = (
        {
            "loc": "lower right",
            "bbox_to_anchor": (1, 1.01),
            "ncols": min(len(keys), 4),
            "columnspacing": 1.2,
        }
        if above
        else {
            "loc": "upper left",
            "bbox_to_anchor": (1.02, 1),
            "ncols": -(-len(keys) // rows),
            "labelspacing": 0.35,
        }
    )
    # The labels go in afterwards, as matplotlib hides those that start with an underscore.
    handles, blanks = [handle for _, handle in keys], ["-"] * len(keys)
    legend = ax.legend(handles, blanks, frameon=False, fontsize=size, borderaxespad=0, **place)
    for text, (label, _) in zip(legend.get_texts(), keys, strict=True):
        text.set(text=printable(label), **LITERAL)
    return legend
