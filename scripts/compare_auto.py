"""Compare sweep's bifurcation curves and special points with those of AUTO.

    python scripts/compare_auto.py [MODEL ...]

Needs Debian's `auto-07p`, and gfortran. AUTO is given an equilibrium on a few lines across each window. It
follows that, the cycles from its Hopf points and their doublings, and then each bifurcation across the plane.
sweep gets a grid of 12 by 12. Distances are shares of the window. The exit status is 1 if any is over 1e-6.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy

import sweep
from sweep.boundaries.continuation.correcting import corrected
from sweep.boundaries.continuation.paths import Path as Curve
from sweep.boundaries.continuation.tracing import Tracer
from sweep.boundaries.continuation.window import Window
from sweep_kernels.bundles import part

TOLERANCE = 1e-6
SPECIALS = {"CP": "cusp", "BT": "bogdanov_takens", "GH": "bautin", "ZH": "fold_hopf"}


class Plane(NamedTuple):
    """AUTO starts where the orbit settles at each of `starts`: the two parameters, and a map's period."""

    equations: dict[str, str]
    initial: tuple[float, ...]
    window: dict[str, tuple[float, float]]
    starts: list[tuple[float, float, int]]
    longest: float = 100.0
    kind: Any = "flow"

    @property
    def model(self) -> sweep.Model:
        initial = dict(zip(self.equations, self.initial, strict=True))
        return sweep.Model(self.kind, self.equations, dict.fromkeys(self.window, 1.0), initial)


PLANES = {
    "bazykin": Plane(
        {"x": "x - x*y/(1 + al*x) - 0.01*x**2", "y": "-y + x*y/(1 + al*x) - de*y**2"},
        (2, 2),
        {"al": (0.05, 0.95), "de": (0.01, 0.5)},
        [(0.06, 0.1, 1), (0.06, 0.3, 1)],
    ),
    "morris_lecar": Plane(
        {
            "v": "(cur - 2*(v + 60) - 8*w*(v + 84) - 2*(1 + tanh((v + 1.2)/18))*(v - 120))/20",
            "w": "cosh((v - v3)/34.8)*(0.5*(1 + tanh((v - v3)/17.4)) - w)/15",
        },
        (-60, 0.01),
        {"cur": (-20, 160), "v3": (0, 22)},
        [(-10, 12, 1), (-10, 2, 1)],
        300.0,
    ),
    "budworm": Plane(
        {"x": "r*x*(1 - x/k) - x**2/(1 + x**2)"}, (1,), {"r": (0.05, 0.8), "k": (1, 30)}, [(0.1, 10, 1)]
    ),
    "stirred_tank": Plane(
        {"u": "-u + da*(1 - u)*exp(v)", "v": "-3*v + b*da*(1 - u)*exp(v)"},
        (0.1, 0.1),
        {"da": (0.02, 0.25), "b": (6, 18)},
        [(0.03, 14, 1), (0.03, 11, 1)],
        10.0,
    ),
    "rossler": Plane(
        {"x": "-y - z", "y": "x + a*y", "z": "0.2 + z*(x - c)"},
        (0.1, 0.1, 0.1),
        {"a": (-0.1, 0.22), "c": (2, 6)},
        [(-0.05, 5, 1)],
    ),
    "henon": Plane(
        {"x": "1 - a*x**2 + y", "y": "b*x"},
        (0.1, 0.1),
        {"a": (-0.3, 1.4), "b": (-0.5, 0.5)},
        [(0.1, 0.3, 1), (0.6, 0.3, 2), (0.95, 0.3, 4)],
        kind="map",
    ),
}


def fortran(plane: Plane, start: tuple[float, float, int]) -> str:
    """A map is taken as often as its period, and AUTO then differences it. A flow has exact derivatives."""
    states, names = list(plane.equations), list(plane.window)
    values = dict(zip(names, start, strict=False))
    state = sweep.run(plane.model, values, analyses=["endpoint"], t_max=4000, progress=False).endpoint.values
    rates = sympy.Matrix(
        [
            sympy.sympify(text, {own: sympy.Symbol(own) for own in (*states, *names)})
            for text in plane.equations.values()
        ]
    )

    def assigned(array: str, values: Any) -> list[str]:
        places = np.ndindex(values.shape)
        return [
            f"{array}({i + 1}{f', {j + 1}' * (array != 'ff')}) = "
            + sympy.fcode(values[i, j], source_format="free", standard=95)
            for i, j in places
        ]

    lines = [
        "subroutine func(ndim, uu, icp, par, ijac, ff, dfdu, dfdp)",
        "double precision uu(ndim), par(*), ff(ndim), dfdu(ndim, *), dfdp(ndim, *)",
        f"double precision {', '.join([*states, *names])}",
        *(f"{name} = par({i})" for i, name in enumerate(names, 1)),
        "ff = uu",
        f"do iteration = 1, {start[2]}",
        *(f"{name} = ff({i})" for i, name in enumerate(states, 1)),
        *assigned("ff", rates),
        "end do\nif (ijac == 0) return",
        *assigned("dfdu", rates.jacobian(sympy.symbols(states))),
        "if (ijac == 1) return",
        *assigned("dfdp", rates.jacobian(sympy.symbols(names))),
        "end\nsubroutine stpnt(ndim, uu, par, t)\ndouble precision uu(ndim), par(*), t",
        *(f"par({i}) = {value:.17e}".replace("e", "d") for i, value in enumerate(start[:2], 1)),
        *(f"uu({i}) = {value:.17e}".replace("e", "d") for i, value in enumerate(state, 1)),
        "end",
        *(f"subroutine {name}\nend" for name in ("bcnd", "icnd", "fopt", "pvls")),
    ]
    return "\n".join(lines) + "\n"


