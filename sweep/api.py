"""`run`, `simulate` and `open`."""

import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from sweep.errors import InputError
from sweep.model import Model
from sweep.model.loading import as_model
from sweep.plan import make_plan
from sweep.reuse import reusing
from sweep.runner.execute import Resources, StoreRun, run_in_memory, saying_how_to_resume
from sweep.runner.on_gpu import where_it_ran
from sweep.space.chunking import Part
from sweep.store.failures import storage_errors
from sweep.store.files import files_at, files_to_write
from sweep.store.foreign import saved_dataset
from sweep.store.manifest import read_manifest
from sweep.store.opening import memory_dataset, stored_dataset, warn_if_unfinished
from sweep.store.survey import existing_manifest, survey

Location = str | os.PathLike[str]


def run(
    model: Model | Location,
    values: Mapping[str, Any] | None = None,
    *,
    analyses: Iterable[str] = ("fate",),
    store: Location | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    client: Any = None,
    device: str = "cpu",
    chunk_size: int | None = None,
    progress: bool = True,
    reuse: Location | None = None,
    redo: Iterable[str] | None = None,
    **solver: Any,
) -> xr.Dataset:
    """Run `analyses` on every parameter set in `values`.

    Parameters
    ----------
    model
        A `Model`, the name of a built-in one, or the path of a model file.
    values
        For each parameter or initial state: a number, a 1-D sequence (a dimension of the grid), an
        `xarray.DataArray` (those that share a dimension vary together), or an expression in the other
        values. The rest keep the model's defaults. `sample` and `read_table` give more to merge in.
        A name that the model lacks is a free axis if an expression uses it: {"R0": [1, 2], "b": "R0 * g"}.
    store
        A path or an fsspec URL for a Zarr store, which makes the result lazy. If it holds part of the same
        sweep, only the rest is computed. Without it the result is in memory.
    overwrite
        Replace the sweep in `store`. Anything that is not a sweep's store is never replaced.
    threads, client
        How many threads to use (by default, one for each usable core), or a `dask.distributed.Client`.
    device
        "gpu" computes on an NVIDIA GPU, to the same bits, and needs the extra `gpu`.
    chunk_size
        The most sets in one task. It changes no result, and a store that exists keeps its own.
    progress
        Show progress on stderr.
    reuse, redo
        An old store, from which every set with the same inputs and settings is copied. With `redo`, such as
        ["undecided"], the settings may differ, and sets with those regimes are run again.
    **solver
        `t_max`, `dt`, `rtol`, `method`, `max_period`, `max_steps` and `points`; for `attractors`, `region`
        and `starts`; `carry`, the dimension along which each set starts where the last one ended; `faces`;
        and `outputs`, your own quantities, as {"total": "x + y"}.

    Raises `InputError` for bad input, before any work starts.
    """
    resources = Resources(threads, client, device)
    if not isinstance(overwrite, bool):
        raise InputError(f"overwrite is {overwrite!r}. Give True or False.")
    plan = make_plan(as_model(model), values, analyses, solver, chunk_size)
    files = None if store is None else files_to_write(store)
    plan = reusing(plan, reuse, redo, files, overwrite)
    resources.check(plan)
    if files is None:
        ds = memory_dataset(plan, run_in_memory(plan, resources, progress))
    else:
        with saying_how_to_resume(files, f"make the same call again{' without overwrite' * overwrite}."):
            work = StoreRun(plan, files, Part(), overwrite)
            work.run(resources, progress)
            ds = stored_dataset(files, work.finish())
    if progress and plan.earlier:
        print(f"Copied {ds.attrs.get('sets_copied', 0):,} of {plan.chunking.sets:,} sets.", file=sys.stderr)
    if progress and resources.steps:
        print(where_it_ran(resources.steps, plan.analyses), file=sys.stderr)
    return ds


def simulate(model: Model | Location, values: Mapping[str, Any] | None = None, **options: Any) -> xr.Dataset:
    """The `trajectory` (..., time, state) of every set in `values`, from time 0 to `t_max`.

    Give `t_max`, and optionally `points` (how many times to report), `dt`, `rtol` or `method`. The
    other keywords are those of `run`.
    """
    if "analyses" in options:
        raise InputError("simulate takes no analyses. Use run, with 'trajectory' among them.")
    return run(model, values, analyses=["trajectory"], **options)


def open(store: Location) -> xr.Dataset:
    """The lazy dataset in a store, or in a Zarr or NetCDF file that a sweep's dataset was saved as.

    An unfinished store, or a file saved from one, gives a warning, and has `attrs["complete"] == 0`, with
    `chunks_done` and `chunks_total` beside it. The dataset keeps to what was there when it was opened:
    reading a value that has since been replaced or deleted raises a `RuntimeError`.
    """
    if isinstance(store, xr.Dataset):
        raise InputError("This is a dataset, and so is open already. Give open the path of a store.")
    files = files_at(store)
    with storage_errors(files.location):
        if read_manifest(files) is None and (saved := saved_dataset(files)) is not None:
            warn_if_unfinished(saved, files.location)
            return saved
        state = survey(files, existing_manifest(files))
    return stored_dataset(files, state)
