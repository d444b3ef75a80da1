"""Seeds for cycles: from the sets that `fate` finds periodic, and from the bifurcations that bear them."""

import numpy as np

from sweep.boundaries.continuation.correcting import corrected, inverted
from sweep.boundaries.continuation.cycle_system import PHASE
from sweep.boundaries.continuation.indicators import critical_vectors, eigenvalues_of
from sweep.boundaries.continuation.points import WEIGHT, Points, Setting, Test, length, named
from sweep.boundaries.continuation.shooting import Cycles, Legs
from sweep_kernels.bundles import Mask, joined, part, put
from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.solving.equations import local
from sweep_kernels.solving.evolving import evolve
from sweep_kernels.thresholds import TIGHT_RTOL

# Of the states' scales: the sizes of a newborn cycle to try. A fold of cycles is a far fainter effect.
_NEWBORN, _NEWBORN_AT_A_FOLD = (3e-3, 2e-4, 1e-5), (0.04, 0.12, 0.012)
# Of the window. A newborn lies near its birthplace, and still has a multiplier near to 1.
_NEAR, _YOUNG = 0.03, 0.2
# Of its usual size: a population that stays this small is not there.
_ABSENT = 1e-12
# A cycle with a multiplier this near to 1 is one of a continuous family, as round a centre.
_NEUTRAL = 1e-7
# Of a unit eigenvector: a state with less takes no part in a doubling, and may stay at zero.
_NO_PART = 1e-7


def _first_legs(cycles: Cycles, setting: Setting, states: Floats, span: Floats) -> Legs:
    around = cycles.orbits.surroundings(setting.origin)
    forcing_period = cycles.orbits.durations(around, setting.laps) if cycles.problem.clocked else 0.0
    return Legs(
        setting, cycles.orbits.frame(around, setting.scale, forcing_period), states, span, around.initial
    )


def _through(
    cycles: Cycles, setting: Setting, states: Floats, duration: Floats, shares: Floats | None = None
) -> Points:
    return cycles.laid(setting, _first_legs(cycles, setting, states, duration), duration, shares)


def _setting(
    cycles: Cycles, position: Floats, axes: Ints, low: Floats, high: Floats, period: Ints
) -> Setting:
    """For branches of cycles with that range."""
    orbits, count = cycles.orbits, len(period)
    around, sizes = orbits.surroundings(position), np.maximum(-low, high)
    held = orbits.keeps_zero & (sizes <= _ABSENT * cycles.sizes)
    logged = orbits.stay_positive(around, np.nan_to_num(low)) & ~held
    scale, turns = np.where(held | (sizes == 0), cycles.sizes, sizes), orbits.frame(around, sizes, 0.0).turns
    scale[cycles.problem.angles] = np.where(turns < np.inf, turns / (2 * np.pi), scale[cycles.problem.angles])
    laps = np.where(around.rhythms < np.inf, orbits.forcing_periods(position) / around.rhythms, np.nan)
    setting = Setting(
        position,
        axes,
        held,
        scale,
        logged,
        period,
        laps,
        named(count),
        np.zeros(count, int),
        np.zeros((cycles.nodes, count)),
    )
    return setting._replace(scale=cycles.scale_for(setting, sizes))


def from_fates(cycles: Cycles, position: Floats, axes: Ints, fates: dict[str, Floats]) -> Points:
    """`fates` has the results of periodic sets, by (..., set)."""
    orbits = cycles.orbits
    state, low, high = (orbits.narrowed(fates[name], position) for name in ("final", "minimum", "maximum"))
    low, high = np.minimum(low, state), np.maximum(high, state)
    setting = _setting(cycles, position, axes, low, high, fates["period"].astype(int))
    if not cycles.problem.clocked:
        return _sound(cycles, _through(cycles, setting, state, fates["cycle_time"]))
    forcing_period = orbits.durations(orbits.surroundings(position), setting.laps)
    legs = part(
        _first_legs(cycles, setting, state, forcing_period),
        usable := (forcing_period > 0) & (forcing_period < np.inf),
    )
    since = fates["final_time"][usable] % legs.span
    wait = legs.span * (1 + PHASE * (not cycles.problem.system.is_map)) - since
    state = evolve(cycles.problem, legs.frame._replace(time=since), legs.start, wait, TIGHT_RTOL).state
    return _sound(cycles, _through(cycles, legs.setting, state, legs.span * legs.setting.period))


def _sound(cycles: Cycles, guesses: Points) -> Points:
    """The solutions at the guesses' own places."""
    normal = np.zeros_like(guesses.u)
    normal[-1] = 1.0
    sound, found = corrected(cycles, guesses, normal)
    return part(found, sound & (np.abs(eigenvalues_of(found.matrix, True) - 1).min(axis=0) > _NEUTRAL))


