"""What Zarr reads a store through, so that a lazy dataset never has values that came after it was opened."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any

import xarray as xr
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from sweep.store.chunks import is_intact
from sweep.store.failures import StorageError, storage_errors
from sweep.store.files import Files
from sweep.store.manifest import KEY, command_for, fingerprint
from sweep.store.metadata import ROOT


def open_zarr(source: Store, **options: Any) -> xr.Dataset:
    ds: xr.Dataset = xr.open_zarr(source, decode_times=False, decode_timedelta=False, **options)
    return ds


def replaced(location: str) -> StorageError:
    return StorageError(
        f"{location} has been replaced or deleted since this dataset was opened. Open it again with "
        "sweep.open. To keep a dataset's values beyond such a change, call its load() first."
    )


class Reader(Store):
    """Given a URL, Zarr would open a session that it never closes, and would show the URL in its errors."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, files: Files) -> None:
        super().__init__(read_only=True)
        self.files, self._identity = files, uuid.uuid4().hex

    def content(self, key: str) -> bytes | None:
        return self.files.read([key])[0]

    def __dask_tokenize__(self) -> str:
        """Dask must not take an earlier dataset's chunks for this one's, because they have one path."""
        return self._identity

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Reader) and self._identity == other._identity

    def __repr__(self) -> str:
        return self.files.location

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await asyncio.to_thread(self.content, key)
        return None if content is None else prototype.buffer.from_bytes(content[_span(byte_range)])

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.content, key) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self.files.names, prefix):
            yield name

    async def set(self, key: str, value: Buffer) -> None:
        raise NotImplementedError

    async def delete(self, key: str) -> None:
        raise NotImplementedError

    def list(self) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError


class Snapshot(Reader):
    """A sweep's store as a survey found it. A file must have the checksum that its record then had.

    That costs no further request. A file that had no record reads as not computed.
    """

    def __init__(self, files: Files, sweep: str, root: bytes, checksums: Mapping[str, int]) -> None:
        super().__init__(files)
        self._sweep, self._root, self._checksums = sweep, root, checksums

    def content(self, key: str) -> bytes | None:
        if key not in self._checksums:
            return self._root if key == ROOT else None
        location = self.files.location
        with storage_errors(location, before_work=False):
            [content] = self.files.read([key])
            if content and is_intact(content, len(content), self._checksums[key]):
                return content
            [manifest] = self.files.read([KEY])
        if manifest is None or fingerprint(manifest) != self._sweep:
            raise replaced(location)
        raise StorageError(
            f"{location} has a damaged chunk: {key} is missing or has changed. "
            f"Run `{command_for('info', location, '--verify')}`, which says how to mend it."
        )


def _span(request: ByteRequest | None) -> slice:
    if request is None:
        return slice(None)
    if isinstance(request, RangeByteRequest):
        return slice(request.start, request.end)
    return (
        slice(request.offset, None)
        if isinstance(request, OffsetByteRequest)
        else slice(-request.suffix, None)
    )
