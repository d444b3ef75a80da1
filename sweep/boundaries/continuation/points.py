"""Points on branches and curves, and what a family of solutions must say about them.

A point's unknowns `u` end with its place along the one or two axes that it moves on, from 0 to 1 across the
window. The others are weighted so that the plain length of `u` is a fair arclength.
"""

from enum import IntEnum
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from sweep.boundaries.evaluations import Spectra
from sweep_kernels.bundles import Mask, part
from sweep_kernels.compiler.jit import Floats, Ints

Names = NDArray[Any]

# A state that changes by its own size counts as much as this share of the window.
WEIGHT = 0.25
# Of the window.
ROUNDING = 1e-7
# The unknowns are differenced over this.
NUDGE = 5e-7
# Below this `Look.pace`, a cycle may be about to stop.
CRAWL = 0.1
# At a crossing, a difference along an axis is part of the equations, so its noise matters more.
_ASIDE_AT_A_CROSSING = 2e-5


class Test(IntEnum):
    """What holds along a curve: an eigenvalue at rest, at -1, a neutral pair, or two solutions that cross."""

    NONE = 0
    STEADY = 1
    FLIP = 2
    PAIR = 3
    CROSSING = 4
    SEVERAL = 5


# For the kinds of bifurcation that may be subcritical.
TEST_OF_KIND = {"hopf": Test.PAIR, "neimark_sacker": Test.PAIR, "flip": Test.FLIP, "pitchfork": Test.STEADY}


class Setting(NamedTuple):
    """A bundle: what stays the same through a step.

    A point moves from `origin` along `axes`. States are measured in `scale`, by their logarithm if they are
    `logged`, and those that are `held` are zero. A forced cycle lasts so many `laps` of each drive.
    `mesh` has what a family notes of where it has laid an orbit's nodes.
    """

    origin: Floats
    axes: Ints
    held: Mask
    scale: Floats
    logged: Mask
    period: Ints
    laps: Floats
    kind: Names
    test: Ints
    mesh: Floats


class Points(NamedTuple):
    """A bundle. `matrix` is the Jacobian, or a cycle's monodromy matrix without its trivial multipliers.

    Integration may have left that `error` in it.
    """

    u: Floats
    tangent: Floats
    matrix: Floats
    error: Floats
    setting: Setting

    @classmethod
    def guessed(cls, own: Floats, setting: Setting) -> Self:
        """From the unknowns but for the place, which is at the origin."""
        u, n = np.vstack([own, np.take_along_axis(setting.origin, setting.axes, 0)]), len(setting.held)
        return cls(u, np.zeros_like(u), np.zeros((n, n, u.shape[1])), np.zeros(u.shape[1]), setting)

    @property
    def size(self) -> int:
        return int(self.u.shape[1])

    @property
    def freedom(self) -> int:
        return len(self.setting.axes)

    @property
    def own(self) -> Floats:
        return self.u[: -self.freedom]

    @property
    def place(self) -> Floats:
        return self.u[-self.freedom :]

    @property
    def position(self) -> Floats:
        """Along every axis of the window."""
        position = self.setting.origin.copy()
        position[self.setting.axes, np.arange(self.size)] = self.place
        return position

    @property
    def are_inside(self) -> Mask:
        return np.asarray((np.abs(self.place - 0.5) < 0.5 + ROUNDING).all(axis=0))

    def are_near_the_edge(self, share: float) -> Mask:
        return np.asarray((np.abs(self.place - 0.5) > 0.5 - share).any(axis=0))

    def moved(self, moves: Floats) -> "Points":
        """A copy of them all for each of `moves` (move, unknown, point)."""
        copies = part(self, np.arange(self.size * len(moves)) % self.size)
        return copies._replace(u=np.concatenate(self.u + moves, axis=1))

    def along(self, axes: Ints, **changes: Any) -> "Points":
        """The same solutions, free to move on other axes."""
        return Points.guessed(self.own, self.setting._replace(origin=self.position, axes=axes, **changes))


class Linear(NamedTuple):
    """A bundle. `gap` is zero at a solution, and `slopes` are its derivatives in the unknowns."""

    gap: Floats
    slopes: Floats
    matrix: Floats
    error: Floats


class Look(NamedTuple):
    """A bundle: what a solution is like.

    `marks` (phase, mark, point) tell it from others, whichever way it was reached, and NaN pads the phases.
    `room` is negative once a population is gone. `spread` is how far a cycle is from any shorter one,
    `pace` its least speed times its `duration` over its width, and `reach` the log of its largest state.
    Where it is slow, `from_rest` is how far it passes from a saddle or a saddle-node, also over its width.
    """

    marks: Floats
    room: Floats
    spread: Floats
    pace: Floats
    from_rest: Floats
    duration: Floats
    reach: Floats
    low: Floats
    high: Floats


class Family(Protocol):
    """Equilibria, or cycles. The eigenvalues of a `discrete` one are multipliers, good to within `noise`.

    Steps move at most `longest_step` across the window, and none is below `shortest_step`. If it
    `is_cheap`, each solution gets a fresh matrix, and not that of Newton's last step. If it `has_faces`,
    a state that is zero stays so.
    """

    discrete: bool
    has_faces: bool
    is_cheap: bool
    noise: float
    longest_step: float
    shortest_step: float

    def linear(self, points: Points) -> Linear: ...

    def gap(self, points: Points) -> Floats: ...

    def matrix(self, points: Points) -> Floats: ...

    def rounding(self, points: Points, chosen: Mask, values: Spectra, wanted: Spectra) -> Floats:
        """For each `chosen` point, with the eigenvalues `values`: the noise in the `wanted` ones."""

    def look(self, points: Points) -> Look: ...

    def effort(self, points: Points) -> Floats:
        """What one step from each point takes from a budget."""

    def cubic(self, points: Points) -> Floats:
        """Positive where the bifurcation is subcritical, or NaN. It must be cheap, and smooth."""

    def recharted(self, points: Points) -> tuple[Mask, Points]:
        """Those that their unknowns no longer suit, and the same solutions in better ones."""


def to_either_side(points: Points) -> tuple[Points, Floats]:
    """Copies a little way up and down each axis, and how far."""
    aside = np.where(points.setting.test == Test.CROSSING, _ASIDE_AT_A_CROSSING, NUDGE)
    moves = np.eye(len(points.u))[-points.freedom :, :, None] * aside
    return points.moved(np.concatenate([moves, -moves])), aside


def slopes_along_axes(here: Floats, sides: Floats, aside: Floats) -> Floats:
    """By (equation, axis, point), from the values at `to_either_side`. Beyond an edge there may be none."""
    up, down = np.split(sides.reshape(len(here), -1, here.shape[1]) - here[:, None], 2, axis=1)
    return mean_of_either(up, -down) / aside


def mean_of_either(a: Floats, b: Floats) -> Floats:
    return np.where(np.isnan(a), b, np.where(np.isnan(b), a, (a + b) / 2))


def length(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt((vectors * vectors).sum(axis=0)))


def named(count: int, name: str = "") -> Names:
    return np.full(count, name, object)
