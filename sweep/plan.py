"""The plan of a sweep: everything checked, the dataset's arrays named, and the space cut into chunks."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.analyses import find
from sweep.analyses.declaration import Schema, Variable
from sweep.errors import InputError
from sweep.model import Model
from sweep.model.definition import with_parameters, with_values
from sweep.model.fields import is_whole_number
from sweep.model.outputs import names_in, outputs_of
from sweep.settings import OF_ATTRACTORS, Settings
from sweep.space.blocks import Block, Derived, Earlier, Listed, Region, Space, dims_of
from sweep.space.carry import Carry, carry_along, with_directions
from sweep.space.chunking import Chunking
from sweep.space.signs import with_signs_checked
from sweep.space.sobol import Sampled
from sweep.space.values import space_of, warn_of_unused

FORMAT_VERSION = 2
PROGRESS_GROUP = "sweep-progress"
SETTINGS_USED = "settings_used"

_CHUNK_BYTES, _VAST_CHUNK_BYTES = 32 * 2**20, 96 * 2**20
_CHUNK_SECONDS = (0.02, 10.0)
_FEWEST_SETS = 64
# A usual quota is a million, and users have other files too.
_MOST_FILES = 500_000
_CHUNKS_A_BATCH, _FEWEST_CHUNKS = 4, 24
_LINES_TOGETHER = 512
# Besides what file systems refuse, white space: the attribute that lists coordinates is split at it.
_UNSAFE = re.compile(r'[\s\x00-\x1f\x7f/\\:*?"<>|\ud800-\udfff]|^\.|\.$')
_LONGEST_NAME = 60


@dataclass(frozen=True)
class Output:
    """An array that the chunks fill in: a result, or the numbers of the sampled or derived `value`.

    It runs along the swept dimensions numbered `axes`, and then along its own, of lengths `own_shape`.
    """

    variable: Variable
    axes: tuple[int, ...]
    own_shape: tuple[int, ...] = ()
    value: str | None = None

    @property
    def name(self) -> str:
        return self.variable.name

    def along(self, per_axis: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(per_axis[axis] for axis in self.axes)

    def shape(self, swept: Sequence[int]) -> tuple[int, ...]:
        return (*self.along(swept), *self.own_shape)

    def nbytes(self, swept: Sequence[int]) -> int:
        return math.prod(self.shape(swept)) * np.dtype(self.variable.dtype).itemsize

    def is_filled_by(self, position: Sequence[int]) -> bool:
        """Of the chunks that see the same piece of a value, the first alone writes it."""
        return all(place == 0 for axis, place in enumerate(position) if axis not in self.axes)


@dataclass(frozen=True, eq=False)
class Known:
    """A coordinate that is known before any work starts."""

    name: str
    dims: tuple[str, ...]
    array: NDArray[Any]
    long_name: str


@dataclass(frozen=True)
class Plan:
    """`names` gives the dataset's name for each of the user's dimensions, values and labels.

    `working_model` also has the free axes that outputs use, as parameters.
    """

    model: Model
    working_model: Model
    settings: Settings
    analyses: tuple[str, ...]
    space: Space
    names: Mapping[str, str]
    outputs: tuple[Output, ...]
    known: tuple[Known, ...]
    attributes: Mapping[str, Any]
    chunking: Chunking
    batch_sets: int = 1
    carry: Carry | None = None
    # The variables of each analysis.
    owners: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # With `reuse`: the way to a block's old results, and what the description says of those.
    earlier: Callable[[Block], Callable[[], Earlier]] | None = None
    history: Mapping[str, Any] = field(default_factory=dict)

    def block(self, region: Region) -> Block:
        block = self.space.block(region)
        return replace(block, earlier=self.earlier(block)) if self.earlier else block

    def outputs_of(self, analysis: str) -> tuple[Output, ...]:
        return tuple(output for output in self.outputs if output.name in self.owners[analysis])

    @property
    def uncut(self) -> tuple[int, ...]:
        """The axes that each chunk has the whole of."""
        return self.carry.axes if self.carry else ()

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.names[dim] for dim in self.space.sizes)

    @property
    def nbytes(self) -> int:
        return sum(output.nbytes(self.space.shape) for output in self.outputs)

    @property
    def sets_in_memory(self) -> int:
        """That one task may hold."""
        return _CHUNK_BYTES // _bytes_per_set(self.space, self.outputs)

    def dims_of(self, output: Output) -> tuple[str, ...]:
        return (*output.along(self.dims), *output.variable.dims)


def make_plan(
    model: Model,
    values: Mapping[str, Any] | None,
    analyses: str | Iterable[str],
    solver: Mapping[str, object],
    chunk_size: int | None = None,
) -> Plan:
    """Raises `InputError` for anything that cannot be run. Compiles no analysis and writes nothing."""
    settings = Settings.checked(model, solver)
    chosen = _analysis_names(analyses)
    for name in OF_ATTRACTORS:
        if getattr(settings, name) is not None and "attractors" not in chosen:
            raise InputError(f"{name} is only for the analysis 'attractors'. Add that, or leave {name} out.")
    if settings.faces and not {"equilibria", "eigenvalues"} & set(chosen):
        raise InputError(
            "faces is only for the analyses 'equilibria' and 'eigenvalues'. Add one, or leave it out."
        )
    values = values if settings.carry is None else with_directions(model, values)
    space = space_of(model, values, names_in(settings.outputs))
    model = with_signs_checked(model, space)
    working = with_parameters(model, space.rows)
    carry = None if settings.carry is None else carry_along(space, settings.carry, model.states)
    as_swept = with_values(model, space.columns)
    schemas = {name: find(name).declare(as_swept, settings) for name in chosen}
    schema = _with_outputs(working, settings, space, _merged(list(schemas.values())))
    names = _dataset_names(space, schema)
    outputs = _outputs(space, schema, names)
    sets = _sets_per_chunk(space, schema, outputs) if chunk_size is None else count("chunk_size", chunk_size)
    known = _known(model, space, schema, names)
    batch = min(schema.batch_sets, _most_sets(space, schema, outputs))
    if carry and chunk_size is None:
        # Only the sets of different lines go side by side.
        line, most = 2 * len(carry.order), _CHUNK_BYTES // _bytes_per_set(space, outputs)
        sets, batch = min(max(sets, line * _FEWEST_SETS), most), min(line * _LINES_TOGETHER, most)
    whole = carry.axes if carry else ()
    sets = _with_few_files(sets, space, outputs, whole) if chunk_size is None else sets
    chunking = Chunking.of_at_most(sets, space.shape, whole)
    return Plan(
        model,
        working,
        settings,
        chosen,
        space,
        names,
        outputs,
        known,
        schema.attributes,
        chunking,
        batch if chunk_size is None else 1,
        carry,
        {name: tuple(variable.name for variable in own.variables) for name, own in schemas.items()},
    )


def count(name: str, value: Any) -> int:
    if not is_whole_number(value) or value < 1:
        raise InputError(f"{name} is {value!r}. Give a whole number, 1 or more.")
    return int(value)


def _analysis_names(analyses: object) -> tuple[str, ...]:
    names = list(analyses) if isinstance(analyses, Iterable) and not isinstance(analyses, str) else [analyses]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"analyses is {analyses!r}. Give a list of one or more names, such as ['fate'].")
    return tuple(dict.fromkeys(map(str, names)))


def _merged(schemas: Sequence[Schema]) -> Schema:
    variables = {v.name: v for schema in schemas for v in schema.variables}
    coordinates = {c.name: c for schema in schemas for c in schema.coordinates}
    for coordinate in (c for schema in schemas for c in schema.coordinates):
        if coordinate.values != coordinates[coordinate.name].values:
            raise InputError(f"These analyses differ in their dimension {coordinate.dim!r}. Run them apart.")
    return Schema(
        tuple(variables.values()),
        tuple(coordinates.values()),
        sum(schema.seconds_per_set for schema in schemas),
        {key: value for schema in schemas for key, value in schema.attributes.items()},
        max(schema.batch_sets for schema in schemas),
    )


def _with_outputs(model: Model, settings: Settings, space: Space, schema: Schema) -> Schema:
    outputs = outputs_of(model, settings.outputs)
    warn_of_unused(model, space, [*outputs.moving.values(), *outputs.static.values()])
    if not settings.outputs:
        return schema
    from sweep.analyses.outputs import declared

    schema = declared(model, settings, schema)
    swept = {
        *space.sizes,
        *space.labels,
        *(n for n in space.given if not isinstance(space.columns[n], float)),
    }
    for name in swept & outputs.static.keys():
        raise InputError(f"The output {name} has the name of a swept value. Rename it, or leave it out.")
    for name in (name for name in outputs.static if _safe(name) != name):
        raise InputError(f"A store cannot hold a variable named {name!r}. Name the output {_safe(name)!r}.")
    return schema


def _dataset_names(space: Space, schema: Schema) -> dict[str, str]:
    """Names that are safe as folders, and that take the suffix `_in` where a result has the name."""
    varying = [name for name in space.given if not isinstance(space.columns[name], float)]
    wanted = dict.fromkeys([*space.sizes, *varying, *space.labels])
    taken = {PROGRESS_GROUP, "zarr.json", *(variable.name for variable in schema.variables)}
    taken |= {name for coordinate in schema.coordinates for name in (coordinate.name, coordinate.dim)}
    names = {name: name for name in wanted if name not in taken and _safe(name) == name}
    taken |= set(names)
    for name in [name for name in wanted if name not in names]:
        names[name] = _safe(name)
        while names[name] in taken:
            names[name] += "_in"
        taken.add(names[name])
    return names


def _safe(name: str) -> str:
    # Zarr reserves names that start with two underscores.
    return re.sub("^_+", "_", _UNSAFE.sub("_", name[:_LONGEST_NAME])) or "_"


def _outputs(space: Space, schema: Schema, names: Mapping[str, str]) -> tuple[Output, ...]:
    lengths = {coordinate.dim: len(coordinate.values) for coordinate in schema.coordinates}
    every_axis = tuple(range(len(space.sizes)))
    outputs = [Output(v, every_axis, tuple(lengths[dim] for dim in v.dims)) for v in schema.variables]
    for name in space.given:
        column = space.columns[name]
        if isinstance(column, Derived | Sampled):
            axes = tuple(axis for axis, dim in enumerate(space.sizes) if dim in dims_of(column))
            outputs.append(Output(Variable(names[name], name), axes, value=name))
    return tuple(outputs)


def _known(model: Model, space: Space, schema: Schema, names: Mapping[str, str]) -> tuple[Known, ...]:
    listed = {name: space.columns[name] for name in space.given} | dict(space.labels)
    known = [
        Known(names[name], tuple(names[dim] for dim in column.dims), column.array, _long_name(model, name))
        for name, column in listed.items()
        if isinstance(column, Listed)
    ]
    for coordinate in schema.coordinates:
        is_text = any(isinstance(value, str) for value in coordinate.values)
        array = np.array(coordinate.values, dtype=object if is_text else None)
        known.append(Known(coordinate.name, (coordinate.dim,), array, coordinate.long_name))
    return tuple(known)


def _long_name(model: Model, name: str) -> str:
    return f"initial {name}" if name in model.equations else name


def _sets_per_chunk(space: Space, schema: Schema, outputs: Sequence[Output]) -> int:
    """A size that depends on the sweep alone, so that any number of threads or parts make the same store.

    A chunk's time and the number of chunks both grow as the square root of the whole time. A short
    sweep then still spreads over the cores, and a long one does not swamp a scheduler or a file system.
    """
    seconds_per_set = max(schema.seconds_per_set, 1e-8)
    seconds = float(np.clip(0.06 * math.sqrt(seconds_per_set * math.prod(space.shape)), *_CHUNK_SECONDS))
    most = _most_sets(space, schema, outputs)
    # Where each batch is dear, so is each chunk on a cluster, and on threads smaller ones only make files.
    worth_a_batch = min(
        min(schema.batch_sets, most) // _CHUNKS_A_BATCH, math.prod(space.shape) // _FEWEST_CHUNKS
    )
    return min(max(int(seconds / seconds_per_set), _FEWEST_SETS, worth_a_batch), most)


def _with_few_files(sets: int, space: Space, outputs: Sequence[Output], whole: tuple[int, ...]) -> int:
    """A vast sweep's chunks are larger, and last longer, than is otherwise best."""
    in_memory = _VAST_CHUNK_BYTES // _bytes_per_set(space, outputs)
    most_chunks = _MOST_FILES // (len(outputs) + 1)
    while sets < in_memory and Chunking.of_at_most(sets, space.shape, whole).count > most_chunks:
        sets = min(math.ceil(1.1 * sets), in_memory)
    return sets


def _most_sets(space: Space, schema: Schema, outputs: Sequence[Output]) -> int:
    """That one task may hold in memory, and lose to a kill."""
    in_time = max(int(_CHUNK_SECONDS[1] / max(schema.seconds_per_set, 1e-8)), _FEWEST_SETS)
    return max(1, min(in_time, _CHUNK_BYTES // _bytes_per_set(space, outputs)))


def _bytes_per_set(space: Space, outputs: Sequence[Output]) -> int:
    return 8 * len(space.rows) + sum(output.nbytes([1] * len(space.shape)) for output in outputs)
