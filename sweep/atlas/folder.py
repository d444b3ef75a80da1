"""Write an atlas into a folder that may hold other things, and harm none of them.

A hidden record lists the digest of every file that an atlas wrote. Only a file that still has its
digest is ever replaced or removed.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from sweep.errors import InputError
from sweep.files.writing import write_file

RECORD = ".sweep-atlas.json"


def check_folder(folder: Path, names: Iterable[str]) -> None:
    for place in (folder, *folder.absolute().parents):
        if os.path.lexists(place) and not place.is_dir():
            raise InputError(f"{place} is a file, so it cannot hold an atlas. Give a folder to -o.")
        if (place / "zarr.json").exists():
            raise InputError(f"{place} is a Zarr store. Give the atlas a place of its own with -o.")
    ours = _ours(folder)
    for name in names:
        if os.path.lexists(folder / name) and name not in ours:
            raise InputError(
                f"{folder / name} was not written by sweep atlas, or has been edited since. "
                "Move it, or give another folder to -o."
            )


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """Also removes the figures of an earlier atlas that this one lacks, as they would mislead."""
    check_folder(folder, files)
    old = _ours(folder)
    new = {name: _digest(content) for name, content in files.items()}
    # Until the last file is in place both versions count as ours, so an interrupted atlas can be redone.
    write_file(folder / RECORD, json.dumps([*old.items(), *new.items()]).encode())
    for name, content in files.items():
        write_file(folder / name, content)
    for name in old.keys() - new.keys():
        if not any((folder / name).samefile(folder / kept) for kept in new):
            (folder / name).unlink()
    write_file(folder / RECORD, json.dumps(list(new.items())).encode())


def _ours(folder: Path) -> dict[str, str]:
    try:
        recorded = {(name, digest) for name, digest in json.loads((folder / RECORD).read_bytes())}
    except (OSError, ValueError, TypeError):
        return {}
    names = {name for name, _ in recorded}
    files = [
        path for path in folder.iterdir() if path.name in names and path.is_file() and not path.is_symlink()
    ]
    return dict(recorded & {(path.name, _digest(path.read_bytes())) for path in files})


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
