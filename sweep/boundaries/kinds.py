"""Name what stopped a track.

No fixed threshold says what is zero. A quantity vanishes if it is far smaller at the stop than a little
way before, so the names do not depend on the units of time, states or parameters.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sweep.boundaries.evaluations import Mask, Spectra
from sweep.boundaries.following import Tracks
from sweep_kernels.compiler.jit import Floats

NOTHING = ""
_VANISHING = 0.02
# Approaching a fold an equilibrium outruns its tangent twofold, and approaching infinity without limit.
_RUNAWAY = 6.0
# Of a state. At a pitchfork, rounding alone breaks the symmetry by about 1e-5.
_NUDGE = 2e-3


@dataclass(frozen=True)
class Stops:
    """Where each track stopped, a point `before` that, and the equilibrium (or NaN) just `after`."""

    tracks: Tracks
    x: Floats
    s: Floats
    x_before: Floats
    s_before: Floats
    x_after: Floats
    s_after: Floats

    def __getitem__(self, rows: NDArray[Any]) -> Self:
        return type(self)(*(part[rows] for part in vars(self).values()))

    @property
    def reach(self) -> Floats:
        """How far off, in each state, another track may stop and still mean the same point."""
        return np.abs(self.x - self.x_before) + 1e-6 * np.maximum(np.abs(self.x), self.tracks.floor)

    @property
    def persists(self) -> Mask:
        near = np.abs(self.x_after - self.x) <= self.reach
        return np.asarray(near.all(axis=1) | (self.tracks.linear & np.isfinite(self.x_after).all(axis=1)))

    def signatures(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        return (
            self.tracks.signature(self.x_before, self.s_before),
            self.tracks.signature(np.where(self.persists[:, None], self.x_after, np.nan), self.s_after),
        )


def kinds_of(stops: Stops) -> NDArray[Any]:
    """`NOTHING` where there is no evidence of a bifurcation, as when only the numerics stalled."""
    equations = stops.tracks.equations
    now = equations.eigenvalues(stops.x, stops.tracks.parameters(stops.s))
    before = equations.eigenvalues(stops.x_before, stops.tracks.parameters(stops.s_before))
    before = np.take_along_axis(before, _partners(now, before), axis=1)
    critical = _critical(stops, now, before)
    count = critical.sum(axis=1)
    value = np.where(critical, now.real + 1j * np.abs(now.imag), 0).sum(axis=1) / np.maximum(count, 1)
    first, last = stops.signatures()
    changes = first != last
    # Two real eigenvalues that vanish together may be split into a complex pair by rounding.
    turning = value.imag > 1e-6 * np.abs(before).max(axis=1)
    # A slow pair that is about as large as before has not vanished, however fast the others are.
    turning |= value.imag > 0.5 * np.where(critical, np.abs(before), 0.0).max(axis=1)
    flip = equations.is_map & (count == 1) & (value.real < 0)
    kinds = np.full(len(count), NOTHING, object)
    kinds[changes & ((count > 0) | _is_abrupt(stops, now, before, first, last))] = "other"
    kinds[changes & (count == 2) & turning] = "neimark_sacker" if equations.is_map else "hopf"
    kinds[changes & flip] = "flip"
    steady = (count == 1) & ~flip
    kinds[steady] = _steady_kinds(stops[steady])
    kinds[_runs_away(stops)] = "infinity"
    return kinds


def _critical(stops: Stops, now: Spectra, before: Spectra) -> Mask:
    """The eigenvalues that have come to the edge of stability, and were not there all along."""
    equations, parameters = stops.tracks.equations, stops.tracks.parameters(stops.s_before)
    margin, earlier = equations.margins(now), np.abs(equations.margins(before))
    noise = equations.noise(stops.x_before, parameters, before, np.abs(before).max(axis=1))
    return np.asarray((np.abs(margin) <= _VANISHING * earlier) & (earlier > 30 * noise))


def _partners(now: Spectra, before: Spectra) -> NDArray[np.int64]:
    """For each eigenvalue, which it was before. The closest are paired first, and each is used once."""
    count, n = now.shape
    gaps = np.nan_to_num(np.abs(now[:, :, None] - before[:, None, :]), nan=1e300, posinf=1e300)
    partners, rows = np.zeros((count, n), np.int64), np.arange(count)
    for _ in range(n):
        new, old = np.divmod(gaps.reshape(count, n * n).argmin(axis=1), n)
        partners[rows, new] = old
        gaps[rows, new, :] = gaps[rows, :, old] = np.inf
    return partners


def _is_abrupt(
    stops: Stops, now: Spectra, before: Spectra, first: NDArray[np.int64], last: NDArray[np.int64]
) -> Mask:
    """Changes that need no critical eigenvalue: at a kink, the edge of the domain, or a zero population."""
    tracks = stops.tracks
    defined = tracks.equations.is_defined(stops.x, tracks.parameters(stops.s_after), tracks.absent)
    singular = _VANISHING * np.abs(now).max(axis=1) > np.abs(before).max(axis=1)
    crosses_zero = stops.persists & (first % 2 != last % 2)
    return np.asarray((not tracks.equations.smooth) | ~defined | singular | crosses_zero)


def _runs_away(stops: Stops) -> Mask:
    tracks, x = stops.tracks, stops.x_before
    expected = tracks.distance(tracks.predicted(x, stops.s_before, stops.s) - x, x)
    grown = tracks.distance(np.maximum(np.abs(stops.x) - np.abs(x), 0), x)
    return (grown > _RUNAWAY * expected) & (grown > 0.5)


def _steady_kinds(stops: Stops) -> NDArray[Any]:
    """One eigenvalue at 0 (or 1, in a map): Sotomayor's conditions tell a fold from a crossing.

    With null vectors v and w, a fold has w.F_p != 0 and w.F_xx(v, v) != 0. At a transcritical point the
    first vanishes. At a pitchfork both do, and at a cusp only the second.
    """
    tracks = stops.tracks
    dp = tracks.parameters(stops.s) - tracks.parameters(stops.s_before)
    v, w = _null_vectors(tracks, stops.x, stops.s)
    now = _coefficients(tracks, stops.x, stops.s, dp, v, w)
    v_before, w_before = _null_vectors(tracks, stops.x_before, stops.s_before)
    before = _coefficients(tracks, stops.x_before, stops.s_before, dp, v_before, w_before)
    # What is only rounding both here and before shows itself against a point a little to one side.
    aside = stops.x + v * (_NUDGE / tracks.distance(v, stops.x))[:, None]
    beside = _coefficients(tracks, aside, stops.s, dp, *_null_vectors(tracks, aside, stops.s))
    nearby = np.maximum(before, beside)
    crossing, degenerate = (now <= _VANISHING * nearby).T
    if tracks.linear:
        # Two faces' equilibria meet only where a species is at zero; otherwise the face is singular.
        leaves = (~tracks.absent & (np.abs(stops.x) <= _VANISHING * np.abs(stops.x_before))).any(axis=1)
        invades = (tracks.absent & (np.abs(v) > 1e-9)).any(axis=1)
        # A species that nothing limits invades along a whole line of equilibria, which still crosses.
        unlimited = invades & (before[:, 1] == 0)
        return np.where(unlimited | ((leaves | invades) & ~degenerate), "transcritical", "other")
    forks = crossing & stops.persists & np.not_equal(*stops.signatures())
    return np.where(
        degenerate, np.where(forks, "pitchfork", "other"), np.where(crossing, "transcritical", "fold")
    )


def _null_vectors(tracks: Tracks, x: Floats, s: Floats) -> tuple[Floats, Floats]:
    """The right and left eigenvectors of the eigenvalue nearest to 0 (or 1, in a map)."""
    matrices = tracks.equations.jacobian(x, tracks.parameters(s))
    matrices = np.where(np.isfinite(matrices), matrices, 0.0)
    vectors = []
    for matrix in (matrices, matrices.transpose(0, 2, 1)):
        values, columns = np.linalg.eig(matrix)
        nearest = np.abs(values - tracks.equations.is_map).argmin(axis=1)
        vectors.append(columns[np.arange(len(x)), :, nearest].real)
    return vectors[0], vectors[1]


def _coefficients(tracks: Tracks, x: Floats, s: Floats, dp: Floats, v: Floats, w: Floats) -> Floats:
    """|w.F_p| and |w.F_xx(v, v)| as two columns, with zero for what is lost in rounding."""
    vectors = tracks.equations.unfolding(x, tracks.parameters(s), v, dp)
    terms = vectors * w[:, None, :]
    sizes = np.abs(terms.sum(axis=2))
    noise = 1e-12 * np.abs(terms).sum(axis=2) + 1e-15 * np.abs(vectors).max(axis=2)
    return np.where(sizes > noise, sizes, 0.0)
