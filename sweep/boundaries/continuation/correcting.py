"""Newton's method from a guess onto a branch, or onto a curve of bifurcations.

On a plane the solutions form a surface. A step goes to that surface first, and then within it to where the
test holds, so the test is only ever differenced in the two directions of the surface.
"""

from typing import NamedTuple

import numpy as np

from sweep.boundaries.continuation.indicators import test_values
from sweep.boundaries.continuation.points import NUDGE, Family, Linear, Points, Test, length, mean_of_either
from sweep_kernels.bundles import Mask, part, put
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.stacks import solutions

_MOST_ITERATIONS, _ON_THE_WAY = 10, 4
# The first steps go to the surface and then along it, and need not shrink.
_SETTLING = 3
# What is left after the last step. An exact point's matrix dates from before that step, so it counts too.
_LEFT, _EXACT = 2e-10, 1e-10
# Steps that stop shrinking are noise if they are this short, or within so many times the family's own noise.
_NOISE, _AMPLIFIED = 1e-8, 1e3
# A point's matrix dates from before the last step, and is taken to be off by this many times its size.
_STALE = 30.0
# Of the arclength: a longer step has lost the solution.
_WILD = 1.0
# The test of a crossing is itself a difference.
_NUDGE_AT_A_CROSSING = 1e-4
# Where solutions really cross, the equation that has lost its slope still balances. This weighs what is left.
_IMPERFECTION = 100.0


def corrected(
    family: Family, guess: Points, normal: Floats | None = None, exact: bool = False, hasty: bool = False
) -> tuple[Mask, Points]:
    """Which guesses converge, and where. They move across `normal`, or else by the shortest way.

    One that is slow to converge holds up the batch, so where a shorter step will do it pays to be `hasty`.
    """
    found, converged = part(guess, np.arange(guess.size)), np.zeros(guess.size, bool)
    rows, previous = np.arange(guess.size), np.full(guess.size, np.inf)
    for iteration in range((_ON_THE_WAY if hasty else _MOST_ITERATIONS) if guess.size else 0):
        linear = family.linear(guess)
        step, tangent, size = _step(
            family, guess, linear, normal if normal is None else normal[:, rows], exact
        )
        tangent *= np.where((tangent * guess.tangent).sum(axis=0) < 0, -1.0, 1.0)
        error = linear.error + _STALE * size
        guess = guess._replace(u=guess.u + step, tangent=tangent, matrix=linear.matrix, error=error)
        stuck = size > 0.6 * previous
        left = size * np.where(previous < np.inf, size / previous, 0.01)
        done = (size <= _EXACT if exact else left <= _LEFT) | (
            stuck & (size <= max(_AMPLIFIED * family.noise, _NOISE))
        )
        put(found, rows[done], part(guess, done))
        converged[rows[done]] = True
        if not (going := ~done & (~stuck | (iteration < _SETTLING and not hasty)) & (size < _WILD)).any():
            break
        guess, rows, previous = part(guess, going), rows[going], size[going]
    return converged, found._replace(matrix=family.matrix(found)) if family.is_cheap and found.size else found


def _step(
    family: Family, points: Points, linear: Linear, normal: Floats | None, exact: bool
) -> tuple[Floats, Floats, Floats]:
    """Newton's step, the unit tangent, and how far from converged each point is."""
    if (spare := len(points.u) - len(linear.gap)) == 1 and normal is not None:
        step, tangent = _bordered(linear, normal)
        return step, tangent / length(tangent), length(step)
    if spare == 0:
        step = solutions(linear.slopes.transpose(2, 0, 1), -linear.gap.T).T
        return step, points.tangent.copy(), length(step)
    step, tangent, left_over = np.empty_like(points.u), np.empty_like(points.u), np.zeros(points.size)
    crossing = points.setting.test == Test.CROSSING
    for chosen in filter(np.any, (~crossing, crossing)):
        found = _shortest(family, part(points, chosen), part(linear, chosen), exact)
        put((step, tangent, left_over), chosen, found)
    if normal is not None:
        step -= tangent * (normal * step).sum(axis=0) / (normal * tangent).sum(axis=0)
    return step, tangent, np.maximum(length(step), _IMPERFECTION * left_over)


def _bordered(linear: Linear, normal: Floats) -> tuple[Floats, Floats]:
    matrices = np.concatenate([linear.slopes, normal[None]]).transpose(2, 0, 1)
    last = np.zeros_like(normal)
    last[-1] = 1.0
    return solutions(matrices, np.vstack([-linear.gap, last[:1]]).T).T, solutions(matrices, last.T).T


class Inverse(NamedTuple):
    """Of slopes with more unknowns than equations. `free` (direction, unknown, point) changes no equation."""

    matrix: Floats
    free: Floats
    weakest_equation: Floats

    def step(self, gap: Floats) -> Floats:
        """The shortest that closes gaps (equation, ..., point)."""
        return np.asarray(-np.einsum("uep,e...p->u...p", self.matrix, gap))


def inverted(slopes: Floats, lost: int = 0) -> Inverse:
    """The `lost` weakest equations are taken to have no slope."""
    sound, rank = np.isfinite(slopes).all(axis=(0, 1)), len(slopes) - lost
    left, sizes, right = np.linalg.svd(np.where(sound, slopes, 0.0).transpose(2, 0, 1))
    right[~sound] = np.nan
    matrix = (left[:, :, :rank] / sizes[:, None, :rank]) @ right[:, :rank]
    return Inverse(matrix.T, right[:, rank:].transpose(1, 2, 0), left[:, :, -1].T)


def _shortest(family: Family, points: Points, linear: Linear, exact: bool) -> tuple[Floats, Floats, Floats]:
    """Where two surfaces cross, one equation has no slope in three directions, and those are the tests."""
    lost, count = int(points.setting.test[0] == Test.CROSSING), points.size
    inverse = inverted(linear.slopes, lost)
    step, free = inverse.step(linear.gap), inverse.free
    left_over = lost * np.abs((inverse.weakest_equation * linear.gap).sum(axis=0))
    if len(points.u) - len(linear.gap) == 1:
        return step, free[0], left_over
    nudge = _NUDGE_AT_A_CROSSING if lost else NUDGE
    near = points.moved(step + nudge * np.concatenate([0 * free[:1], free, *[-free] * exact]))
    if lost:
        slopes = family.linear(near).slopes.reshape(*linear.slopes.shape[:2], -1, count)
        values = np.einsum("ep,eunp,dup->dnp", inverse.weakest_equation, slopes, free)
    else:
        # The surface is curved, and a small cycle's multipliers change far more off it than within it.
        back = inverse.step(family.gap(near).reshape(len(linear.gap), -1, count))
        near, step = near._replace(u=near.u + back.reshape(near.u.shape)), step + back[:, 0]
        values = test_values(family.matrix(near), near.setting.test, family.discrete).reshape(1, -1, count)
    here, up, down = np.split(values, [1, 1 + len(free)], axis=1)
    # Beyond an edge of the window the equations may have no value.
    gradient = mean_of_either(up - here, here - down) if exact else up - here
    within = inverted(gradient / nudge, lost)
    move, tangent = (np.einsum("dp,dup->up", own, free) for own in (within.step(here[:, 0]), within.free[0]))
    return step + move, tangent, left_over
