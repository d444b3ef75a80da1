"""Named, mutable working storage for kernels, passed around as one pointer."""

from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar, cast, get_type_hints

import numpy as np

from sweep_kernels.compiler.jit import Floats, Ints
from sweep_kernels.compiler.program import MOST_STATES

# A record's arrays have room for any model, so that one compiled kernel serves them all.
Column: TypeAlias = Annotated[Floats, np.dtype((np.float64, (MOST_STATES,)))]
Indices: TypeAlias = Annotated[Ints, np.dtype((np.int64, (MOST_STATES,)))]
Matrix: TypeAlias = Annotated[Floats, np.dtype((np.float64, (MOST_STATES, MOST_STATES + 1)))]

_Record = TypeVar("_Record")


@cache
def _dtype(fields: type) -> np.dtype[np.void]:
    hints = get_type_hints(fields, include_extras=True)
    return np.dtype([(name, getattr(hint, "__metadata__", [hint])[0]) for name, hint in hints.items()], True)


def new_record(fields: type[_Record], **values: Any) -> _Record:
    """A NumPy record with the class's annotated fields, zero where `values` does not say otherwise."""
    storage = np.zeros(1, _dtype(cast(type, fields)))
    for name, value in values.items():
        storage[name][(0, slice(len(value))) if np.ndim(value) else 0] = value
    return cast(_Record, storage[0])
