"""What may be copied from an old store, and the record of the settings behind each set."""

import dataclasses
import json
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.analyses import find
from sweep.analyses.classes import NOT_COMPUTED, Regime, members_named
from sweep.analyses.declaration import Variable
from sweep.datasets.description import describe, model_of, settings_of, values_of
from sweep.errors import InputError
from sweep.model.outputs import behind_the_moving, names_in
from sweep.plan import SETTINGS_USED, Output, Plan
from sweep.reuse.copying import Copier
from sweep.reuse.matching import Matcher, near_misses
from sweep.settings import Settings
from sweep.space.values import space_of
from sweep.store.failures import storage_errors
from sweep.store.files import Files, files_at, is_within
from sweep.store.manifest import (
    Manifest,
    definitions_behind,
    differences_between,
    in_short,
    model_differences,
    read_manifest,
)
from sweep.store.survey import existing_manifest, layout_survey
from sweep.version import __version__

if TYPE_CHECKING:
    import xarray as xr

# For each analysis, the version and the settings that its results depend on.
_Origin = dict[str, dict[str, Any]]
# Their results are of the time `t_max`, where the others' only get surer with it.
_TIMED = ("endpoint", "extremes", "dominance", "trajectory")


def reusing(plan: Plan, reuse: object, redo: object, target: Files | None, overwrite: bool) -> Plan:
    """`plan`, copying from the store `reuse`. Raises `InputError` if it may not."""
    regimes = _regimes(redo)
    if reuse is None and regimes:
        raise InputError("redo runs some of an old store's sets again. Name that store with reuse.")
    if reuse is None:
        return plan
    files, manifest, old = _opened(reuse, target)
    _refuse_what_differs(plan, files, manifest, bool(regimes))
    ours = _origin(plan.analyses, plan.settings, __version__ if overwrite else _begun_by(target))
    theirs = manifest.description.get(SETTINGS_USED) or [
        _origin(manifest.description["analyses"], settings_of(old), manifest.sweep_version)
    ]
    allowed = {
        name: np.array([_may_copy(name, own[name], ours[name], bool(regimes)) for own in theirs])
        for name in plan.analyses
        if name in theirs[0] and _has_same_layout(plan, name, manifest, old)
    }
    _warn(plan, files, ours, theirs, allowed)
    allowed = {name: own for name, own in allowed.items() if own.any()}
    mixed = [ours | {name: own[name] for name in allowed if allowed[name][k]} for k, own in enumerate(theirs)]
    origins = [own for k, own in enumerate([ours, *mixed]) if own not in [ours, *mixed][:k]]
    outputs = {name: plan.outputs_of(name) for name in allowed}
    needed = [SETTINGS_USED] * (SETTINGS_USED in manifest.description) + ["regime"] * bool(regimes)
    needed += [output.name for own in outputs.values() for output in own if output.name in manifest.arrays]
    rank, arrays = len(manifest.chunking.shape), manifest.arrays
    stored = {name: (arrays[name]["dtype"], tuple(arrays[name]["shape"][rank:])) for name in needed}
    renumbered = np.array([origins.index(own) for own in mixed], np.uint8)
    copier = Copier(
        files,
        manifest.fingerprint,
        manifest.chunking,
        stored,
        outputs,
        allowed,
        renumbered,
        regimes,
        manifest.format_version,
    )
    matcher = _matcher(plan, files, manifest, old)
    plan = dataclasses.replace(plan, earlier=lambda block: partial(copier, matcher.places(block)))
    return plan if len(origins) == 1 else _recording(plan, origins, manifest, regimes)


def _begun_by(target: Files | None) -> str:
    """A store that is resumed keeps its list of the settings used, and so the version that is named there."""
    # What is wrong with it is said when it is claimed, which may also mend it.
    with suppress(InputError, OSError):
        if target is not None and (manifest := read_manifest(target)):
            return manifest.sweep_version
    return __version__


def _regimes(redo: Any) -> tuple[int, ...]:
    names = (
        list(redo)
        if isinstance(redo, Iterable) and not isinstance(redo, str)
        else [redo] * (redo is not None)
    )
    known = {regime.name.lower(): int(regime) for regime in Regime}
    return tuple(sorted(set(members_named(names, known, "redo"))))


def _opened(reuse: object, target: Files | None) -> "tuple[Files, Manifest, xr.Dataset]":
    from sweep.store.opening import lazy_dataset

    if hasattr(reuse, "data_vars"):
        raise InputError("reuse is a dataset. Give the path of a store, which run writes if it has a store.")
    files = files_at(reuse)
    if target is not None and is_within(target, files):
        raise InputError(f"{files.location} is being reused, so it is never changed. Write to another store.")
    if target is not None and is_within(files, target):
        raise InputError(f"{files.location} is inside the store to be written. Write to another store.")
    with storage_errors(files.location):
        manifest = existing_manifest(files)
        return files, manifest, lazy_dataset(files, layout_survey(files, manifest))


