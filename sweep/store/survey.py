"""Which of a store's chunks are done, and what they hold."""

import itertools
import json
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from sweep.errors import InputError
from sweep.plan import PROGRESS_GROUP
from sweep.space.chunking import Part
from sweep.store.chunks import CHECKSUM_BYTES, COPIED, Record, is_intact, record_key, stated_checksum
from sweep.store.files import Files, Folder
from sweep.store.manifest import Manifest, read_manifest

LAYOUT = "coordinates"
_READ_TOGETHER = 256
# About a second of reading, in bytes. To open a file costs as much as to read so many.
_READ_WHOLE, _A_READ = 2**28, 2**18


@dataclass
class Survey:
    """`damaged` names the files that a record vouches for, but that are missing or not as written."""

    manifest: Manifest
    laid_out: bool = False
    done: set[int] = field(default_factory=set)
    damaged: list[str] = field(default_factory=list)
    counts: defaultdict[str, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))
    sets_done: int = 0
    nbytes: int = 0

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
        problem = "is not a sweep store" if files.is_file() or files.names() else "does not exist or is empty"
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

    def torn(record: Record) -> list[str]:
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
    files: Files, manifest: Manifest, names: Sequence[str], torn: Callable[[Record], list[str]] | None = None
) -> Survey:
    found = Survey(manifest)
    size_of = files.sizes()  # After the names, so that it knows the files of every record.
    for name, record in _records(files, manifest, names):
        damaged = [key for key, (size, _) in record.files.items() if size_of(key) != size]
        damaged = torn(record) if torn and not damaged else damaged
        found.damaged += damaged
        if damaged:
            continue
        found.nbytes += sum(size for size, _ in record.files.values())
        if name == LAYOUT:
            found.laid_out = not _unreadable_metadata(files, manifest)
            continue
        found.done.add(int(name))
        found.sets_done += manifest.chunking.sets_in(int(name))
        for variable, counts in record.counts.items():
            found.counts[variable].update(counts)
    return found


def verified_survey(files: Files, manifest: Manifest) -> Survey:
    """Read every recorded file. A damaged one loses its record, so that the next run writes it again."""
    damaged = defaultdict(list)
    for name, record in _records(files, manifest, _record_names(files, manifest, None)):
        for key, proof in record.files.items():
            if not is_intact(files.read([key])[0], *proof):
                damaged[name].append(key)
        if name == LAYOUT and (keys := _unreadable_metadata(files, manifest)):
            damaged[name] += keys
    try:
        files.remove(map(record_key, damaged))
    except OSError as error:
        warnings.warn(f"Cannot mark the damage for the next run to mend: {error}", stacklevel=2)
    found = _tally(files, manifest, [n for n in _record_names(files, manifest, None) if n not in damaged])
    found.damaged += [key for keys in damaged.values() for key in keys]
    return found


def _unreadable_metadata(files: Files, manifest: Manifest) -> list[str]:
    keys = [*(f"{name}/zarr.json" for name in (*manifest.arrays, *manifest.coordinates)), "zarr.json"]
    return [key for key, content in zip(keys, files.read(keys), strict=True) if not _is_json(content or b"")]


def _is_json(content: bytes) -> bool:
    try:
        return isinstance(json.loads(content), dict)
    except ValueError:
        return False


def _record_names(files: Files, manifest: Manifest, part: Part | None) -> list[str]:
    names = files.names(PROGRESS_GROUP)
    count = manifest.chunking.count
    numbers = {int(name) for name in names if name.isascii() and name.isdigit() and int(name) < count}
    if numbers and part is not None and part.total > 1:
        numbers.intersection_update(part.indices(count))
    return [*([LAYOUT] if LAYOUT in names else []), *map(str, sorted(numbers))]


def _records(files: Files, manifest: Manifest, names: Sequence[str]) -> Iterator[tuple[str, Record]]:
    remaining = iter(names)
    while group := list(itertools.islice(remaining, _READ_TOGETHER)):
        for name, content in zip(group, files.read([record_key(name) for name in group]), strict=True):
            record = Record.parse(content)
            if record is not None and record.sweep == manifest.fingerprint:
                yield name, record
