"""Compiled code on disk. A missing, damaged or unwritable cache only costs a recompile.

An entry is one file, named by a digest of all that its code depends on (the processor included),
written under another name and renamed, and checked against its own digest before use. So processes
and machines can share a folder without locks.
"""

import contextlib
import hashlib
import os
import re
import uuid
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from sweep_kernels([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DIGEST_BYTES = hashlib.sha256().digest_size


def folder() -> Path:
    if chosen := os.environ.get("SWEEP_CACHE_DIR"):
        return Path(chosen)
    parent = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return (Path(parent) if parent else Path.home() / ".cache") / "sweep"


def key(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


def has(name: str) -> bool:
    return load(name) is not None


def load(name: str) -> bytes | None:
    try:
        entry = (folder() / name).read_bytes()
    except (OSError, RuntimeError):
        return None
    content = entry[_DIGEST_BYTES:]
    return content if _seal(name, content) == entry[:_DIGEST_BYTES] else None


def save(name: str, content: bytes) -> None:
    # RuntimeError: the user has no home folder.
    with contextlib.suppress(OSError, RuntimeError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        partial = folder() / f"{name}.{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(_seal(name, content) + content)
            partial.replace(folder() / name)
        finally:
            partial.unlink(missing_ok=True)


@cache
def source_digest(module: str) -> str:
    """Covers a module of this package and all that it imports from it, which Numba's own cache does not."""
    sources: dict[Path, bytes] = {}
    pending = [_PACKAGE.joinpath(*module.split(".")[1:])]
    while pending:
        path = pending.pop().with_suffix(".py")
        if path not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for parent, names in _IMPORT.findall(sources[path]):
                home = _PACKAGE.joinpath(*parent.decode().split("."))
                pending += [home, *(home / name for name in re.findall(r"\w+", names.decode()))]
    return key(*(sources[path] for path in sorted(sources)))


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()
