"""The classes that results are labelled with. Their numbers are part of the store format."""

from enum import IntEnum

NOT_COMPUTED = 255


class Regime(IntEnum):
    """What an orbit does in the long run."""

    UNDECIDED = 0
    FIXED_POINT = 1
    PERIODIC = 2
    QUASIPERIODIC = 3
    CHAOTIC = 4
    DIVERGED = 5
    NEGATIVE = 6
    FAILED = 7
    HETEROCLINIC = 8


class Stability(IntEnum):
    """The linear class of an equilibrium or a cycle."""

    ABSENT = 0
    STABLE_NODE = 1
    STABLE_FOCUS = 2
    SADDLE = 3
    SADDLE_FOCUS = 4
    UNSTABLE_NODE = 5
    UNSTABLE_FOCUS = 6
    NONHYPERBOLIC = 7


class Ending(IntEnum):
    """How an integration to `t_max` ended. The mishaps share their numbers with `Regime`."""

    REACHED = 0
    DIVERGED = 5
    NEGATIVE = 6
    FAILED = 7


class Limit(IntEnum):
    """What ended a set before it had an answer: a setting to change, or something in the model."""

    NONE = 0
    T_MAX = 1
    MAX_STEPS = 2
    DT = 3
    EVENTS = 4
    TIME = 5
    MAX_PERIOD = 6
    SINK = 7


class Answer(IntEnum):
    """Yes or no, where the evidence allows."""

    NO = 0
    YES = 1
    UNDECIDED = 2
