"""Making a store, or taking up one that exists, while other processes may be doing the same."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import replace

from sweep.errors import InputError
from sweep.plan import PROGRESS_GROUP, Plan
from sweep.space.chunking import Part
from sweep.store.adopting import doubtful_lists, with_stored_lists, with_stored_numbers
from sweep.store.chunks import commit, record_key
from sweep.store.failures import storage_errors
from sweep.store.files import Files
from sweep.store.layout import layout_files
from sweep.store.manifest import KEY, Manifest, in_short, manifest_content, read_manifest
from sweep.store.survey import LAYOUT, Survey, existing_manifest, searching_survey
from sweep.version import __version__

# Writing the coordinates takes a second or two, and far longer on a file system that is swamped.
_LAYING_OUT_SECONDS, _POLL_SECONDS = 60.0, 0.2


def claim(files: Files, plan: Plan, part: Part, overwrite: bool) -> tuple[Plan, Survey]:
    """Leave a store that is ready for chunks. Returns the plan in the store's chunks, and what is done."""
    content = manifest_content(plan)
    found = inspect(files, plan, overwrite)
    if found is None:
        files.create(KEY, content)
    elif overwrite:
        _clear(files, found)
        files.write({KEY: content})
    # Read again, as another process may have been first.
    manifest = existing_manifest(files)
    if _is_abandoned(files, manifest, plan):
        return claim(files, plan, part, overwrite=True)
    plan = _as_the_same_sweep(files, manifest, plan)
    state = searching_survey(files, manifest, part)
    if not state.laid_out:
        _lay_out(files, plan, manifest)
    if manifest.sweep_version != __version__ and state.sets_done < part.sets_in(manifest.chunking):
        warnings.warn(
            f"{files.location} was begun by sweep {manifest.sweep_version} and is continued by "
            f"{__version__}, whose results may differ. Overwrite it to have all from one version.",
            stacklevel=2,
        )
    return plan, state


def inspect(files: Files, plan: Plan, overwrite: bool) -> Manifest | None:
    """The manifest of the store that is there, if any. Raises if `plan` may not be written there."""
    # The manifest is a store's first file. So if it is absent after the listing, these are not a store's.
    with storage_errors(files.location):
        foreign = any(name != PROGRESS_GROUP for name in files.names()) or files.is_file()
        manifest = read_manifest(files)
    if manifest is None and foreign:
        raise InputError(
            f"{files.location} exists and is not a sweep store, so it is never overwritten. "
            "Choose another path, or delete it yourself."
        )
    if manifest is not None and not overwrite and not _awaits_values(files, manifest, plan):
        with storage_errors(files.location):
            _as_the_same_sweep(files, manifest, plan)
    return manifest


def as_stored(plan: Plan, manifest: Manifest) -> Plan:
    """With the store's variables, chunks and format."""
    begun = plan.as_begun(manifest.arrays)
    return replace(begun, chunking=manifest.chunking, format_version=manifest.format_version)


def _awaits_values(files: Files, manifest: Manifest, plan: Plan) -> bool:
    """Whether it may be this sweep as another processor has it, but its values are not written yet."""
    doubtful = doubtful_lists(plan, manifest)
    if not doubtful or files.names(PROGRESS_GROUP) != ["zarr.json"]:
        return False
    return not _differences(files, manifest, with_stored_numbers(plan, manifest), doubtful)


def _is_abandoned(files: Files, manifest: Manifest, plan: Plan) -> bool:
    """A part that has just begun the store is given time. One that was killed left nothing to lose."""
    deadline = time.monotonic() + _LAYING_OUT_SECONDS
    while (awaits := _awaits_values(files, manifest, plan)) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    return awaits


def _differences(files: Files, manifest: Manifest, plan: Plan, ignored: Sequence[str] = ()) -> list[str]:
    asked = Manifest.parse(manifest_content(as_stored(plan, manifest)), files.location)
    asked.description["values"] |= {name: manifest.description["values"][name] for name in ignored}
    return manifest.differences(asked)


def _as_the_same_sweep(files: Files, manifest: Manifest, plan: Plan) -> Plan:
    """The plan with the store's own values, if no more than rounding sets the two apart."""
    if not _differences(files, manifest, plan):
        return as_stored(plan, manifest)
    plan = with_stored_numbers(plan, manifest)
    if (doubtful := doubtful_lists(plan, manifest)) and not _differences(files, manifest, plan, doubtful):
        if not searching_survey(files, manifest, Part(), [LAYOUT]).laid_out:
            raise InputError(
                f"{files.location} has lost its coordinates, and its {doubtful[0]} had other last digits "
                "than here. Run it again on the kind of processor that began it, which mends them."
            )
        plan = with_stored_lists(plan, files, doubtful)
    if differences := _differences(files, manifest, plan):
        raise InputError(
            f"{files.location} holds a different sweep: {in_short(differences)}. "
            "Choose another path, or replace it with --overwrite (overwrite=True in Python)."
        )
    return as_stored(plan, manifest)


def _clear(files: Files, manifest: Manifest) -> None:
    """Records go first, so that a kill midway leaves an unfinished store. A user's own files stay."""
    files.remove(record_key(name) for name in files.names(PROGRESS_GROUP) if record_key(name) != KEY)
    ours = {"zarr.json", *manifest.arrays, *manifest.coordinates}
    files.remove(name for name in files.names() if name in ours)


def _lay_out(files: Files, plan: Plan, manifest: Manifest) -> None:
    _check_letter_case(files, manifest)
    contents = layout_files(plan)
    metadata = {key: contents.pop(key) for key in list(contents) if key.rpartition("/")[2] == "zarr.json"}
    files.write(metadata)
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
