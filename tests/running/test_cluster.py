"""Real schedulers, and workers in real processes."""

import errno
import itertools
import json
import os
import pkgutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from distributed.diagnostics.plugin import SchedulerPlugin

import sweep
from stores import assert_same_bytes, call, finish, records, start, wait_until
from sweep.spec import read_spec
from sweep.store.failures import StorageError

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def empty_client():
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@contextmanager
def worker_at(address, prefix=(), **options):
    command = [*prefix, sys.executable, "-m", "distributed.cli.dask_worker", address]
    flags = ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
    process = subprocess.Popen([*command, *flags], stderr=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def run(spec, **options):
    read = read_spec(spec)
    return sweep.run(read.model, read.values, analyses=read.analyses, **read.solver, **options)


class Watch(SchedulerPlugin):
    most_tasks = largest_result = 0

    def start(self, scheduler):
        self.scheduler = scheduler

    def transition(self, key, start, finish, **details):
        self.most_tasks = max(self.most_tasks, len(self.scheduler.tasks))
        self.largest_result = max(self.largest_result, details.get("nbytes") or 0)


def test_few_tasks_are_in_flight_and_no_result_leaves_its_worker(client, store):
    client.register_plugin(Watch(), name="watch")
    values = {"r": np.linspace(2.5, 3.5, 30_000)}
    options = {"analyses": ["endpoint"], "t_max": 50}
    ds = sweep.run("logistic", values, store=store, client=client, chunk_size=200, **options)
    watch = client.cluster.scheduler.plugins["watch"]
    assert 2 <= watch.most_tasks <= 20 and 0 < watch.largest_result < 200
    xr.testing.assert_identical(ds, sweep.run("logistic", values, **options))


def test_a_client_without_a_store_gathers_the_results(client, spec, reference):
    xr.testing.assert_identical(run(spec, client=client), sweep.open(reference))


def test_the_scheduler_flag(client, spec, reference, store, capsys, monkeypatch):
    monkeypatch.chdir(store.parent)  # The workers are elsewhere, so a relative path must be resolved.
    call(capsys, "run", spec, "-o", store.name, "--scheduler", client.scheduler.address)
    assert_same_bytes(store, reference)


@contextmanager
def failing_in_workers(client, target, number, calls, only=""):
    """In each worker, these calls of `target` fail. Gives a list that ends up with each worker's failures."""

    def begin(dask_worker):
        real, count, dask_worker.faults = pkgutil.resolve_name(target), itertools.count(), []

        def faulty(path, *args, **options):
            if only in str(path) and next(count) in calls:
                dask_worker.faults.append(path)
                raise OSError(number, os.strerror(number))
            return real(path, *args, **options)

        dask_worker.patches = ExitStack()
        dask_worker.patches.enter_context(mock.patch("sweep.store.failures._PAUSES", (0, 0)))
        dask_worker.patches.enter_context(mock.patch(target, faulty))

    def end(dask_worker):
        dask_worker.patches.close()
        return len(dask_worker.faults)

    client.run(begin)
    try:
        yield (faults := [])
    finally:
        faults += client.run(end).values()


def quick_run(store, client=None):
    values, options = {"r": np.linspace(2.5, 3.5, 24)}, {"analyses": ["endpoint"], "t_max": 50}
    sweep.run("logistic", values, store=store, client=client, chunk_size=1, progress=False, **options)
    return store


@pytest.mark.parametrize(("target", "only"), [("builtins.open", "sweep-progress"), ("os.fsync", "")])
def test_workers_outlast_stale_handles(client, store, target, only):
    with failing_in_workers(client, target, errno.ESTALE, range(2), only) as faults:
        quick_run(store, client)
    assert faults == [2, 2]
    assert_same_bytes(store, quick_run(store.with_name("undisturbed")))


@pytest.mark.parametrize(
    ("number", "words"), [(errno.EDQUOT, "your quota is used up"), (errno.ESTALE, os.strerror(errno.ESTALE))]
)
def test_a_lasting_fault_in_a_worker_is_reported_and_the_store_resumes(client, store, number, words):
    with (
        failing_in_workers(client, "os.fsync", number, range(20, 10**6)),
        pytest.raises(StorageError, match=f"(?s){words}.*To resume"),
    ):
        quick_run(store, client)
    assert 0 < len(records(store)) < 24
    assert_same_bytes(quick_run(store, client), quick_run(store.with_name("undisturbed")))


def test_a_killed_worker(client, spec, reference, store):
    victim = next(iter(client.run(os.getpid).values()))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, spec, store=store, client=client)
        wait_until(lambda: records(store))
        os.kill(victim, signal.SIGKILL)
        running.result()
    assert_same_bytes(store, reference)


