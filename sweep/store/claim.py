"""Making a store, or taking up one that exists, while other processes may be doing the same."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sweep.errors import InputError
from sweep.plan import FORMAT_VERSION, PROGRESS_GROUP, Plan
from sweep.space.chunking import Part
from sweep.store.adopting import (
    doubtful_lists,
    stored_lists,
    with_lists,
    with_stored_limits,
    with_stored_numbers,
)
from sweep.store.chunks import LAYOUT, Record, commit, record_key
from sweep.store.failures import storage_errors
from sweep.store.files import Files
from sweep.store.manifest import (
    KEY,
    Manifest,
    differences_between,
    fingerprint,
    how_to_finish,
    in_short,
    manifest_content,
    read_manifest,
)
from sweep.store.metadata import ROOT, with_additions
from sweep.store.opening import lazy_dataset
from sweep.store.skeleton import layout_files
from sweep.store.survey import Survey, existing_manifest, searching_survey
from sweep.version import __version__

# Writing the coordinates takes a second or two, and far longer on a file system that is swamped.
_LAYING_OUT_SECONDS, _POLL_SECONDS = 60.0, 0.2


def claim(files: Files, plan: Plan, part: Part, overwrite: bool) -> tuple[Plan, Survey]:
    """Leave a store that is ready for chunks. Returns the plan in the store's chunks, and what is done."""
    if mended := _lost_manifest(files, plan):
        files.write({KEY: mended})
    manifest, is_ours = _manifest_at(files), False
    if manifest is None or overwrite:
        manifest, is_ours = _begin(files, manifest, manifest_content(plan))
    same, doubtful = (plan, {}) if is_ours else _compared(files, manifest, plan)
    if doubtful and _is_only_begun(files):
        # Start afresh, as another part may replace the store during the wait.
        return claim(files, plan, part, overwrite=_is_abandoned(files))
    state = searching_survey(files, manifest, part)
    plan = _settled(files, state, same, doubtful) if doubtful else same
    if not state.laid_out:
        _lay_out(files, plan, manifest)
    if manifest.sweep_version != __version__:
        warnings.warn(
            f"{files.location} was begun by sweep {manifest.sweep_version}, whose results are kept. Those of "
            f"{__version__} may differ; see the changelog. Overwrite it to compute them all again.",
            stacklevel=2,
        )
    return plan, state


def inspect(files: Files, plan: Plan, overwrite: bool) -> Manifest | None:
    """The manifest of the store that is there, if any. Raises where `claim` would, and writes nothing."""
    with storage_errors(files.location):
        mended = _lost_manifest(files, plan)
        manifest = Manifest.parse(mended, files.location) if mended else _manifest_at(files)
        if manifest is not None and not overwrite:
            plan, doubtful = _compared(files, manifest, plan)
            if doubtful and not _is_only_begun(files):
                _settled(files, searching_survey(files, manifest, Part(), [LAYOUT]), plan, doubtful)
    return manifest


def _lost_manifest(files: Files, plan: Plan) -> bytes | None:
    """The plan's manifest, if the store's is not the one that its records name, and the plan's is."""
    proof, stored = files.read([record_key(LAYOUT), KEY])
    if (layout := Record.parse(proof)) is None or layout.sweep == fingerprint(stored or b""):
        return None
    content = manifest_content(plan)
    return content if layout.sweep == fingerprint(content) else None


def _manifest_at(files: Files) -> Manifest | None:
    # The manifest is a store's first file. So if it is absent after the listing, these are not a store's.
    foreign = any(name != PROGRESS_GROUP for name in files.names()) or files.is_file()
    manifest = read_manifest(files)
    if manifest is None and foreign:
        raise InputError(
            f"{files.location} exists and is not a sweep store, so it is never overwritten. "
            "Choose another path, or delete it yourself."
        )
    return manifest


