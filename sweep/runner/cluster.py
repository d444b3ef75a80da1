"""Chunks on the workers of a `dask.distributed` cluster, a bounded window of them at a time."""

import itertools
import math
import pickle
import queue
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from distributed import KilledWorker
from distributed.client import ClosedClientError

from sweep.errors import InputError
from sweep.plan import Plan
from sweep.runner import devices, worker
from sweep.runner.task import Job
from sweep.runner.threads import GRACE_SECONDS, Receiver
from sweep.runner.versions import ANSWER_SECONDS, check_scheduler, check_workers, package_check
from sweep.store.failures import RunError

_TASKS_PER_THREAD = 4
_POLL_SECONDS = 1.0
_PATIENCE_SECONDS = 20.0
# A worker's heartbeats come every 0.5 to 5 seconds. Dask itself waits five minutes before it gives one up.
_SILENT_SECONDS = 10.0


def run_on_cluster(job: Job, plan: Plan, indices: Iterator[int], receive: Receiver, client: Any) -> None:
    _check_client(client)
    window = _Window(client, job, plan, receive)
    try:
        window.await_a_worker()
        suspects = window.drain(indices, alone=False)
        # A dying worker takes its innocent tasks with it. Only one that kills workers alone is guilty.
        if guilty := window.drain(iter(suspects), alone=True):
            raise RunError(
                f"Workers keep dying on chunk {guilty[0]}, most likely for lack of memory. Give them more "
                "memory or fewer threads, and see their logs."
            )
    finally:
        window.abandon()


def gpu_complaint(client: Any) -> str:
    """Of the workers that it has so far. One that joins later stops the run, if it has no GPU."""
    _check_client(client)
    check_scheduler(client)
    answers = {}
    # Slow ones are left to their first tasks.
    with suppress(TimeoutError):
        if addresses := list(client.nthreads(callback_timeout=ANSWER_SECONDS)):
            check_workers(client, addresses)
            answers = client.run(devices.complaint, workers=addresses, callback_timeout=ANSWER_SECONDS)
    return next((f"On the worker {address}: {text}" for address, text in answers.items() if text), "")


def _check_client(client: Any) -> None:
    if client.status != "running" or client.asynchronous:
        raise InputError("The client is closed or asynchronous. Give a running, blocking Client.")


