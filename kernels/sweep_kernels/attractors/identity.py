"""Whether an orbit is on a known attractor.

Ranges and means cannot tell, since mirror images may share them. So the orbit must come to the attractor's
own point, at the same phase of any forcing. On chaos or a torus its points must lie among the attractor's.
"""

from typing import NamedTuple

import numpy as np

from sweep_kernels.attractors.clouds import clouds_from, lie_among
from sweep_kernels.attractors.scene import Scene, Study
from sweep_kernels.bundles import Mask, every, in_slices, largest, part
from sweep_kernels.compiler.jit import Bytes, Floats, Ints
from sweep_kernels.fate.results import CHAOTIC, FIXED_POINT, HETEROCLINIC, PERIODIC, QUASIPERIODIC, Fates
from sweep_kernels.solving.evolving import across_the_flow, crossings, evolve, strobed
from sweep_kernels.solving.frame import Frame, Problem, distance, offset, whole_turns, wrapped
from sweep_kernels.solving.traps import trap_round

# Points are the same within this share of the attractor's scale: its width, and the next share of its size.
_SAME, _OF_SIZE = 1e-5, 0.1
# Of the region's size, the scale of a state that is zero on the attractor. On chaos it may still be dying.
_OF_REGION, _OF_REGION_WHILE_DYING = 1e-4, 1e-2
# Two troughs are alike if a population differs by less than this share of itself.
_SAME_TROUGH = 0.05
# Of the scale, by which ranges may differ. A cycle's are exact, and others come from a finite orbit.
_SAME_RANGE, _SAME_ROUGH_RANGE = 1e-3, 0.25
_COARSEST_RTOL = 1e-9
# An offset of the region's size shrinks to nothing in so many e-folds.
_E_FOLDS = 22.0
# Those that come to a trap need only the first of these.
SHARES_OF_THE_WAIT = (0.35, 0.2, 0.45)
# An orbit is given so many times the time, and the steps, that the attractor's first orbit took.
_PATIENCE = 2.0
# An equilibrium is found after very few steps, and long before the orbit is there.
_PATIENCE_FOR_AN_EQUILIBRIUM = 8.0
_SPARE_STEPS = 4096
# A cloud may take a thousand forcing periods. Without forcing, its points are this many steps apart.
_CLOUD_PATIENCE, _STEPS_A_POINT = 16, 4.3719
# Of each state's range.
_COVERED = 0.7
# So that memory stays flat.
_CLOUDS_AT_ONCE = 64
# Near a resonance, or where bands merge, a cloud has holes. So where the ranges agree to the first share of
# the scale, points may be the second from it.
_ALL_BUT_SAME_RANGE, _HOLES = 0.02, 0.06


class Attractors(NamedTuple):
    """A bundle, in the reduced system. Each is at `state` at `time`, and got its label at `age`.

    Any orbit within `trap` of an equilibrium goes there.
    """

    regime: Bytes
    period: Ints
    lyapunov: Floats
    cycle_time: Floats
    time: Floats
    age: Floats
    steps: Floats
    state: Floats
    low: Floats
    high: Floats
    mean: Floats
    scale: Floats
    trap: Floats


def attractors_of(study: Study, scene: Scene, fates: Fates, span: Floats) -> Attractors:
    """`fates` has the sets last. `span` is the size of the region. Angles are brought within half a turn."""
    problem, state = study.problem, study.reduced_states(scene, fates.final)
    unknown = np.full((problem.size - study.size, state.shape[1]), np.nan)
    low, high, mean, span = (
        np.vstack([field, unknown]) for field in (fates.minimum, fates.maximum, fates.mean, span)
    )
    turns = whole_turns(problem, scene.frame.turns, np.where(np.isnan(mean), state, mean))
    state, low, high, mean = state - turns, low - turns, high - turns, mean - turns
    least = np.where(fates.regime <= PERIODIC, _OF_REGION, _OF_REGION_WHILE_DYING)
    size = np.maximum(-low, high)
    scale = np.where(size > _SAME * least * span, high - low + _OF_SIZE * size, least * span)
    scale[problem.angles] = scene.frame.scale[problem.angles]
    scale = np.where(scale > 0, scale, 1.0)
    numbers = (fates.lyapunov, fates.cycle_time, fates.final_time, fates.stop_time, fates.steps)
    frame = scene.frame._replace(scale=np.fmax(scale, span))
    ranges = low, high, mean, scale, trap_round(problem, frame, state, fates.regime == FIXED_POINT)
    return Attractors(fates.regime, fates.period.astype(np.int64), *numbers, state, *ranges)


