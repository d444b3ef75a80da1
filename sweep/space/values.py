"""From a user's `values` to a checked `Space`."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from sweep.errors import InputError, suggest
from sweep.model import Model
from sweep.model.defaults import defaults_of
from sweep.model.definition import in_dependency_order, is_inferred, scope_of, system_of
from sweep.space.blocks import Column, Derived, Listed, Region, Space, dims_of, parse_value
from sweep.space.given import as_label, as_numbers, holds_text, is_data_array
from sweep.space.sobol import DIMENSION, Sampled
from sweep_kernels.symbolic.angles import formulas_of
from sweep_kernels.symbolic.graph import Node, symbol, symbols_in, walk

_MOST_DIMENSIONS = 24
_MOST_SETS = 10**13
_CHECKED_WHOLE = 2**22
_MOST_NAMED = 8
_PROBES = 64
_PROBE_LENGTH = 4096


def space_of(model: Model, values: Mapping[str, Any] | None, wanted: Iterable[str] = ()) -> Space:
    """Raises `InputError` for anything in `values` that cannot be run.

    A name that is `wanted` may be a free axis or a numeric label. It gets a row after the model's.
    """
    rows = (*model.states, *model.parameters)
    wanted = tuple(name for name in wanted if name not in scope_of(model))
    values = _with_tables_matched(values, rows, wanted)
    given, labels = _sort(model, values, rows, wanted)
    sizes = _sizes({name: given.get(name, labels.get(name)) for name in values})
    labels |= _carried_coordinates(values, given | labels)
    every = _defaults(model, given) | given
    columns = {
        k: _in_order(v, sizes) if isinstance(v, Listed) else v
        for k, v in every.items()
        if not isinstance(v, str)
    }
    labels = {name: _in_order(label, sizes) for name, label in labels.items()}
    columns |= _expressions({k: v for k, v in every.items() if isinstance(v, str)}, columns, labels, sizes)
    extra = [n for n in wanted if n in given or _is_numeric(labels.get(n))]
    columns = {name: labels[name] for name in extra if name in labels} | columns
    space = Space(sizes, columns, (*rows, *extra), tuple(given), labels)
    _check_dimension_names(space)
    _check_samples(space)
    is_declared = model.nonnegative and not is_inferred(model)
    _check_numbers(space, model.states if is_declared else ())
    return space


def _is_numeric(label: Listed | None) -> bool:
    return label is not None and label.array.dtype.kind != "O"


def _from_table(value: Any) -> bool:
    return is_data_array(value) and "table" in value.attrs


def _with_tables_matched(
    values: Mapping[str, Any] | None, rows: tuple[str, ...], wanted: tuple[str, ...]
) -> Mapping[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        kind = type(values).__name__
        mend = ", or its to_xarray() for one set in each row" if kind == "DataFrame" else ""
        raise InputError(f"values is a {kind}. Give a dictionary from names to values{mend}.")
    for name in values:
        if not isinstance(name, str):
            raise InputError(f"values has the key {name!r}. Give the names as strings.")
    if not any(map(_from_table, values.values())):
        return values
    from sweep.tables import match_columns

    return match_columns(values, rows, wanted)


def _sort(
    model: Model, values: Mapping[str, Any], rows: tuple[str, ...], wanted: tuple[str, ...]
) -> tuple[dict[str, Column | str], dict[str, Listed]]:
    """The values of the model's states and parameters and of free axes, and the labels that ride along."""
    given: dict[str, Column | str] = {}
    labels, used = {}, used_by_expressions(values, rows, wanted)
    fixed = {name.casefold(): reason for name, reason in model.fixed.items()}
    for name, value in values.items():
        if name not in rows and (reason := model.fixed.get(name) or fixed.get(name.casefold())):
            raise InputError(f"{name!r} cannot be set or swept: {reason}. Leave it out of the values.")
        is_label = is_data_array(value) and (
            "table" in value.attrs or "label" in value.attrs or holds_text(value)
        )
        if name in rows or (name in used and not is_label and _may_be_free(model, name)):
            given[name] = value if isinstance(value, str | Sampled) else as_numbers(name, value)
        elif is_label:
            labels[name] = as_label(name, value)
        elif name in model.definitions:
            raise InputError(
                f"{name!r} is a definition, which the model computes. Make it a parameter to set it."
            )
        else:
            unknown = sorted(used - {*values, *scope_of(model), *wanted, "pi"})
            mend = (
                f"An expression has the unknown {unknown[0]!r}. Spell them alike."
                if unknown
                else suggest(name, rows)
            )
            raise InputError(
                f"Unknown name {name!r}: it is no parameter or state, and no expression uses it. {mend}"
            )
    return given, labels


