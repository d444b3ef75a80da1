"""Probability distributions as plain data, which a worker and a store can hold."""

import math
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
# Where a frozen distribution must have the quantiles of the law that stands for it, and how closely. SciPy
# finds many by a search, which is no more accurate.
_CHECKED_SHARES, _SAME_QUANTILE = np.array([0.01, 0.5, 0.99]), 1e-6
_DRAWS_MEND = "put its draws in values, as a DataArray along 'set'."


class Law(NamedTuple):
    """A distribution of `scipy.stats` by its name, with its shapes, its location and any scale."""

    name: str
    numbers: tuple[float, ...]

    def quantiles(self, shares: NDArray[np.float64]) -> NDArray[np.float64]:
        family = _family(self.name)
        if family is None:
            raise InputError(f"SciPy has no distribution {shown(self.name)}. Upgrade SciPy.")
        # Freezing makes a new instance, which has none of the settings that this process gave SciPy's own.
        frozen = family.freeze(*self.numbers)
        return np.asarray(frozen.ppf(np.maximum(shares, LEAST_SHARE)), np.float64)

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
    try:
        with np.errstate(all="ignore"):
            ends = law.quantiles(np.array([0.0, 1 - LEAST_SHARE]))
    except InputError:
        raise
    except (ValueError, RuntimeError):
        raise InputError(
            f"SciPy's search fails in the tails of {law}, the distribution of {name}. "
            f"Give another, or {_DRAWS_MEND}"
        ) from None
    if not np.isfinite(ends).all():
        raise InputError(f"The distribution of {name}, {law}, gives {ends[1]}. Check its parameters.")
    if law is not given and not _has_quantiles_of(law, given):
        raise InputError(
            f"The distribution of {name} has a setting that makes it differ from SciPy's {law}, and only a "
            f"name and parameters can be stored. Leave that setting out, or {_DRAWS_MEND}"
        )
    return law


def _has_quantiles_of(law: Law, frozen: Any) -> bool:
    """A frozen distribution carries more than its parameters: bounds, methods and tolerances."""
    with np.errstate(all="ignore"):
        ours, theirs = law.quantiles(_CHECKED_SHARES), frozen.ppf(_CHECKED_SHARES)
    plain = _family(law.name)
    has_bounds = (frozen.dist.a, frozen.dist.b) == (plain.a, plain.b)
    return has_bounds and np.allclose(ours, theirs, rtol=0, atol=_SAME_QUANTILE * np.ptp(ours))


def _unfrozen(name: str, given: Any) -> Law:
    own = getattr(given, "dist", None)
    family = _family(str(getattr(own, "name", "")))
    if not family or type(own) is not type(family):
        raise InputError(
            f"The distribution of {name} cannot be stored by name. Give a frozen one of SciPy's lower-case "
            f"kind, like scipy.stats.norm(0, 1), or {_DRAWS_MEND}"
        )
    defaults = {"loc": 0.0, "scale": 1.0} if hasattr(family, "pdf") else {"loc": 0.0}
    names = [*(given.dist.shapes or "").replace(",", " ").split(), *defaults]
    numbers = defaults | dict(zip(names, given.args, strict=False)) | given.kwds
    if not all(is_finite_number(x) or (isinstance(x, float) and np.isinf(x)) for x in numbers.values()):
        raise InputError(f"The distribution of {name} has a parameter that is not one number. Give one.")
    if getattr(own, "parameterization", "") == "S0" and numbers["alpha"] != 1:
        # A stable law's two forms differ only in their location. SciPy's default is S1.
        numbers["loc"] -= numbers["beta"] * numbers["scale"] * math.tan(math.pi * numbers["alpha"] / 2)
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
