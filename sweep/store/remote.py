"""A store's files behind an fsspec URL. These classes have the methods of `Folder`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import quote

from sweep.errors import InputError
from sweep.store.failures import is_transient, persistently
from sweep.urls import links_of, scrubbed, without_secrets

_Result = TypeVar("_Result")
Sizes = Callable[[Sequence[str]], list[int | None]]

# As many as a browser makes. A small server drops further connections.
_REQUESTS_AT_ONCE = 6
# What the services call the details that change when a file is written again.
_STAMPED = ("size", "ETag", "etag", "Last-Modified", "LastModified", "mtime", "modify", "created")
_PACKAGES = {"s3": "s3fs", "s3a": "s3fs", "http": "'fsspec[http]'", "https": "'fsspec[http]'"}


@dataclass(frozen=True)
class Bucket:
    """Object storage, where a finished upload is both atomic and durable."""

    url: str = field(repr=False)

    @property
    def location(self) -> str:
        """For messages."""
        return without_secrets(self.url)

    @property
    def protocols(self) -> list[str]:
        return [link.partition(":")[0].lower() for link in links_of(self.url)]

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        return persistently(lambda: self._using(lambda fs, root: self._read(fs, root, keys)))

    def _read(self, fs: Any, root: str, keys: Sequence[str]) -> list[bytes | None]:
        paths = [self._path(root, key) for key in keys]
        contents = fs.cat_ranges(paths, [None] * len(paths), [None] * len(paths), on_error="return")
        for content in contents:
            if isinstance(content, Exception) and not self._means_absent(content):
                raise content
        return [None if isinstance(content, Exception) else content for content in contents]

    def write(self, files: Mapping[str, bytes], durable: bool = True) -> None:
        def upload(fs: Any, root: str) -> None:
            fs.pipe({self._path(root, key): content for key, content in files.items()})

        persistently(lambda: self._using(upload), is_transient)

    def create(self, key: str, content: bytes) -> None:
        try:
            self._using(lambda fs, root: fs.pipe_file(self._path(root, key), content, mode="create"))
        except OSError:
            # It exists, or this service has no conditional writes.
            if self.read([key]) == [None]:
                self.write({key: content})

    def names(self, key: str = "") -> list[str]:
        def listed(fs: Any, root: str) -> list[str]:
            folder = self._path(root, key).rstrip("/")
            paths = [path.rstrip("/") for path in fs.ls(folder, detail=False)]
            return [path.rpartition("/")[2] for path in paths if path != folder]

        try:
            return self._using(listed)
        except FileNotFoundError:
            return []

    def is_file(self) -> bool:
        return bool(self._using(lambda fs, root: fs.isfile(root)))

    def sizes(self) -> Sizes:
        def listed(fs: Any, root: str) -> dict[str, int]:
            found = fs.find(root, detail=True)
            return {path[len(root) :].lstrip("/"): int(details["size"]) for path, details in found.items()}

        with suppress(PermissionError):
            if known := self._using(listed):
                return lambda keys: [known.get(key) for key in keys]
        return self._sizes_without_a_listing

    def _sizes_without_a_listing(self, keys: Sequence[str]) -> list[int | None]:
        def size(fs: Any, root: str, key: str) -> int | None:
            with suppress(FileNotFoundError):
                if (stated := fs.size(self._path(root, key))) is not None:
                    return int(stated)
            # Some servers state no size. And over HTTP, fsspec takes any failure for a missing file.
            [content] = self._read(fs, root, [key])
            return None if content is None else len(content)

        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return self._using(lambda fs, root: list(pool.map(lambda key: size(fs, root, key), keys)))

    def stamp(self, key: str) -> object:
        try:
            details = self._using(lambda fs, root: fs.info(self._path(root, key)))
        except FileNotFoundError:
            self.read([key])  # It raises the true cause, if there is another.
            return None
        return [details.get(name) for name in _STAMPED]

    def remove(self, keys: Iterable[str]) -> None:
        def removed(fs: Any, root: str) -> None:
            for key in keys:
                # One by one, as `rm` would read brackets in a name as a pattern.
                for path in fs.find(self._path(root, key)):
                    fs.rm_file(path)

        self._using(removed)

    def remove_leftovers(self) -> None:
        """An upload that was cut short leaves no object."""

    def _path(self, root: str, key: str) -> str:
        # In an archive, the store may be at the top.
        return f"{root}/{key}" if root else key

    def _means_absent(self, error: Exception) -> bool:
        # Archives raise KeyError.
        return isinstance(error, FileNotFoundError | KeyError)

    def _using(self, work: Callable[[Any, str], _Result]) -> _Result:
        """The only way to the file system, whose exceptions may quote the URL. Ours is not linked to them."""
        from fsspec.core import url_to_fs

        fs, failure = None, Exception()
        try:
            fs, root = url_to_fs(self.url)
            # Other processes write here too, so no listing stays true.
            fs.invalidate_cache()
            return work(fs, root.rstrip("/"))
        except Exception as error:
            cause = scrubbed(str(getattr(error, "strerror", None) or error) or type(error).__name__, self.url)
            if fs is None and isinstance(error, ImportError | ValueError):
                package = isinstance(error, ImportError) and _PACKAGES.get(self.protocols[-1])
                mend = f"Run pip install {package}" if package else "Check the URL"
                failure = InputError(f"Cannot use {self.location}: {cause.rstrip('.')}. {mend}.")
            else:
                kinds = (FileNotFoundError, FileExistsError, NotADirectoryError, PermissionError)
                failure = next((kind for kind in kinds if isinstance(error, kind)), OSError)(cause)
                failure.errno = getattr(error, "errno", None)
        raise failure


@dataclass(frozen=True)
class Website(Bucket):
    """Files over HTTP. Pages that list a folder follow no standard, and are never asked for."""

    def read(self, keys: Sequence[str]) -> list[bytes | None]:
        groups = (keys[first : first + _REQUESTS_AT_ONCE] for first in range(0, len(keys), _REQUESTS_AT_ONCE))
        return [content for group in groups for content in Bucket.read(self, group)]

    def names(self, key: str = "") -> list[str]:
        raise PermissionError("HTTP lists no folders")

    def is_file(self) -> bool:
        return self.url.partition("?")[0].endswith(".nc")

    def sizes(self) -> Sizes:
        return self._sizes_without_a_listing

    def _path(self, root: str, key: str) -> str:
        folder, mark, query = self.url.partition("?")
        return f"{folder.rstrip('/')}/{quote(key)}{mark}{query}"

    def _means_absent(self, error: Exception) -> bool:
        # A server that hides its listings, as S3 does, will not say that a file is missing either.
        return isinstance(error, FileNotFoundError) or getattr(error, "status", None) == HTTPStatus.FORBIDDEN
