"""Panels as image files."""

import io
import itertools
import re
import string
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import matplotlib.style
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from sweep.atlas.panels import Panel
from sweep.plot import phase_portrait, time_series
from sweep.plot.canvas import LITERAL, printable

FORMATS = ("png", "svg", "pdf")
_DPI = 300
_MOST_TOGETHER = 4
# Journals ask for TrueType text. With no date and fixed names, the same store gives the same bytes.
_STYLE: dict[str, Any] = {
    "pdf.fonttype": 42,
    "svg.hashsalt": "sweep",
    "font.size": 10.5,
    "axes.linewidth": 0.7,
}
_UNDATED = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def figure_files(panels: Iterable[Panel]) -> Iterator[tuple[Panel, str, dict[str, bytes]]]:
    """Each panel, a file name without its ending, and its content as PNG and PDF."""
    taken: set[str] = set()
    for panel in panels:
        with matplotlib.style.context(["default", _STYLE]):
            figure = _figure(panel.size)
            _draw(panel, figure.add_axes((0, 0, 1, 1)), "")
            contents = _encoded(figure, ["png", "pdf"])
        yield panel, _unused_stem(panel.name, taken), contents


def overview(panels: Iterable[Panel], ending: str) -> bytes:
    """The first few panels in one figure, lettered as in a paper."""
    chosen = list(itertools.islice(panels, _MOST_TOGETHER))
    is_maps = all(panel.size[1] > 0.8 * panel.size[0] for panel in chosen)
    columns = 2 if is_maps and len(chosen) > 1 else 1
    heights = [panel.size[1] * (1 if is_maps else 0.8) for panel in chosen[::columns]]
    width = max(panel.size[0] for panel in chosen) + 2.4
    with matplotlib.style.context(["default", _STYLE]):
        figure = _figure((columns * width, sum(heights) + 0.95 * len(heights)), "constrained")
        places = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        for index, (panel, letter) in enumerate(zip(chosen, string.ascii_lowercase, strict=False)):
            _draw(panel, figure.add_subplot(places[index]), f"({letter})" if len(chosen) > 1 else "")
        return _encoded(figure, [ending])[ending]


def trajectory_figure(ds: xr.Dataset, ending: str) -> bytes:
    """A time series beside a phase portrait."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = _figure((10.5, 4), "constrained")
        series, portrait = figure.subplots(1, 2, width_ratios=(3, 2))
        time_series(ds, series)
        phase_portrait(ds, portrait)
        return _encoded(figure, [ending])[ending]


def _figure(size: tuple[float, float], layout: Literal["constrained"] | None = None) -> Figure:
    return FigureCanvasAgg(Figure(figsize=size, dpi=_DPI, layout=layout)).figure


def _draw(panel: Panel, ax: Axes, letter: str) -> None:
    panel.draw(ax)
    words = ", ".join(filter(None, [panel.title if panel.titled else "", panel.note]))
    if heading := f"{letter} {words}".strip():
        ax.set_title(
            printable(heading, 90), loc="left", fontsize="medium", pad=_clearance(ax, bool(words)), **LITERAL
        )


def _clearance(ax: Axes, is_long: bool) -> float:
    """Points between the axes and a title, which has to clear a legend that lies above them."""
    legend = ax.get_legend()
    if legend is None or not is_long:
        return 6.0
    above = (legend.get_window_extent().y1 - ax.get_window_extent().y1) * 72 / ax.figure.dpi
    return max(float(above), 0.0) + 6.0


def _bounds(figure: Figure) -> Bbox:
    """Found once for all formats, and without painting the maps, which is the slow part."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    return figure.get_tightbbox().padded(0.08)


def _encoded(figure: Figure, endings: list[str]) -> dict[str, bytes]:
    contents, box = {}, _bounds(figure)
    for ending in endings:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=ending, dpi=_DPI, bbox_inches=box, metadata=_UNDATED[ending])
        contents[ending] = buffer.getvalue()
    figure.clear()
    return contents


def _unused_stem(name: str, taken: set[str]) -> str:
    """Safe on any file system, including those that take X and x for the same letter."""
    base = re.sub(r"\W+", "_", name).strip("_")[:50]
    candidates = itertools.chain([base], (f"{base}_{number}" for number in itertools.count(2)))
    stem = next(candidate for candidate in candidates if candidate.casefold() not in taken)
    taken.add(stem.casefold())
    return stem