def used_by_expressions(
    values: Mapping[str, Any], rows: tuple[str, ...], wanted: Iterable[str] = ()
) -> set[str]:
    """The names that are `wanted`, and those on the way to one of them or of the `rows`."""
    used = set(wanted)
    waiting = [name for name in values if name in rows or name in used]
    while waiting:
        if isinstance(text := values.get(name := waiting.pop()), str):
            waiting += (names := set(parse_value(name, text).names) - used)
            used |= names
    return used


def _may_be_free(model: Model, name: str) -> bool:
    """A definition that is only there to be reported, as R0 often is, leaves its name to an axis."""
    scope = scope_of(model)
    if name == "t" or name in defaults_of(model):
        return False
    return name not in scope or scope[name] not in set(walk(_formulas(model)))


def _formulas(model: Model) -> list[Node]:
    system = system_of(model)
    times = (own for event in system.events for own in (event.first, event.every))
    rest = (*times, system.forcing_period, *(period for angle in system.angles for period in angle.periods))
    return [*formulas_of(system), *(own for own in rest if own is not None)]


def warn_of_unused(model: Model, space: Space, outputs: Iterable[Node]) -> None:
    used = symbols_in([*_formulas(model), *outputs])
    mentioned = {name for own in space.columns.values() if isinstance(own, Derived) for name in own.uses}
    swept = (name for name in model.parameters if dims_of(space.columns[name]) and name not in mentioned)
    if idle := [name for name in swept if scope_of(model)[name] not in used]:
        warnings.warn(
            f"No equation uses {', '.join(idle[:_MOST_NAMED])}, so sweeping it changes nothing. Check the "
            "model, or give it one value.",
            stacklevel=5,
        )


def _sizes(columns: Mapping[str, object]) -> dict[str, int]:
    sizes: dict[str, int] = {}
    first: dict[str, str] = {}
    for name, column in columns.items():
        if not isinstance(column, Listed | Sampled):
            continue
        shape = column.array.shape if isinstance(column, Listed) else (column.size,)
        for dim, size in zip(dims_of(column), shape, strict=True):
            first.setdefault(dim, name)
            if sizes.setdefault(dim, size) != size:
                raise InputError(
                    f"{first[dim]} has {sizes[dim]} values along {dim!r}, but {name} has {size}. "
                    "Values that share a dimension vary together, so give them the same length."
                )
    if len(sizes) > _MOST_DIMENSIONS or math.prod(sizes.values()) > _MOST_SETS:
        raise InputError(
            f"The grid has {math.prod(sizes.values()):,} sets in {len(sizes)} dimensions, and the limits are "
            f"{_MOST_SETS:.0e} and {_MOST_DIMENSIONS}. Use fewer values, or a sample in place of a grid."
        )
    return sizes


def _carried_coordinates(values: Mapping[str, Any], taken: Mapping[str, object]) -> dict[str, Listed]:
    """The coordinates of the DataArrays. Arrays are paired by position, so their indexes must agree."""
    carried: dict[str, Listed] = {}
    for name, value in values.items():
        for key, coordinate in value.coords.items() if is_data_array(value) else ():
            if not coordinate.dims or (key in taken and key not in value.dims):
                continue
            label = as_label(str(key), coordinate)
            other = taken[key] if key in taken else carried.setdefault(str(key), label)
            if not isinstance(other, Listed) or not _same(label, other):
                raise InputError(
                    f"The coordinate {key!r} of {name} differs from the {key!r} given with another value. "
                    "Align the arrays, or rename the dimension."
                )
    return carried


def _same(a: Listed, b: Listed) -> bool:
    floats = a.array.dtype.kind == b.array.dtype.kind == "f"
    return a.dims == b.dims and np.array_equal(a.array, b.array, equal_nan=floats)


def _defaults(model: Model, given: Mapping[str, object]) -> dict[str, Column | str]:
    defaults = defaults_of(model)
    missing = [name for name, default in defaults.items() if default is None and name not in given]
    if missing:
        raise InputError(
            f"No value for {', '.join(missing)}: the model has no default. Give one with the other values."
        )
    return {name: value for name, value in defaults.items() if value is not None and name not in given}


def _in_order(column: Listed, sizes: Mapping[str, int]) -> Listed:
    dims = tuple(dim for dim in sizes if dim in column.dims)
    return Listed(dims, column.array.transpose([column.dims.index(dim) for dim in dims]))


