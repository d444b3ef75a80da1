"""The manifest: the first file of a store, which says what sweep it belongs to and how it is chunked."""

import hashlib
import json
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from sweep.datasets.description import as_texts, describe
from sweep.errors import InputError
from sweep.model.notation import NAME, plain, typed
from sweep.plan import FORMAT_VERSION, PROGRESS_GROUP, Plan
from sweep.space.chunking import Chunking
from sweep.space.sobol import Sampled
from sweep.store.chunks import LAYOUT, Record, chunk_key, read_records, record_key, record_names
from sweep.store.files import Files, files_at, is_writable
from sweep.urls import without_secrets
from sweep.version import __version__

KEY = f"{PROGRESS_GROUP}/zarr.json"
_MOST_DIFFERENCES = 6
_PROSE = ("name", "description", "citation", "fixed")


@dataclass(frozen=True)
class Manifest:
    """`arrays` has the dimensions, shape, type and attributes of each array that the chunks fill in.

    `attributes` are the dataset's.
    """

    fingerprint: str
    format_version: int
    sweep_version: str
    description: dict[str, Any]
    chunking: Chunking
    arrays: dict[str, dict[str, Any]]
    coordinates: tuple[str, ...]
    attributes: dict[str, Any]

    @classmethod
    def parse(cls, content: bytes, location: str) -> Self:
        try:
            fields = json.loads(content)["attributes"]
            if (version := fields["format_version"]) in range(1, FORMAT_VERSION + 1):
                chunking = Chunking(tuple(fields["description"]["swept"].values()), tuple(fields["chunks"]))
                if not isinstance(chunking.count, int):
                    raise ValueError
                versions = {key: fields[key] for key in ("format_version", "sweep_version")}
                return cls(
                    fingerprint(content),
                    version,
                    fields["sweep_version"],
                    fields["description"],
                    chunking,
                    dict(fields["arrays"]),
                    tuple(fields["coordinates"]),
                    versions | as_texts(fields["description"]) | fields.get("attributes", {}),
                )
        except (ValueError, KeyError, TypeError, AttributeError, ArithmeticError, RecursionError):
            raise _damaged(location) from None
        raise InputError(
            f"{location} has store format {version!r}, and sweep {__version__} reads up to format "
            f"{FORMAT_VERSION}. Upgrade the package."
        )

    @property
    def dims(self) -> list[str]:
        """The swept ones, by the dataset's names."""
        return [self.description["renamed"].get(dim, dim) for dim in self.description["swept"]]

    def keys_of(self, index: int) -> set[str]:
        """The files that a chunk writes. Of the chunks that see one piece of a value, the first does."""
        position, keys = dict(zip(self.dims, self.chunking.position(index), strict=True)), set()
        moved = {dim for dim, place in position.items() if place}
        for name, array in self.arrays.items():
            if all(array["shape"]) and moved.issubset(array["dims"]):
                keys.add(
                    chunk_key(name, [position.get(dim, 0) for dim in array["dims"]], 0, self.format_version)
                )
        return keys

    def differences(self, other: "Manifest") -> list[str]:
        """How the sweep `other` differs from this one, in anything that could change a result."""
        found = differences_between(_comparable(self.description), _comparable(other.description))
        is_alike = (self.arrays, set(self.coordinates)) == (other.arrays, set(other.coordinates))
        # An earlier format is never written to, so its arrays need not be today's.
        if not found and not is_alike and self.format_version == other.format_version:
            found.append(f"its variables, written by sweep {self.sweep_version}, are laid out differently")
        return found


def how_to_finish(location: str, format_version: int = FORMAT_VERSION) -> str:
    """For a store that is unfinished or damaged."""
    if format_version == FORMAT_VERSION:
        return "Run the same sweep again, which computes only what is missing or damaged."
    command = command_for("run", location, "-o", path_beside(location, "new"))
    return f"It has format {format_version}, which is no longer written. Finish it in a copy: {command}"


def command_for(*words: str) -> str:
    return shlex.join(["sweep", *map(without_secrets, words)])


def path_beside(location: str, word: str) -> str:
    """To suggest for a second store. Where none can be written beside the first, it is a folder here."""
    if not is_writable(files_at(location)):
        return f"{word}.zarr"
    return f"{location.rstrip('/').removesuffix('.zarr')}-{word}.zarr"


