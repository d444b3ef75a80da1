"""The one palette, for the figures and the page.

The hues start from Paul Tol's "muted" scheme, moved until every two differ in colour-blind eyes too. Only
results have a hue: undecided is grey, failed is black, and what is not computed is left hatched.
"""

from typing import NamedTuple

from sweep.analyses.classes import Regime, Stability


class Swatch(NamedTuple):
    """One line of a legend."""

    label: str
    colour: str


INDIGO, CYAN, TEAL, GREEN, OLIVE = "#332288", "#88ccee", "#27a58d", "#05681d", "#959830"
SAND, ROSE, WINE, PURPLE, BLUE = "#e0c06c", "#d75f77", "#882255", "#aa4499", "#2277dd"
CREAM, MINT, BROWN, INK = "#f5e3b6", "#bbeebb", "#553311", "#111111"
ORANGE, IVORY, HATCH = "#ffaa22", "#fbf6e6", "#c8c8c8"

UNDECIDED = Swatch("undecided", "#c0c0c0")
NOT_COMPUTED = Swatch("not computed", "#ffffff00")
NO_VALUE = "#8f8f8f"

# These periods have the same colour in every figure. Others get what the data leaves free.
PERIODS = {1: TEAL, 2: SAND, 3: PURPLE, 4: GREEN, 8: ROSE}
SPARE_FOR_PERIODS = (BLUE, ROSE, PURPLE, GREEN, SAND, TEAL, ORANGE, MINT, WINE, OLIVE)
REGIMES = {
    Regime.FIXED_POINT: Swatch("fixed point", CYAN),
    Regime.PERIODIC: Swatch("other period", "#442200"),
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
    colour: str
    dashes: tuple[float, ...]
    marker: str


_RED, _NAVY, _VIOLET, _PINE = "#cc2211", "#0044bb", "#771199", "#00554a"
_OCHRE, _PLUM = "#a05a00", "#883355"
UNFINISHED = "unfinished"
SUBCRITICAL = (3.5, 2.2)
_DASH_DOT, _DOTS = (6, 1.6, 1.2, 1.6), (1.2, 1.6)
_PLAIN_KINDS = {
    "transcritical": Stroke("transcritical", _PINE, (), "s"),
    "pitchfork": Stroke("pitchfork", _VIOLET, (), "p"),
    "fold": Stroke("fold", INK, (), "^"),
    "hopf": Stroke("Hopf", _RED, (), "o"),
    "flip": Stroke("flip", _NAVY, (), "D"),
    "neimark_sacker": Stroke("Neimark–Sacker", _RED, (), "o"),
    "cycle_fold": Stroke("fold of cycles", INK, _DASH_DOT, "v"),
    "cycle_flip": Stroke("period doubling", _NAVY, (), "D"),
    "cycle_torus": Stroke("torus", _RED, _DASH_DOT, "h"),
    "cycle_crossing": Stroke("branching of cycles", _VIOLET, _DASH_DOT, "P"),
    "homoclinic": Stroke("homoclinic", _OCHRE, (), "*"),
    "snic": Stroke("fold on a circle (SNIC)", _PLUM, (), "^"),
    "infinity": Stroke("infinity", INK, (6, 2, 1.2, 2, 1.2, 2), "*"),
    "other": Stroke("other bifurcation", INK, _DOTS, "X"),
}
_CRITICAL = ("pitchfork", "hopf", "flip", "neimark_sacker", "cycle_flip", "cycle_torus", "homoclinic")
KINDS = {
    kind + suffix: stroke._replace(label=f"{stroke.label}, subcritical", dashes=SUBCRITICAL)
    if suffix
    else stroke
    for kind, stroke in _PLAIN_KINDS.items()
    for suffix in ("", "_subcritical")[: 1 + (kind in _CRITICAL)]
}
SPECIALS = {
    "cusp": Stroke("cusp", INK, (), "^"),
    "bogdanov_takens": Stroke("Bogdanov–Takens", INK, (), "s"),
    "bautin": Stroke("Bautin", INK, (), "o"),
    "fold_hopf": Stroke("fold-Hopf", INK, (), "D"),
    UNFINISHED: Stroke("not followed further", INK, (), ">"),
} | {f"resonance_{k}": Stroke(f"1:{k} resonance", INK, (), marker) for k, marker in enumerate("sPvX", 1)}
FAINT = "of solutions not shown"
