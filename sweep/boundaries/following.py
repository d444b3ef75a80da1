"""Follow many equilibria at once, each from one set towards a neighbour, until something changes.

`s` is the fraction of the way from the first set to the second.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sweep.boundaries.evaluations import Equations, Mask
from sweep.boundaries.inputs import Inputs
from sweep_kernels.compiler.jit import Floats

_LONGEST_STEP, _SHORTEST_STEP = 0.25, 2.0**-40
_MOST_STEPS = 500
_NEWTON_STEPS = 8
_CONVERGED = 1e-8
# A correction above this share of the predicted move may have crossed to another branch.
_TRUSTED = 0.25
_SAME = 1e-6


@dataclass(frozen=True)
class Tracks:
    """One row for each equilibrium: the free values at both ends, and the species that it lacks.

    Below `floor` a state counts as small. A `linear` model has one equilibrium on each face, which
    therefore cannot be mistaken for another, even on the far side of infinity.
    """

    equations: Equations
    inputs: Inputs
    linear: bool
    start: Floats
    stop: Floats
    absent: Mask
    floor: Floats

    def __getitem__(self, rows: NDArray[Any]) -> Self:
        return replace(
            self,
            start=self.start[rows],
            stop=self.stop[rows],
            absent=self.absent[rows],
            floor=self.floor[rows],
        )

    def free(self, s: Floats) -> Floats:
        return self.inputs.between(self.start, self.stop, s)

    def parameters(self, s: Floats) -> Floats:
        return self.inputs.parameters(self.free(s))

    def signature(self, x: Floats, s: Floats) -> NDArray[np.int64]:
        return self.equations.signature(x, self.parameters(s))

    def distance(self, move: Floats, x: Floats) -> Floats:
        """The size of `move`, with each state in its own units at `x`."""
        return np.asarray((np.abs(move) / np.maximum(np.abs(x), self.floor)).max(axis=1))

    def predicted(self, x: Floats, s: Floats, to: Floats) -> Floats:
        here = self.parameters(s)
        return x + self.equations.tangent(x, here, self.absent, self.parameters(to) - here)

    def is_same_branch(self, x: Floats, predicted: Floats, found: Floats) -> Mask:
        return self.distance(found - predicted, x) <= _TRUSTED * self.distance(predicted - x, x) + _SAME

    def corrected(self, guess: Floats, s: Floats) -> Floats:
        """The equilibrium that Newton's method finds from `guess`, or NaN."""
        p = self.parameters(s)
        if self.linear:
            return self.equations.newton_step(np.zeros_like(guess), p, self.absent)
        x, found, rows = guess, np.full_like(guess, np.nan), np.arange(len(guess))
        for _ in range(_NEWTON_STEPS):
            step = self.equations.newton_step(x, p[rows], self.absent[rows])
            x = x + step
            size = self[rows].distance(step, x)
            found[rows[size <= _CONVERGED]] = x[size <= _CONVERGED]
            x, rows = x[size > _CONVERGED], rows[size > _CONVERGED]
            if not len(rows):
                break
        return found

    def step(self, x: Floats, s: Floats, to: Floats) -> tuple[Floats, Mask]:
        """The state at `to`, and whether it is surely the same equilibrium."""
        if self.linear:
            return self.corrected(x, to), np.ones(len(x), bool)
        predicted = self.predicted(x, s, to)
        found = self.corrected(predicted, to)
        # A long step can land on another branch by chance. Its slope is then too small for the move.
        back = self.distance(self.predicted(found, to, s) - found, x)
        has_jumped = back + _SAME < _TRUSTED * self.distance(found - x, x)
        return found, self.is_same_branch(x, predicted, found) & ~has_jumped


def follow(tracks: Tracks, x: Floats, s: Floats, goal: Floats, *, watch: bool) -> tuple[Floats, Floats]:
    """The last state and `s` reached on the way to `goal`.

    A track stops short where its equilibrium ends and, with `watch`, where its signature changes.
    """
    x, s, limit = x.copy(), s.copy(), goal.copy()
    signature = tracks.signature(x, s)
    length, bracketed = np.full(len(s), _LONGEST_STEP), np.zeros(len(s), bool)
    for _ in range(_MOST_STEPS):
        rows = np.flatnonzero(np.minimum(length, np.abs(limit - s)) > _SHORTEST_STEP)
        if not len(rows):
            break
        moving, left = tracks[rows], limit[rows] - s[rows]
        taken = np.minimum(length[rows], np.abs(left) / np.where(bracketed[rows], 2, 1))
        to = s[rows] + np.copysign(taken, left)
        found, same = moving.step(x[rows], s[rows], to)
        changed = same & (moving.signature(found, to) != signature[rows]) if watch else np.zeros_like(same)
        limit[rows[changed]], bracketed[rows[changed]] = to[changed], True
        good = same & ~changed
        x[rows[good]], s[rows[good]] = found[good], to[good]
        length[rows] = np.minimum(np.where(same, 1.5 * taken, 0.4 * taken), _LONGEST_STEP)
    return x, s
