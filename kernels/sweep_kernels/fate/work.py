"""The working storage of `fate`, and the results that it fills."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep_kernels.compiler.jit import Bytes, Floats, Ints, helper
from sweep_kernels.compiler.records import Column, Indices, Matrix
from sweep_kernels.stepping.lanes import Lanes
from sweep_kernels.stepping.probe import Probe

# Regimes, besides those that are also a lane's status.
UNDECIDED, FIXED_POINT, PERIODIC, QUASIPERIODIC, CHAOTIC = range(5)
# Answers.
NO, YES, UNSURE = range(3)

# Side trips that serve as evidence use this tolerance, whatever the user's.
TIGHT_RTOL = 1e-12
EPSILON = 2.0**-52


class Work:
    # The problem.
    size: int
    is_map: bool
    controlled: bool
    autonomous: bool
    nonnegative: bool
    multiplicative: Indices
    grouped: Indices
    linear_when_rare: bool
    max_period: int
    rtol: float
    t_max: float
    max_steps: float
    patience: float

    # The orbit under examination, at its latest pause.
    time: float
    steps: float
    tick: float  # cycles last a multiple of this: an iteration or a forcing period. 0 if they need not
    is_first: bool
    is_last: bool
    population: Indices  # whether each state keeps its sign and can get rare, and so counts by its own size
    start: Column
    peak: Column
    scale: Column  # distances are measured in these units
    absent: Indices  # whether each state is off the face that the orbit started on
    fading: Indices  # whether each state has lately done little but shrink
    terms: Column  # the size of each equation's terms, over one step
    contracting: bool  # its tangent shrank in the latest stretch
    sunk: bool  # some state is 0 in `start` only because it is too rare for a float
    lost: bool  # some state underflowed to zero
    rank: int
    free: Indices  # the first `rank` are the states that are not held at zero

    # Times at which it came back near `start`, each nearer than the last.
    returns: Column
    return_count: int
    closest: float
    doubling: bool
    candidates: Column

    # A candidate: an equilibrium if `span` is 0, else a cycle. The rest are scaled, and on free states.
    x: Column
    span: float
    image: Column
    gap: Column
    derivative: Matrix  # the Jacobian, or the monodromy matrix
    heading: Column  # the flow's direction at x, as a unit vector
    speed: float
    delay: Column  # how the return time changes with x
    fastest: float
    slowest: float
    metric: Matrix
    sink_nearby: bool

    # Scratch.
    a: Column
    b: Column
    c: Column
    first: Matrix
    second: Matrix
    third: Matrix

    # The verdict.
    regime: int
    period: int
    lyapunov: float
    low: Column
    high: Column
    mean: Column


class Fates(NamedTuple):
    regime: Bytes
    period: NDArray[np.uint16]
    lyapunov: Floats
    stop_time: Floats
    cycle_time: Floats
    final: Floats
    minimum: Floats
    maximum: Floats
    mean: Floats
    survives: Bytes
    rough: Bytes
    peak: Floats
    steps: Floats
    limit: Bytes

    @property
    def endings(self) -> Bytes:
        return self.regime


def forget_survivors(fates: Fates, columns: Ints) -> None:
    """For sets that have lost their label. A species that was never there stays absent."""
    never_there = (fates.peak[columns] == 0) & (fates.survives[columns] == NO)
    fates.survives[columns] = np.where(never_there, NO, UNSURE)


class Case(NamedTuple):
    """All that the examination of one paused orbit needs."""

    work: Work
    probe: Probe


class Job(NamedTuple):
    lanes: Lanes
    case: Case
    inputs: Floats
    fates: Fates


@helper
def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@helper
def distance(work: Work, here: Floats, there: Floats) -> float:
    """The largest scaled difference. Infinite if either is not a number."""
    largest = 0.0
    for i in range(work.size):
        apart = abs(here[i] - there[i]) / work.scale[i]
        if not apart <= largest:
            largest = apart if apart > largest else np.inf
    return largest
