"""What each orbit did in its latest windows."""

from typing import NamedTuple, cast

import numpy as np

from sweep_kernels import thresholds as limits
from sweep_kernels.bundles import Mask, picked, summed
from sweep_kernels.compiler.jit import Floats
from sweep_kernels.solving.frame import Frame, Problem
from sweep_kernels.stepping.underflow import TOO_SMALL
from sweep_kernels.tracing.control import only, untraced

# Of a round that is not judged. They show a runaway.
_FEW_WINDOWS = 3


class History(NamedTuple):
    """A bundle by (age, ..., set), the latest window first. A set has `so_far` of them.

    `growth` is the tangent's, in e-folds. `area` is the state's integral. It ended as `end`, stored scaled.
    """

    duration: Floats
    growth: Floats
    low: Floats
    high: Floats
    area: Floats
    end: Floats
    scale_exponent: Floats
    so_far: Floats

    def size(self, age: int) -> Floats:
        age = min(age, len(self.low) - 1)
        return cast(Floats, np.maximum(np.abs(self.low[age]), np.abs(self.high[age])))

    @property
    def judged(self) -> Floats:
        """How many windows the verdict on an irregular orbit rests on."""
        return np.clip(self.so_far - 1, 1, limits.JUDGED_WINDOWS)

    def windows(self, newest: Floats | int, end: Floats | int) -> Mask:
        """By (age, set)."""
        ages = np.arange(len(self.duration))[:, None]
        return (newest <= ages) & (ages < np.minimum(end, self.so_far))

    def range(self, windows: Mask) -> tuple[Floats, Floats]:
        low, high = (
            np.where(windows[:, None], self.low, np.inf),
            np.where(windows[:, None], self.high, -np.inf),
        )
        return low.min(axis=0), high.max(axis=0)


def no_history(states: int, sets: int) -> History:
    return History._make([*np.empty((2, 0, sets)), *np.empty((5, 0, states, sets)), np.zeros(sets)])


def extended(problem: Problem, history: History, latest: History, wanted: Mask, is_judged: bool) -> History:
    """`latest` is oldest first, and may have windows to spare. Only the `wanted` sets need come out right."""
    kept, spare = (
        limits.JUDGED_WINDOWS + 1 if is_judged else _FEW_WINDOWS,
        len(latest.duration) - latest.so_far,
    )
    whole = tuple(
        np.concatenate([new[::-1], old]) for old, new in zip(history[:-1], latest[:-1], strict=True)
    )
    windows = tuple(field[:kept] for field in whole)
    windows = only(
        wanted & (spare > 0),
        untraced(_without_spares, windows),
        problem,
        whole,
        spare,
        kept,
        otherwise=windows,
    )
    return History._make([*windows, np.minimum(history.so_far + latest.so_far, kept)])


def _without_spares(_: Problem, windows: tuple[Floats, ...], spare: Floats, kept: int) -> tuple[Floats, ...]:
    ages = np.minimum(np.arange(len(windows[0]))[:kept, None] + spare.astype(int), len(windows[0]) - 1)
    return tuple(np.take_along_axis(x, ages if x.ndim == 2 else ages[:, None], 0) for x in windows)


def total(values: Floats, windows: Mask) -> Floats:
    return summed(np.where(windows if values.ndim == 2 else windows[:, None], values, 0.0))


def stretching(history: History, windows: int) -> Floats:
    """The tangent's e-folds in so many windows, less those of an end window that could account for them."""
    used = np.clip(history.so_far - 1, 1, min(windows, len(history.growth)))
    gain = total(history.growth[:windows], history.windows(0, used)[:windows])
    ends = np.maximum(
        history.growth[0], picked(history.growth[:windows], history.windows(used - 1, used)[:windows])
    )
    return np.where(used > 1, gain - np.maximum(ends, 0.0), gain)


def is_significant(history: History, gains: Floats) -> Mask:
    """Whether e-folds, one figure a window, add up to far more than their scatter explains."""
    windows = history.windows(0, history.judged)[: len(gains)]
    shares = history.duration[: len(gains)] / total(history.duration[: len(gains)], windows)
    shares = shares if gains.ndim == 2 else shares[:, None]
    gain = total(gains, windows)
    errors = (gains - gain * shares) / np.sqrt(np.maximum(shares, limits.SHORTEST_WINDOW))
    # A swing at a window's end is undone in the next, and a passing phase lasts for several. Neighbours
    # tell the two apart (Newey and West, *A Simple, Positive Semi-Definite, Heteroskedasticity and
    # Autocorrelation Consistent Covariance Matrix*).
    neighbours = total(errors[1:] * errors[:-1], windows[1:]) if len(gains) > 1 else 0.0
    scatter = (total(errors * errors, windows) + neighbours) / (history.judged - 1)
    return (gain > limits.E_FOLDS) & (gain > limits.STANDARD_ERRORS * np.sqrt(scatter))


class Summary(NamedTuple):
    """A bundle, of the judged stretch. Only turning angles and moving passive states have a `drift`."""

    low: Floats
    high: Floats
    mean: Floats
    drift: Floats
    growth: Floats
    duration: Floats


def summarise(problem: Problem, frame: Frame, history: History) -> Summary:
    windows = history.windows(0, history.judged)
    (low, high), duration, drift = (
        history.range(windows),
        total(history.duration, windows),
        np.zeros_like(frame.scale),
    )
    if problem.angles or problem.system.passive:
        oldest = np.minimum(history.judged, history.so_far - 1)
        advance = history.end[0] - picked(history.end, history.windows(oldest, oldest + 1))
        drifts = ~problem.acting & (np.abs(advance) > limits.STEADY * frame.peak)
        for i, turn in zip(problem.angles, frame.turns, strict=True):
            drifts[i] |= high[i] - low[i] >= turn
        drift = np.where(drifts, np.where(advance == 0, TOO_SMALL, advance / duration), 0.0)
    return Summary(
        low, high, total(history.area, windows) / duration, drift, total(history.growth, windows), duration
    )
