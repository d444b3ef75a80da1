"""The one palette, for the figures and the page.

The hues start from Paul Tol's "muted" scheme, moved until every two differ in colour-blind eyes too. Only
results have a hue: undecided is grey, failed is black, and what is not computed is left hatched.
"""

from typing import NamedTuple

from sweep.classes import Regime, Stability


class Swatch(NamedTuple):
    """One line of a legend."""

    label: str
    colour: str


INDIGO, CYAN, TEAL, GREEN, OLIVE = "#332288", "#88ccee", "#27a58d", "#05681d", "#959830"
SAND, ROSE, WINE, PURPLE, BLUE = "#e0c06c", "#d75f77", "#882255", "#aa4499", "#2277dd"
CREAM, MINT, BROWN, INK = "#f5e3b6", "#bbeebb", "#553311", "#111111"
ORANGE, HATCH = "#ffaa22", "#c8c8c8"

UNDECIDED = Swatch("undecided", "#c0c0c0")
NOT_COMPUTED = Swatch("not computed", "#ffffff00")
NO_VALUE = "#8f8f8f"

PERIODS = {
    1: Swatch("period 1", BLUE),
    2: Swatch("period 2", SAND),
    3: Swatch("period 3", PURPLE),
    4: Swatch("period 4", GREEN),
    8: Swatch("period 8", ROSE),
}
REGIMES = {
    Regime.FIXED_POINT: Swatch("fixed point", CYAN),
    Regime.PERIODIC: Swatch("other period", TEAL),
    Regime.QUASIPERIODIC: Swatch("quasiperiodic", OLIVE),
    Regime.CHAOTIC: Swatch("chaotic", INDIGO),
    Regime.HETEROCLINIC: Swatch("heteroclinic", ORANGE),
    Regime.DIVERGED: Swatch("diverged", WINE),
    Regime.NEGATIVE: Swatch("negative", MINT),
    Regime.FAILED: Swatch("failed", INK),
    Regime.UNDECIDED: UNDECIDED,
}
STABILITIES = {
    Stability.STABLE_NODE: Swatch("stable node", CYAN),
    Stability.STABLE_FOCUS: Swatch("stable focus", BLUE),
    Stability.SADDLE: Swatch("saddle", SAND),
    Stability.SADDLE_FOCUS: Swatch("saddle focus", OLIVE),
    Stability.UNSTABLE_NODE: Swatch("unstable node", ROSE),
    Stability.UNSTABLE_FOCUS: Swatch("unstable focus", WINE),
    Stability.NONHYPERBOLIC: Swatch("nonhyperbolic", INDIGO),
    Stability.ABSENT: Swatch("absent", CREAM),
}

# For classes that have no colour of their own, such as sets of species. None is a mishap's colour.
GROUPS = (CYAN, SAND, GREEN, ROSE, INDIGO, TEAL, PURPLE, OLIVE, BLUE)
OTHER_GROUPS = BROWN
# Dark enough to read as thin lines on white.
LINES = (BLUE, "#dd7711", GREEN, WINE, INDIGO, TEAL, OLIVE, PURPLE, ROSE, BROWN)

SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"


class Stroke(NamedTuple):
    """How a kind of bifurcation is drawn: dashes (in line widths) for a curve, a marker for a point."""

    label: str
    dashes: tuple[float, ...]
    marker: str


KINDS = {
    "transcritical": Stroke("transcritical", (5, 2.5), "s"),
    "fold": Stroke("fold", (7, 2, 1.5, 2), "^"),
    "hopf": Stroke("Hopf", (), "o"),
    "flip": Stroke("flip", (), "D"),
    "neimark_sacker": Stroke("Neimark–Sacker", (11, 3), "o"),
    "infinity": Stroke("infinity", (6, 2, 1.2, 2, 1.2, 2), "*"),
    "other": Stroke("other bifurcation", (1.2, 2), "X"),
}
