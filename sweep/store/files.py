"""A store's files, in a folder or behind an fsspec URL. A file appears whole or not at all.

Reads and writes are tried again here, so a caller must not do that too.
"""

import functools
import os
import re
import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.errors import InputError
from sweep.files.writing import PARTIAL_NAME, partial_beside, sync
from sweep.store.failures import is_transient, persistently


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
        try:
            names = persistently(lambda: os.listdir(Path(self.location, key)))
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [name for name in names if not PARTIAL_NAME.fullmatch(name)]

    def is_file(self) -> bool:
        return os.path.exists(self.location) and not os.path.isdir(self.location)

    def sizes(self) -> Callable[[str], int | None]:
        """A way to look up the sizes of many files."""
        return self._size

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


@dataclass(frozen=True)
class Bucket:
    """Object storage, where a finished upload is both atomic and durable. It has `Folder`'s methods."""

    location: str

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        return persistently(lambda: self._read(keys))

    def _read(self, keys: Sequence[str]) -> list[bytes | None]:
        fs, root = self.opened()
        paths = [f"{root}/{key}" for key in keys]
        contents = fs.cat_ranges(paths, [None] * len(paths), [None] * len(paths), on_error="return")
        for content in contents:
            if isinstance(content, Exception) and not isinstance(content, FileNotFoundError):
                raise content
        return [None if isinstance(content, Exception) else content for content in contents]

    def write(self, files: Mapping[str, bytes], durable: bool = True) -> None:
        fs, root = self.opened()
        objects = {f"{root}/{key}": content for key, content in files.items()}
        persistently(lambda: fs.pipe(objects), is_transient)

    def create(self, key: str, content: bytes) -> None:
        fs, root = self.opened()
        try:
            fs.pipe_file(f"{root}/{key}", content, mode="create")
        except OSError:
            # It exists, or this service has no conditional writes.
            if self.read([key]) == [None]:
                self.write({key: content})

    def names(self, key: str = "") -> list[str]:
        fs, root = self.opened()
        folder = f"{root}/{key}".rstrip("/")
        try:
            paths = [path.rstrip("/") for path in fs.ls(folder, detail=False)]
        except FileNotFoundError:
            return []
        return [path.rpartition("/")[2] for path in paths if path != folder]

    def is_file(self) -> bool:
        fs, root = self.opened()
        return bool(fs.isfile(root))

    def sizes(self) -> Callable[[str], int | None]:
        fs, root = self.opened()
        found = fs.find(root, detail=True)
        return {path[len(root) + 1 :]: int(details["size"]) for path, details in found.items()}.get

    def remove(self, keys: Iterable[str]) -> None:
        fs, root = self.opened()
        for key in keys:
            # One by one, as `rm` would read brackets in a name as a pattern.
            for path in fs.find(f"{root}/{key}"):
                fs.rm_file(path)

    def remove_leftovers(self) -> None:
        """An upload that was cut short leaves no object."""

    def opened(self) -> tuple[Any, str]:
        from fsspec.core import url_to_fs

        try:
            fs, root = url_to_fs(self.location)
        except (ImportError, ValueError) as error:
            mend = "Run pip install s3fs" if self.location.startswith("s3") else "Check the URL"
            raise InputError(f"Cannot use {self.location}: {error}. {mend}.") from None
        # Other processes write here too, so no listing stays true.
        fs.invalidate_cache()
        return fs, root.rstrip("/")


Files = Folder | Bucket


def files_at(store: object) -> Files:
    location = os.fspath(store) if isinstance(store, str | os.PathLike) else None
    if not isinstance(location, str) or not location.strip() or "\0" in location:
        raise InputError(f"The store is {store!r:.60}. Give a path, such as 'atlas.zarr', or a URL.")
    # A cache would hide what other processes write, and a store is read piece by piece anyway.
    location = re.sub(r"^((simple|file|block)cache::)*((file|local)://)?", "", location)
    if "://" in location:
        return Bucket(location.rstrip("/"))
    return Folder(os.path.realpath(os.path.expanduser(location)))