def _refuse_what_differs(plan: Plan, files: Files, manifest: Manifest, redoes: bool) -> None:
    if found := model_differences(manifest.description, describe(plan)):
        raise InputError(f"{files.location} holds another model: {in_short(found)}. Run without reuse.")
    if plan.carry or manifest.description["settings"].get("carry"):
        raise InputError(
            "With carry, each set depends on those before it, so none is copied. Leave out reuse."
        )
    if redoes and not ("fate" in plan.analyses and "fate" in manifest.description["analyses"]):
        raise InputError("redo goes by the regime, so both sweeps need the analysis 'fate'. Leave out redo.")


def _origin(analyses: Iterable[str], settings: Settings, version: str) -> _Origin:
    """As it comes back from a store's JSON."""
    given = {name: value for name, value in dataclasses.asdict(settings).items() if name != "outputs"}
    found = {
        name: {"sweep_version": version} | {key: given[key] for key in find(name).settings}
        for name in analyses
    }
    return dict(json.loads(json.dumps(found)))


def _may_copy(analysis: str, theirs: Mapping[str, Any], ours: Mapping[str, Any], redoes: bool) -> bool:
    if not redoes:
        return not _changes(theirs, ours)
    return analysis not in _TIMED or theirs["t_max"] == ours["t_max"]


def _changes(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> list[str]:
    return differences_between({**theirs, "sweep_version": None}, {**ours, "sweep_version": None})


def _has_same_layout(plan: Plan, analysis: str, manifest: Manifest, old: "xr.Dataset") -> bool:
    outputs, labels = plan.outputs_of(analysis), {known.name: known.array for known in plan.known}
    dims = {dim for output in outputs for dim in output.variable.dims}
    return (
        all(output.name in manifest.arrays or output.name.endswith("_limit") for output in outputs)
        and all(dim in old.coords and old[dim].values.tolist() == labels[dim].tolist() for dim in dims)
        and ("state" not in dims or _has_same_outputs(plan, manifest))
    )


def _has_same_outputs(plan: Plan, manifest: Manifest) -> bool:
    """Of those that move, down to the definitions that they name."""
    texts = behind_the_moving(plan.working_model, plan.settings.outputs)
    old_texts = manifest.description["settings"].get("outputs") or {}
    ours, theirs = (
        definitions_behind(definitions, texts.values())
        for definitions in (plan.model.definitions, manifest.description["model"]["definitions"])
    )
    return ours == theirs and texts.items() <= old_texts.items()


def _warn(plan: Plan, files: Files, ours: _Origin, theirs: list[_Origin], allowed: Mapping[str, Any]) -> None:
    notes = []
    versions = {own["sweep_version"] for own in ours.values()}
    if others := {own[name]["sweep_version"] for own in theirs for name in allowed} - versions:
        notes.append(
            f"{files.location} was computed by sweep {min(others)}, whose results may differ from those of "
            f"{min(versions)}. The variable {SETTINGS_USED} says which sets are copies."
        )
    for name in (name for name in plan.analyses if name in theirs[0]):
        if name not in allowed:
            notes.append(
                f"{files.location} has {name!r} with other outputs, labels or variables, so none is copied."
            )
        elif not allowed[name].any():
            mend = "To keep its sets and run only some regimes again, give redo."
            if name in _TIMED and theirs[0][name]["t_max"] != ours[name]["t_max"]:
                mend = "Its results are of that very time, so it is computed for every set."
            changes = in_short(_changes(theirs[0][name], ours[name]))
            notes.append(f"No {name!r} is copied from {files.location}: {changes}. {mend}")
    for note in notes:
        warnings.warn(note, stacklevel=4)


def _matcher(plan: Plan, files: Files, manifest: Manifest, old: "xr.Dataset") -> Matcher:
    with warnings.catch_warnings(action="ignore"):
        space = space_of(model_of(old), values_of(old), names_in(settings_of(old).outputs))
    for name, count in near_misses(space, plan.space):
        warnings.warn(
            f"{count:,} values of {name} differ from those in {files.location} by rounding alone, so their "
            "sets are computed again. Keep the old range as it was, and add to it: with numpy.union1d, or in "
            f"a spec as {name} = [old range, further range].",
            stacklevel=4,
        )
    return Matcher(space, list(manifest.description["swept"]), plan.space)


def _recording(plan: Plan, origins: list[_Origin], manifest: Manifest, regimes: tuple[int, ...]) -> Plan:
    if len(origins) >= NOT_COMPUTED:
        raise InputError(
            f"The sets would have over {NOT_COMPUTED - 1} different settings. Run without reuse."
        )
    if SETTINGS_USED in (*plan.names.values(), *(output.name for output in plan.outputs)):
        raise InputError(f"The name {SETTINGS_USED!r} is needed for a result. Rename your own.")
    variable = Variable(SETTINGS_USED, "place in the attribute settings_used", dtype="uint8")
    history = {
        SETTINGS_USED: origins,
        "reuse": manifest.fingerprint,
        "redo": [Regime(number).name.lower() for number in regimes],
    }
    output = Output(variable, tuple(range(len(plan.space.sizes))))
    return dataclasses.replace(plan, outputs=(*plan.outputs, output), history=history)
