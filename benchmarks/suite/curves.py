"""The bifurcation curves of a plane of 100 by 100, beside the sweep of that plane."""

from collections.abc import Iterator

import numpy as np

import sweep
from suite.coexistence import MORRIS_LECAR
from suite.timing import Contender, Effort, Row

ROSSLER = sweep.Model(
    "flow",
    {"x": "-y - z", "y": "x + a*y", "z": "0.2 + z*(x - c)"},
    {"a": 0.2, "c": 5.7},
    {"x": 1, "y": 1, "z": 0},
)
VAN_DER_POL = sweep.Model(
    "flow", {"x": "y", "y": "mu*(1 - x^2)*y - x + a"}, {"mu": 1, "a": 0}, {"x": 2, "y": 0}
)
PLANES = {
    "Rosenzweig-MacArthur": (sweep.load_model("rosenzweig_macarthur"), {"K": (1, 30), "m": (0.05, 0.3)}),
    "Henon": (sweep.load_model("henon"), {"a": (0.1, 1.4), "b": (0, 0.5)}),
    "Morris-Lecar": (MORRIS_LECAR, {"I": (-20, 120), "gK": (3, 12)}),
    "Rossler": (ROSSLER, {"a": (0.1, 0.25), "c": (2, 7)}),
    "van der Pol, stiff": (VAN_DER_POL, {"mu": (1, 100), "a": (0, 1.4)}),
}


def _row(name: str, effort: Effort) -> Row:
    (model, ranges), side = PLANES[name], effort.sets(100, 3)
    values = {key: np.linspace(*ends, side) for key, ends in ranges.items()}
    plane = Contender(
        lambda: sweep.run(model, values, analyses=["fate", "equilibria"], threads=1, progress=False), 1
    )
    ours = Contender(lambda: sweep.curves(plane.answer), 1)
    assert ours.answer.sizes["point"], "the plane has no curve"
    plane.time_once()
    ours.time_once()
    return Row(f"curves, {name}", "its sweep", ours.per_set, plane.per_set)


def measure(effort: Effort) -> Iterator[Row]:
    for name in effort.choices(list(PLANES)):
        yield _row(name, effort)
