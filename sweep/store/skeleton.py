"""The files that a store has before any chunk is computed: Zarr's metadata, and the known coordinates."""

import math
import warnings
from typing import Any

import numpy as np

from sweep.plan import FORMAT_VERSION, Known, Plan
from sweep.space.chunking import Chunking
from sweep.store.chunks import COMPRESSOR, LEVEL, key_separator

_INDEX_CHUNK = 2**20
_KEYS: Any = {"name": "default", "separator": key_separator(FORMAT_VERSION)}


def layout_files(plan: Plan, attributes: dict[str, Any]) -> dict[str, bytes]:
    """Zarr makes them in memory. They depend on the sweep alone, so any process may write them again."""
    import zarr

    buffers: dict[str, Any] = {}
    memory = zarr.storage.MemoryStore(buffers)
    root = zarr.create_group(memory, zarr_format=3, attributes=attributes)
    auxiliary = _auxiliary_coordinates(plan)
    for output in plan.outputs:
        dims = plan.dims_of(output)
        linked = [name for name, along in auxiliary.items() if set(along) <= set(dims)]
        links = {"coordinates": " ".join(linked)} if linked and output.value is None else {}
        root.create_array(
            output.name,
            shape=output.shape(plan.chunking.shape),
            chunks=tuple(max(length, 1) for length in output.shape(plan.chunking.chunks)),
            dtype=output.variable.dtype,
            fill_value=output.variable.fill_value,
            compressors=_compressors(np.dtype(output.variable.dtype)),
            dimension_names=dims,
            chunk_key_encoding=_KEYS,
            attributes=output.variable.attributes | links,
        )
    for known in plan.known:
        _add_known(root, plan, known)
    with warnings.catch_warnings():
        # It is not yet part of the specification, but without it xarray warns every reader.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(memory)
    return {key: buffer.to_bytes() for key, buffer in buffers.items()}


def _auxiliary_coordinates(plan: Plan) -> dict[str, tuple[str, ...]]:
    along = {known.name: known.dims for known in plan.known}
    along |= {output.name: plan.dims_of(output) for output in plan.outputs if output.value is not None}
    return {name: dims for name, dims in along.items() if dims != (name,)}


def file_count(plan: Plan) -> int:
    """The files and folders of a finished store."""
    counts, arrays = plan.chunking.counts, len(plan.outputs) + len(plan.known)
    results = sum(math.prod(own.along(counts)) for own in plan.outputs if all(own.own_shape))
    known = sum(Chunking(own.array.shape, _chunks_of(plan, own)).count for own in plan.known)
    # The root and the records' group each have a folder and metadata too, and the coordinates a record.
    return results + known + plan.chunking.count + 2 * (arrays + 2) + 1


def _chunks_of(plan: Plan, known: Known) -> tuple[int, ...]:
    """A reader loads an index whole, and the other coordinates chunk by chunk along with the results."""
    steps = {} if known.dims == (known.name,) else dict(zip(plan.dims, plan.chunking.chunks, strict=True))
    lengths = zip(known.dims, known.array.shape, strict=True)
    return tuple(steps.get(dim, max(min(length, _INDEX_CHUNK), 1)) for dim, length in lengths)


def _add_known(root: Any, plan: Plan, known: Known) -> None:
    kind = known.array.dtype.kind
    array = root.create_array(
        known.name,
        shape=known.array.shape,
        chunks=_chunks_of(plan, known),
        chunk_key_encoding=_KEYS,
        dtype=str if kind == "O" else known.array.dtype,
        fill_value=np.nan if kind == "f" else None,
        compressors=_compressors(np.dtype("uint8") if kind == "O" else known.array.dtype),
        dimension_names=known.dims,
        attributes={"long_name": known.long_name},
        config={"write_empty_chunks": True},
    )
    array[...] = known.array


def _compressors(dtype: np.dtype[Any]) -> list[Any]:
    blosc = {"cname": COMPRESSOR, "clevel": LEVEL, "shuffle": "shuffle", "typesize": dtype.itemsize}
    return [{"name": "blosc", "configuration": blosc | {"blocksize": 0}}, {"name": "crc32c"}]
