"""A whole run: into memory, or into a store."""

import os
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweep.analyses.declaration import Results
from sweep.errors import InputError
from sweep.plan import Plan, count
from sweep.runner.devices import check_device, check_model, complaint, with_gpu_batches
from sweep.runner.on_gpu import STEPS, GpuRun
from sweep.runner.progress import Meter, shown, size_text
from sweep.runner.signals import Terminated, sigterm_raises
from sweep.runner.task import Job
from sweep.runner.threads import Receiver, run_on_threads, usable_cores
from sweep.space.chunking import Part
from sweep.store.checkpoints import checkpoint_key, checkpointed, read_checkpoint
from sweep.store.chunks import COPIED
from sweep.store.claim import claim
from sweep.store.failures import RunError, storage_errors
from sweep.store.files import Files
from sweep.store.survey import Survey, is_all_recorded, survey

_SURELY_FITS = 2**27
_SHARE_OF_MEMORY = 0.8


@dataclass(frozen=True)
class Resources:
    """Where chunks run: on a `dask.distributed.Client`'s workers, or else on threads.

    On a GPU, `steps` counts those of the orbits on each processor.
    """

    threads: int | None = None
    client: Any = None
    device: str = "cpu"
    steps: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        check_device(self.device)
        if self.threads is not None:
            count("threads", self.threads)
        if self.client is not None and self.threads is not None:
            raise InputError("A client's workers have their own threads. Give threads or client, not both.")
        if self.client is not None and not hasattr(self.client, "scheduler_info"):
            raise InputError(f"client is {self.client!r:.60}. Give a dask.distributed.Client.")

    def check(self, plan: Plan) -> None:
        if self.device != "gpu":
            return
        check_model(plan)
        if self.client is None:
            found = complaint()
        else:
            from sweep.runner.cluster import gpu_complaint

            found = gpu_complaint(self.client)
        if found:
            raise InputError(found)

    def run(self, job: Job, plan: Plan, indices: Iterator[int], receive: Receiver, meter: Meter) -> None:
        def counted(index: int, pieces: Results) -> None:
            receive(index, pieces)
            meter.reach(index, plan.chunking.sets_in(index))
            if STEPS in pieces:
                with adding:
                    self.steps.update(pieces[STEPS].item())

        adding = threading.Lock()
        if self.device == "gpu":
            job, plan = replace(job, on_gpu=GpuRun()), with_gpu_batches(plan)
        if self.client is None:
            threads = int(self.threads or usable_cores())
            # One must keep a GPU busy while another compresses.
            threads = max(threads, 2) if job.on_gpu else threads
            run_on_threads(replace(job, report=meter.reach), plan, indices, counted, threads)
        else:
            from sweep.runner.cluster import run_on_cluster
            from sweep.runner.reports import relayed

            # Only the chunks of `carry` report on their way.
            with relayed(self.client, meter.reach) if plan.carry else nullcontext() as report:
                run_on_cluster(replace(job, report=report), plan, indices, counted, self.client)


def run_in_memory(plan: Plan, resources: Resources, progress: bool) -> Results:
    _check_memory(plan)
    chunking = plan.chunking
    arrays = {o.name: np.empty(o.shape(chunking.shape), o.variable.dtype) for o in plan.outputs}
    arrays[COPIED] = np.zeros(chunking.count, np.int64)
    meter = Meter(chunking.sets)

    def receive(index: int, pieces: Results) -> None:
        region = chunking.region(index)
        for output in plan.outputs:
            if output.name in pieces:
                arrays[output.name][output.along(region)] = pieces[output.name]
        arrays[COPIED][index] = pieces.get(COPIED, 0)

    with _naming_limits(), shown(meter, progress):
        resources.run(Job.of(plan), plan, iter(range(chunking.count)), receive, meter)
    return arrays


