"""What the CF conventions and netCDF-C ask of a dataset. `sweep.open` takes it back."""

import json
import re
import unicodedata

import numpy as np
import xarray as xr

from sweep.analyses.classes import NOT_COMPUTED, class_names
from sweep.store.foreign import ORIGINAL_NAMES, with_names
from sweep.version import __version__

# From 1.12 on, a variable of text may not share its dimension's name, as `state` does.
_CONVENTIONS = "CF-1.11"
# What netCDF-C's NC_check_name accepts.
_LEGAL_NAME = re.compile(r"[\w\x80-\U0010ffff][^/\x00-\x1f\x7f]*(?<! )")
_MOST_NAME_BYTES = 255
# Leaves room for a prefix and a suffix.
_LONGEST_STEM = 200


def following_cf(ds: xr.Dataset) -> xr.Dataset:
    ds = _with_legal_names(ds.copy())
    # netCDF takes the largest ushort or uint for a gap, so a label that holds it needs a wider type.
    narrow = {name: own.variable for name, own in ds.coords.items() if own.dtype in (np.uint16, np.uint32)}
    ds = ds.assign_coords({k: v.astype("i8") for k, v in narrow.items() if v.max() == np.iinfo(v.dtype).max})
    for name, variable in ds.variables.items():
        _describe_integers(variable, is_result=name in ds.data_vars)
        if name in ds.coords and variable.dtype.kind == "f":
            # CF allows gaps only in auxiliary coordinates, such as an expression in an unfinished store.
            has_gaps = name not in ds.dims and bool(variable.isnull().any())
            variable.encoding["_FillValue"] = np.nan if has_gaps else None
    defaults = {"title": "Results of a parameter sweep", "history": f"Exported by sweep {__version__}"}
    ds.attrs = defaults | ds.attrs | {"Conventions": _CONVENTIONS}
    return ds


def _describe_integers(variable: xr.Variable, is_result: bool) -> None:
    """Says what stands for "not computed". A `_FillValue` would make xarray read integers as floats."""
    classes = class_names(variable.attrs)
    # What is derived from classes inherits their attributes.
    variable.attrs = {key: own for key, own in variable.attrs.items() if not key.startswith("flag_")}
    if classes and variable.dtype == np.uint8:
        classes.setdefault(NOT_COMPUTED, "not_computed")
        variable.attrs["flag_values"] = np.array(list(classes), np.uint8)
        variable.attrs["flag_meanings"] = " ".join(classes.values())
    elif is_result and variable.dtype.kind == "u":
        variable.attrs["valid_range"] = np.array([0, np.iinfo(variable.dtype).max - 1], variable.dtype)


def _with_legal_names(ds: xr.Dataset) -> xr.Dataset:
    names = dict.fromkeys(map(str, [*ds.variables, *ds.dims]))
    originals: dict[str, str] = {}
    for name in (name for name in names if not _is_legal(name)):
        new = "_".join(["var", *re.findall("[A-Za-z0-9]+", name[:_LONGEST_STEM])])
        while new in names or new in originals:
            new += "_"
        originals[new] = name
    if not originals:
        return ds
    ds = with_names(ds, {name: new for new, name in originals.items()})
    return ds.assign_attrs({ORIGINAL_NAMES: json.dumps(originals)})


def _is_legal(name: str) -> bool:
    fits = len(name.encode()) <= _MOST_NAME_BYTES
    return fits and unicodedata.is_normalized("NFC", name) and bool(_LEGAL_NAME.fullmatch(name))
