"""The search for equilibria beside the last release's, and `attractors` beside `fate`."""

from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

import sweep
from suite.release import released
from suite.timing import Contender, Effort, Row, run_sweep, versus

MORRIS_LECAR = sweep.Model(
    "flow",
    {
        "V": "(I - 2*(V + 60) - gK*w*(V + 84) - 2*(1 + tanh((V + 1.2)/18))*(V - 120))/20",
        "w": "0.067*cosh((V - 12)/34.8)*((1 + tanh((V - 12)/17.4))/2 - w)",
    },
    {"I": 30, "gK": 8},
    {"V": -60, "w": 0},
)
_GAIN = "(m - 0.75*(C^2 + S^2))"
ENTRAINED = sweep.Model(
    "flow", {"C": f"{_GAIN}*C + d*S - 0.05", "S": f"{_GAIN}*S - d*C"}, {"m": 0.2, "d": 0.1}, {"C": 0, "S": 0}
)
# Between them they need each of the search's methods.
PLANES = {
    "Rosenzweig-MacArthur": (sweep.load_model("rosenzweig_macarthur"), {"K": (1, 30), "m": (0.05, 0.3)}),
    "Hastings-Powell": (sweep.load_model("hastings_powell"), {"b1": (2, 6), "d1": (0.2, 0.45)}),
    "Lorenz": (sweep.load_model("lorenz"), {"rho": (0.1, 40), "sigma": (1, 20)}),
    "Morris-Lecar": (MORRIS_LECAR, {"I": (-20, 120), "gK": (3, 12)}),
    "an entrained oscillator": (ENTRAINED, {"m": (0, 0.4), "d": (0.01, 0.2)}),
}


def _search(name: str, effort: Effort) -> Iterator[Row]:
    (model, ranges), side = PLANES[name], effort.sets(80, 4)
    values = {key: np.linspace(*ends, side) for key, ends in ranges.items()}
    ours = Contender(lambda: run_sweep(model, values, "equilibria").stability.values, side**2)
    with nullcontext([]) if effort.tiny else released(model, values, side**2, "equilibria") as release:
        for theirs in (contender.answer for contender in release):
            assert (ours.answer == theirs).all(axis=-1).mean() > 0.95, "the lists disagree"
            assert np.count_nonzero(ours.answer) >= np.count_nonzero(theirs), "fewer are found"
        yield from versus(f"search, {name}", ours, {"the last release": release}, effort, None)


def _attractors(effort: Effort) -> Iterator[Row]:
    (model, ranges), side = PLANES["Rosenzweig-MacArthur"], effort.sets(50, 3)
    values = {key: np.linspace(*ends, side) for key, ends in ranges.items()}
    ours = Contender(lambda: run_sweep(model, values, "attractors"), side**2)
    fate = Contender(lambda: run_sweep(model, values, "fate").regime, side**2)
    assert (ours.answer.attractor_count == 1).all(), "the model has one attractor"
    assert (ours.answer.attractor_regime[..., 0] == fate.answer).all(), "the labels disagree"
    yield from versus("attractors from 64 starts", ours, {"fate": [fate]}, effort, None)


def measure(effort: Effort) -> Iterator[Row]:
    for name in effort.choices(list(PLANES)):
        yield from _search(name, effort)
    yield from _attractors(effort)
