"""Probability distributions as plain data, which a worker and a store can hold."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError, suggest
from sweep.files.decoding import shown
from sweep.model.fields import is_finite_number

# What a spec may name, and what its two numbers are.
_NAMED = {"normal": "[mean, sd]", "lognormal": "[median, sd of the log]", "loguniform": "[low, high]"}
# Half of the finest step between Sobol points, one of which may be 0.
LEAST_SHARE = 2.0**-31


class Law(NamedTuple):
    """A distribution of `scipy.stats` by its name, with its shapes, its location and any scale."""

    name: str
    numbers: tuple[float, ...]

    def quantiles(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        family = _family(self.name)
        if family is None:
            raise InputError(f"SciPy has no distribution {shown(self.name)}. Upgrade SciPy.")
        return np.asarray(family.ppf(np.maximum(shares, LEAST_SHARE), *self.numbers), np.float64)

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{number:.15g}' for number in self.numbers)})"


def _family(name: str) -> Any:
    from scipy import stats

    found = vars(stats).get(name)
    return found if isinstance(found, stats.rv_continuous | stats.rv_discrete) else None


def is_distribution(given: object) -> bool:
    return isinstance(given, Law) or hasattr(given, "ppf") or hasattr(given, "icdf")


def law_of(name: str, given: Any) -> Law:
    law = given if isinstance(given, Law) else _unfrozen(name, given)
    with np.errstate(all="ignore"):
        ends = law.quantiles(np.array([0.0, 1 - LEAST_SHARE]))
    if not np.isfinite(ends).all():
        raise InputError(f"The distribution of {name}, {law}, gives {ends[1]}. Check its parameters.")
    return law


def _unfrozen(name: str, given: Any) -> Law:
    own = getattr(given, "dist", None)
    family = _family(str(getattr(own, "name", "")))
    if not family or type(own) is not type(family):
        raise InputError(
            f"The distribution of {name} cannot be stored by name. Give a frozen one of SciPy's lower-case "
            "kind, like scipy.stats.norm(0, 1), or put its draws in values, as a DataArray along 'set'."
        )
    defaults = {"loc": 0.0, "scale": 1.0} if hasattr(family, "pdf") else {"loc": 0.0}
    names = [*(given.dist.shapes or "").replace(",", " ").split(), *defaults]
    numbers = defaults | dict(zip(names, given.args, strict=False)) | given.kwds
    if not all(is_finite_number(x) or (isinstance(x, float) and np.isinf(x)) for x in numbers.values()):
        raise InputError(f"The distribution of {name} has a parameter that is not one number. Give one.")
    # JSON has no infinity, and as a bound this is the same.
    return Law(given.dist.name, tuple(float(np.clip(numbers[key], -1e300, 1e300)) for key in names))


def named_law(given: Mapping[str, Any]) -> Law:
    """From a spec's { normal = [mean, sd] }."""
    if len(given) != 1:
        raise InputError("Give one distribution, as { normal = [mean, sd] }.")
    [(name, numbers)] = given.items()
    if name not in _NAMED:
        raise InputError(f"Unknown distribution {shown(name)}. {suggest(name, _NAMED)}")
    if not (isinstance(numbers, list) and len(numbers) == 2 and all(map(is_finite_number, numbers))):
        raise InputError(f"{name} is {shown(numbers)}. Give two finite numbers, {_NAMED[name]}.")
    first, second = map(float, numbers)
    if name == "normal" and second > 0:
        return Law("norm", (first, second))
    if name == "lognormal" and min(first, second) > 0:
        return Law("lognorm", (second, 0.0, first))
    if name == "loguniform" and 0 < first < second:
        return Law("loguniform", (first, second, 0.0, 1.0))
    need = {"normal": "an sd above zero", "lognormal": "both above zero"}.get(name, "0 < low < high")
    raise InputError(f"{name} is {shown(numbers)}. Give {_NAMED[name]}, with {need}.")


def spec_form(law: Law) -> str | None:
    """The inverse of `named_law`, if a spec has a name for it."""
    match law:
        case Law("norm", (mean, spread)):
            return f"{{ normal = [{mean!r}, {spread!r}] }}"
        case Law("lognorm", (spread, 0.0, median)):
            return f"{{ lognormal = [{median!r}, {spread!r}] }}"
        case Law("loguniform", (low, high, 0.0, 1.0)):
            return f"{{ loguniform = [{low!r}, {high!r}] }}"
    return None
