"""Which of a sample's values explain its outcome best."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.plot.layers import Classes, Layer
from sweep.plot.views import scattered, varying_labels, varying_values

_Codes = NDArray[np.int64]
# Bins along one value, and along each of two. An outcome that is a number is binned too.
_BINS, _BINS_IN_PAIRS = 12, 6
_MOST_SETS, _MOST_CLASSES = 2**15, 32
# Of the outcome's variety. Within this, the value that was given first goes first.
_AS_GOOD = 0.002
# Of its own variety: a value of which the first explains this much mostly follows from it.
_FOLLOWS = 0.4


def by_importance(ds: xr.Dataset, layer: Layer) -> list[str]:
    """The value that explains most, then the one that adds most to it, and then the rest by merit."""
    names = [*varying_values(ds), *varying_labels(ds)]
    outcome = (
        layer.codes.astype(np.int64) if isinstance(layer, Classes) else _binned(layer.values, _BINS)
    ).ravel()
    if len(names) < 2:
        return names
    picks = np.random.default_rng(0).permutation(len(outcome))[:_MOST_SETS]
    common = np.argsort(np.argsort(-np.bincount(outcome), kind="stable"))
    outcome = np.minimum(common[outcome[picks]], _MOST_CLASSES)
    columns = {name: scattered(ds, name).values[picks] for name in names}
    alone = {name: _explained(outcome, _binned(own, _BINS)) for name, own in columns.items()}
    ranked = sorted(names, key=lambda name: -round(alone[name] / _AS_GOOD))
    first = _binned(columns[ranked[0]], _BINS_IN_PAIRS)
    together = {
        n: _explained(outcome, first + (first.max() + 1) * _binned(columns[n], _BINS_IN_PAIRS))
        for n in ranked[1:]
    }
    # Against a value that follows from the first, the dots would lie on a line.
    is_new = {name: _explained(_binned(columns[name], _BINS_IN_PAIRS), first) < _FOLLOWS for name in together}
    second = max(together, key=lambda name: (is_new[name], round(together[name] / _AS_GOOD)))
    return list(dict.fromkeys([ranked[0], second, *ranked]))


def _binned(values: NDArray[np.float64], count: int) -> _Codes:
    """Equally full bins, or one for each value if there are few. NaN has its own."""
    finite = values[np.isfinite(values)]
    edges = np.unique(finite)
    if len(edges) > 2 * count:
        edges = np.quantile(finite, np.arange(1, count) / count)
    return np.where(np.isnan(values), len(edges) + 1, np.searchsorted(edges, values))


def _explained(outcome: _Codes, bins: _Codes) -> float:
    """The share of Gini's impurity that the bins remove, less what as many bins would by chance."""
    kinds = outcome.max() + 1
    table = np.bincount(bins * kinds + outcome, minlength=(bins.max() + 1) * kinds).reshape(-1, kinds)
    table = table[table.any(axis=1)]
    total = len(outcome) - (table.sum(axis=0) ** 2).sum() / len(outcome)
    left = len(outcome) - ((table**2).sum(axis=1) / table.sum(axis=1)).sum()
    if not total or len(table) == len(outcome):
        return 0.0
    return float(max(1 - left / (len(outcome) - len(table)) * (len(outcome) - 1) / total, 0.0))
