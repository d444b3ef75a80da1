"""Whatever happens to a run, the next one ends in the bytes of an undisturbed store."""

import os
import random
import shutil
import signal
import subprocess
import sys
import time

import pytest

import sweep
from stores import COMMAND, assert_same_bytes, call, contents, finish, info, records, start, wait_until


def stamps(store):
    return {path: path.stat().st_mtime_ns for path in store.rglob("*") if path.is_file()}


def test_kill_9_at_random_moments(spec, reference, store, capsys):
    moments = random.Random(5)
    for attempt in range(5):
        done = len(records(store))
        process = start("run", spec, "-o", store, "--threads", 2)
        # The first two die while the store is being laid out.
        wait_until(store.exists if attempt < 2 else lambda done=done: len(records(store)) > done, process)
        time.sleep(moments.uniform(0, 0.02) * attempt / 4)
        process.kill()
        process.communicate()
    assert 0 < info(capsys, store)["chunks_done"] < len(records(reference))
    call(capsys, "run", spec, "-o", store)
    assert_same_bytes(store, reference)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("flags", [("--threads", 2), ("--workers", 1)])
def test_a_signal_keeps_the_finished_chunks_and_says_how_to_resume(
    spec, reference, store, capsys, number, flags
):
    process = start("run", spec, "-o", store, *flags, start_new_session=True)
    wait_until(lambda: records(store), process)
    os.killpg(process.pid, number)  # As a terminal and Slurm do, to every process of the job.
    _, err = finish(process, 1)
    assert f"To resume, run the same command: sweep run {spec} -o {store}" in err
    assert 0 < info(capsys, store)["chunks_done"] < len(records(reference))
    call(capsys, "run", spec, "-o", store)
    assert_same_bytes(store, reference)


def test_a_signal_stops_a_kernel_that_would_run_for_days(tmp_path, store):
    spec = tmp_path / "endless.toml"
    spec.write_text('model = "lorenz"\nanalyses = ["endpoint"]\n[solver]\nt_max = 1e9\ndt = 0.001\n')
    process = start("run", spec, "-o", store)
    wait_until((store / "zarr.json").exists, process)
    time.sleep(1.5)
    process.terminate()
    finish(process, 1)
    assert not records(store)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, -signal.SIGINT), (signal.SIGTERM, 143)])
def test_a_signal_ends_a_script_too(store, number, status):
    code = (
        "import sys, sweep; sweep.run('lorenz', analyses=['endpoint'], t_max=1e9, dt=1e-3, store=sys.argv[1])"
    )
    process = subprocess.Popen([sys.executable, "-c", code, store], stderr=subprocess.PIPE, text=True)
    wait_until((store / "sweep-progress/coordinates").exists, process)
    process.send_signal(number)
    assert "To resume, make the same call again" in process.communicate(timeout=120)[1]
    assert process.returncode == status


def test_overlapping_parts_start_together_on_no_store(spec, reference, store):
    parts = [
        start("run", spec, "-o", store, "--threads", 1, "--part", p) for p in ("1/2", "2/2", "1/3", "1/1")
    ]
    for process in parts:
        finish(process)
    assert_same_bytes(store, reference)


def test_an_unfinished_store_says_so_and_the_rest_is_all_that_is_computed(spec, reference, store, capsys):
    out, _ = call(capsys, "run", spec, "-o", store, "--part", "2/3")
    assert "unfinished" in out and "unfinished" in call(capsys, "info", store)[0]
    facts = info(capsys, store)
    assert facts["complete"] is False and abs(facts["chunks_done"] - facts["chunks_total"] / 3) < 1
    with pytest.warns(UserWarning, match="unfinished"):
        ds = sweep.open(store)
    assert not ds.attrs["complete"] and ds.attrs["chunks_done"] == facts["chunks_done"]
    assert (ds.endpoint_status != 255).sum() == facts["sets_done"]

    before = stamps(store)
    for part in ("1/2", "2/2"):
        call(capsys, "run", spec, "-o", store, "--part", part, "--threads", 3)
    assert before.items() < stamps(store).items()
    assert_same_bytes(store, reference)


def truncate(path):
    path.write_bytes(path.read_bytes()[:-9])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 4
    path.write_bytes(content)


@pytest.mark.parametrize("harm", [truncate, os.unlink, lambda path: path.write_bytes(b"")])
@pytest.mark.parametrize(
    "key", ["endpoint/c.3.0.0", "a31/c.0", "a13/c.0", "sweep-progress/3", "zarr.json", "endpoint/zarr.json"]
)
def test_a_short_or_missing_file_is_noticed_and_mended(spec, reference, store, capsys, harm, key):
    shutil.copytree(reference, store)
    harm(store / key)
    assert not info(capsys, store)["complete"]
    call(capsys, "run", spec, "-o", store)
    assert_same_bytes(store, reference)


@pytest.mark.parametrize("key", ["endpoint/c.3.0.0", "a13/c.0"])
def test_verify_finds_a_flipped_bit_and_the_next_run_mends_it(spec, reference, store, capsys, key):
    shutil.copytree(reference, store)
    assert info(capsys, store, "--verify")["complete"]
    flip_a_bit(store / key)
    facts = info(capsys, store, "--verify", status=1)
    assert facts["damaged"] == [key] and not facts["complete"]
    call(capsys, "run", spec, "-o", store)
    assert_same_bytes(store, reference)


def test_a_full_disk_gives_a_clear_error_and_a_store_that_resumes(spec, reference, store, tmp_path, capsys):
    """The small disk is mounted where only the one shell can see it, and its contents are copied out."""
    disk = tmp_path / "disk"
    disk.mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = f"mount -t tmpfs -o size={sum(map(len, contents(reference).values())) // 2} none disk"
    if not shutil.which("unshare") or subprocess.run([*private, mount], cwd=tmp_path).returncode:
        pytest.skip("cannot mount a small file system here")
    script = f'{mount}; "$@"; status=$?; cp -r disk/s {store.name}; exit $status'
    command = [*private, script, "sh", *COMMAND, "run", spec, "-o", "disk/s"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert "disk is full" in result.stderr and "To resume" in result.stderr
    assert 0 < info(capsys, store, "--verify")["chunks_done"] < len(records(reference))
    call(capsys, "run", spec, "-o", store)
    assert_same_bytes(store, reference)
