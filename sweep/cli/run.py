"""`sweep run`: a spec file to a store."""

from __future__ import annotations

import os
import re
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from sweep.cli.sources import (
    End,
    Method,
    MostPeriod,
    MostSteps,
    Starts,
    Step,
    Tolerance,
    is_store,
    overridden,
    spec_of_store,
)
from sweep.cli.terminal import show
from sweep.errors import InputError
from sweep.files.decoding import naming
from sweep.urls import without_secrets

if TYPE_CHECKING:
    from sweep.plan import Plan
    from sweep.runner.execute import Resources
    from sweep.space.chunking import Part
    from sweep.store.files import Files


def command(
    spec: Annotated[
        str,
        typer.Argument(
            metavar="SPEC", help="The spec, a TOML file. Or a store, to run its sweep again and reuse it."
        ),
    ],
    store: Annotated[
        str | None, Option("--output", "-o", metavar="STORE", help="The Zarr store: a path or a URL.")
    ] = None,
    threads: Annotated[int | None, Option(metavar="N", help="Use N threads, not one for each core.")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Use a local cluster of N processes.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use a running Dask cluster.")] = None,
    device: Annotated[
        str, Option(metavar="cpu|gpu", help="Compute on the CPU, or on an NVIDIA GPU.")
    ] = "cpu",
    part: Annotated[str, Option(metavar="I/N", help="Compute only part I of N, counted from 1.")] = "1/1",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the sweep in the store.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Estimate size and time, and write nothing.")] = False,
    reuse: Annotated[
        str | None, Option(metavar="OLD", help="Copy every set that the store OLD holds.")
    ] = None,
    redo: Annotated[
        list[str] | None,
        Option(
            metavar="REGIME", help="Run OLD's sets of this regime again, and copy the rest. May be repeated."
        ),
    ] = None,
    t_max: End = None,
    dt: Step = None,
    rtol: Tolerance = None,
    max_period: MostPeriod = None,
    max_steps: MostSteps = None,
    method: Method = None,
    starts: Starts = None,
) -> None:
    """Run a sweep. Run it again to compute only what is missing."""
    from sweep.runner.signals import Terminated
    from sweep.store.files import files_at, files_to_write

    share = _part(part, overwrite)
    _check_resources(threads, workers, scheduler, device)
    if store is None and not dry_run:
        raise InputError("There is nowhere to put the results. Give a store, as in -o results.zarr.")
    files = None if store is None else files_to_write(store)
    try:
        flags = {"t_max": t_max, "dt": dt, "rtol": rtol, "max_period": max_period, "max_steps": max_steps}
        regimes = [name for names in redo or () for name in names.split(",")]
        plan = _plan(spec, flags | {"method": method, "starts": starts}, reuse, regimes, files, overwrite)
        if overwrite and files is not None and is_store(spec) and files_at(spec) == files:
            raise InputError(
                f"{files.location} is being reused, so it is never changed. Write to another store."
            )
        if dry_run or files is None:
            from sweep.cli.dry_run import forecast

            show(forecast(plan, files, share, overwrite, threads or workers))
            show(["        That is on the CPU. A GPU's time is not estimated."] * (device == "gpu"))
        else:
            with _resources(plan, files, overwrite, threads, workers, scheduler, device) as resources:
                resources.check(plan)
                _run(plan, files, share, overwrite, resources)
    except (KeyboardInterrupt, Terminated):
        # An ordinary exit would wait for workers and for compiling threads, which have nothing to save.
        sys.stdout.flush()
        os._exit(1)


def _part(text: str, overwrite: bool) -> Part:
    from sweep.space.chunking import Part

    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--part is {text!r}. Give I/N with I from 1 to N, as in --part 1/8.")
    if overwrite and int(match[2]) > 1:
        raise InputError("With --overwrite, each part would erase the others' work. Delete the store first.")
    return Part(int(match[1]), int(match[2]))


def _check_resources(threads: int | None, workers: int | None, scheduler: str | None, device: str) -> None:
    from sweep.plan import count
    from sweep.runner.devices import check_device

    check_device(device)
    if sum(choice is not None for choice in (threads, workers, scheduler)) > 1:
        raise InputError("Give only one of --threads, --workers and --scheduler.")
    for flag, number in (("--threads", threads), ("--workers", workers)):
        if number is not None:
            count(flag, number)
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")


def _plan(
    source: str,
    flags: Mapping[str, Any],
    reuse: str | None,
    redo: list[str],
    files: Files | None,
    overwrite: bool,
) -> Plan:
    from sweep.plan import make_plan
    from sweep.reuse import reusing
    from sweep.spec import read_spec
    from sweep.store.files import files_at
    from sweep.store.manifest import read_manifest

    spec = spec_of_store(source) if is_store(source) else read_spec(source)
    with naming(without_secrets(source)):
        plan = make_plan(spec.model, spec.values, spec.analyses, overridden(spec.solver, flags))
    # A store that is run into itself is only resumed.
    if reuse is None and is_store(source):
        is_reusable = files_at(source) != files and not plan.carry and read_manifest(files_at(source))
        reuse = source if redo or is_reusable else None
    return reusing(plan, reuse, redo, files, overwrite)


@contextmanager
def _resources(
    plan: Plan,
    files: Files,
    overwrite: bool,
    threads: int | None,
    workers: int | None,
    scheduler: str | None,
    device: str,
) -> Iterator[Resources]:
    from sweep.runner.execute import Resources, saying_how_to_resume
    from sweep.runner.threads import usable_cores
    from sweep.store.claim import inspect

    on_threads = workers is None and scheduler is None
    if not on_threads:
        inspect(files, plan, overwrite)  # A refusal should not wait for a cluster to start.
    with saying_how_to_resume(files, f"run the same command{' without --overwrite' * overwrite}: {_again()}"):
        if on_threads:
            yield Resources(threads, device=device)
            return
        from sweep.runner.clients import local_client, remote_client

        # It takes several threads to keep a GPU busy.
        each = max(usable_cores() // (workers or 1), 2) if device == "gpu" else 1
        with local_client(workers, each) if workers else remote_client(str(scheduler)) as client:
            yield Resources(client=client, device=device)


def _again() -> str:
    from sweep.store.manifest import command_for

    return command_for(*(word for word in sys.argv[1:] if word != "--overwrite"))


def _run(plan: Plan, files: Files, part: Part, overwrite: bool, resources: Resources) -> None:
    from sweep.runner.execute import StoreRun
    from sweep.runner.on_gpu import where_it_ran
    from sweep.runner.progress import duration
    from sweep.summary.facts import facts
    from sweep.summary.text import gist
    from sweep.summary.wording import quantity, sets_in_part

    started = time.monotonic()
    work = StoreRun(plan, files, part, overwrite)
    total, kept = work.meter.total, work.meter.done
    heading = f"{plan.model.name}: {sets_in_part(total, part)}"
    print(heading + f", {kept:,} already done" * (kept > 0), file=sys.stderr, flush=True)
    work.run(resources, progress=True)
    state = work.finish()
    took = duration(time.monotonic() - started)
    done = f"Computed {quantity(total - kept, 'set')} in {took}."
    if plan.earlier:
        done = (
            f"Finished {quantity(total - kept, 'set')} in {took}, and copied {work.sets_copied():,} of them."
        )
    print(done, file=sys.stderr, flush=True)
    if resources.steps:
        print(where_it_ran(resources.steps, plan.analyses), file=sys.stderr, flush=True)
    if state.complete:
        show(gist(facts(state, files.location)))
    else:
        show([f"Part {part.number} of {part.total} is done. {files.location} is unfinished until all are."])
