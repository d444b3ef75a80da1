"""What the stages conclude, and the results that it goes into."""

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
    """A bundle: where an orbit ends up. While none has been found, the regime is UNDECIDED."""

    regime: Floats
    final: Floats
    minimum: Floats
    maximum: Floats
    mean: Floats
    drift: Floats
    lyapunov: Floats
    period: Floats
    cycle_time: Floats


def no_attractor(final: Floats) -> Attractor:
    zeros, unknown = np.zeros_like(final[0]), np.full_like(final, np.nan)
    return Attractor(zeros, final, unknown, unknown, unknown, unknown, unknown[0], zeros, unknown[0])


class Verdict(NamedTuple):
    """A bundle. An orbit that is not `done` goes on.

    A state is `established` unless it may be in slow decline. `final_time` gives the phase of any forcing at
    the attractor's `final` point.
    """

    done: Mask
    attractor: Attractor
    limit: Floats
    established: Mask
    final_time: Floats


def verdict_of(attractor: Attractor, time: Floats) -> Verdict:
    established = np.ones_like(attractor.final, bool)
    return Verdict(attractor.regime != UNDECIDED, attractor, np.full_like(time, NO_LIMIT), established, time)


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
