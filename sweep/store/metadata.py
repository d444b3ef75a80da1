"""Checking Zarr's metadata, which has no checksum.

Everything in it is on disk twice. Each array's is in its own file and in the root's, and the root's
attributes are in the manifest, which every record vouches for.
"""

import json
from typing import Any, NamedTuple

from sweep.analyses.classes import class_names
from sweep.analyses.declaration import Variable
from sweep.plan import PROGRESS_GROUP
from sweep.space.chunking import Chunking
from sweep.store.chunks import LAYOUT, chunk_key, key_separator, record_key
from sweep.store.files import Files
from sweep.store.manifest import Manifest

ROOT = "zarr.json"
_GROUP = {"zarr_format": 3, "node_type": "group"}


class Metadata(NamedTuple):
    """`root` is what to open the store by, with the manifest's attributes. None if an array is in doubt."""

    root: bytes | None
    damaged: list[str]


def checked_metadata(files: Files, manifest: Manifest) -> Metadata:
    keys = {name: f"{name}/{ROOT}" for name in sorted((*manifest.arrays, *manifest.coordinates))}
    stored, *each = map(_parsed, files.read([ROOT, *keys.values()]))
    arrays, damaged = dict(zip(keys, each, strict=True)), list[str]()
    # Zarr drops the copies when a user writes with consolidated=False. The arrays' own can still be used.
    is_bare = _holds(stored, _GROUP) and {key for key in stored if stored[key]} <= {*_GROUP, "attributes"}
    for name, own in arrays.items():
        copy = own if is_bare else _at(stored, "consolidated_metadata", "metadata", name)
        wrong = [key for key, one in ((keys[name], own), (ROOT, copy)) if not _fits(one, name, manifest)]
        # Where the two differ and the manifest cannot tell which is right, both are in doubt.
        damaged += wrong or [keys[name], ROOT] * (own != copy)
    if damaged:
        return Metadata(None, list(dict.fromkeys(damaged)))
    inline, attributes = {"kind": "inline", "must_understand": False}, _at(stored, "attributes")
    # A user may have added some. To append an array, xarray puts that dataset's in the place of them all.
    is_replaced = isinstance(attributes, dict) and attributes.keys().isdisjoint(manifest.attributes)
    expected = {"attributes": {} if is_replaced else manifest.attributes, "consolidated_metadata": inline}
    root = _GROUP | {
        "attributes": (attributes if isinstance(attributes, dict) else {}) | manifest.attributes,
        "consolidated_metadata": inline | {"metadata": arrays},
    }
    return Metadata(json.dumps(root).encode(), [] if _holds(stored, _GROUP | expected) else [ROOT])


def with_additions(files: Files, fresh: bytes) -> bytes:
    """The root's metadata as it is first written, with the attributes and arrays that a user has added."""
    content, record = files.read([ROOT, record_key(LAYOUT)])
    if content is None and record is None:
        return fresh  # The store is new. What a user derived from an overwritten one does not belong in it.
    root, stored = json.loads(fresh), _parsed(content)
    attributes, listed = _at(stored, "attributes"), _at(stored, "consolidated_metadata", "metadata")
    ours = root["consolidated_metadata"]["metadata"]
    names = sorted({*(listed if isinstance(listed, dict) else files.names())} - {*ours, PROGRESS_GROUP, ROOT})
    nodes = zip(names, map(_parsed, files.read([f"{name}/{ROOT}" for name in names])), strict=True)
    ours |= {name: own for name, own in nodes if _at(own, "node_type") in ("array", "group")}
    root["attributes"] = (attributes if isinstance(attributes, dict) else {}) | root["attributes"]
    return fresh if root == json.loads(fresh) else json.dumps(root, indent=2).encode()


def coordinate_keys(root: bytes, manifest: Manifest) -> set[str]:
    """The files of the coordinates that are known in advance."""
    arrays, keys = json.loads(root)["consolidated_metadata"]["metadata"], set()
    for name in manifest.coordinates:
        grid = Chunking(arrays[name]["shape"], arrays[name]["chunk_grid"]["configuration"]["chunk_shape"])
        keys |= {chunk_key(name, grid.position(k), 0, manifest.format_version) for k in range(grid.count)}
    return keys


def _fits(array: Any, name: str, manifest: Manifest) -> bool:
    """Whether it says what the manifest does. That catches an edit that was made to both copies."""
    separator = key_separator(manifest.format_version)
    expected: dict[str, Any] = {"chunk_key_encoding": {"configuration": {"separator": separator}}}
    if (declared := manifest.arrays.get(name)) is None:
        return _holds(array, expected) and _is_cut_into_chunks(array)
    steps = dict(zip(manifest.dims, manifest.chunking.chunks, strict=True))
    lengths = zip(declared["dims"], declared["shape"], strict=True)
    fill = Variable(name, name, dtype=declared["dtype"]).fill_value
    expected |= {
        "shape": declared["shape"],
        "data_type": declared["dtype"],
        "chunk_grid": {"configuration": {"chunk_shape": [steps.get(dim, max(n, 1)) for dim, n in lengths]}},
        "fill_value": fill if isinstance(fill, int) else "NaN" if isinstance(fill, float) else ["NaN"] * 2,
    }
    try:
        classes = {str(number): word for number, word in class_names(array["attributes"]).items()}
    except (KeyError, TypeError, ValueError):
        return False
    dims = array.get("dimension_names") or []
    return _holds(array, expected) and (dims, classes) == (declared["dims"], declared["classes"])


def _is_cut_into_chunks(array: Any) -> bool:
    shape, steps = array.get("shape"), _at(array, "chunk_grid", "configuration", "chunk_shape")
    if not (isinstance(shape, list) and isinstance(steps, list) and len(shape) == len(steps)):
        return False
    return all(isinstance(length, int) for length in shape + steps) and all(steps)


def _holds(found: Any, expected: Any) -> bool:
    """Whether it has all that is expected, and perhaps more."""
    if not isinstance(expected, dict):
        return bool(found == expected)
    return isinstance(found, dict) and all(_holds(found.get(key), own) for key, own in expected.items())


def _at(document: Any, *path: str) -> Any:
    for key in path:
        document = document.get(key) if isinstance(document, dict) else None
    return document


def _parsed(content: bytes | None) -> Any:
    try:
        return json.loads(content or b"")
    except (ValueError, RecursionError):
        return None
