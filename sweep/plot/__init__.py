"""Figures of a sweep. Each function takes a dataset and an optional `ax`, and returns the axes."""

from sweep.plot.branching import branches
from sweep.plot.coexistence import attractor_shares
from sweep.plot.hysteresis import hysteresis
from sweep.plot.maps import (
    attractors,
    basins,
    lyapunov,
    regimes,
    reversal_times,
    stability,
    stable_equilibrium,
    survivors,
    variable,
)
from sweep.plot.orbit_diagram import orbit_diagram
from sweep.plot.samples import shares
from sweep.plot.trajectories import phase_portrait, time_series

__all__ = [
    "attractor_shares",
    "attractors",
    "basins",
    "branches",
    "hysteresis",
    "lyapunov",
    "orbit_diagram",
    "phase_portrait",
    "regimes",
    "reversal_times",
    "shares",
    "stability",
    "stable_equilibrium",
    "survivors",
    "time_series",
    "variable",
]
