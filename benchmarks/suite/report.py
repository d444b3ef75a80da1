"""The table, the JSON and the plot."""

import dataclasses
import json
import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from suite.timing import Row, installed
from sweep_kernels.compiler.internals.host import processor

PACKAGES = ("numba", "numpy", "scipy", "jax", "diffrax", "heyoka", "pynamicalsys", "roadrunner", "numbalsoda")
_DISTRIBUTIONS = {"roadrunner": "libroadrunner"}
HEADER = "| Workload | Against | sweep | Theirs | Ratio | First call: sweep, theirs |\n" + "|---" * 6 + "|"


def _duration(seconds: float) -> str:
    unit, name = next((u, n) for u, n in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if seconds >= u)
    return f"{seconds / unit:.3g} {name}"


def _ratio(ratio: float | None) -> str:
    return "" if ratio is None else f"{ratio:.0f}x" if ratio >= 100 else f"{ratio:.3g}x"


def line(row: Row) -> str:
    theirs = "missing" if row.theirs is None else _duration(row.theirs)
    setup = f"{row.our_setup:.1f} s, {row.their_setup:.1f} s"
    cells = (
        row.workload,
        row.rival,
        _duration(row.ours),
        theirs,
        _ratio(row.ratio),
        setup,
    )
    return f"| {' | '.join(cells)} |"


def write(rows: Sequence[Row], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    machine = {"processor": processor().name, "doubles_a_vector": processor().width}
    versions = {"python": platform.python_version()} | {
        p: version(_DISTRIBUTIONS.get(p, p)) for p in PACKAGES if installed(p)
    }
    results = [dataclasses.asdict(row) | {"ratio": row.ratio} for row in rows]
    document = {"machine": machine, "versions": versions, "rows": results}
    (folder / "results.json").write_text(json.dumps(document, indent=1))
    (folder / "results.md").write_text("\n".join([HEADER, *map(line, rows), ""]), encoding="utf-8")
    figure = Figure((12, 6), layout="constrained")
    ratios, precision = figure.subplots(1, 2)
    _draw_ratios(ratios, [row for row in rows if row.ratio])
    _draw_precision(
        precision, next((row.curves for row in reversed(rows) if row.workload.startswith("step control")), {})
    )
    figure.savefig(folder / "results.png", dpi=110)


def _draw_ratios(ax: Axes, rows: Sequence[Row]) -> None:
    names = [f"{row.workload}: {row.rival}" for row in rows]
    ax.plot([row.ratio for row in rows], names, "o")
    ax.axvline(1, color="grey", linewidth=0.8)
    ax.set(xscale="log", xlabel="their time / our time")
    ax.tick_params(axis="y", labelsize=8)
    ax.invert_yaxis()
    ax.grid(axis="y", alpha=0.3)


def _draw_precision(ax: Axes, curves: dict[str, list[tuple[float, float]]]) -> None:
    ax.set_visible(bool(curves))
    for name, curve in curves.items():
        ax.loglog([error for error, _ in curve], [1e6 * time for _, time in curve], "o-", label=name)
        ax.legend()
    ax.set(xlabel="largest relative error", ylabel="microseconds a set", title="Step control on mutualism")