def differences_between(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    return list(_differences(stored, asked, ""))


def model_differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    """Between two descriptions. Defaults are only values, so they do not count, and nor do outputs."""
    models = (
        _comparable(own, with_outputs=False)["model"]
        | {"labels": None, "parameters": sorted(own["model"]["parameters"])}
        for own in (stored, asked)
    )
    return differences_between(*models)


def definitions_behind(definitions: Mapping[str, str], texts: Iterable[object]) -> dict[str, str]:
    """Those that the texts name, directly or not."""
    unreached: dict[str, list[str]] = {}
    for name in definitions:
        unreached.setdefault(plain(name), []).append(name)
    found, waiting = dict[str, str](), list(texts)
    while waiting:
        if isinstance(own := waiting.pop(), dict | list):
            waiting += own.values() if isinstance(own, dict) else own
        for word in re.findall(NAME, typed(own)) if isinstance(own, str) else ():
            for name in unreached.pop(plain(word), ()):
                waiting.append(found.setdefault(name, definitions[name]))
    return found


def in_short(differences: Sequence[str]) -> str:
    more = len(differences) - _MOST_DIFFERENCES
    return "; ".join(differences[:_MOST_DIFFERENCES]) + (f"; and {more} more" if more > 0 else "")


def fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def read_manifest(files: Files) -> Manifest | None:
    """Each record has its fingerprint, which serves as its checksum."""
    # In this order, since another process may be making the store.
    layout, [content] = Record.parse(*files.read([record_key(LAYOUT)])), files.read([KEY])
    if content is None:
        if layout:
            raise _damaged(files.location)
        return None
    manifest = Manifest.parse(content, files.location)
    if layout and layout.sweep != manifest.fingerprint:
        records = read_records(files, record_names(files, manifest.chunking.count))
        if not any(record and record.sweep == manifest.fingerprint for _, record in records):
            raise _damaged(files.location)
    return manifest


def _damaged(location: str) -> InputError:
    return InputError(
        f"{location} has a damaged {KEY}. Run the same sweep again, with the version of the package that "
        "began it, which mends it. Or restore that file, or delete the store."
    )


def manifest_content(plan: Plan) -> bytes:
    arrays = {
        output.name: {
            "dims": plan.dims_of(output),
            "shape": output.shape(plan.space.shape),
            "dtype": output.variable.dtype,
            "classes": {str(int(c)): c.name.lower() for c in output.variable.members},
        }
        for output in plan.outputs
    }
    attributes = {
        "format_version": FORMAT_VERSION,
        "sweep_version": __version__,
        "description": describe(plan),
        "chunks": plan.chunking.chunks,
        "arrays": arrays,
        "coordinates": [known.name for known in plan.known],
        "attributes": dict(plan.attributes),
    }
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}, indent=1).encode()


def _comparable(description: Mapping[str, Any], with_outputs: bool = True) -> dict[str, Any]:
    """With each default in the place of a value that was not given.

    Prose changes no result, and nor does a definition that nothing uses, such as an .ode file's aux.
    """
    model = {key: value for key, value in description["model"].items() if key not in _PROSE}
    definitions, outputs = model.pop("definitions"), description["settings"].get("outputs")
    model["definitions"] = definitions_behind(definitions, [model, outputs if with_outputs else None])
    defaults = model.pop("parameters") | model.pop("initial")
    return {
        "model": model | {"states": list(model["equations"])},
        "values": defaults | description["values"],
        # Version 0.1 had no choice of method.
        "settings": {"method": "auto"} | description["settings"],
        "analyses": sorted(description["analyses"]),
        "dimensions": list(description["swept"]),
        "the order of the outputs": list(description["settings"].get("outputs") or ()),
        # Copies that were made under other settings, or by another version, are part of what the store is.
        **{key: description.get(key) for key in ("redo", "reuse")},
    }


def _differences(stored: Any, asked: Any, path: str) -> Iterator[str]:
    if stored == asked:
        return
    if isinstance(stored, dict) and isinstance(asked, dict) and not path.startswith("values."):
        for key in stored | asked:
            yield from _differences(stored.get(key), asked.get(key), f"{path}.{key}".lstrip("."))
    elif (shown := value_text(stored)) == value_text(asked):
        yield f"{path} is {shown} in both, but not the same ones"
    else:
        yield f"{path} is {shown} in the store, but {value_text(asked)} here"


def value_text(entry: Any) -> str:
    """An entry of a description, in words."""
    if not isinstance(entry, dict) or all(isinstance(ends, list) for ends in entry.values()):
        return "not set" if entry is None else f"{entry!r:.200}"
    if sobol := entry.get("sobol"):
        own = Sampled.from_fields(sobol)
        source = own.law or f"{own.low!r} to {own.high!r}"
        return f"{own.size:,} Sobol points from {source} (seed {own.seed})"
    count = " x ".join(f"{length:,}" for length in entry["shape"]) or "1"
    return (
        f"{count} values from {entry['first']} to {entry['last']}" if "first" in entry else f"{count} labels"
    )
