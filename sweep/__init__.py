"""What does a dynamical model do across its parameters?"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sweep.analyses.classes import Regime, Stability, is_class
from sweep.errors import InputError
from sweep.model import Model
from sweep.version import __version__

if TYPE_CHECKING:
    from sweep import plot
    from sweep.analyses.linearization import linearize
    from sweep.api import open, run, simulate
    from sweep.boundaries import bifurcations, branches, curves
    from sweep.model.communities import lotka_volterra
    from sweep.model.loading import load_model
    from sweep.space.sobol import sample
    from sweep.tables import read_table

__all__ = [
    "InputError",
    "Model",
    "Regime",
    "Stability",
    "__version__",
    "bifurcations",
    "branches",
    "curves",
    "is_class",
    "linearize",
    "load_model",
    "lotka_volterra",
    "open",
    "plot",
    "read_table",
    "run",
    "sample",
    "simulate",
]

# Imported on first use, which keeps `import sweep` and the command's start quick.
_HOMES = {
    "bifurcations": "sweep.boundaries",
    "branches": "sweep.boundaries",
    "curves": "sweep.boundaries",
    "linearize": "sweep.analyses.linearization",
    "load_model": "sweep.model.loading",
    "lotka_volterra": "sweep.model.communities",
    "open": "sweep.api",
    "read_table": "sweep.tables",
    "run": "sweep.api",
    "sample": "sweep.space.sobol",
    "simulate": "sweep.api",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("sweep.plot")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'sweep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