@pytest.mark.parametrize("chunks_before", [0, 3])
def test_a_paused_worker_leaves_the_work_to_the_other(
    client, spec, reference, store, monkeypatch, chunks_before
):
    monkeypatch.setattr("sweep.runner.cluster._SILENT_SECONDS", 2.0)
    monkeypatch.setattr("sweep.runner.versions._WORKER_SECONDS", 1.0)
    paused = min(client.run(os.getpid).values())
    try:
        with ThreadPoolExecutor(1) as pool:
            if not chunks_before:
                os.kill(paused, signal.SIGSTOP)
            running = pool.submit(run, spec, store=store, client=client)
            wait_until(lambda: running.done() or len(records(store)) >= chunks_before)
            os.kill(paused, signal.SIGSTOP)
            assert running.result().complete
        assert_same_bytes(store, reference)
    finally:
        os.kill(paused, signal.SIGCONT)


def test_workers_join_and_leave(empty_client, spec, reference, store):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, spec, store=store, client=empty_client)
        with worker_at(empty_client.scheduler.address) as first:
            wait_until(lambda: records(store), first)
        assert not running.done()
        with worker_at(empty_client.scheduler.address):
            running.result()
    assert_same_bytes(store, reference)


@pytest.mark.parametrize(
    ("package", "words"),
    [('__version__ = "0.0.1"', "has sweep version 0.0.1"), ("raise ImportError", "has sweep version none")],
)
def test_a_worker_with_another_version_or_none(empty_client, spec, store, tmp_path, capsys, package, words):
    (tmp_path / "sweep.py").write_text(package)
    with worker_at(empty_client.scheduler.address, cwd=tmp_path):
        _, err = call(
            capsys, "run", spec, "-o", store, "--scheduler", empty_client.scheduler.address, status=1
        )
    assert words in err and f"Install ecosweep=={sweep.__version__}" in err
    assert not records(store)


def test_a_worker_with_another_python_is_refused_before_any_task(empty_client, spec, store, tmp_path):
    claim = "import types, distributed.versions as v; v.sys = types.SimpleNamespace(**vars(v.sys))"
    (tmp_path / "sitecustomize.py").write_text(f"{claim}; v.sys.version_info = (3, 99, 0, 'final', 0)")
    with (
        worker_at(empty_client.scheduler.address, env=os.environ | {"PYTHONPATH": str(tmp_path)}),
        pytest.raises(RuntimeError, match=r"worker tcp://127.0.0.1:\d+ has Python 3.99, but .* Python 3.1"),
    ):
        run(spec, store=store, client=empty_client)
    assert not any("sweep" in str(entry[0]) for entry in empty_client.cluster.scheduler.transition_log)


def test_a_worker_that_cannot_see_the_store(empty_client, spec, store):
    """The worker has a private file system mounted over the store's folder, as a node's /tmp is."""
    hidden = ["unshare", "--map-root-user", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"']
    if not Path("/usr/bin/unshare").exists() or subprocess.run([*hidden, store.parent, "true"]).returncode:
        pytest.skip("cannot mount a private file system here")
    with (
        worker_at(empty_client.scheduler.address, [*hidden, store.parent]),
        pytest.raises(RuntimeError, match="cannot see the store"),
    ):
        run(spec, store=store, client=empty_client)
    assert not records(store)


def test_a_local_cluster_listens_on_loopback_only(spec, reference, store):
    process = start("run", spec, "-o", store, "--workers", 2)
    wait_until(lambda: records(store), process)
    family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
    hosts = [c.laddr.ip for member in family for c in member.net_connections() if c.status == "LISTEN"]
    finish(process)
    assert len(hosts) >= 3 and set(hosts) == {"127.0.0.1"}
    assert_same_bytes(store, reference)


def test_no_scheduler_at_the_address(spec, store, capsys, monkeypatch):
    monkeypatch.setattr("sweep.runner.clients._CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        _, err = call(capsys, "run", spec, "-o", store, "--scheduler", address, status=2)
    assert "Cannot reach a Dask scheduler" in err and not store.exists()


def test_the_scheduler_dies(spec, reference, store, tmp_path, capsys):
    address = tmp_path / "scheduler.json"
    flags = ["--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", *flags, "--scheduler-file", address]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:
        try:
            wait_until(lambda: address.exists() and address.read_text().endswith("}"), scheduler)
            where = json.loads(address.read_text())["address"]
            with worker_at(where):
                process = start("run", spec, "-o", store, "--scheduler", where)
                wait_until(lambda: records(store), process)
                scheduler.kill()
                _, err = finish(process, 1)
        finally:
            scheduler.kill()
    assert "scheduler has gone" in err and "To resume" in err
    call(capsys, "run", spec, "-o", store)
    assert_same_bytes(store, reference)


def test_a_chunk_that_kills_its_workers_is_tried_alone_and_then_reported(empty_client, store):
    empty_client.cluster.scheduler.allowed_failures = 0
    endless = {"analyses": ["endpoint"], "t_max": 1e9, "dt": 0.001}
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(sweep.run, "lorenz", store=store, client=empty_client, **endless)
        for _ in range(2):
            assert not running.done()
            with worker_at(empty_client.scheduler.address) as worker:
                wait_until(lambda: "sweep" in str(empty_client.processing()), worker)
            wait_until(lambda: not empty_client.nthreads())
        with pytest.raises(RuntimeError, match="keep dying on chunk 0"):
            running.result()
