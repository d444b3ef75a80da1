"""A short cut for long text tables: pandas reads the rows after the first, if they hold no surprise."""

import io
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.tables.numbers import BREAK, read_numbers


def read_plain_rows(
    text: str, delimiter: str, mark: str, numeric: Collection[int], labels: Collection[int]
) -> dict[int, NDArray[Any]] | None:
    """The columns at the given positions, or None if any cell needs the careful reader."""
    import pandas as pd

    # Before 3.1, the default conversion could miss the last bit.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=delimiter,
            decimal=mark,
            header=None,
            dtype=dict.fromkeys(numeric, np.float64) | dict.fromkeys(labels, object),
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
            **({"float_precision": "round_trip"} if is_old else {}),
        )
    except ValueError:
        return None
    wanted = {*numeric, *labels}
    if max(wanted) >= frame.shape[1]:
        return None
    for position in set(frame.columns) - wanted:
        is_index = position < min(wanted) and frame[position].dtype.kind == "i"
        if not is_index and not (frame[position] == "").all():
            return None
    columns = {position: frame[position].to_numpy() for position in numeric}
    if not all(np.isfinite(column).all() for column in columns.values()):
        return None
    for position in labels:
        codes, distinct = pd.factorize(frame[position].to_numpy())
        if not np.isnan(read_numbers(BREAK.join(distinct)).values).all():
            return None
        columns[position] = np.array([label.strip() for label in distinct], dtype=object)[codes]
    return columns
