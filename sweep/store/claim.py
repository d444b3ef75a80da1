"""Making a store, or taking up one that exists, while other processes may be doing the same."""

import warnings
from dataclasses import replace

from sweep.errors import InputError
from sweep.plan import PROGRESS_GROUP, Plan
from sweep.space.chunking import Part
from sweep.store.chunks import commit, record_key
from sweep.store.failures import storage_errors
from sweep.store.files import Files
from sweep.store.layout import layout_files
from sweep.store.manifest import KEY, Manifest, in_short, manifest_content, read_manifest
from sweep.store.survey import LAYOUT, Survey, existing_manifest, survey
from sweep.version import __version__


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
    _refuse_another_sweep(files, manifest, plan)
    plan = replace(plan.as_begun(manifest.arrays), chunking=manifest.chunking)
    state = survey(files, manifest, part)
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
    if manifest is not None and not overwrite:
        _refuse_another_sweep(files, manifest, plan)
    return manifest


def _refuse_another_sweep(files: Files, manifest: Manifest, plan: Plan) -> None:
    asked = Manifest.parse(manifest_content(plan.as_begun(manifest.arrays)), files.location)
    if differences := manifest.differences(asked):
        raise InputError(
            f"{files.location} holds a different sweep: {in_short(differences)}. "
            "Choose another path, or replace it with --overwrite (overwrite=True in Python)."
        )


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
