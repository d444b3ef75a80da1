"""The classes that results are labelled with. Their numbers are part of the store format."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError, suggest

if TYPE_CHECKING:
    import xarray as xr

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
    UNDERFLOW = 8
    ROUNDING = 9


class Answer(IntEnum):
    """Yes or no, where the evidence allows."""

    NO = 0
    YES = 1
    UNDECIDED = 2


def class_names(attributes: Mapping[Any, Any]) -> dict[int, str]:
    """By number, from a variable's attributes. Empty unless it has classes."""
    if "flag_meanings" not in attributes:
        return {}
    import numpy as np

    numbers = map(int, np.ravel(attributes["flag_values"]))
    return dict(zip(numbers, str(attributes["flag_meanings"]).split(), strict=True))


def members_named(names: Iterable[object], known: Mapping[str, int], asker: str) -> list[int]:
    words = [own.name if isinstance(own, IntEnum) else str(own) for own in names]
    keys = [word.strip().lower().replace(" ", "_").replace("-", "_") for word in words]
    for word, key in zip(words, keys, strict=True):
        if key not in known:
            raise InputError(f"{asker} has no class {word[:80]!r}. {suggest(key, known)}")
    return [known[key] for key in keys]


def is_class(variable: "xr.DataArray", *names: str) -> "xr.DataArray":
    """Where a variable of classes is any of those named, as in `is_class(ds.regime, "periodic", "chaotic")`.

    Classes are stored as numbers, so `ds.regime == "periodic"` is false everywhere. This refuses a name that
    the variable does not have.
    """
    classes = class_names(getattr(variable, "attrs", {}))
    if not classes or not names:
        raise InputError('Give a variable of classes and their names, as in is_class(ds.regime, "periodic").')
    known = {name: number for number, name in classes.items()} | {"not_computed": NOT_COMPUTED}
    found = variable.isin(members_named(names, known, str(variable.name or "The variable")))
    found.attrs = {}
    return found
