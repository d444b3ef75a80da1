"""Where the orbits start: the box that a model suggests, and points that keep its conservation laws."""

import itertools
from typing import NamedTuple

import numpy as np

from sweep_kernels.attractors.scene import Scene, Study
from sweep_kernels.bundles import Mask, dot
from sweep_kernels.compiler.evaluate import Formulas
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.equilibria.starts import usual_sizes
from sweep_kernels.solving.evolving import integrate_from
from sweep_kernels.solving.levelling import change_of_conserved
from sweep_kernels.stepping import layout as at
from sweep_kernels.stepping.integrations import rows_of
from sweep_kernels.symbolic.graph import substitute, where
from sweep_kernels.symbolic.system import System, per_system

# An unstable equilibrium further out than this many times everything else is no guide to the sizes.
_FAR = 10.0
# Of Newton's method in the logarithms, whose steps are cut to the second figure.
_ITERATIONS, _MOST_E_FOLDS = 60, 2.0
_KEPT = 1e-12
_HALVINGS = 20


class Region(NamedTuple):
    """A bundle. A state that keeps its initial value has that at both ends."""

    low: Floats
    high: Floats


def chosen_region(study: Study, scene: Scene, sure: Floats, unstable: Floats) -> Region:
    """The box round some points by (point, state, set), with as much again on each side. NaN is no point."""
    n, initial = study.size, scene.inputs[: study.size]
    sure = np.concatenate([initial[None], sure])
    size = np.fmax.reduce(np.abs(sure))
    near = (np.abs(unstable) <= _FAR * np.where(size > 0, size, np.inf)).all(axis=1, keepdims=True)
    points = np.concatenate([sure, np.where(near, unstable, np.nan)])
    low, high = np.fmin.reduce(points), np.fmax.reduce(points)
    margin = usual_sizes(np.maximum(high - low, np.maximum(-low, high)))
    low, high = np.where(keeps_sign(study, scene) & (low >= 0), 0.0, low - margin), high + margin
    for i, turn in zip(study.problem.angles, scene.frame.turns, strict=True):
        if i < n:
            low[i], high[i] = np.where(turn < np.inf, [-turn / 2, turn / 2], [low[i], high[i]])
    for i, end in itertools.product(range(n), (low, high)) if _conditions(study.written) else ():
        end[i] = short_of_events(study, scene, np.where(np.arange(n)[:, None] == i, end, initial))[i]
    return Region(np.where(study.judged, low, initial), np.where(study.judged, high, initial))


def short_of_events(study: Study, scene: Scene, points: Floats) -> Floats:
    """Drawn back towards the initial state, from past a threshold at which an event should have fired."""
    if (conditions := _conditions(study.written)) is None:
        return points
    initial, (near, far) = scene.inputs[: study.size], np.outer((0.0, 1.0), np.ones(points.shape[1]))

    def is_past(share: Floats) -> Mask:
        moved = study.started_at(scene, initial + share * (points - initial))
        return np.asarray((conditions(moved) > conditions(scene.inputs)).any(axis=0))

    asked = is_past(far)
    for _ in range(_HALVINGS if asked.any() else 0):
        past = is_past(middle := (near + far) / 2)
        near, far = np.where(past, near, middle), np.where(past, middle, far)
    return np.where(asked, initial + near * (points - initial), points)


@per_system
def _conditions(system: System) -> Formulas | None:
    """1 for each that holds at time zero."""
    found = [where(event.when, 1.0, 0.0) for event in system.events if event.when is not None]
    return (
        Formulas(substitute(found, {system.time: 0.0}), [*system.states, *system.parameters])
        if found
        else None
    )


def keeps_sign(study: Study, scene: Scene) -> Mask:
    """The states that cannot go negative from the initial state, as a lane finds when it starts."""
    problem, start = study.problem, study.reduced_states(scene, scene.inputs[: study.size])
    if problem.system.nonnegative or problem.system.is_map:
        return np.full((study.size, start.shape[1]), problem.system.nonnegative)
    floors = rows_of(problem.system, at.FLOOR)[: study.size]
    return np.asarray(
        integrate_from(problem, scene.frame, start, 0.0 * scene.frame.time, 1e-3, floors).rows == 0
    )


def onto_conserved_levels(study: Study, scene: Scene, region: Region, points: Floats) -> Floats:
    """Moved to the initial state's conserved levels, or else put at it. Those that start at 0 stay above."""
    laws, initial = scene.frame.conservation_laws[:, : study.size], scene.inputs[: study.size]
    if not len(laws):
        return points
    positive, sizes = (region.low == 0) & (points > 0), np.abs(initial) + region.high - region.low
    allowed = _KEPT * np.array([dot(np.abs(weights), sizes) for weights in laws])
    for _ in range(_ITERATIONS):
        lost = np.array([dot(weights, initial - points) for weights in laws])
        if not (off := ~(np.abs(lost) <= allowed).all(axis=0)).any():
            break
        width = region.high - region.low
        change = change_of_conserved(laws, lost, np.where(positive, np.sqrt(points * width), width))
        factors = np.exp(np.clip(change / points, -_MOST_E_FOLDS, _MOST_E_FOLDS))
        points = np.where(off, np.where(positive, points * factors, points + change), points)
    return np.where(off, initial, points)