def are_the_same(problem: Problem, scene: Scene, known: Attractors, places: Ints, found: Attractors) -> Mask:
    """Each of `found`, and the one at its place among those `known`."""
    theirs = part(known, places)
    frame = _frame_of(scene, theirs)._replace(most_steps=theirs.steps + _SPARE_STEPS)
    is_exact = (theirs.regime == FIXED_POINT) | (theirs.regime == PERIODIC)
    apart = np.fmax(
        *(
            np.abs(offset(problem, frame, *ends))
            for ends in ((found.low, theirs.low), (found.high, theirs.high))
        )
    )
    unlike = largest(np.nan_to_num(apart))
    alike = unlike <= np.where(is_exact, _SAME_RANGE, _SAME_ROUGH_RANGE)
    akin = found.regime == theirs.regime
    same = akin & np.where(theirs.regime == HETEROCLINIC, alike, _is_at(problem, frame, found.state, theirs))
    scene = scene._replace(frame=frame._replace(time=found.time))
    if (asked := akin & alike & ~same & (theirs.regime == PERIODIC)).any():
        subset = part(scene, asked), part(theirs, asked), part(found.state, asked)
        same[asked] = _comes_to(problem, *subset, np.zeros(asked.sum()))
    asked = akin & ~same & np.isin(theirs.regime, (QUASIPERIODIC, CHAOTIC))
    wanted = np.unique(places[asked])
    for some in in_slices(len(wanted), _CLOUDS_AT_ONCE):
        chosen = asked & np.isin(places, wanted[some])
        subset = part(scene, chosen), part(theirs, chosen), part(found.state, chosen)
        same[chosen] = _among(problem, *subset, places[chosen], unlike[chosen])
    return np.asarray(same)


def are_bound_for(
    problem: Problem, scene: Scene, known: Attractors, starts: Floats, share: float
) -> tuple[Mask, Floats]:
    """Whether orbits soon reach these equilibria or cycles, which costs far less than finding them anew.

    They get this `share` of the time for an equilibrium, and any other attractor is tried with the first.
    Also gives where those that have no forcing have come to.
    """
    is_equilibrium = (known.regime == FIXED_POINT) & (scene.forcing_period == float(problem.system.is_map))
    patience = np.where(is_equilibrium & (scene.forcing_period == 0), _PATIENCE_FOR_AN_EQUILIBRIUM, _PATIENCE)
    is_timed = is_equilibrium | (scene.forcing_period > 0)
    wait = np.where(is_timed, np.maximum(-_E_FOLDS / known.lyapunov, known.age), patience * known.age)
    asked = (known.regime <= PERIODIC) & ~scene.has_stimulus & (scene.forcing_period < np.inf)
    asked &= ~is_timed | ((known.lyapunov < 0) & (wait <= patience**2 * known.age))
    frame = _frame_of(scene, known)._replace(time=np.zeros_like(wait), most_steps=patience**2 * known.steps)
    scene, later = scene._replace(frame=frame), starts.copy()
    if (going := asked & is_equilibrium & ~_is_at(problem, frame, starts, known)).any():
        subset = part(scene, going), part(starts, going), share * wait[going], known.time[going]
        later[:, going] = in_phase(problem, *subset, min(problem.solver.rtol, _COARSEST_RTOL))[1]
    found = asked & is_equilibrium & _is_at(problem, frame, later, known)
    if (asked := asked & ~is_equilibrium & (share == SHARES_OF_THE_WAIT[0])).any():
        found[asked] = _comes_to(problem, *part((scene, known, starts, wait), asked))
    return found, np.where(np.isfinite(later).all(axis=0), later, starts)


def _frame_of(scene: Scene, known: Attractors) -> Frame:
    return scene.frame._replace(scale=known.scale, peak=np.fmax(known.scale, np.abs(known.state)))


def _is_at(problem: Problem, frame: Frame, state: Floats, known: Attractors) -> Mask:
    in_trough = frame.population & (known.low > 0) & (known.state > 0)
    ratios = largest(np.where(in_trough, state / known.state - 1, 0.0))
    is_trapped = every(~problem.acting | (np.abs(wrapped(problem, frame, state - known.state)) < known.trap))
    return is_trapped | ((distance(problem, frame, state, known.state) <= _SAME) & (ratios <= _SAME_TROUGH))


