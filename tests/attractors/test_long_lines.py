"""A line of `carry` shows its progress, and resumes part-way to the bytes of an undisturbed run."""

import os
import shutil
import signal
from dataclasses import replace

import numpy as np
import pytest

from models import flow
from stores import assert_same_bytes, records, wait_until
from sweep.plan import make_plan
from sweep.runner import carrying, task
from sweep.runner.execute import Resources, StoreRun
from sweep.space.chunking import Part
from sweep.store.files import files_at

FOLDS = flow({"x": "h + a*x - x^3"}, (-1,), {"h": 0, "a": 1})
VALUES = {"h": np.linspace(-1, 1, 12), "a": np.linspace(0.5, 2, 128)}
SOLVER = {"carry": "h", "t_max": 3, "outputs": {"twice": "2*x", "half": "a/2"}}


def claimed(store, part="1/1"):
    plan = make_plan(FOLDS, VALUES, ["endpoint"], SOLVER)
    # Two chunks of 64 lines, which one thread takes together.
    plan = replace(plan, chunking=replace(plan.chunking, chunks=(12, 64, 2)))
    return StoreRun(plan, files_at(store), Part(*map(int, part.split("/"))), False)


def stop_after(work, sets, resources):
    """Its progress is made to raise an error, as a full disk or a lost scheduler would."""
    reach = work.meter.reach

    def failing(index, done):
        reach(index, done)
        if work.meter.done >= sets:
            raise TimeoutError

    work.meter.reach = failing
    with pytest.raises(TimeoutError):
        work.run(resources, progress=False)


@pytest.fixture
def eager(monkeypatch):
    """A report and a checkpoint after every turn."""
    monkeypatch.setattr(task, "_REPORT_SECONDS", 0)
    monkeypatch.setattr(task, "_CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(task, "_CHECKPOINT_SHARE", np.inf)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    claimed(path := tmp_path_factory.mktemp("whole")).run(Resources(1), progress=False)
    return path


def reports_of(work, resources):
    seen, reach = [], work.meter.reach
    work.meter.reach = lambda index, sets: (seen.append((index, sets)), reach(index, sets))
    work.run(resources, progress=False)
    assert work.finish().complete and work.meter.done == work.meter.total
    return seen


def test_chunks_resume_from_different_turns_on_threads_and_on_a_worker(whole, tmp_path, eager, client):
    store, copy = tmp_path / "store", tmp_path / "copy"
    stop_after(claimed(store, "1/2"), 64 * 6, Resources(1))
    stop_after(claimed(store, "2/2"), 64 * 16, Resources(1))
    shutil.copytree(store, copy)
    work = claimed(store)
    assert not records(store) and work.meter.done == 64 * (5 + 15)
    assert reports_of(work, Resources(1))[:2] == [(0, 64 * 6), (1, 64 * 15)]
    assert_same_bytes(store, whole)

    client.run(exec, "import sweep.runner.task as task; task._REPORT_SECONDS = 0", {})
    seen = reports_of(claimed(copy), Resources(client=client))
    assert min(seen) == (0, 64 * 6) and (1, 64 * 16) in seen and (1, 64) not in seen
    assert_same_bytes(copy, whole)


def test_a_damaged_checkpoint_costs_only_its_work(whole, tmp_path, eager):
    stop_after(claimed(tmp_path), 128 * 4, Resources(1))
    path = tmp_path / "sweep-progress/checkpoint-0"
    path.write_bytes(path.read_bytes().replace(np.float64(0.5).tobytes(), bytes(8)))
    assert reports_of(claimed(tmp_path), Resources(1))[:2] == [(0, 64), (1, 64 * 3)]
    assert_same_bytes(tmp_path, whole)


def test_ctrl_c_keeps_every_finished_turn(tmp_path, monkeypatch):
    monkeypatch.setattr(task, "_REPORT_SECONDS", 0)
    monkeypatch.setattr(carrying._Pace, "turns", lambda *_: 1)
    plan = make_plan(FOLDS, {"h": np.linspace(-1, 1, 20)}, ["fate"], {"carry": "h"})
    work, other = (StoreRun(plan, files_at(tmp_path / name), Part(), False) for name in ("store", "whole"))
    analysed, turns = task.Job._analysed, []

    def interrupted(job, steps, batch):
        turns.append(batch)
        if len(turns) == 26:
            os.kill(os.getpid(), signal.SIGINT)
            wait_until(lambda: batch.cancel[0])
        return analysed(job, steps, batch)

    monkeypatch.setattr(task.Job, "_analysed", interrupted)
    with pytest.raises(KeyboardInterrupt):
        work.run(Resources(1), progress=False)
    assert work.meter.text().startswith("25 of 40 sets (62%)")
    wait_until((tmp_path / "store/sweep-progress/checkpoint-0").exists)
    assert reports_of(StoreRun(plan, work.files, Part(), False), Resources(1))[0] == (0, 26)
    monkeypatch.undo()
    other.run(Resources(1), progress=False)
    assert_same_bytes(tmp_path / "store", tmp_path / "whole")
