"""Which folds lie on an invariant circle, so that a cycle of infinite period is born there (`snic`)."""

import numpy as np

from sweep.boundaries.continuation.cycle_system import Orbits
from sweep.boundaries.continuation.indicators import critical_vectors
from sweep.boundaries.continuation.points import Test, length
from sweep.boundaries.continuation.window import Window
from sweep.boundaries.locating import Found
from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.equations import local, values_at
from sweep_kernels.solving.evolving import evolve
from sweep_kernels.solving.frame import scaled, wrapped
from sweep_kernels.thresholds import TIGHT_RTOL

SNIC = "snic"
# Of the states' sizes: how far from the fold an orbit starts. Or so many times that, to clear its error.
_START, _FURTHER = 1e-3, 10.0
# It is followed for so many times as long as it takes to leave, twice, and must be as near as is due.
_LEAVINGS, _AS_DUE = 4.0, 0.3


def with_snics(window: Window, found: Found) -> Found:
    """With the folds of stable equilibria renamed, where they are on a circle."""
    folds = np.flatnonzero((found["kind"] == "fold") & found["stable"] & ~found["is_cycle"])
    if not len(folds) or window.model.kind == "map":
        return found
    if (orbits := Orbits(window)).problem.clocked or (
        len(window.model.states) == 1 and not orbits.problem.system.angles
    ):
        return found
    kinds = found["kind"].astype(object)
    with np.errstate(all="ignore"):
        position = found["place"][folds].T
        states = orbits.narrowed(found["state"][folds].T, position)
        # A state that happens to be small at the fold tells nothing of its size.
        usual = orbits.usual_sizes(states[:, :0])
        for sizes in (orbits.usual_sizes(np.abs(states)), usual, _FURTHER * usual):
            scale = sizes[:, None] + 0 * states
            kinds[folds[_come_back(orbits, states, position, scale)]] = SNIC
    return found | {"kind": kinds}


def _come_back(orbits: Orbits, fold: Floats, position: Floats, scale: Floats) -> Mask:
    """Near a fold s' = a s^2. An orbit that leaves on one side must creep back on the other, as 1/t."""
    problem, frame = orbits.problem, orbits.frame(orbits.surroundings(position), scale, 0.0)
    # An absent species stays so.
    moving = problem.acting & ~(orbits.keeps_zero & (fold == 0))
    matrix = (
        local(problem.system, fold, frame.parameters, frame.time).jacobian
        * frame.scale
        / frame.scale[:, None]
    )
    # What does not move, or is conserved, has a zero eigenvalue too. It is made to decay.
    laws, rate = (
        frame.conservation_laws * frame.scale * moving,
        np.abs(matrix).max(axis=(0, 1), initial=1e-100),
    )
    still = np.eye(len(fold))[:, :, None] * ~moving
    still += np.einsum(
        "tip,tjp,tp->ijp", laws, laws, np.nan_to_num(1 / (laws * laws).sum(axis=1), posinf=0.0)
    )
    matrix = np.where(moving[:, None] & moving, matrix, 0.0) - rate * still
    _, right, left = (
        own.real for own in critical_vectors(matrix, np.full(fold.shape[1], Test.STEADY), False)
    )
    way = _START * right * moving * frame.scale
    rates = [values_at(problem.system, fold + k * way, frame.parameters, frame.time) for k in (1, 0, -1)]
    # a times `_START`
    pace = (left * scaled(frame, rates[0] - 2 * rates[1] + rates[2])).sum(axis=0) / (2 * _START)
    span = np.nan_to_num(_LEAVINGS / np.abs(pace), nan=1.0, posinf=1.0)
    end, is_due, astray = fold + np.sign(pace) * way, np.ones(len(span), bool), []
    for spans in (1, 2):
        end = evolve(problem, frame, np.where(is_due, end, np.nan), span, TIGHT_RTOL).state
        offset, due = (
            scaled(frame, wrapped(problem, frame, end - fold)),
            -np.sign(pace) * _START / (spans * _LEAVINGS - 1),
        )
        is_due &= np.abs((left * offset).sum(axis=0) - due) < _AS_DUE * np.abs(due)
        astray.append(length(offset))
    # A slow state that only follows may still be on its way.
    return np.asarray(is_due & (astray[1] < astray[0]))
