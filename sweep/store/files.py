"""A store's files, in a folder or behind an fsspec URL. A file appears whole or not at all.

Reads and writes are tried again here, so a caller must not do that too.
"""

import functools
import os
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sweep.errors import InputError
from sweep.files.writing import PARTIAL_NAME, partial_beside, sync
from sweep.store.failures import is_transient, persistently
from sweep.store.remote import Bucket, Sizes, Website
from sweep.urls import links_of, local_path, without_secrets

_WANTED = "Give a path, such as 'atlas.zarr', or a URL."
_MANGLED_URL = re.compile(r"(s3|gs|gcs|az|abfs|https?|s?ftp):/")
# The kinds of URL that are never written to.
_ONLY_READ = {
    *("http", "https", "github", "gist", "git", "dvc", "data", "reference"),
    *("zip", "tar", "libarchive"),
    # These need their folders made, and show a file while it is half written.
    *("ftp", "sftp", "ssh", "smb", "webdav"),
}


@dataclass(frozen=True)
class Folder:
    """`location` is absolute, as a worker has another working directory."""

    location: str

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        """The contents of each file, or None where there is none."""
        return [persistently(functools.partial(self._read, key)) for key in keys]

    def ends(self, keys: Sequence[str], count: int) -> list[bytes | None]:
        """The last so many bytes of each."""
        return [persistently(functools.partial(self._read, key, count)) for key in keys]

    def write(self, files: Mapping[str, bytes], durable: bool = True) -> None:
        """With `durable`, the files have reached the disk on return, and survive a loss of power."""
        # This also covers a process that finishes the store, and sweeps up our partial files as leftovers.
        persistently(lambda: self._write(files, durable), is_transient)

    def create(self, key: str, content: bytes) -> None:
        """Write the file unless it exists. Of several processes that try at once, one succeeds."""
        persistently(lambda: self._create(Path(self.location, key), content))

    def _create(self, path: Path, content: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = partial_beside(path)
        try:
            partial.write_bytes(content)
            sync(partial)
            try:
                os.link(partial, path)
            except OSError:
                # It exists, or this file system has no hard links.
                if not path.exists():
                    partial.replace(path)
        except FileNotFoundError:
            if not path.exists():
                raise
        finally:
            partial.unlink(missing_ok=True)
        for folder in (path.parent, *path.parents[1:3]):
            _sync_folder(folder)

    def names(self, key: str = "") -> list[str]:
        """Raises `PermissionError` where files may be read but not listed."""
        try:
            names = persistently(lambda: os.listdir(Path(self.location, key)))
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [name for name in names if not PARTIAL_NAME.fullmatch(name)]

    def is_file(self) -> bool:
        return os.path.exists(self.location) and not os.path.isdir(self.location)

    def sizes(self) -> Sizes:
        """A way to look up the sizes of many files."""
        return lambda keys: list(map(self._size, keys))

    def stamp(self, key: str) -> object:
        """Something that changes when the file is written again or replaced. None if there is no file."""
        try:
            details = persistently(lambda: Path(self.location, key).stat())
        except (FileNotFoundError, NotADirectoryError):
            return None
        return details.st_ino, details.st_size, details.st_mtime_ns

    def remove(self, keys: Iterable[str]) -> None:
        for path in (Path(self.location, key) for key in keys):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)

    def remove_leftovers(self) -> None:
        """Delete the partial files of writers that were killed."""
        for folder, _, names in os.walk(self.location):
            for name in names:
                if PARTIAL_NAME.fullmatch(name):
                    with suppress(OSError):
                        os.unlink(os.path.join(folder, name))

    def _read(self, key: str, last: int | None = None) -> bytes | None:
        try:
            with open(f"{self.location}/{key}", "rb", buffering=0) as file:
                file.seek(0 if last is None else max(os.fstat(file.fileno()).st_size - last, 0))
                return file.readall()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def _size(self, key: str) -> int | None:
        try:
            return persistently(lambda: os.stat(f"{self.location}/{key}")).st_size
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _write(self, files: Mapping[str, bytes], durable: bool) -> None:
        root = Path(self.location)
        partials = {key: partial_beside(root / key) for key in files}
        try:
            for key, partial in partials.items():
                partial.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(files[key])
            # Syncing after all the writes lets the file system commit them together.
            for partial in partials.values() if durable else ():
                sync(partial)
            for key, partial in partials.items():
                partial.replace(root / key)
        except BaseException:
            for partial in partials.values():
                with suppress(OSError):
                    partial.unlink()
            raise
        for folder in {partial.parent for partial in partials.values()} if durable else ():
            _sync_folder(folder)


def _sync_folder(path: Path) -> None:
    # Windows and some network file systems cannot. A lost name still shows as a missing file.
    with suppress(OSError):
        sync(path, os.O_RDONLY)


Files = Folder | Bucket


def files_at(store: object) -> Files:
    text = os.fspath(store) if isinstance(store, str | os.PathLike) else None
    if not isinstance(text, str):
        raise InputError(f"The store is a {type(store).__name__}. {_WANTED}")
    if not isinstance(store, str) and _MANGLED_URL.match(text):
        raise InputError("The store is a URL in a Path, which has dropped a slash. Give the URL as a string.")
    # A cache would hide what other processes write, and a store is read piece by piece anyway.
    text = re.sub(r"^((simplecache|filecache|blockcache|cached)::)*", "", text)
    path = local_path(text)
    if not text.strip() or path == "" or "\0" in (path or text):
        raise InputError(f"The store is {without_secrets(text)!r:.60}. {_WANTED}")
    if path is not None:
        return Folder(os.path.realpath(os.path.expanduser(path)))
    first, *others = links_of(text)
    if not others and first.startswith(("http://", "https://")):
        return Website(first.partition("#")[0])
    decoded = (link if (own := local_path(link)) in (None, link) else f"file://{own}" for link in others)
    return Bucket("::".join([first, *decoded]).rstrip("/"))


def is_within(inner: Files, outer: Files) -> bool:
    """Or the same."""
    ours, theirs = (own.location if isinstance(own, Folder) else own.url for own in (inner, outer))
    return f"{ours}/".startswith(f"{theirs}/")


def is_writable(files: Files) -> bool:
    """By its kind alone."""
    return isinstance(files, Folder) or (len(files.protocols) == 1 and files.protocols[0] not in _ONLY_READ)


def files_to_write(store: object) -> Files:
    files = files_at(store)
    if isinstance(files, Bucket) and not is_writable(files):
        raise InputError(
            f"A store cannot be written through {'::'.join(files.protocols)}://, as {files.location} would "
            "be. Give a path, or a URL with one protocol, such as s3://, and copy the store afterwards."
        )
    return files
