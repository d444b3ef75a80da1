"""Whole runs with device="gpu", on the stand-in."""

import os
import signal
import sys
import threading

import numpy as np
import pytest

import sweep
from models import flow, run
from stores import assert_same_bytes, call, records
from sweep.runner import devices
from sweep_kernels.gpu.stand_in import StandIn

VALUES, RK4 = {"rho": np.linspace(0, 40, 20_000)}, {"t_max": 1, "dt": 0.01}
SPEC = """model = "lorenz"
analyses = ["endpoint", "equilibria"]
[values]
rho = { start = 0, stop = 40, num = 60000 }
[solver]
t_max = 1
dt = 0.01
"""


def test_a_store_begun_on_one_device_resumes_on_the_other(tmp_path, capsys):
    (spec := tmp_path / "spec.toml").write_text(SPEC)
    call(capsys, "run", spec, "-o", tmp_path / "cpu")
    _, err = call(capsys, "run", spec, "-o", tmp_path / "both", "--part", "1/3", "--device", "gpu")
    assert "steps, 100% on the stand-in for a GPU. The CPU ran equilibria." in err
    call(capsys, "run", spec, "-o", tmp_path / "both", "--part", "2/3")
    _, err = call(capsys, "run", spec, "-o", tmp_path / "both", "--device", "gpu", "--workers", 1)
    assert "100% on the stand-in" in err
    assert_same_bytes(tmp_path / "both", tmp_path / "cpu")


def test_a_few_sets_stay_on_the_cpu(capsys):
    sweep.run("lorenz", {"rho": [1, 2]}, analyses=["endpoint"], device="gpu", **RK4)
    assert "100% on the CPU. So few sets" in capsys.readouterr().err


def test_one_wrong_bit_stops_the_run_and_nothing_is_stored(tmp_path, monkeypatch):
    def download(gpu, address, array, download=StandIn.download):
        download(gpu, address, array)
        array[...] = np.nextafter(array, np.inf) if array.dtype == float else array

    monkeypatch.setattr(StandIn, "download", download)
    with pytest.raises(
        RuntimeError, match=r"The GPU \(the stand-in for a GPU\) and the CPU differ in 'endpoint'"
    ):
        run("lorenz", VALUES, "endpoint", device="gpu", store=tmp_path / "store", **RK4)
    assert records(tmp_path / "store") == []


def test_a_gpu_that_runs_out_of_memory_says_so(monkeypatch):
    monkeypatch.setattr(devices.own_gpu(), "_memory", 10_000)
    with pytest.raises(RuntimeError, match="out of memory"):
        run("lorenz", VALUES, "endpoint", device="gpu", **RK4)


@pytest.mark.parametrize("dt", [0.01, None])
def test_ctrl_c_ends_a_kernel_that_would_run_for_days(dt, monkeypatch):
    began, ended = threading.Event(), threading.Event()

    def launch(gpu, kernel, threads, words, meanwhile, launch=StandIn.launch):
        if meanwhile and not began.is_set():
            began.set()
            os.kill(os.getpid(), signal.SIGINT)
        launch(gpu, kernel, threads, words, meanwhile)
        if meanwhile:
            ended.set()

    monkeypatch.setattr(StandIn, "launch", launch)
    with pytest.raises(KeyboardInterrupt):
        values = {"rho": np.linspace(28, 40, 300)}
        run("lorenz", values, "endpoint", device="gpu", t_max=1e7, dt=dt, chunk_size=300)
    assert ended.wait(60)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("lorenz", {"device": "cuda:1"}, "Give 'cpu' or 'gpu'"),
        ("lorenz", {"analysis": "equilibria"}, "A GPU runs none of these analyses: equilibria"),
        (flow({"x": "besselj(0, x)"}, [1]), {}, "cannot give the CPU's bits for besselj"),
        ("lorenz", {"outputs": {"g": "lgamma(z)"}}, "bits for lgamma"),
        (flow({f"x{i}": f"-x{i}" for i in range(33)}, [1] * 33), {}, "up to 32 states, and this has 33"),
    ],
)
def test_what_a_gpu_cannot_run_is_refused_and_the_store_is_kept(tmp_path, model, options, message):
    run("logistic", {"r": [2]}, store=tmp_path / "store")
    with pytest.raises(sweep.InputError, match=message):
        run(model, **{"device": "gpu"} | options, store=tmp_path / "store", overwrite=True)
    assert sweep.open(tmp_path / "store").r.values.tolist() == [2]


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setenv("SWEEP_GPU", "")
    monkeypatch.delitem(sys.modules, "sweep_kernels.gpu.cuda", raising=False)
    monkeypatch.setitem(sys.modules, "cuda.bindings", None)
    devices._opened.cache_clear()
    with pytest.raises(sweep.InputError, match=r"pip install '\.\[gpu\]'"):
        run("lorenz", device="gpu")
