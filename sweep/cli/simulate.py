"""`sweep simulate`: one set's trajectory, as a figure or a table."""

from __future__ import annotations

import sys
import warnings
from typing import TYPE_CHECKING, Annotated

import typer

from sweep.analyses.classes import Ending, Limit
from sweep.cli.one_set import Assignments, Source, one_set
from sweep.cli.sources import Method, Step, Tolerance
from sweep.errors import InputError
from sweep.files.decoding import as_path
from sweep.files.writing import write_file
from sweep.settings import OF_ATTRACTORS

if TYPE_CHECKING:
    import xarray as xr

_FIGURES = (".png", ".svg", ".pdf")
_DEFAULT_END = 100.0
# With fewer, the curves of an orbit that turns a hundred times have corners.
_DRAWN_POINTS = 10_001
_MISHAPS = {
    Ending.DIVERGED: "The orbit diverges",
    Ending.NEGATIVE: "A population goes negative",
    Ending.FAILED: "The numerics fail (the model may be undefined there)",
}
_LIMITS = {
    Limit.MAX_STEPS: "The numerics fail at the limit max_steps (something in the model is very fast)",
    Limit.EVENTS: "Events pile up, or two switches chatter",
    Limit.UNDERFLOW: "A state and its source are too small for a float",
    Limit.ROUNDING: "Two states meet to within the errors and later part",
    Limit.DT: "The numerics fail, as --dt is too large",
}


def command(
    model: Source,
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="OUT", help="A .png, .svg or .pdf figure, or a .csv table."),
    ],
    values: Assignments = None,
    t_max: Annotated[float | None, typer.Option(metavar="T", help="When to stop. By default, 100.")] = None,
    dt: Step = None,
    rtol: Tolerance = None,
    method: Method = None,
) -> None:
    """Follow one set in time, and draw or tabulate its trajectory."""
    from sweep.api import simulate

    path = as_path(output, "file")
    ending = path.suffix.lower()
    if ending not in (*_FIGURES, ".csv") or path.is_dir():
        raise InputError(f"{path}: Give -o the name of a file that ends in .png, .svg, .pdf or .csv.")
    chosen = one_set(model, values, t_max=t_max, dt=dt, rtol=rtol, method=method)
    solver = {"t_max": _DEFAULT_END} | chosen.solver | dict.fromkeys(OF_ATTRACTORS)
    if ending in _FIGURES and chosen.model.kind == "flow" and "dt" not in solver:
        solver["points"] = _DRAWN_POINTS
    ds = simulate(chosen.model, chosen.values, progress=False, **solver)
    _warn_of_mishap(ds)
    content = _table(ds) if ending == ".csv" else _figure(ds, ending[1:])
    write_file(path.resolve(), content)
    print(f"Wrote {path}.", file=sys.stderr)


def _warn_of_mishap(ds: xr.Dataset) -> None:
    ending, limit = Ending(int(ds["trajectory_status"])), Limit(int(ds["trajectory_limit"]))
    if mishap := _LIMITS.get(limit) or _MISHAPS.get(ending):
        times = ds["time"].values
        last = max(ds["trajectory"].dropna("time")["time"].values, default=0.0)
        early = f" The trajectory ends at t = {last:g}." if last < times[-1] else ""
        warnings.warn(f"{mishap}.{early}", stacklevel=2)


def _table(ds: xr.Dataset) -> bytes:
    """A column for time and one for each state, whose names cannot be formulas."""
    text: str = ds["trajectory"].dropna("time", how="all").to_pandas().to_csv()
    return text.encode()


def _figure(ds: xr.Dataset, kind: str) -> bytes:
    from sweep.atlas.figures import trajectory_figure

    return trajectory_figure(ds, kind)
