"""The analyses by name. Each is a module here that defines `ANALYSIS`, imported when it is asked for."""

from importlib import import_module

from sweep.analyses.declaration import Analysis
from sweep.errors import InputError, suggest

NAMES = (
    "fate",
    "endpoint",
    "equilibria",
    "eigenvalues",
    "cycles",
    "dominance",
    "orbit",
    "spectrum",
    "trajectory",
    "attractors",
    "extremes",
)


def find(name: str) -> Analysis:
    if name not in NAMES:
        raise InputError(f"Unknown analysis {name!r}. {suggest(str(name), NAMES)}")
    analysis: Analysis = import_module(f"{__name__}.{name}").ANALYSIS
    return analysis
