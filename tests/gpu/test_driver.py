"""NVIDIA's own bindings, on a stand-in for its driver library."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from stores import finish, start

SPEC = 'model = "logistic"\n[values]\nr = { start = 2, stop = 4, num = 300 }\n'
# The PTX goes to the driver, and the same kernel for this processor is what is then launched.
RUN = """
import numpy as np, sweep
from cuda.bindings import driver
from sweep_kernels.compiler.native import load_object
from sweep_kernels.gpu.cuda import Cuda

def load(gpu, code_for, load=Cuda.load, kept=[]):
    load(gpu, code_for)
    kept.append(load_object("entry", code_for("")))
    return driver.CUfunction(kept[-1][0])

Cuda.load = load
values = {"rho": np.linspace(0, 20, 3000)}
for dt in (0.01, None):
    options = dict(analyses=["endpoint"], t_max=1, dt=dt, threads=2)
    assert sweep.run("lorenz", values, device="gpu", **options).equals(sweep.run("lorenz", values, **options))
"""


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("driver")
    source = Path(__file__).with_name("driver.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-w", source, "-o", folder / "libcuda.so.1"], check=True)
    return os.environ | {"LD_LIBRARY_PATH": str(folder), "SWEEP_GPU": ""}


def test_a_run_goes_through_the_driver_in_pieces_that_fit(machine):
    small = machine | {"LARGEST": "500000"}
    done = subprocess.run([sys.executable, "-c", RUN], env=small, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("100% on Card") == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"GPUS": "0"}, "finds no GPU"),
        ({"DRIVER": "11080"}, "older than CUDA 12"),
        ({"MAJOR": "6"}, "has compute capability 6.0"),
        ({"FREE": "100000000"}, "of memory free"),
    ],
)
def test_a_machine_that_cannot_do_it_gets_one_error_before_any_work(machine, tmp_path, settings, message):
    (spec := tmp_path / "spec.toml").write_text(SPEC)
    process = start("run", spec, "-o", tmp_path / "store", "--device", "gpu", env=machine | settings)
    _, err = finish(process, status=2)
    assert message in err and len(err.splitlines()) == 1
    assert not (tmp_path / "store").exists()


def test_each_worker_takes_its_own_gpu(machine, tmp_path):
    script = """if __name__ == "__main__":
    from sweep.runner.clients import local_client
    from sweep.runner.devices import own_gpu
    with local_client(2) as client:
        print(sorted(client.run(lambda: own_gpu().name).values()))"""
    (path := tmp_path / "workers.py").write_text(script)
    own = machine | {"SWEEP_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, path], env=own, capture_output=True, text=True)
    assert done.stdout == "['Card A', 'Card B']\n", done.stderr
