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

_TOTAL = "(?:sub|zwischen|gesamt)?(?:tota+l[es]?|sum(?:m?[ae])?|somme|gesamt|ergebnis)|итого|[合总總小][計计]"
_MEAN = r"means?|averages?|avg|mittel(?:wert)?|durchschnitt|moyenne|m[eé]dia|promedio|среднее|平均"
_STATISTICS: dict[str, list[Any]] = {
    _TOTAL: [np.sum, np.mean],
    r"all|overall|^$": [np.sum, np.mean],
    _MEAN: [np.mean, lambda rows, axis: np.exp(np.log(rows).mean(axis))],
    r"sem?|s\.e|(?:std\.?|standard) err\w*": [lambda rows, axis: rows.std(axis, ddof=1) / len(rows) ** 0.5],
    r"sd|std?\.? ?dev\w*|std|standard ?(?:deviation|abweichung)|[eé]cart.type": [
        np.std,
        partial(np.std, ddof=1),
    ],
    r"var|variance": [np.var, partial(np.var, ddof=1)],
    r"m[eé]dian[ae]?": [np.median],
}
_STATISTICS |= {"min|minimum": [np.min], "max|maximum": [np.max], "count|n": [np.size]}
_WORDS = re.compile("|".join(rf"(?<!\w)({words})(?!\w)" for words in _STATISTICS), re.IGNORECASE)
# What a summary's label may have beside the word, apart from a heading or the label of other rows.
_FILLERS = re.compile(r"(?i)$|[\W\d]|(of|for|across|over|values?|g[eé]n[eé]ral|grand|column|\w+metr?ic)\b")
# After two of these, a mean or a median is the scenario between them.
_BOUNDS = re.compile(r"low|high|min|max|upper|best|worst", re.IGNORECASE)
_MEND = "Delete it, or if it is a parameter set, move it up or give it another label."
# With fewer numbers than this, an unlabelled row may be their sum by chance, as in 0, 1, 2, 3.
_FEWEST_TERMS = 6
# Numbers that were rounded for show miss their statistic by up to this share of the largest of them.
_SHOWN_ROUNDING = 0.005
# A word on more rows than this is tried on the first and last ones only, to keep the time linear.
_MOST_TRIED = 20


def refuse_summaries(columns: list[tuple[Column, NDArray[Any]]]) -> None:
    if not (numeric := [values for _, values in columns if values.dtype.kind == "f"]):
        return
    table, labelled = np.column_stack(numeric), [own for own in columns if own[1].dtype.kind != "f"]
    for column, labels in labelled:
        # An empty label stands out only in the first column. Later ones are notes.
        words = {label for label in set(labels) if label or column is columns[0][0]}
        named = {label: found for label in words if (found := _WORDS.search(label))}
        rows = [row for row, label in enumerate(labels) if label in named] if named else []
        for row in rows[:_MOST_TRIED] + rows[-_MOST_TRIED:]:
            kind = list(_STATISTICS)[((found := named[labels[row]]).lastindex or 0) - 1]
            # In "total lockdown" or "rich media" the word means something else, unless the numbers are sure.
            rest = _WORDS.sub("", labels[row][found.start() * (kind == _TOTAL) :]).strip(" .")
            is_plain = _FILLERS.match(rest) or rest in words or column.name.lower() in rest.lower()
            is_between = row == 2 and all(map(_BOUNDS.search, labels[:2]))
            if not is_between and _is_summary(kind, table, row, rows, bool(is_plain)):
                raise InputError(f"{column.describe(row)}, and the row summarises others. {_MEND}")
    if not any(labels[-1] for _, labels in labelled) and _ends_in_summary(table[:-1], table[-1]):
        raise InputError(f"Row {columns[0][0].rows[-1]} has the sums or means of those above. {_MEND}")


@np.errstate(all="ignore")
def _is_summary(words: str, table: NDArray[Any], row: int, named: list[int], is_plain: bool) -> bool:
    """Only sums stand amid their rows. A total may have another statistic in each column."""
    is_total, own, sets = is_plain and words == _TOTAL, table[row], np.delete(table, named, axis=0)
    if is_total and np.array_equal(table[:row], [own]):
        return True
    # At the top or the bottom, perhaps with other summaries, it is of all the sets.
    stands_apart = named.index(row) in (row, len(named) + row - len(table))
    groups = [sets] * stands_apart + [table[:row]] * (np.sum in _STATISTICS[words])
    for others, statistic in ((a, b) for a in groups for b in _STATISTICS[words] if len(a) > 1):
        slack = np.maximum(_SHOWN_ROUNDING * np.abs(others).max(axis=0), list(map(_rounding, own)))
        agrees = np.abs(own - statistic(others, axis=0)) <= slack
        # A column that never changes is its own mean, and a lone term is its own sum.
        telling = agrees & (others != own).any(axis=0) & (np.count_nonzero(others, axis=0) > 1)
        is_beyond_chance = is_plain or np.count_nonzero(others[:, telling]) >= _FEWEST_TERMS
        if telling.any() and is_beyond_chance and (is_total or agrees.all()):
            return True
    return False


def _rounding(number: float) -> float:
    """Half a unit of its last decimal. A whole number of one digit is taken as exact."""
    decimals = len(np.format_float_positional(number).partition(".")[2])
    return 0.51 * 10.0**-decimals if decimals or abs(number) >= 10 else 0.0


@np.errstate(all="ignore")
def _ends_in_summary(above: NDArray[Any], last: NDArray[Any]) -> bool:
    """With no label to go by, the agreement must be exact, and beyond chance."""
    if len(above) < 3 or np.count_nonzero(above) < _FEWEST_TERMS:
        return False
    close = partial(np.allclose, last, rtol=1e-9, atol=0)
    # The centre of a factorial design is the mean of its corners.
    is_centre = close((above.min(axis=0) + above.max(axis=0)) / 2)
    return close(above.sum(axis=0)) or (close(above.mean(axis=0)) and not is_centre)