def _begin(files: Files, old: Manifest | None, content: bytes) -> tuple[Manifest, bool]:
    """The store's manifest, and whether it is `content`. Another process may have been first."""
    if old is None:
        files.create(KEY, content)
    else:
        _clear(files, old)
        files.write({KEY: content})
    manifest = existing_manifest(files)
    return manifest, manifest.fingerprint == fingerprint(content)


def _compared(files: Files, manifest: Manifest, plan: Plan) -> tuple[Plan, dict[str, str]]:
    """The plan in the store's terms, unless the manifest shows another sweep or it cannot be resumed.

    Also the lists that only their values can tell from the store's, each with the difference in words.
    """
    plan = replace(
        with_stored_limits(with_stored_numbers(plan, manifest), manifest), chunking=manifest.chunking
    )
    asked = Manifest.parse(manifest_content(plan), files.location)
    ours, theirs = asked.description["values"], manifest.description["values"]
    doubtful = {}
    for name in doubtful_lists(plan, ours, theirs):
        [doubtful[name]] = differences_between(*({"values": {name: own[name]}} for own in (theirs, ours)))
        ours[name] = theirs[name]
    _refuse(files, manifest.differences(asked))
    if manifest.format_version != FORMAT_VERSION and not searching_survey(files, manifest, Part()).complete:
        raise InputError(
            f"{files.location} is unfinished. {how_to_finish(files.location, manifest.format_version)}"
        )
    return plan, doubtful


def _settled(files: Files, state: Survey, plan: Plan, doubtful: Mapping[str, str]) -> Plan:
    """With the store's own lists, if no more than rounding sets the doubtful ones apart."""
    if state.root is None:
        raise InputError(
            f"{files.location} has lost its coordinates, and its {next(iter(doubtful))} had other last "
            "digits than here. Run it again on the kind of processor that began it, which mends them."
        )
    found = stored_lists(plan, lazy_dataset(files, state), doubtful)
    _refuse(files, [difference for name, difference in doubtful.items() if name not in found])
    return with_lists(plan, found)


def _refuse(files: Files, differences: Sequence[str]) -> None:
    if differences:
        raise InputError(
            f"{files.location} holds a different sweep: {in_short(differences)}. "
            "Choose another path, or replace it with --overwrite (overwrite=True in Python)."
        )


def _is_only_begun(files: Files) -> bool:
    return files.names(PROGRESS_GROUP) == ["zarr.json"]


def _is_abandoned(files: Files) -> bool:
    """A part that has just begun the store is given time. One that was killed left nothing to lose."""
    deadline = time.monotonic() + _LAYING_OUT_SECONDS
    while (waiting := _is_only_begun(files)) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    return waiting


def _clear(files: Files, manifest: Manifest) -> None:
    """Records go first, so that a kill midway leaves an unfinished store. A user's own files stay."""
    files.remove(record_key(name) for name in files.names(PROGRESS_GROUP) if record_key(name) != KEY)
    ours = {"zarr.json", *manifest.arrays, *manifest.coordinates}
    files.remove(name for name in files.names() if name in ours)


def _lay_out(files: Files, plan: Plan, manifest: Manifest) -> None:
    _check_letter_case(files, manifest)
    contents = layout_files(plan, manifest.attributes | dict(plan.attributes))
    metadata = {key: contents.pop(key) for key in list(contents) if key.rpartition("/")[2] == "zarr.json"}
    files.write(metadata | {ROOT: with_additions(files, metadata[ROOT])})
    commit(files, LAYOUT, manifest.fingerprint, contents, {})


def _check_letter_case(files: Files, manifest: Manifest) -> None:
    """On macOS and Windows, arrays called `K` and `k` would share one folder."""
    seen: dict[str, str] = {}
    for name in (*manifest.arrays, *manifest.coordinates):
        other = seen.setdefault(name.casefold(), name)
        if other != name and files.read([KEY.upper()]) != [None]:
            files.remove([PROGRESS_GROUP])
            raise InputError(
                f"The disk of {files.location} cannot tell {other!r} from {name!r}. Rename one of them."
            )
