"""Rows of totals or statistics, which would otherwise run as parameter sets.

A word alone proves nothing, since "total" or "mean" may name a scenario. The numbers must agree with it.
"""

import re
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.tables.columns import Column

_TOTAL = (
    r"(?:sub|zwischen|gesamt)?(?:tota+l[es]?|sum(?:m?[ae])?|somme|gesamt|ergebnis)|итого|[合总總小][計计]"
)
_STATISTICS: dict[str, list[Any]] = {
    _TOTAL: [np.sum, np.mean],
    r"all|overall": [np.sum, np.mean],
    r"means?|averages?|avg|mittel(?:wert)?|durchschnitt|moyenne|m[eé]dia|promedio|среднее|平均": [np.mean],
    r"m[eé]dian[ae]?": [np.median],
    r"min(?:imum)?": [np.min],
    r"max(?:imum)?": [np.max],
    r"sd|std|st\.? ?dev\w*|standard deviation": [np.std, partial(np.std, ddof=1)],
}
_WORDS = re.compile("|".join(rf"\b({words})\b" for words in _STATISTICS), re.IGNORECASE)
_MEND = "Delete it, or if it is a parameter set, give it a label of its own."
# With fewer numbers than this, an unlabelled row may be their sum by chance, as in 0, 1, 2, 3.
_FEWEST_TERMS = 6
# Numbers that were rounded for show miss their statistic by up to this share of the largest of them.
_SHOWN_ROUNDING = 0.005
# A word on more rows than this is tried on the first and last ones only, to keep the time linear.
_MOST_TRIED = 20


def refuse_summaries(columns: list[tuple[Column, NDArray[Any]]]) -> None:
    numeric = [values for _, values in columns if values.dtype.kind == "f"]
    labelled = [(column, values) for column, values in columns if values.dtype.kind != "f"]
    if not numeric:
        return
    table = np.column_stack(numeric)
    with np.errstate(all="ignore"):
        for column, labels in labelled:
            named = {label: found.lastindex or 0 for label in set(labels) if (found := _WORDS.search(label))}
            rows = [row for row, label in enumerate(labels) if label in named]
            for row in rows[:_MOST_TRIED] + rows[-_MOST_TRIED:]:
                if _is_summary(list(_STATISTICS)[named[labels[row]] - 1], table, row, rows):
                    raise InputError(f"{column.describe(row)}, and the row summarises others. {_MEND}")
        if _ends_in_summary(table, [labels for _, labels in labelled]):
            raise InputError(f"Row {columns[0][0].rows[-1]} has the sums or means of those above. {_MEND}")


def _is_summary(words: str, table: NDArray[Any], row: int, named_rows: list[int]) -> bool:
    """A total may also stand above its rows, and may have another statistic in each column."""
    is_total, own = words == _TOTAL, table[row]
    for others in (table[:row], np.delete(table, named_rows, axis=0)) if is_total else (table[:row],):
        if is_total and np.array_equal(others, [own]):
            return True
        for statistic in _STATISTICS[words] if len(others) > 1 else ():
            slack = np.maximum(_SHOWN_ROUNDING * np.abs(others).max(axis=0), list(map(_rounding, own)))
            agrees = np.abs(own - statistic(others, axis=0)) <= slack
            # A column that never changes is its own mean in any row.
            if (agrees & (others != own).any(axis=0)).any() and (is_total or agrees.all()):
                return True
    return False


def _rounding(number: float) -> float:
    """Half a unit of its last decimal. A whole number is taken as exact."""
    decimals = len(np.format_float_positional(number).partition(".")[2])
    return 0.51 * 10.0**-decimals if decimals else 0.0


def _ends_in_summary(table: NDArray[Any], labels: list[NDArray[Any]]) -> bool:
    """A last row with no label. If the other rows have none either, the agreement must be beyond chance."""
    above, last = table[:-1], table[-1]
    stands_out = any(all(own[:-1]) for own in labels)
    is_telling = len(above) > 1 if stands_out else len(above) > 2 and np.count_nonzero(above) >= _FEWEST_TERMS
    if not is_telling or any(own[-1] for own in labels) or (above == last).all():
        return False
    close = partial(np.allclose, last, rtol=_SHOWN_ROUNDING if stands_out else 1e-9, atol=0)
    # The centre of a factorial design is the mean of its corners.
    is_centre = not stands_out and close((above.min(axis=0) + above.max(axis=0)) / 2)
    return close(above.sum(axis=0)) or (close(above.mean(axis=0)) and not is_centre)
