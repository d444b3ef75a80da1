"""Lotka-Volterra communities of any size."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweep.errors import InputError
from sweep.model.definition import Model
from sweep.model.limits import MOST_NAMES

_START = 0.1
_MOST_SPECIES = math.isqrt(MOST_NAMES) - 1


def lotka_volterra(growth: ArrayLike, interactions: ArrayLike, kind: str = "flow") -> Model:
    """The community `N_i (r_i + sum_j a_ij N_j)`, as rates or, for a map, as next values.

    The states are N1, N2, ..., and each starts at 0.1. Every entry is a parameter that can be swept:
    r1, r2, ... and a11, a12, ..., or a1_1, a1_2, ... when there are ten species or more.
    """
    rates, matrix = _numbers(growth, "growth"), _numbers(interactions, "interactions")
    count = rates.size
    if rates.ndim != 1 or not count or matrix.shape != (count, count):
        raise InputError(
            f"growth has shape {rates.shape} and interactions {matrix.shape}. "
            "For n species, give n growth rates and an n x n matrix."
        )
    if count > _MOST_SPECIES:
        raise InputError(f"There are {count} species, over the limit of {_MOST_SPECIES}. Give fewer.")
    species = range(1, count + 1)
    gap = "_" if count >= 10 else ""
    return Model(
        kind=kind,
        equations={
            f"N{i}": f"N{i} * (r{i} + {' + '.join(f'a{i}{gap}{j}*N{j}' for j in species)})" for i in species
        },
        parameters={f"r{i}": rates[i - 1] for i in species}
        | {f"a{i}{gap}{j}": matrix[i - 1, j - 1] for i in species for j in species},
        initial={f"N{i}": _START for i in species},
        nonnegative=True,
        name="lotka_volterra",
        description=f"A Lotka-Volterra community of {count} species",
    )


def _numbers(given: ArrayLike, name: str) -> NDArray[np.float64]:
    try:
        return np.asarray(given).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of real numbers. Give rows of equal length.") from None
