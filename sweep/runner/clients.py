"""The Dask clients that the command makes for `--workers` and `--scheduler`."""

import logging
import os
import signal
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import active_children, resource_tracker

import dask.config
from distributed import Client, LocalCluster

from sweep.errors import InputError
from sweep.store.failures import RunError

_CONNECT_SECONDS = 10
_CLOSE_SECONDS = 5
# Dask's profiler reads other threads' frames, which on Python 3.11 can corrupt a worker.
NO_PROFILER = {"distributed.worker.profile.enabled": False}


@contextmanager
def local_client(workers: int, threads: int = 1) -> Iterator[Client]:
    """After Ctrl-C or SIGTERM it is left open: closing is slow, and the workers end with this process."""
    starter = ThreadPoolExecutor(1, "sweep", initializer=_keep_children_quiet)
    with dask.config.set(NO_PROFILER):
        cluster = starter.submit(_local_cluster, workers, threads).result()
    starter.shutdown()
    client = Client(cluster, set_as_default=False)
    try:
        yield client
    except Exception:
        _close(client, cluster)
        raise
    _close(client, cluster)


@contextmanager
def remote_client(address: str) -> Iterator[Client]:
    # A lost scheduler gets one message of ours, in place of Dask's tracebacks.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    try:
        yield client
    finally:
        with suppress(TimeoutError):
            client.close(timeout=1)


def _local_cluster(workers: int, threads: int) -> LocalCluster:
    """Worker processes with so many threads each. Every socket is on loopback."""
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            processes=True,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
    except RuntimeError as error:
        raise RunError(f"Cannot start {workers} workers: {error} Ask for fewer, or use --threads.") from error


def _keep_children_quiet() -> None:
    """Ctrl-C and SIGTERM reach every process of a job. Those started from this thread inherit its deafness.

    A worker that died of one would be started again, just as this process ends.
    """
    if os.name != "posix":
        return
    # The tracker frees the workers' semaphores after an abrupt exit, and would warn that it did.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    resource_tracker.ensure_running()  # First, as starting it unblocks the signals.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM])


def _close(client: Client, cluster: LocalCluster) -> None:
    with suppress(TimeoutError):
        client.close(timeout=_CLOSE_SECONDS)
        cluster.close(timeout=_CLOSE_SECONDS)
    # Python would send a worker that is still there SIGTERM, and wait for it for ever.
    for child in active_children():
        if child.name.startswith("Dask Worker"):
            child.kill()