class _Window:
    """The tasks in flight. Each carries all that it needs, so that workers may join and leave."""

    def __init__(self, client: Any, job: Job, plan: Plan, receive: Receiver) -> None:
        self._client, self._job, self._plan, self._receive = client, job, plan, receive
        self._run = uuid.uuid4().hex
        self._entry = _entry_point(package_check(), self._run, pickle.dumps(job))
        self._flying: dict[Any, list[int]] = {}
        # Chunks in a task.
        self._together = max(plan.batch_sets // math.prod(job.chunking.chunks), 1) if job.on_gpu else 1
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._checked = 0, set[str]()
        self._next_count = 0.0
        self._allowed: list[str] | None = None  # The workers that tasks may go to, while others are silent.
        self._tell_at = time.monotonic() + _PATIENCE_SECONDS

    def await_a_worker(self) -> None:
        """No chunk goes out before one is checked. A cluster that scales by itself needs to see a task."""
        if self._count_threads():
            return
        harmless = self._client.submit(int, pure=False)
        while not self._count_threads():
            time.sleep(_POLL_SECONDS)
        harmless.release()

    def drain(self, indices: Iterator[int], alone: bool) -> list[int]:
        """Run the chunks, and return those that were given up because their workers died."""
        killed, last_news = list[int](), time.monotonic()
        while True:
            threads = self._count_threads()
            size = 1 if alone else _TASKS_PER_THREAD * max(threads, 1)
            # Refilling in batches spares the scheduler a message for each task.
            if (room := size - len(self._flying)) >= max(size // _TASKS_PER_THREAD, 1):
                together = 1 if alone else self._together
                chunks = list(itertools.islice(indices, room * together))
                tasks = min(max(-(-len(chunks) // together), threads), room, len(chunks))
                self._submit([chunks[k::tasks] for k in range(tasks)])
                if not self._flying:
                    return killed
            with suppress(queue.Empty):
                future, last_news = self._landed.get(timeout=_POLL_SECONDS), time.monotonic()
                if future in self._flying and not self._collect(future, group := self._flying.pop(future)):
                    killed += group
            if time.monotonic() - last_news > _SILENT_SECONDS:
                self._move_stuck_tasks()
                last_news = time.monotonic()

    def abandon(self) -> None:
        """Cancelling a future does not stop its kernel, so the workers are told as well."""
        if not self._flying or self._client.status != "running":
            return
        with suppress(Exception):
            self._client.cancel(list(self._flying))
        with suppress(Exception):
            self._client.run(worker.cancel, self._run, on_error="ignore", callback_timeout=GRACE_SECONDS)

    def _submit(self, groups: list[list[int]]) -> None:
        if not groups:
            return
        region = self._job.chunking.region
        chunks = [pickle.dumps({i: self._plan.block(region(i)) for i in group}) for group in groups]
        try:
            futures = self._client.map(self._entry, chunks, key="sweep", pure=False, workers=self._allowed)
        except ClosedClientError:
            raise self._lost() from None
        self._flying.update(zip(futures, groups, strict=True))
        for future in futures:
            future.add_done_callback(self._landed.put)

    def _move_stuck_tasks(self) -> None:
        """From workers that are paused or cut off. If one wakes, its task writes the same bytes."""
        was_limited, answering = self._allowed is not None, self._answering_workers()
        if self._allowed is None and not was_limited:
            return
        try:
            running = {key for keys in self._client.processing(answering).values() for key in keys}
            stuck = [future for future in self._flying if future.key not in running and not future.done()]
            self._client.cancel(stuck)
        except OSError:
            raise self._lost() from None
        self._submit([self._flying.pop(future) for future in stuck])

    def _answering_workers(self) -> list[str]:
        workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
        # These times are by the scheduler's clock, which may differ from ours.
        latest = max((own["last_seen"] for own in workers.values()), default=0.0)
        answering = [name for name, own in workers.items() if latest - own["last_seen"] < _SILENT_SECONDS]
        self._allowed = answering if len(answering) < len(workers) else None
        return answering

    def _collect(self, future: Any, group: list[int]) -> bool:
        if future.cancelled():
            raise self._lost()
        try:
            # With a store there is nothing to fetch, but for a GPU's count of steps.
            wanted = self._job.files is None or self._job.on_gpu or future.status == "error"
            found = future.result() if wanted else {}
            for index in group:
                self._receive(index, found.get(index, {}))
        except KilledWorker:
            return False
        except RuntimeError as error:
            raise (RunError(*error.args[:1]) if error.args[1:] == ("sweep",) else error) from None
        finally:
            future.release()
        return True

    def _count_threads(self) -> int:
        now = time.monotonic()
        if now >= self._next_count:
            if self._client.status != "running":
                raise self._lost()
            try:
                self._threads = self._checked_threads()
            except OSError:
                raise self._lost() from None
            self._next_count = now + _POLL_SECONDS
            if self._threads:
                self._tell_at = now + _PATIENCE_SECONDS
            elif now > self._tell_at:
                print("Waiting: the scheduler has no workers that answer.", file=sys.stderr, flush=True)
                self._tell_at = float("inf")
        return self._threads

    def _checked_threads(self) -> int:
        threads = self._client.nthreads(callback_timeout=ANSWER_SECONDS)
        if threads.keys() - self._checked and (new := set(self._answering_workers()) - self._checked):
            if not self._checked:
                check_scheduler(self._client)
            with suppress(TimeoutError):
                check_workers(self._client, new)
                self._checked |= new
        return sum(count for address, count in threads.items() if address in self._checked)

    def _lost(self) -> RunError:
        return RunError("The Dask scheduler has gone, or has cancelled this run's tasks. Start it again.")


def _entry_point(complaint: Callable[[], str], run: str, job: bytes) -> Callable[[bytes], Any]:
    """A worker that joins may get a task before it has been checked."""

    def sweep_chunk(chunk: bytes) -> Any:
        import importlib

        if found := complaint():
            raise RuntimeError(found, "sweep")
        return importlib.import_module("sweep.runner.worker").run_chunks(run, job, chunk)

    return sweep_chunk