def _comes_to(problem: Problem, scene: Scene, known: Attractors, starts: Floats, wait: Floats) -> Mask:
    """To the attractor's point, within a period after the `wait`."""
    found, rtol = np.zeros(len(wait), bool), min(problem.solver.rtol, _COARSEST_RTOL)
    period = np.where(known.regime == PERIODIC, known.cycle_time, 0.0)
    # Forcing that leaves a cycle alone does not fix its phase.
    is_free = (
        (period > 0)
        & ~(np.abs(period / (known.period * scene.forcing_period) - 1) < _SAME)
        & (not problem.system.is_map)
    )
    if is_free.any():
        frame, theirs = part(scene.frame, is_free), part(known, is_free)
        section = across_the_flow(problem, frame._replace(time=theirs.time), theirs.state)
        section = section._replace(armed=frame.time, gate=np.full_like(frame.time, _SAME))
        visits = crossings(
            problem, frame, part(starts, is_free), (wait + 1.25 * period)[is_free], rtol, section, 1
        )
        found[is_free] = _is_at(problem, frame, visits.state[0], theirs)
    multiples = np.where(
        (scene.forcing_period > 0) & (period > 0), np.rint(period / scene.forcing_period), 1.0
    )
    for count in np.unique(multiples[~is_free]).tolist():
        subset = ~is_free & (multiples == count)
        frame, state = in_phase(
            problem, part(scene, subset), part(starts, subset), wait[subset], known.time[subset], rtol
        )
        later = (
            strobed(problem, frame, state, scene.forcing_period[subset], rtol, int(count) - 1).state
            if count > 1
            else ()
        )
        theirs = part(known, subset)
        found[subset] = np.any([_is_at(problem, frame, x, theirs) for x in (state, *later)], axis=0)
    return found


def in_phase(
    problem: Problem, scene: Scene, state: Floats, wait: Floats, phase: Floats, rtol: float
) -> tuple[Frame, Floats]:
    """Orbits after the `wait`, and then as long as any forcing takes to be as it was at the time `phase`."""
    frame, is_forced = scene.frame, (scene.forcing_period > 0) & (scene.forcing_period < np.inf)
    end = phase + scene.forcing_period * np.ceil(
        (frame.time + wait - phase) / scene.forcing_period - _SAME**2
    )
    span = np.maximum(np.where(is_forced, end - frame.time, wait), 0.0)
    state, moves = state.copy(), span > 0
    if moves.any():
        state[:, moves] = evolve(problem, part(frame, moves), part(state, moves), span[moves], rtol).state
    return frame._replace(time=frame.time + span), state


def _among(
    problem: Problem, scene: Scene, known: Attractors, starts: Floats, places: Ints, unlike: Floats
) -> Mask:
    """`unlike` is for their ranges, which are all there is to go by where a cloud covers too little."""
    _, firsts, owners = np.unique(places, return_index=True, return_inverse=True)
    scene = scene._replace(frame=scene.frame._replace(most_steps=_CLOUD_PATIENCE * scene.frame.most_steps))
    frame, state = in_phase(
        problem, scene, starts, np.zeros_like(known.time), known.time, problem.solver.rtol
    )
    free = 1.0 if problem.system.is_map else _STEPS_A_POINT * known.age / known.steps
    interval = np.where(
        (scene.forcing_period > 0) & (scene.forcing_period < np.inf), scene.forcing_period, free
    )
    theirs = part(known, firsts)
    clouds = clouds_from(
        problem, part(frame, firsts)._replace(time=theirs.time), theirs.state, interval[firsts]
    )
    covered = np.ptp(clouds.points, axis=0) >= _COVERED * (theirs.high - theirs.low) / theirs.scale
    is_partial = np.asarray((~covered & (theirs.high > theirs.low) & problem.acting).any(axis=0))
    # Seen once a period, no cloud fills the range.
    is_partial &= (interval != scene.forcing_period)[firsts]
    near = np.where(unlike <= _ALL_BUT_SAME_RANGE, _HOLES, 0.0)
    among = lie_among(problem, frame, state, interval, clouds, owners, near)
    return np.asarray(among | ((unlike <= _SAME_ROUGH_RANGE) & is_partial[owners]))
