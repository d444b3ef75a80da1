"""What the stages conclude, and the results that it goes into."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.bundles import Mask
from sweep_kernels.compiler.jit import Bytes, Floats, Ints
from sweep_kernels.stepping.layout import NO_LIMIT

# Regimes, besides those that are also a lane's status.
UNDECIDED, FIXED_POINT, PERIODIC, QUASIPERIODIC, CHAOTIC = range(5)
HETEROCLINIC = 8
# Answers.
NO, YES, UNSURE = range(3)


class Attractor(NamedTuple):
    """A bundle: where an orbit ends up, unless the regime is UNDECIDED. See `Verdicts`."""

    regime: Floats
    final: Floats
    minimum: Floats
    maximum: Floats
    mean: Floats
    drift: Floats
    lyapunov: Floats
    period: Floats
    cycle_time: Floats


def no_attractor(like: Floats) -> Attractor:
    """`like` is by (state, set)."""
    zeros = np.zeros_like(like)
    return Attractor(zeros[0], zeros, zeros, zeros, zeros, zeros, zeros[0], zeros[0], zeros[0])


class Verdicts(NamedTuple):
    """On the orbits at the places `sets`. A number stands for all of them.

    A state is `established` unless it may be in slow decline. `stop_time` is the orbit's, if it is None.
    So is `final_time`, which gives the phase of any forcing at `final`.
    """

    sets: Ints
    regime: NDArray[np.integer] | int
    final: Floats
    minimum: Floats | float = math.nan
    maximum: Floats | float = math.nan
    mean: Floats | float = math.nan
    drift: Floats | float = math.nan
    lyapunov: Floats | float = math.nan
    period: Ints | int = 0
    cycle_time: Floats | float = math.nan
    limit: NDArray[np.integer] | int = NO_LIMIT
    established: Mask | bool = True
    stop_time: Floats | None = None
    final_time: Floats | None = None


class Fates(NamedTuple):
    """A bundle, until `find_fates` turns it to have the sets first. `rough` is for fixed steps."""

    regime: Bytes
    final: Floats
    minimum: Floats
    maximum: Floats
    mean: Floats
    drift: Floats
    lyapunov: Floats
    period: NDArray[np.uint16]
    cycle_time: Floats
    limit: Bytes
    stop_time: Floats
    final_time: Floats
    survives: Bytes
    rough: Mask
    peak: Floats
    steps: Floats

    @property
    def endings(self) -> Bytes:
        return self.regime


def blank_fates(states: int, sets: int) -> Fates:
    return Fates(
        regime=np.zeros(sets, np.uint8),
        period=np.zeros(sets, np.uint16),
        limit=np.zeros(sets, np.uint8),
        survives=np.zeros((states, sets), np.uint8),
        rough=np.zeros(sets, bool),
        **{name: np.zeros(sets) for name in ("lyapunov", "stop_time", "final_time", "cycle_time", "steps")},
        **{
            name: np.zeros((states, sets))
            for name in ("final", "minimum", "maximum", "mean", "drift", "peak")
        },
    )


def forget_survivors(fates: Fates, columns: Ints) -> None:
    """For sets that lost their label, with the sets first. A species that was never there stays absent."""
    never_there = (fates.peak[columns] == 0) & (fates.survives[columns] == NO)
    fates.survives[columns] = np.where(never_there, NO, UNSURE)
