"""With `carry`, a chunk may take hours. Its checkpoint says how far its lines have come."""

import io
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.declaration import Results
from sweep.plan import PROGRESS_GROUP
from sweep.store.chunks import CHECKSUM_BYTES, is_intact, record_key, stated_checksum, with_checksum
from sweep.store.files import Files
from sweep.version import __version__

_START, _RESULT = "checkpoint-", "result:"


class Checkpoint(NamedTuple):
    """The `results` so far, by (turn, line, ...), and the inputs of the next turn, with a column a line."""

    results: Results
    starts: NDArray[np.float64]

    @property
    def turns(self) -> int:
        return len(next(iter(self.results.values())))

    @property
    def sets(self) -> int:
        return self.turns * int(self.starts.shape[1])


def checkpoint_key(index: int) -> str:
    return record_key(f"{_START}{index}")


def checkpointed(files: Files) -> Iterator[int]:
    """The chunks that have one."""
    ends = (name.removeprefix(_START) for name in files.names(PROGRESS_GROUP) if name.startswith(_START))
    return (int(end) for end in ends if end.isascii() and end.isdigit())


def write_checkpoint(files: Files, sweep: str, index: int, checkpoint: Checkpoint) -> None:
    arrays: dict[str, Any] = {_RESULT + name: values for name, values in checkpoint.results.items()}
    archive = io.BytesIO()
    np.savez(archive, owner=_owner(sweep, index), starts=checkpoint.starts, **arrays)
    files.write({checkpoint_key(index): with_checksum(archive.getvalue())})


def read_checkpoint(files: Files, sweep: str, index: int) -> Checkpoint | None:
    """None if it is missing, damaged or another's. The chunk then starts afresh."""
    [content] = files.read([checkpoint_key(index)])
    if not content or not is_intact(content, len(content), stated_checksum(content)):
        return None
    with np.load(io.BytesIO(content[:-CHECKSUM_BYTES]), allow_pickle=False) as arrays:
        if arrays["owner"] != _owner(sweep, index):
            return None
        results = {name.removeprefix(_RESULT): arrays[name] for name in arrays if name.startswith(_RESULT)}
        return Checkpoint(results, arrays["starts"])


def _owner(sweep: str, index: int) -> str:
    """Another version may have other results, or hand on other states."""
    return f"{sweep} {index} {__version__}"
