"""What each orbit did in its latest legs."""

from typing import NamedTuple, cast

import numpy as np

from sweep_kernels.bundles import Mask, picked, summed
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.fate import thresholds as limits
from sweep_kernels.solving.frame import Frame, Rig
from sweep_kernels.stepping.underflow import TOO_SMALL
from sweep_kernels.tracing.control import only, untraced

# Of a round that is not judged. They show a runaway.
_FEW_LEGS = 3


class History(NamedTuple):
    """A bundle by (age, ..., set), the latest leg first. A set has `so_far` of them.

    `growth` is the tangent's, in e-folds. `area` is the state's integral. It ended as `end`, at `depth`.
    """

    duration: Floats
    growth: Floats
    low: Floats
    high: Floats
    area: Floats
    end: Floats
    depth: Floats
    so_far: Floats

    def size(self, age: int) -> Floats:
        age = min(age, len(self.low) - 1)
        return cast(Floats, np.maximum(np.abs(self.low[age]), np.abs(self.high[age])))

    @property
    def judged(self) -> Floats:
        """How many legs the verdict on an irregular orbit rests on."""
        return np.clip(self.so_far - 1, 1, limits.WINDOW)

    def legs(self, newest: Floats | int, end: Floats | int) -> Mask:
        """By (age, set)."""
        ages = np.arange(len(self.duration))[:, None]
        return (newest <= ages) & (ages < np.minimum(end, self.so_far))

    def range(self, legs: Mask) -> tuple[Floats, Floats]:
        low, high = np.where(legs[:, None], self.low, np.inf), np.where(legs[:, None], self.high, -np.inf)
        return low.min(axis=0), high.max(axis=0)


def no_history(states: int, sets: int) -> History:
    return History._make([*np.empty((2, 0, sets)), *np.empty((5, 0, states, sets)), np.zeros(sets)])


def extended(rig: Rig, history: History, latest: History, wanted: Mask, is_judged: bool) -> History:
    """`latest` is oldest first, and may have legs to spare. Only the `wanted` sets need come out right."""
    kept, spare = limits.WINDOW + 1 if is_judged else _FEW_LEGS, len(latest.duration) - latest.so_far
    whole = tuple(
        np.concatenate([new[::-1], old]) for old, new in zip(history[:-1], latest[:-1], strict=True)
    )
    legs = tuple(own[:kept] for own in whole)
    legs = only(
        wanted & (spare > 0), untraced(_without_spares, legs), rig, whole, spare, kept, otherwise=legs
    )
    return History._make([*legs, np.minimum(history.so_far + latest.so_far, kept)])


def _without_spares(_: Rig, legs: tuple[Floats, ...], spare: Floats, kept: int) -> tuple[Floats, ...]:
    ages = np.minimum(np.arange(len(legs[0]))[:kept, None] + spare.astype(int), len(legs[0]) - 1)
    return tuple(np.take_along_axis(own, ages if own.ndim == 2 else ages[:, None], 0) for own in legs)


def total(values: Floats, legs: Mask) -> Floats:
    return summed(np.where(legs if values.ndim == 2 else legs[:, None], values, 0.0))


def stretching(history: History, legs: int) -> Floats:
    """The tangent's e-folds in so many legs, less those of an end leg that could account for them."""
    used = np.clip(history.so_far - 1, 1, min(legs, len(history.growth)))
    gain = total(history.growth[:legs], history.legs(0, used)[:legs])
    ends = np.maximum(history.growth[0], picked(history.growth[:legs], history.legs(used - 1, used)[:legs]))
    return np.where(used > 1, gain - np.maximum(ends, 0.0), gain)


def is_significant(history: History, gains: Floats) -> Mask:
    """Whether e-folds, one figure a leg, add up over the window to far more than their scatter explains."""
    legs = history.legs(0, history.judged)[: len(gains)]
    shares = history.duration[: len(gains)] / total(history.duration[: len(gains)], legs)
    shares = shares if gains.ndim == 2 else shares[:, None]
    gain = total(gains, legs)
    errors = (gains - gain * shares) / np.sqrt(np.maximum(shares, limits.SHORTEST_LEG))
    # A swing at the end of one leg is undone in the next, and a passing phase lasts for several. Neighbours
    # tell the two apart (Newey and West, *A Simple, Positive Semi-Definite, Heteroskedasticity and
    # Autocorrelation Consistent Covariance Matrix*).
    neighbours = total(errors[1:] * errors[:-1], legs[1:]) if len(gains) > 1 else 0.0
    scatter = (total(errors * errors, legs) + neighbours) / (history.judged - 1)
    return (gain > limits.E_FOLDS) & (gain > limits.STANDARD_ERRORS * np.sqrt(scatter))


class Summary(NamedTuple):
    """A bundle, of the window. `drift` is 0 but for angles that go round, and passive states that move."""

    low: Floats
    high: Floats
    mean: Floats
    drift: Floats
    growth: Floats
    duration: Floats


def summarise(rig: Rig, frame: Frame, history: History) -> Summary:
    legs = history.legs(0, history.judged)
    (low, high), duration, drift = (
        history.range(legs),
        total(history.duration, legs),
        np.zeros_like(frame.scale),
    )
    if rig.angles or rig.system.passive:
        oldest = np.minimum(history.judged, history.so_far - 1)
        advance = history.end[0] - picked(history.end, history.legs(oldest, oldest + 1))
        drifts = ~rig.acting & (np.abs(advance) > limits.STEADY * frame.peak)
        for i, turn in zip(rig.angles, frame.turns, strict=True):
            drifts[i] |= high[i] - low[i] >= turn
        drift = np.where(drifts, np.where(advance == 0, TOO_SMALL, advance / duration), 0.0)
    return Summary(
        low, high, total(history.area, legs) / duration, drift, total(history.growth, legs), duration
    )
