"""A model with many parameter sets, and what must be true of their labels."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import sweep
from sweep import Regime

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Values: TypeAlias = Mapping[str, Floats | float]

# Of a point that Newton's method has refined. It is loose, because a wrong point is wrong by far more.
SAME = 1e-6


def is_near(found: Floats, truth: Floats | float) -> Mask:
    return np.asarray(np.abs(found - truth) <= SAME * np.abs(truth))


class Labels(NamedTuple):
    """In the units of the unchanged model. The dictionaries are by state, and lack an `eliminated` one."""

    regime: NDArray[np.uint8]
    period: NDArray[np.uint16]
    cycle_time: Floats
    final: dict[str, Floats]
    minimum: dict[str, Floats]
    drift: dict[str, Floats]
    eliminated: str = ""

    @property
    def given(self) -> Mask:
        return ~np.isin(self.regime, (Regime.UNDECIDED, Regime.FAILED))

    def among(self, *regimes: Regime) -> Mask:
        return np.isin(self.regime, regimes)

    def at_rest(self, truth: Values, sizes: Values | None = None) -> Mask:
        """At that point. Where a state has a size, it is judged beside that and not beside itself."""
        close = [
            np.abs(self.final[name] - value) <= SAME * np.maximum(np.abs(value), (sizes or {}).get(name, 0))
            for name, value in truth.items()
            if name != self.eliminated
        ]
        return np.all([self.among(Regime.FIXED_POINT), *close], axis=0)

    def loops_once(self) -> Mask:
        return self.among(Regime.PERIODIC) & (self.period == 1)


@dataclass(frozen=True)
class Case:
    """`values` has every parameter and initial state. `is_right` says which labels are possible.

    `keeps_sign` is for a model that provably does. Each of `units` names a state of the unchanged model, the
    state that stands for it, and how many times larger that is. The states in `total` add up to 1.
    """

    equations: Mapping[str, str]
    values: Values
    is_right: Callable[[Labels], Mask]
    keeps_sign: bool = False
    kind: str = "flow"
    definitions: Mapping[str, str] = field(default_factory=dict)
    forcing_period: str | None = None
    nonnegative: bool = False
    events: Sequence[Mapping[str, Any]] = ()
    units: Sequence[tuple[str, str, Floats]] = ()
    total: Sequence[str] = ()
    eliminated: str = ""

    @property
    def size(self) -> int:
        return max(np.size(value) for value in self.values.values())

    def model(self, index: int = 0) -> sweep.Model:
        """With that set's values for its defaults."""
        numbers = {
            name: float(np.broadcast_to(value, self.size)[index]) for name, value in self.values.items()
        }
        initial = {name: numbers.pop(name) for name in self.equations}
        fields = (self.kind, self.equations, numbers, initial, self.nonnegative, self.definitions)
        return sweep.Model(*fields, forcing_period=self.forcing_period, events=self.events)

    def run(self, analysis: str, **solver: Any) -> xr.Dataset:
        values = {
            name: xr.DataArray(np.broadcast_to(v, self.size), dims="set") for name, v in self.values.items()
        }
        with warnings.catch_warnings():
            # A family draws the same parameters for every form of its equations.
            warnings.filterwarnings("ignore", "No equation uses")
            return sweep.run(self.model(), values, analyses=[analysis], threads=1, progress=False, **solver)

    def labels(self) -> Labels:
        ds = self.run("fate")
        units = self.units or [(name, name, 1.0) for name in self.equations]
        pace, drift = self.values.get("pace", 1.0), ds.get("drift", 0 * ds.final)
        by_state = (
            {old: result.sel(state=new).values / factor / per for old, new, factor in units}
            for result, per in ((ds.final, 1.0), (ds.minimum, 1.0), (drift, pace))
        )
        cycle_time = ds.get("cycle_time", ds.period).values * pace
        return Labels(ds.regime.values, ds.period.values, cycle_time, *by_state, self.eliminated)


class Draw:
    """Random numbers, `size` at a time."""

    def __init__(self, seed: Iterable[int], size: int) -> None:
        self.rng, self.size = np.random.default_rng(list(seed)), size

    def between(self, low: float, high: float) -> Floats:
        return self.rng.uniform(low, high, self.size)

    def decades(self, low: float, high: float) -> Floats:
        return np.exp(self.between(np.log(low), np.log(high)))

    def normal(self) -> Floats:
        return self.rng.normal(size=self.size)

    def either_side_of_one(self, lowest: float, highest: float) -> Floats:
        """Clear of 1 itself, where every orbit is endlessly slow."""
        return np.where(self.between(0, 1) < 0.35, self.decades(lowest, 0.98), self.decades(1.02, highest))

    def empty_or_rare(self) -> Floats:
        return np.where(self.between(0, 1) < 0.6, 0.0, self.decades(1e-30, 1e-3))

    def count(self, low: int, high: int) -> int:
        return int(self.rng.integers(low, high + 1))

    def one_of(self, *choices: Any) -> Any:
        return choices[self.count(0, len(choices) - 1)]
