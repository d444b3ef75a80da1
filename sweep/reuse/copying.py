"""Reading old results for one new chunk. This runs wherever the chunk does, and never writes."""

import socket
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.plan import SETTINGS_USED, Output
from sweep.reuse.matching import NOWHERE
from sweep.space.blocks import Earlier
from sweep.space.chunking import Chunking
from sweep.store.chunks import Record, chunk_key, decode, is_intact, record_key
from sweep.store.failures import RunError, storage_errors
from sweep.store.files import Files
from sweep.store.manifest import KEY, fingerprint


@dataclass(frozen=True)
class Copier:
    """`outputs` are those of each analysis that may be copied, and `stored` the old arrays that it needs.

    `allowed` and `renumbered` have an entry for each old value of `settings_used`.
    """

    files: Files
    fingerprint: str
    chunking: Chunking
    stored: Mapping[str, tuple[str, tuple[int, ...]]]
    outputs: Mapping[str, tuple[Output, ...]]
    allowed: Mapping[str, NDArray[np.bool_]]
    renumbered: NDArray[np.uint8]
    redo: tuple[int, ...]
    format_version: int

    def __call__(self, places: NDArray[np.int64]) -> Earlier:
        # What the old store lacks is a `_limit`, whose 0 blames no setting.
        shapes = {o.name: (o.variable.dtype, o.own_shape) for own in self.outputs.values() for o in own}
        shapes |= {SETTINGS_USED: ("uint8", ()), **self.stored}
        arrays = {name: np.zeros((len(places), *shape), dtype) for name, (dtype, shape) in shapes.items()}
        found = np.zeros(len(places), bool)
        with storage_errors(self.files.location, before_work=False):
            for index, ours, theirs in self._by_chunk(places):
                pieces = self._read(index)
                found[ours] = bool(pieces)
                for name, piece in pieces.items():
                    arrays[name][ours] = piece[theirs]
        if self.redo:
            found &= ~np.isin(arrays["regime"], self.redo)
        held = {name: found & allowed[arrays[SETTINGS_USED]] for name, allowed in self.allowed.items()}
        arrays[SETTINGS_USED] = self.renumbered[arrays[SETTINGS_USED]] * found
        return Earlier(arrays, held)

    def _by_chunk(
        self, places: NDArray[np.int64]
    ) -> Iterator[tuple[int, NDArray[np.int64], NDArray[np.int64]]]:
        """Each old chunk, with the places of the sets that it shares: in the new one, and in itself."""
        ours = np.flatnonzero(places != NOWHERE)
        chunks, offsets = self.chunking.locate(places[ours])
        order = np.argsort(chunks, kind="stable")
        for own in np.split(order, 1 + np.flatnonzero(np.diff(chunks[order]))) if len(ours) else ():
            yield int(chunks[own[0]]), ours[own], offsets[own]

    def _read(self, index: int) -> dict[str, NDArray[Any]]:
        """Nothing, if the chunk is unfinished or damaged."""
        position = self.chunking.position(index)
        keys = [
            chunk_key(name, position, len(shape), self.format_version)
            for name, (_, shape) in self.stored.items()
        ]
        manifest, proof, *contents = self.files.read([KEY, record_key(index), *keys])
        if manifest is None or fingerprint(manifest) != self.fingerprint:
            raise RunError(
                f"A worker on {socket.gethostname()} cannot see the old store {self.files.location}. Put it "
                "where every worker has it under the same path, and do not move or overwrite it during a run."
            )
        record, pieces = Record.parse(proof), {}
        if record is None or record.sweep != self.fingerprint:
            return {}
        for (name, (dtype, shape)), key, content in zip(self.stored.items(), keys, contents, strict=True):
            if content is None or key not in record.files or not is_intact(content, *record.files[key]):
                return {}
            pieces[name] = decode(content, dtype).reshape(-1, *shape)
        return pieces
