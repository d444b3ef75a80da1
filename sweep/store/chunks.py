"""Writing one chunk: its file in each array, and then the record that says it is done."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import google_crc32c
import numpy as np
from numcodecs import blosc  # type: ignore[import-untyped]
from numpy.typing import NDArray

from sweep.plan import FORMAT_VERSION, PROGRESS_GROUP, Output
from sweep.space.chunking import Chunking
from sweep.store.files import Files

COMPRESSOR, LEVEL = "lz4", 5
CHECKSUM_BYTES = 4
# Among a record's counts, and no variable's name: how many sets came from an old store.
COPIED = "sets copied"
Counts = dict[str, dict[int, int]]
# The name of the record of the coordinates that are known in advance.
LAYOUT = "coordinates"
_READ_TOGETHER = 256

# Blosc's own threads would order a file's blocks by chance. Zarr turns them off too.
blosc.use_threads = False


@dataclass(frozen=True)
class Record:
    """Proof that some files are on disk, with each one's size and checksum, and the classes in them."""

    sweep: str
    files: dict[str, tuple[int, int]]
    counts: Counts

    @classmethod
    def parse(cls, content: bytes | None) -> Self | None:
        """None for a record that is missing or damaged."""
        try:
            fields = json.loads(content or b"")
            # One that was written before version 0.3 has no checksum.
            if (stated := fields.pop("crc32c", None)) is not None and stated != _checksum_of(fields):
                return None
            files = {key: (int(size), int(crc)) for key, (size, crc) in fields["files"].items()}
            counts = {name: {int(k): int(n) for k, n in c.items()} for name, c in fields["counts"].items()}
            return cls(fields["sweep"], files, counts)
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            return None


def record_key(name: int | str) -> str:
    return f"{PROGRESS_GROUP}/{name}"


def record_names(files: Files, count: int) -> list[str]:
    """Those in a store of so many chunks. Where it cannot be listed, all that may be there."""
    try:
        names = files.names(PROGRESS_GROUP)
    except PermissionError:
        return [LAYOUT, *map(str, range(count))]
    numbers = {int(name) for name in names if name.isascii() and name.isdigit() and int(name) < count}
    return [*([LAYOUT] if LAYOUT in names else []), *map(str, sorted(numbers))]


def read_records(files: Files, names: Sequence[str]) -> Iterator[tuple[str, Record | None]]:
    """Those that are there, with None for one that is damaged."""
    remaining = iter(names)
    while group := list(itertools.islice(remaining, _READ_TOGETHER)):
        contents = zip(group, files.read([record_key(name) for name in group]), strict=True)
        yield from ((name, Record.parse(content)) for name, content in contents if content is not None)


def commit(files: Files, name: int | str, sweep: str, contents: Mapping[str, bytes], counts: Counts) -> None:
    """The record follows the files to the disk. It needs no sync itself: to lose it costs only a rerun."""
    files.write(contents)
    proofs = {key: [len(content), stated_checksum(content)] for key, content in sorted(contents.items())}
    fields = {"sweep": sweep, "files": proofs, "counts": counts}
    record = json.dumps(fields | {"crc32c": _checksum_of(fields)})
    files.write({record_key(name): record.encode()}, durable=False)


def _checksum_of(fields: Mapping[str, Any]) -> int:
    return int(google_crc32c.value(json.dumps(fields).encode()))


def tally(classes: NDArray[Any]) -> dict[int, int]:
    counts = np.bincount(classes.ravel())
    return {int(value): int(counts[value]) for value in np.flatnonzero(counts)}


def stated_checksum(content: bytes) -> int:
    return int.from_bytes(content[-CHECKSUM_BYTES:], "little")


def is_intact(content: bytes | None, size: int, checksum: int) -> bool:
    if content is None or len(content) != size:
        return False
    return bool(google_crc32c.value(content[:-CHECKSUM_BYTES]) == stated_checksum(content) == checksum)


def encode_chunk(
    outputs: Sequence[Output], chunking: Chunking, index: int, pieces: Mapping[str, NDArray[Any]]
) -> dict[str, bytes]:
    """The files of one chunk, as Zarr would write them.

    Going round Zarr saves its millisecond a file, lets us sync before the rename, and keeps the
    work in the task's own thread.
    """
    position = chunking.position(index)
    contents = {}
    for output in outputs:
        if output.name in pieces and pieces[output.name].size:
            key = chunk_key(output.name, output.along(position), len(output.own_shape), FORMAT_VERSION)
            contents[key] = encode(_padded(pieces[output.name], output, chunking))
    return contents


def key_separator(format_version: int) -> str:
    """Version 1 has a folder for each place along each dimension."""
    return "/" if format_version == 1 else "."


def chunk_key(name: str, position: Sequence[int], own_dimensions: int, format_version: int) -> str:
    return f"{name}/" + key_separator(format_version).join(["c", *map(str, position), *"0" * own_dimensions])


def decode(content: bytes, dtype: str) -> NDArray[Any]:
    return np.frombuffer(blosc.decompress(content[:-CHECKSUM_BYTES]), np.dtype(dtype).newbyteorder("<"))


def encode(array: NDArray[Any]) -> bytes:
    flat = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
    return with_checksum(blosc.compress(flat, COMPRESSOR.encode(), LEVEL, blosc.SHUFFLE))


def with_checksum(content: bytes) -> bytes:
    return content + int(google_crc32c.value(content)).to_bytes(CHECKSUM_BYTES, "little")


def _padded(piece: NDArray[Any], output: Output, chunking: Chunking) -> NDArray[Any]:
    """Zarr stores the chunks at an array's edge at full size."""
    shape = output.shape(chunking.chunks)
    if piece.shape == shape:
        return piece
    padded = np.full(shape, output.variable.fill_value, piece.dtype)
    padded[tuple(map(slice, piece.shape))] = piece
    return padded