def from_hopf_points(cycles: Cycles, position: Floats, axes: Ints, states: Floats) -> Points:
    """With two axes, the points are Bautin's, and the seeds are on the folds of cycles that start there."""
    state, count = cycles.orbits.narrowed(states, position), position.shape[1]
    setting = _setting(cycles, position, axes, state, state, np.ones(count, int))
    if len(axes) == 2:
        setting = setting._replace(kind=named(count, "cycle_fold"), test=np.full(count, Test.STEADY))
    legs = _first_legs(cycles, setting, state, np.ones(count))
    matrix = local(cycles.problem.system, state, legs.frame.parameters, legs.frame.time).jacobian
    matrix = (
        matrix * setting.scale / setting.scale[:, None] * (cycles.problem.acting & ~setting.held)[:, None]
    )
    value, vector, _ = critical_vectors(matrix, np.full(count, Test.PAIR), False)
    return _grown(cycles, setting, state, vector.real * setting.scale, 2 * np.pi / value.imag)[1]


def from_flips(cycles: Cycles, position: Floats, axes: Ints, states: Floats) -> Points:
    """Of a map's fixed points."""
    state, count = cycles.orbits.narrowed(states, position), position.shape[1]
    setting = _setting(cycles, position, axes, state, state, np.ones(count, int))
    points = _through(cycles, setting, state, np.ones(count))
    return doubled(cycles, points._replace(matrix=cycles.matrix(points)))[1]


def doubled(cycles: Cycles, flips: Points) -> tuple[Mask, Points]:
    """Which flips on branches lead to a cycle of twice the period, and those."""
    legs, vector = cycles.legs(flips), critical_vectors(flips.matrix, np.full(flips.size, Test.FLIP), True)[1]
    first = part(legs, slice(flips.size))
    setting = flips.setting._replace(origin=flips.position, period=2 * flips.setting.period)
    setting = setting._replace(held=setting.held & (np.abs(vector) < _NO_PART))
    way = vector.real * first.frame.scale * (WEIGHT / np.sqrt(cycles.nodes))
    return _grown(cycles, setting, first.start, way, 2 * cycles.duration(legs))


def _grown(
    cycles: Cycles, setting: Setting, state: Floats, way: Floats, duration: Floats
) -> tuple[Mask, Points]:
    """Cycles a little `way` from those through `state`, with tangents that lead further away."""
    parents = _through(cycles, setting, state, duration)
    # An orbit that starts at rest has only rounding to follow, and may fail.
    nodes = parents.u[: cycles.nodes * len(state)]
    nodes[:] = np.where(np.isnan(nodes), np.tile(nodes[: len(state)], (cycles.nodes, 1)), nodes)
    found, done = part(parents, np.arange(parents.size)), np.zeros(parents.size, bool)
    for size in _NEWBORN if parents.freedom == 1 else _NEWBORN_AT_A_FOLD:
        if not len(rows := np.flatnonzero(~done)):
            break
        guess = _through(
            cycles,
            part(setting, rows),
            part(state + size * way, rows),
            duration[rows],
            parents.setting.mesh[:, rows],
        )
        sound, own = _away(cycles, part(parents, rows), guess.u - parents.u[:, rows])
        put((found, done), rows, (own, sound))
    return done, part(found, done)


def _away(cycles: Cycles, parents: Points, move: Floats) -> tuple[Mask, Points]:
    move[: cycles.nodes * cycles.problem.size] *= np.tile(cycles.problem.acting, (cycles.nodes, 1))
    normal = move / length(move)
    sound, found = corrected(cycles, parents._replace(u=parents.u + move, tangent=normal), normal, exact=True)
    found = found._replace(matrix=cycles.matrix(found))
    is_young = np.abs(eigenvalues_of(found.matrix, True) - 1).min(axis=0) < _YOUNG
    return sound & is_young & (length(found.place - parents.place) < _NEAR), found


def crossed(cycles: Cycles, crossings: Points) -> Points:
    """Seeds on the other branch through each of these points."""
    a, b = inverted(cycles.linear(crossings).slopes, 1).free
    # The tangent is lost at the point itself, but the parent moves along its axis.
    across = a * b[-1] - b * a[-1]
    sound, found = _away(cycles, crossings, across / length(across) * _NEWBORN[0] * WEIGHT)
    return part(found, sound)


def halved(cycles: Cycles, merged: Points) -> Points:
    """Seeds on the cycles of half the period, for points that have all but merged with one."""
    legs = cycles.legs(merged)
    setting = merged.setting._replace(origin=merged.position, period=merged.setting.period // 2)
    return _sound(cycles, cycles.laid(setting, legs, cycles.duration(legs) / 2))


def doubled_growth(cycles: Cycles, flips: Points) -> Floats:
    """Positive where the doubled cycle is born unstable, and NaN where it cannot be solved for."""
    if flips.freedom == 2:
        across = np.abs(flips.tangent[-2:]).argmin(axis=0, keepdims=True)
        along = flips.along(np.take_along_axis(flips.setting.axes, across, 0), test=0 * flips.setting.test)
        flips = along._replace(matrix=flips.matrix)
    answers, (found, born) = np.full(flips.size, np.nan), doubled(cycles, flips)
    values = eigenvalues_of(born.matrix, True)
    answers[found] = np.take_along_axis(values, np.abs(values - 1).argmin(axis=0)[None], 0)[0].real - 1
    return answers


def gathered(parts: list[Points]) -> Points | None:
    own = [points for points in parts if points.size]
    return joined(own) if own else None