def _expressions(
    texts: Mapping[str, str],
    known: Mapping[str, Column],
    labels: Mapping[str, Listed],
    sizes: Mapping[str, int],
) -> dict[str, Column]:
    """Expressions may use a table's other numeric columns, as well as the model's names."""
    parsed = {name: parse_value(name, text) for name, text in texts.items()}
    numeric = {name: label for name, label in labels.items() if _is_numeric(label)}
    scope = {name: symbol(name) for name in (*numeric, *known, *texts)}
    mentioned = {used for expression in parsed.values() for used in expression.names} - set(texts)
    columns: dict[str, Column] = {**{k: v for k, v in numeric.items() if k in mentioned}, **known}
    for name in in_dependency_order(parsed, "values"):
        parsed[name].build(scope)  # Raises for unknown names and functions.
        uses = tuple(used for used in parsed[name].names if used in scope)
        varying = {dim for used in uses for dim in dims_of(columns[used])}
        columns[name] = Derived(tuple(dim for dim in sizes if dim in varying), texts[name], uses)
    return columns


def _check_dimension_names(space: Space) -> None:
    for name, column in {**space.columns, **space.labels}.items():
        if name in space.sizes and not isinstance(column, float) and dims_of(column) != (name,):
            raise InputError(
                f"{name!r} names both a value and another value's dimension. Rename the dimension."
            )
    for name in space.labels:
        if name in space.rows and (name in space.given or name in space.sizes):
            raise InputError(
                f"A DataArray has the coordinate {name!r}, which the model would not use. "
                f"Give {name} its numbers in values as well, or rename the coordinate."
            )


def _check_samples(space: Space) -> None:
    seen: dict[int, str] = {}
    for name, column in space.columns.items():
        if isinstance(column, Sampled) and seen.setdefault(column.column, name) != name:
            warnings.warn(
                f"{seen[column.column]} and {name} come from separate samples along {DIMENSION!r}, so they "
                "are correlated. Draw them in one call of sample().",
                stacklevel=2,
            )


def _check_numbers(space: Space, populations: tuple[str, ...]) -> None:
    for name, column in space.columns.items():
        if name not in space.rows and name not in space.given:
            continue  # A definition behind a default may be undefined where the default does not use it.
        if isinstance(column, Derived):
            _check_expression(space, name, column, name in populations)
        elif name in populations:
            numbers = column.array if isinstance(column, Listed) else column
            least = numbers.least if isinstance(numbers, Sampled) else np.min(numbers)
            if least < 0:
                listed = isinstance(column, Listed) and column.array.ndim == 1
                place = f" in entry {np.argmin(np.asarray(numbers)) + 1}" if listed else ""
                is_drawn = isinstance(column, Sampled) and column.law
                mend = "a distribution that never is, such as the lognormal" if is_drawn else "zero or more"
                raise InputError(
                    f"The initial population {name} is negative ({least:g}){place}. Give {mend}."
                )


def _check_expression(space: Space, name: str, column: Derived, is_population: bool) -> None:
    own = space.behind(name)
    for region in regions_to_check(space, column.dims):
        values = own.block(region).values()
        numbers = values[name]
        bad = ~np.isfinite(numbers) | (is_population & (numbers < 0))
        if bad.any():
            place = np.unravel_index(np.argmax(bad), bad.shape)
            there = [f"{used} = {np.broadcast_to(values[used], bad.shape)[place]:g}" for used in column.uses]
            at = f" at {', '.join(there)}" if there else ""
            need = "is finite and, as an initial population, not negative" if is_population else "is finite"
            raise InputError(
                f"{name} = {column.text!r:.80} is {numbers[place]:g}{at}. "
                f"Change it or the ranges so that it {need}."
            )


def whole_region(space: Space, dims: tuple[str, ...]) -> Region | None:
    """All of the dimensions `dims`, unless they hold too many sets to look through."""
    shape = [size if dim in dims else 1 for dim, size in space.sizes.items()]
    return tuple(slice(0, size) for size in shape) if math.prod(shape) <= _CHECKED_WHOLE else None


def regions_to_check(space: Space, dims: tuple[str, ...]) -> Iterator[Region]:
    """All of the dimensions `dims` where that is quick, and otherwise some corners and scattered runs."""
    if (whole := whole_region(space, dims)) is not None:
        yield whole
        return
    shape = [size if dim in dims else 1 for dim, size in space.sizes.items()]
    longest = int(np.argmax(shape))
    lengths = [min(size, _PROBE_LENGTH) if axis == longest else 1 for axis, size in enumerate(shape)]
    last = np.subtract(shape, lengths)
    random = np.random.default_rng(0)
    for _ in range(_PROBES):
        for starts in (last * random.integers(2, size=len(shape)), random.integers(last + 1)):
            yield tuple(slice(start, start + n) for start, n in zip(starts.tolist(), lengths, strict=True))
