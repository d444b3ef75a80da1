"""Chunks on the workers of a `dask.distributed` cluster, a bounded window of them at a time."""

import itertools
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
from sweep.runner import worker
from sweep.runner.task import Job
from sweep.runner.threads import GRACE_SECONDS, Receiver
from sweep.runner.versions import ANSWER_SECONDS, check_scheduler, check_workers, package_check
from sweep.store.failures import RunError

_TASKS_PER_THREAD = 4
_POLL_SECONDS = 1.0
_PATIENCE_SECONDS = 20.0


def run_on_cluster(job: Job, plan: Plan, indices: Iterator[int], receive: Receiver, client: Any) -> None:
    if client.status != "running" or client.asynchronous:
        raise InputError("The client is closed or asynchronous. Give a running, blocking Client.")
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


class _Window:
    """The tasks in flight. Each carries all that it needs, so that workers may join and leave."""

    def __init__(self, client: Any, job: Job, plan: Plan, receive: Receiver) -> None:
        self._client, self._job, self._plan, self._receive = client, job, plan, receive
        self._run = uuid.uuid4().hex
        self._entry = _entry_point(package_check(), self._run, pickle.dumps(job))
        self._flying: dict[Any, int] = {}
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._checked = 0, set[str]()
        self._next_count = 0.0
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
        killed: list[int] = []
        while True:
            threads = self._count_threads()
            size = 1 if alone else _TASKS_PER_THREAD * max(threads, 1)
            # Refilling in batches spares the scheduler a message for each task.
            if (room := size - len(self._flying)) >= max(size // _TASKS_PER_THREAD, 1):
                self._submit(list(itertools.islice(indices, room)))
                if not self._flying:
                    return killed
            with suppress(queue.Empty):
                future = self._landed.get(timeout=_POLL_SECONDS)
                index = self._flying.pop(future)
                if not self._collect(future, index):
                    killed.append(index)

    def abandon(self) -> None:
        """Cancelling a future does not stop its kernel, so the workers are told as well."""
        if not self._flying or self._client.status != "running":
            return
        with suppress(Exception):
            self._client.cancel(list(self._flying))
        with suppress(Exception):
            self._client.run(worker.cancel, self._run, on_error="ignore", callback_timeout=GRACE_SECONDS)

    def _submit(self, indices: list[int]) -> None:
        if not indices:
            return
        chunks = [pickle.dumps((i, self._plan.block(self._job.chunking.region(i)))) for i in indices]
        try:
            futures = self._client.map(self._entry, chunks, key="sweep", pure=False)
        except ClosedClientError:
            raise self._lost() from None
        self._flying.update(zip(futures, indices, strict=True))
        for future in futures:
            future.add_done_callback(self._landed.put)

    def _collect(self, future: Any, index: int) -> bool:
        if future.cancelled():
            raise self._lost()
        try:
            # With a store there is nothing to fetch.
            wanted = self._job.files is None or future.status == "error"
            self._receive(index, future.result() if wanted else {})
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
                print("Waiting: the scheduler has no workers.", file=sys.stderr, flush=True)
                self._tell_at = float("inf")
        return self._threads

    def _checked_threads(self) -> int:
        threads = self._client.nthreads(callback_timeout=ANSWER_SECONDS)
        if new := threads.keys() - self._checked:
            if not self._checked:
                check_scheduler(self._client)
            check_workers(self._client, new)
            self._checked |= new
        return int(sum(threads.values()))

    def _lost(self) -> RunError:
        return RunError("The Dask scheduler has gone, or has cancelled this run's tasks. Start it again.")


def _entry_point(complaint: Callable[[], str], run: str, job: bytes) -> Callable[[bytes], Any]:
    """A worker that joins may get a task before it has been checked."""

    def sweep_chunk(chunk: bytes) -> Any:
        import importlib

        if found := complaint():
            raise RuntimeError(found, "sweep")
        return importlib.import_module("sweep.runner.worker").run_chunk(run, job, chunk)

    return sweep_chunk
