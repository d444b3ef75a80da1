"""CSV with one row for each set, written a block at a time."""

import csv
import itertools
import math
import re
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.analyses.classes import NOT_COMPUTED, class_names
from sweep.datasets.description import swept_dims
from sweep.errors import InputError
from sweep.export.choosing import has_values
from sweep.files.writing import replacing
from sweep.space.chunking import Chunking

_Rows = Iterator[list[Any]]
_CELLS_READ = 2**22
_CELLS_FORMATTED = 2**17
_EXCEL_ROWS, _EXCEL_COLUMNS = 2**20, 2**14
_OF_A_TRAJECTORY = ("trajectory_status", "trajectory_limit")
# Where a spreadsheet that splits at semicolons or tabs would start a cell, too.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[ \"]{0,100}[-=+@＝＋－＠])|^(?=[\t\r\n])")


def export_points(find: Callable[[], xr.Dataset], path: Path) -> None:
    """What `find` gives, which is curves or branches, with a row for each point."""
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: Curves and branches are written as CSV. Give a name that ends in .csv.")
    columns = (points := find()), list(points.data_vars), ("point",)
    with replacing(path.resolve()) as partial:
        _write(partial, _headings(*columns), _rows(*columns))


def write_csv(ds: xr.Dataset, path: Path, skip_empty: bool) -> None:
    """A result's own dimensions spread into columns, but a trajectory takes a row for each time.

    The set's other results then fill the last columns of its first row, and are not repeated.
    """
    swept = swept_dims(ds)
    # Without a trajectory, the name is free for a swept dimension.
    timed = [name for name, own in ds.data_vars.items() if "time" in own.dims and "time" not in swept]
    dims = (*swept, "time") if timed else swept
    coordinates = [name for name in ds.coords if name not in dims and set(ds[name].dims) <= set(dims)]
    once = [name for name in ds.data_vars if timed and name not in (*timed, *_OF_A_TRAJECTORY)]
    always = [*dims, *coordinates, *(name for name in ds.data_vars if name not in once)]
    header, rows = _headings(ds, [*always, *once], dims), _rows(ds, always, dims)
    if padding := [""] * len(_headings(ds, once, dims)):
        rows = _with_first_rows(rows, _rows(ds, once, swept), ds.sizes["time"], padding)
    if skip_empty:
        filled = (has_values(ds[name], dims) for name in (*always, *once) if name in ds.data_vars)
        kept = [True] * (len(dims) + len(coordinates)) + [flag for own in filled for flag in own]
        header, rows = list(compress(header, kept)), (list(compress(row, kept)) for row in rows)
    if not header:
        raise InputError("No column is left to write. Choose other variables, or keep the empty ones.")
    if (count := math.prod(ds.sizes[dim] for dim in dims) + 1) > _EXCEL_ROWS or len(header) > _EXCEL_COLUMNS:
        size = f"The file has {count:,} rows and {len(header):,} columns"
        most = f"{_EXCEL_ROWS:,} rows and {_EXCEL_COLUMNS:,} columns"
        warnings.warn(f"{size}. Excel would cut it off at {most}, so read it with R or pandas.", stacklevel=2)
    _write(path, header, rows)


def _write(path: Path, header: list[str], rows: _Rows) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(itertools.chain([header], rows))


def _with_first_rows(rows: _Rows, firsts: _Rows, each: int, padding: list[str]) -> _Rows:
    for results in firsts:
        yield next(rows) + results
        yield from (row + padding for row in itertools.islice(rows, each - 1))


def _as_text(label: object) -> str:
    """With an apostrophe wherever a spreadsheet would otherwise start a formula."""
    return _FORMULA.sub(r"\1'", str(label))


def _headings(ds: xr.Dataset, names: list[Hashable], dims: tuple[str, ...]) -> list[str]:
    headings = []
    for name in names:
        own = [ds[dim].values.tolist() for dim in ds[name].dims if dim not in dims] if name in ds else []
        headings += [str(name) + "".join(map("[{}]".format, labels)) for labels in itertools.product(*own)]
    return list(map(_as_text, headings))


def _rows(ds: xr.Dataset, names: list[Hashable], dims: tuple[str, ...]) -> _Rows:
    width = len(_headings(ds, names, dims))
    ds = ds.drop_vars([name for name in ds.data_vars if name not in names])
    if not all(shape := tuple(ds.sizes[dim] for dim in dims)):
        return
    blocks = Chunking.of_at_most(_CELLS_READ // width, shape)
    for region in (dict(zip(dims, blocks.region(index), strict=True)) for index in range(blocks.count)):
        numbered = {dim: np.arange(part.start, part.stop) for dim, part in region.items() if dim not in ds}
        yield from _block_rows(ds.isel(region).compute().assign_coords(numbered), names, dims, width)


def _block_rows(block: xr.Dataset, names: list[Hashable], dims: tuple[str, ...], width: int) -> _Rows:
    count = math.prod(block.sizes[dim] for dim in dims)
    tables = []
    for name in names:
        variable: Any = block.variables[name]
        order = (*dims, *(dim for dim in variable.dims if dim not in dims))
        tables.append(variable.set_dims({dim: block.sizes[dim] for dim in order}).values)
    tables = [table.reshape(count, table.size // count) for table in tables]
    step = max(1, _CELLS_FORMATTED // width)
    for start in range(0, count, step):
        cells = [
            _cells(table[start : start + step], block.variables[name].attrs, name in block.data_vars)
            for name, table in zip(names, tables, strict=True)
        ]
        yield from np.hstack(cells).tolist()


def _holds_classes(values: NDArray[Any], attributes: Mapping[Hashable, Any]) -> bool:
    if "flag_meanings" not in attributes:
        return False
    # Arithmetic keeps a variable's attributes, and `where` turns its classes into floats.
    if values.dtype.kind == "f":
        return bool(np.isin(values[~np.isnan(values)], attributes.get("flag_values", [])).all())
    return bool(values.dtype == np.uint8)


def _cells(values: NDArray[Any], attributes: Mapping[Hashable, Any], is_result: bool) -> NDArray[np.object_]:
    """Classes by name, text made safe, and an empty cell where there is no number."""
    if _holds_classes(values, attributes):
        classes = np.arange(NOT_COMPUTED + 1).astype(object)
        classes[NOT_COMPUTED] = "not_computed"
        for number, name in class_names(attributes).items():
            classes[number] = _as_text(name)
        return np.where(np.isnan(values), "", np.take(classes, np.nan_to_num(values).astype(np.uint8)))
    cells = values.astype(object)
    if values.dtype.kind in "OTU":
        cells.flat[:] = [_as_text(label) for label in cells.flat]
    elif values.dtype.kind == "f":
        cells[np.isnan(values)] = ""
    elif values.dtype.kind == "u" and is_result:  # A label has no value that stands for "not computed".
        cells[values == np.iinfo(values.dtype).max] = ""
    return cells
