"""Which of a store's chunks are done, and what they hold."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from sweep.errors import InputError
from sweep.space.chunking import Part
from sweep.store.chunks import (
    CHECKSUM_BYTES,
    COPIED,
    LAYOUT,
    Record,
    decode,
    is_intact,
    read_records,
    record_key,
    record_names,
    stated_checksum,
    tally,
)
from sweep.store.files import Files, Folder, is_writable
from sweep.store.manifest import Manifest, read_manifest
from sweep.store.metadata import checked_metadata, coordinate_keys

# About a second of reading, in bytes. To open a file costs as much as to read so many.
_READ_WHOLE, _A_READ = 2**28, 2**18


@dataclass
class Survey:
    """`damaged` names the files that should be there, but are missing or not as written.

    `root` is the metadata to open the store by, if it can be opened. `checksums` are those of the files of
    the coordinates and of the chunks that are done.
    """

    manifest: Manifest
    laid_out: bool = False
    done: set[int] = field(default_factory=set)
    damaged: list[str] = field(default_factory=list)
    counts: defaultdict[str, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))
    sets_done: int = 0
    nbytes: int = 0
    root: bytes | None = None
    checksums: dict[str, int] = field(default_factory=dict)

    @property
    def sets_copied(self) -> int | None:
        """None unless a run has reused another store."""
        return self.counts[COPIED].total() if COPIED in self.counts else None

    @property
    def complete(self) -> bool:
        return self.laid_out and len(self.done) == self.manifest.chunking.count


def existing_manifest(files: Files) -> Manifest:
    manifest = read_manifest(files)
    if manifest is None:
        try:
            problem = (
                "is not a sweep store" if files.is_file() or files.names() else "does not exist or is empty"
            )
        except PermissionError:
            problem = "does not exist, may not be read, or is not a sweep store"
        raise InputError(f"{files.location} {problem}. Give the store that a run wrote.")
    return manifest


def survey(files: Files, manifest: Manifest, part: Part | None = None) -> Survey:
    """A chunk is done if it has a record, and every file named there has the recorded size."""
    return _tally(files, manifest, _record_names(files, manifest, part))


def searching_survey(
    files: Files, manifest: Manifest, part: Part, names: Sequence[str] | None = None
) -> Survey:
    """As `survey`, and a torn file does not count either.

    The first files are read whole. Beyond those, one in a folder must end in its recorded checksum, which
    shows a write that was cut short. An object is never torn.
    """
    unread = _READ_WHOLE

    def torn(name: str, record: Record) -> list[str]:
        nonlocal unread
        keys, unread = (
            list(record.files),
            unread - sum(max(size, _A_READ) for size, _ in record.files.values()),
        )
        if unread >= 0:
            return [
                k
                for k, own in zip(keys, files.read(keys), strict=True)
                if not is_intact(own, *record.files[k])
            ]
        ends = zip(keys, files.ends(keys, CHECKSUM_BYTES), strict=True) if isinstance(files, Folder) else ()
        return [key for key, end in ends if stated_checksum(end or b"") != record.files[key][1]]

    return _tally(files, manifest, names or _record_names(files, manifest, part), torn)


def layout_survey(files: Files, manifest: Manifest) -> Survey:
    """Of the coordinates alone."""
    return _tally(files, manifest, [LAYOUT])


def is_all_recorded(files: Files, manifest: Manifest) -> bool:
    return len(_record_names(files, manifest, None)) > manifest.chunking.count


def _tally(
    files: Files,
    manifest: Manifest,
    names: Sequence[str],
    damage_in: Callable[[str, Record], list[str]] | None = None,
) -> Survey:
    found = Survey(manifest)
    sizes_of = files.sizes()  # After the names, so that it knows the files of every record.
    for name, record in read_records(files, names):
        root, faults = checked_metadata(files, manifest) if name == LAYOUT else (None, [])
        found.damaged += faults
        if name == LAYOUT and root is None:
            continue
        keys = coordinate_keys(root, manifest) if root else manifest.keys_of(int(name))
        if record is None or record.sweep != manifest.fingerprint or record.files.keys() != keys:
            found.damaged.append(record_key(name))
            continue
        sizes = zip(record.files.items(), sizes_of(list(record.files)), strict=True)
        damaged = [key for (key, (recorded, _)), size in sizes if size != recorded]
        damaged = damage_in(name, record) if damage_in and not damaged else damaged
        found.damaged += damaged
        if damaged:
            continue
        found.nbytes += sum(size for size, _ in record.files.values())
        found.checksums |= {key: checksum for key, (_, checksum) in record.files.items()}
        if name == LAYOUT:
            found.root, found.laid_out = root, not faults
            continue
        found.done.add(int(name))
        found.sets_done += manifest.chunking.sets_in(int(name))
        for variable, counts in record.counts.items():
            found.counts[variable].update(counts)
    return found


def verified_survey(files: Files, manifest: Manifest) -> Survey:
    """Read every recorded file. A damaged one loses its record, so that the next run writes it again."""
    spoiled = []

    def damage_in(name: str, record: Record) -> list[str]:
        contents = dict(zip(record.files, files.read(list(record.files)), strict=True))
        damaged = [key for key, content in contents.items() if not is_intact(content, *record.files[key])]
        if not damaged and name != LAYOUT and not _counts_agree(manifest, int(name), record, contents):
            damaged = [record_key(name)]
        spoiled.extend([record_key(name)] * bool(damaged))
        return damaged

    found = _tally(files, manifest, _record_names(files, manifest, None), damage_in)
    try:
        if is_writable(files):
            files.remove(spoiled)
    except OSError as error:
        warnings.warn(f"Cannot mark the damage for the next run to mend: {error}", stacklevel=2)
    return found


def _counts_agree(manifest: Manifest, index: int, record: Record, contents: dict[str, bytes | None]) -> bool:
    """A summary is made from the records' counts alone."""
    chunking, found = manifest.chunking, {}
    inside = tuple(slice(span.stop - span.start) for span in chunking.region(index))
    for key, content in contents.items():
        array = manifest.arrays[name := key.partition("/")[0]]
        if name in record.counts or array["classes"]:
            found[name] = tally(decode(content or b"", array["dtype"]).reshape(*chunking.chunks, -1)[inside])
    return found == {name: own for name, own in record.counts.items() if own and name != COPIED}


def _record_names(files: Files, manifest: Manifest, part: Part | None) -> list[str]:
    names = record_names(files, manifest.chunking.count)
    if part is None or part.total == 1 or not set(names) - {LAYOUT}:
        return names
    ours = {LAYOUT, *map(str, part.indices(manifest.chunking.count))}
    return [name for name in names if name in ours]
