"""The solver settings: everything besides the model and the values that can change a result."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

from sweep.errors import NO_DEVICE_KEY, InputError, suggest
from sweep.files.decoding import shown
from sweep.model import Model
from sweep.model.fields import is_finite_number, range_of
from sweep.model.outputs import checked_outputs

_MOST_STEPS = 10**12
COUNT_LIMITS = {"max_period": 4096, "max_steps": _MOST_STEPS, "points": 10**7, "starts": 2**15}
_RTOL_RANGE = (1e-14, 1e-3)
_METHODS = ("auto", "explicit", "stiff")
INTERIOR = "interior"
OF_INTEGRATION = ("t_max", "dt", "rtol", "max_steps", "method")
# The settings that only one analysis uses.
OF_ATTRACTORS = ("region", "starts")


@dataclasses.dataclass(frozen=True)
class Settings:
    """None leaves the choice to each analysis."""

    t_max: float | None = None
    dt: float | None = None
    rtol: float = 1e-9
    max_period: int = 64
    max_steps: int | None = None
    points: int | None = None
    method: str = "auto"
    region: dict[str, tuple[float, float]] | None = None
    starts: int | None = None
    carry: str | None = None
    outputs: dict[str, str] | None = None
    faces: str | None = None

    @classmethod
    def checked(cls, model: Model, given: Mapping[str, object]) -> Self:
        """Settings from a user's keywords or `[solver]` table. None stands for the default."""
        names = [field.name for field in dataclasses.fields(cls)]
        for name in given:
            if name not in names and (name in model.parameters or name in model.states):
                raise InputError(f"{name!r} belongs to the model, and is no setting. Give it in values.")
            if name == "atol":
                raise InputError(
                    "There is no atol: each state is followed to rtol of its size. Leave it out."
                )
            if name == "device":
                raise InputError(NO_DEVICE_KEY)
            if name not in names:
                raise InputError(f"Unknown setting {name!r}. {suggest(name, names)}")
        checked: dict[str, Any] = {
            name: _checked(model, name, value) for name, value in given.items() if value is not None
        }
        settings = cls(**checked)
        settings._check_against(model)
        return settings

    def end_time(self, analysis: str) -> float:
        """`t_max`, for an analysis that has no meaning without it."""
        if self.t_max is None:
            raise InputError(
                f"{analysis!r} needs to know when to stop. Give t_max (under [solver], in a spec)."
            )
        return self.t_max

    def _check_against(self, model: Model) -> None:
        if not _RTOL_RANGE[0] <= self.rtol <= _RTOL_RANGE[1]:
            raise InputError(f"rtol is {self.rtol:g}. Give a value from 1e-14 to 1e-3.")
        if model.kind == "map" and self.dt is not None:
            raise InputError("A map has no step size. Leave out dt; t_max counts its iterations.")
        if self.method == "stiff" and model.kind == "map":
            raise InputError("A map is iterated, and cannot be stiff. Leave out method.")
        if self.method == "stiff" and self.dt is not None:
            raise InputError(
                "dt asks for fixed RK4 steps, and the stiff method chooses its own. Leave out one."
            )
        if self.t_max is None:
            return
        if model.kind == "map" and not self.t_max.is_integer():
            raise InputError(f"t_max counts a map's iterations, so give a whole number, not {self.t_max}.")
        step = 1.0 if model.kind == "map" else self.dt
        if step is not None and self.t_max / step > _MOST_STEPS:
            raise InputError(f"t_max = {self.t_max:g} takes over 1e12 steps. Lower t_max or raise dt.")


def region_text(region: Mapping[str, Sequence[float]]) -> str:
    return " and ".join(f"{name} from {low:.7g} to {high:.7g}" for name, (low, high) in region.items())


def _checked(model: Model, name: str, value: object) -> object:
    if name == "carry" and not isinstance(value, str):
        raise InputError(f"carry is {shown(value)}. Give the name of one swept parameter, in quotes.")
    match name:
        case "method":
            return _method(value)
        case "region":
            return _region(model, value)
        case "outputs":
            return checked_outputs(model, value)
        case "faces":
            return _faces(value)
    return value if name == "carry" else _positive(name, value)


def _region(model: Model, given: Any) -> dict[str, tuple[float, float]]:
    """In the order of the states."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"region is {shown(given)}. Give one or more states, each with its (low, high).")
    for name in given:
        if name not in model.states:
            mend = "Sweep it in values." if name in model.parameters else suggest(str(name), model.states)
            raise InputError(f"The region has {shown(name)}, which is no state. {mend}")
    region = {name: range_of("region", name, given[name]) for name in model.states if name in given}
    for name, (low, _) in region.items():
        if model.nonnegative and low < 0:
            raise InputError(
                f"The region's range for the population {name} begins at {low:g}. Give zero or more."
            )
    return region


def _faces(value: object) -> str | None:
    if not isinstance(value, str) or value not in ("all", INTERIOR):
        raise InputError(f"faces is {shown(value)}. Give 'all' (the default) or 'interior'.")
    return None if value == "all" else value


def _method(value: object) -> str:
    if not isinstance(value, str) or value not in _METHODS:
        raise InputError(f"method is {shown(value)}. Give 'auto' (the default), 'explicit' or 'stiff'.")
    return str(value)


def _positive(name: str, value: Any) -> float:
    if isinstance(value, str):
        raise InputError(f"{name} is the text {shown(value)}. Give a number above zero, without quotes.")
    if not is_finite_number(value) or not float(value) > 0:
        raise InputError(f"{name} is {shown(value)}. Give a finite number above zero.")
    number = float(value)
    if name not in COUNT_LIMITS:
        return number
    if not number.is_integer() or number > COUNT_LIMITS[name]:
        raise InputError(f"{name} is {value!r}. Give a whole number from 1 to {COUNT_LIMITS[name]:,}.")
    return int(number)
