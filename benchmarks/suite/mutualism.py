"""The `mutualism` problem that the integrators share: from t = 0 to 10, within 20% of the paper's Fig. 4."""

from typing import Any

import numpy as np

import sweep
from suite.timing import Contender, run_sweep, together

MODEL = sweep.load_model("mutualism")
NAMES = ("N1", "N2", "N3", "a1", "a11", "a12", "a13", "a2", "a22", "a23", "a3", "a33", "a31")
T_MAX = 10.0


def draw(sets: int) -> Any:
    """Shape (13, sets): the initial state and then the parameters."""
    centre = np.array([{**MODEL.initial, **MODEL.parameters}[name] for name in NAMES])
    return np.ascontiguousarray((centre * np.random.default_rng(0).uniform(0.8, 1.2, (sets, 13))).T)


def rate(x: Any, p: Any) -> Any:
    n1, n2, n3 = x
    a1, a11, a12, a13, a2, a22, a23, a3, a33, a31 = p
    return (
        n1 * (a1 - a11 * n1 + a12 * n2 + a13 * n3),
        n2 * (a2 - a22 * n2 + a23 * n3),
        n3 * (a3 - a33 * n3 + a31 * n1),
    )


def with_sweep(inputs: Any, **solver: float) -> Contender:
    values = together(NAMES, inputs)
    return Contender(
        lambda: run_sweep(MODEL, values, "endpoint", t_max=T_MAX, **solver).endpoint.values, inputs.shape[1]
    )


def in_pieces(solve: Any, inputs: Any, piece: int) -> Contender:
    """`solve` takes (13, piece) and gives (3, piece). Small pieces stay in the cache."""
    piece = min(piece, inputs.shape[1])
    pieces = [inputs[:, i : i + piece].copy() for i in range(0, inputs.shape[1] - piece + 1, piece)]
    return Contender(lambda: np.hstack([np.asarray(solve(part)) for part in pieces]).T, piece * len(pieces))
