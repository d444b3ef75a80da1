"""Running the command in real processes, and comparing the stores that it leaves."""

import json
import subprocess
import sys
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "sweep"]


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **pipes, **options)


def finish(process, status=0):
    out, err = process.communicate(timeout=180)
    assert process.returncode == status, err
    assert "Traceback" not in err, err
    return out, err


def call(capsys, *arguments, status=0):
    """The command in this process, which saves its start."""
    from sweep.cli import main

    capsys.readouterr()
    try:
        main(list(map(str, arguments)))
    except SystemExit as stop:
        out, err = capsys.readouterr()
        assert (stop.code or 0) == status, err
        return out, err
    raise AssertionError("the command did not exit")


def info(capsys, store, *flags, status=0):
    return json.loads(call(capsys, "info", store, "--json", *flags, status=status)[0])


def contents(store):
    return {str(p.relative_to(store)): p.read_bytes() for p in Path(store).rglob("*") if p.is_file()}


def assert_same_bytes(store, reference):
    ours, theirs = contents(store), contents(reference)
    assert ours.keys() == theirs.keys()
    assert [key for key in ours if ours[key] != theirs[key]] == []


def records(store):
    return list(Path(store).glob("sweep-progress/[0-9]*"))


def wait_until(condition, process=None):
    deadline = time.monotonic() + 120
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)
