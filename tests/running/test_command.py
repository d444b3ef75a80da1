import os
import pty
import re
import subprocess
import sys

import pytest

import sweep
from stores import COMMAND, call, contents, finish, info, start
from sweep.runner import progress

DIVERGING = """
analyses = ["endpoint"]
[model]
kind = "map"
equations = { x = "r * x" }
parameters = { r = 1 }
initial = { x = 1 }
nonnegative = true
[values]
r = [0.5, 0.9, -1, 1e200]
[solver]
t_max = 9
"""


def write(tmp_path, text):
    (tmp_path / "spec.toml").write_text(text)
    return tmp_path / "spec.toml"


def test_a_run_ends_with_a_summary_and_info_agrees(tmp_path, store, capsys):
    out, err = call(capsys, "run", write(tmp_path, DIVERGING), "-o", store)
    assert out.startswith("endpoint_status  reached 50.00%, diverged 25.00%, negative 25.00%\n")
    table = r"reached +2 +50.00%\n +diverged +1 +25.00%\n +negative +1 +25.00%"
    assert re.search(table, call(capsys, "info", store)[0])
    assert "Computed 4 sets" in err and "\r" not in err and "\x1b" not in err
    facts = info(capsys, store)
    assert facts["counts"] == {"endpoint_status": {"reached": 2, "diverged": 1, "negative": 1}}
    assert (facts["complete"], facts["chunks_done"], facts["chunks_total"]) == (True, 1, 1)
    assert "r = 4 values from 0.5 to 1e+200" in call(capsys, "info", store)[0]


def test_the_summary_counts_periods_and_advises_on_undecided_sets(store, capsys):
    ds = sweep.run("logistic", {"r": [2.5, 3.2, 3.3, 3.5, 3.56994567]}, t_max=400, store=store, chunk_size=2)
    assert ds.period.values.tolist() == [1, 2, 2, 4, 0]
    assert info(capsys, store)["periods"] == {"1": 1, "2": 2, "4": 1}
    summary = call(capsys, "info", store)[0]
    assert "20.00% of the sets are undecided." in summary
    assert "1 set ended at the limit t_max. Raise it." in summary


@pytest.mark.parametrize(
    ("solver", "advice"), [({"dt": 0.1}, "smaller dt"), ({"max_steps": 20}, "max_steps")]
)
def test_the_summary_advises_on_failed_sets(store, capsys, solver, advice):
    stiff = sweep.Model("flow", {"x": "-k * (x - cos(t))"}, {"k": 1e6}, {"x": 0})
    sweep.run(stiff, analyses=["endpoint"], t_max=10, store=store, **solver)
    assert advice in call(capsys, "info", store)[0].partition("Where a set failed")[2]


def test_a_stores_text_cannot_steer_the_terminal(store, capsys):
    model = sweep.Model("map", {"x": "x"}, initial={"x": 1}, name="\x1b[2Jname")
    sweep.run(model, analyses=["endpoint"], t_max=1, store=store)
    assert "\x1b" not in call(capsys, "info", store)[0]


def test_a_dry_run_estimates_and_writes_nothing(spec, reference, store, capsys):
    out, _ = call(capsys, "run", spec, "-o", store, "--dry-run")
    facts = info(capsys, reference)
    assert "50,500" in out and f"chunks  {facts['chunks_total']} " in out and "time    about" in out
    assert float(re.search(r"about ([\d.]+) MB", out)[1]) * 1e6 == pytest.approx(facts["bytes"], rel=0.3)
    assert not store.exists()


def test_a_dry_run_gives_up_on_an_endless_set(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sweep.runner.trial._MOST_SECONDS", 0.2)
    spec = write(tmp_path, 'model = "lorenz"\nanalyses = ["endpoint"]\n[solver]\nt_max = 1e9\ndt = 0.001\n')
    assert "more than" in call(capsys, "run", spec, "--dry-run")[0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--part", "0/4"], "I from 1 to N"),
        (["--part", "5/4"], "I from 1 to N"),
        (["--part", "half"], "I from 1 to N"),
        (["--part", "1/2", "--overwrite"], "erase"),
        (["--threads", "0"], "--threads is 0"),
        (["--threads", "1", "--workers", "2"], "only one"),
    ],
)
def test_bad_flags(spec, store, capsys, flags, words):
    assert words in call(capsys, "run", spec, "-o", store, *flags, status=2)[1]
    assert not store.exists()


def test_a_mistake_in_a_spec_names_the_file(tmp_path, store, capsys):
    spec = write(tmp_path, 'model = "logistic"\n[values]\nr = "1 / (x - x)"\n')
    _, err = call(capsys, "run", spec, "-o", store, status=2)
    assert "spec.toml" in err and err.count("\n") == 1 and not store.exists()


def test_info_on_something_else(tmp_path, capsys):
    assert "does not exist" in call(capsys, "info", tmp_path / "absent", status=2)[1]
    assert "not a sweep store" in call(capsys, "info", write(tmp_path, ""), status=2)[1]
    assert list(contents(tmp_path)) == ["spec.toml"]


def test_progress_is_plain_lines_in_a_log(spec, store, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LINE_AFTER", 0.002)
    _, err = call(capsys, "run", spec, "-o", store, "--threads", 1)
    assert re.search(r"^[\d,]+ of 50,500 sets \(\d+%\), [\d,]+ sets/s, .* left$", err, re.MULTILINE)
    assert "\r" not in err and "\x1b" not in err


def test_progress_is_a_bar_in_a_terminal(spec, store):
    ours, theirs = pty.openpty()
    environment = {"TERM": "xterm", "COLUMNS": "100"}
    command = [*COMMAND, "run", spec, "-o", store, "--threads", "1"]
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | environment
    )
    os.close(theirs)
    screen = b""
    with (
        open(ours, "rb", buffering=0) as terminal,
        pytest.raises(OSError),
    ):  # Raised once the process has gone.
        while text := terminal.read(4096):
            screen += text
    assert process.wait() == 0 and "━" in screen.decode() and b"sets/s" in screen


@pytest.mark.skipif(sys.platform != "linux", reason="needs limits on memory")
def test_a_run_beyond_ulimit_gets_one_clear_error():
    code = """import resource, threading, numpy as np, psutil, sweep, sweep.api, distributed
def attempt(side):
    try:
        values = dict.fromkeys("rx", np.linspace(0.1, 0.9, side))
        sweep.run("logistic", values, analyses=["endpoint"], t_max=1)
    except (sweep.InputError, RuntimeError) as error:
        print(error)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29, -1))
attempt(10_000)
threading.stack_size(2**30)
attempt(2)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    results, threads = done.stdout.splitlines()
    assert "Give a store" in results and "ulimit -v" in threads


def test_a_disabled_compiler_is_named(spec, store):
    _, err = finish(start("run", spec, "-o", store, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}), status=1)
    assert err.startswith("Error: NUMBA_DISABLE_JIT is set")