def with_auto(plane: Plane) -> tuple[dict[str, list[list[float]]], float]:
    """The points of each kind, and the seconds that it took, compiling included."""
    found, seconds = defaultdict(list), 0.0
    for start in plane.starts:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.f90").write_text(fortran(plane, start))
            task = plane._asdict() | {"period": start[2]}
            Path(folder, "task.json").write_text(json.dumps(task))
            shutil.copy(Path(__file__).with_suffix(".auto"), folder)
            began = time.perf_counter()
            done = subprocess.run(
                ["auto-07p", "compare_auto.auto"], cwd=folder, capture_output=True, text=True
            )
            seconds += time.perf_counter() - began
            if not Path(folder, "found.json").exists():
                sys.exit(f"AUTO failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
            for kind, points in json.loads(Path(folder, "found.json").read_text()).items():
                found[kind] += points
    return found, seconds


def distances(curves: list[Curve], places: Any) -> Any:
    """From each place to an exact point of ours, solved for on the line through it across the curve."""
    least = np.full(places.shape[1], np.inf)
    for curve in curves:
        points = curve.stations.points
        apart = np.hypot(*(places[:, :, None] - points.place[:, None]))
        least = np.minimum(least, apart.min(axis=1))
        for nearest in np.argsort(apart, axis=1).T[:3]:
            rows = np.flatnonzero((apart[np.arange(len(nearest)), nearest] < 0.05) & (least > TOLERANCE / 10))
            own, normal = part(points, nearest[rows]), np.zeros((len(points.u), len(rows)))
            normal[-2:] = own.tangent[-2:]
            way = ((places[:, rows] - own.place) * normal[-2:]).sum(axis=0) / (normal * normal).sum(axis=0)
            sound, found = corrected(
                curve.family, own._replace(u=own.u + way * own.tangent), normal, exact=True
            )
            least[rows] = np.fmin(
                least[rows], np.where(sound, np.hypot(*(found.place - places[:, rows])), np.inf)
            )
    return least


def compare(name: str, plane: Plane) -> bool:
    theirs, their_seconds = with_auto(plane)
    values = {parameter: np.linspace(*span, 12) for parameter, span in plane.window.items()}
    ds = sweep.run(plane.model, values, analyses=["fate", "equilibria"], progress=False)
    began, tracer = time.perf_counter(), Tracer(Window(ds), [0, 1])
    curves = tracer.curves_of_equilibria()
    curves += tracer.curves_of_cycles(curves)
    times = f"{their_seconds:.1f} | {time.perf_counter() - began:.1f}"
    (low, high), agrees = np.transpose(list(plane.window.values()))[:, :, None], True
    for kind, points in sorted(theirs.items()):
        places = (np.unique(points, axis=0).T - low) / (high - low) if points else np.empty((2, 0))
        if not (places := places[:, (np.abs(places - 0.5) < 0.5).all(axis=0)]).size:
            continue
        if kind in SPECIALS:
            ours = np.hstack(
                [own.stations.points.place[:, own.stations.event == SPECIALS[kind]] for own in curves]
            )
            apart = np.hypot(*(places[:, :, None] - ours[:, None])).min(axis=1, initial=np.inf)
        else:
            apart = distances([own for own in curves if own.stations.points.setting.kind[0] == kind], places)
        missed = apart > TOLERANCE
        print(
            f"| {name} | {SPECIALS.get(kind, kind)} | {len(apart)} | {missed.sum()} "
            f"| {apart.max():.0e} | {times} |"
        )
        if missed.any():
            where = (low + places[:, missed] * (high - low)).T.round(5)
            print(
                f"  missed from {where[0]} to {where[-1]}, median {np.median(apart[missed]):.0e}",
                file=sys.stderr,
            )
        agrees &= not missed.any()
    return agrees


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=f"default: all of {', '.join(PLANES)}")
    names = parser.parse_args().models or list(PLANES)
    if unknown := set(names) - set(PLANES):
        parser.error(f"no such model: {', '.join(sorted(unknown))}")
    if not (shutil.which("auto-07p") and shutil.which("gfortran")):
        parser.error("AUTO is missing. Install Debian's auto-07p and gfortran.")
    print(f"| Model | Kind | AUTO's points | Not ours | Furthest | AUTO, s | sweep, s |\n{'|---' * 7}|")
    with np.errstate(all="ignore"):
        return int(not all([compare(name, PLANES[name]) for name in names]))  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