@contextmanager
def _naming_limits() -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        # Python has no exception of its own for a thread whose stack does not fit.
        if isinstance(error, RuntimeError) and "start new thread" not in str(error):
            raise
        mend = "Ask for fewer threads, or raise the limit (ulimit -v, or your job's memory)."
        raise RunError(f"Out of memory: {str(error).rstrip('.')}. {mend}") from None


def _check_memory(plan: Plan) -> None:
    if plan.nbytes < _SURELY_FITS:
        return
    import psutil  # type: ignore[import-untyped]
    from distributed.system import memory_limit

    free = min(psutil.virtual_memory().available, memory_limit() - psutil.Process().memory_info().rss)
    if os.name == "posix":
        import resource

        # `ulimit -v` and `ulimit -d`. Dask knows only of limits on resident memory.
        used = psutil.Process().memory_info()
        for kind, size in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0))):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free = min(free, limit - size)
    if plan.nbytes > _SHARE_OF_MEMORY * free:
        raise InputError(
            f"The results of {plan.chunking.sets:,} sets take {size_text(plan.nbytes)}, too much for the "
            f"{size_text(max(free, 0))} of memory that is free. Give a store, as in store='results.zarr'."
        )


class StoreRun:
    """A claimed store, and the chunks of it that `part` still has to compute."""

    def __init__(self, plan: Plan, files: Files, part: Part, overwrite: bool) -> None:
        self.files, self.part = files, part
        with storage_errors(files.location):
            self.plan, self.before = claim(files, plan, part, overwrite)
            begun = self._begun() if plan.carry else {}
        self.meter = Meter(part.sets_in(self.plan.chunking), self.before.sets_done, begun)

    def run(self, resources: Resources, progress: bool) -> None:
        if self.meter.done == self.meter.total:
            return
        job = Job.of(self.plan, self.files, self.before.manifest.fingerprint)
        with _naming_limits(), shown(self.meter, progress):
            resources.run(
                job, self.plan, self._missing_from(self.before.done), lambda index, pieces: None, self.meter
            )

    def finish(self) -> Survey:
        """The state of the store, once it is seen to hold what the workers say they wrote.

        Until the last part ends, each looks at its own chunks only, to spare a shared file system.
        """
        manifest = self.before.manifest
        with storage_errors(self.files.location, before_work=False):
            after = survey(self.files, manifest, None if is_all_recorded(self.files, manifest) else self.part)
            if lost := sum(1 for _ in self._missing_from(after.done)):
                raise RunError(
                    f"{lost:,} computed chunks are not in {self.files.location}. Check that every worker "
                    "sees the same store under that path, and that nothing else is changing it."
                )
            if after.complete:
                self.files.remove_leftovers()
                self.files.remove(map(checkpoint_key, checkpointed(self.files) if self.plan.carry else ()))
        return after

    def sets_copied(self) -> int:
        """By this run."""
        with storage_errors(self.files.location, before_work=False):
            after = survey(self.files, self.before.manifest, self.part)
        return (after.sets_copied or 0) - (self.before.sets_copied or 0)

    def _missing_from(self, done: set[int]) -> Iterator[int]:
        return (index for index in self.part.indices(self.plan.chunking.count) if index not in done)

    def _begun(self) -> dict[int, int]:
        """How many sets are done in each missing chunk that has a checkpoint."""
        indices = set(checkpointed(self.files)).intersection(self._missing_from(self.before.done))
        found = ((i, read_checkpoint(self.files, self.before.manifest.fingerprint, i)) for i in indices)
        return {index: checkpoint.sets for index, checkpoint in found if checkpoint}


@contextmanager
def saying_how_to_resume(files: Files, how: str) -> Iterator[None]:
    advice = f"The finished chunks are kept in {files.location}. To resume, {how}"
    try:
        with sigterm_raises():
            yield
    except (KeyboardInterrupt, Terminated):
        print(f"Stopped. {advice}", file=sys.stderr, flush=True)
        raise
    except RunError as error:
        error.add_note(advice)
        raise
