"""What a cluster does to a store: other processors, quotas, torn files and stale handles."""

import builtins
import dataclasses
import errno
import os
import shutil
import subprocess
import sys
import threading
import time
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem
from scipy import stats

import sweep
from stores import assert_same_bytes, call, records
from sweep.datasets import description
from sweep.plan import make_plan
from sweep.runner.execute import Resources, StoreRun
from sweep.space.chunking import Part
from sweep.store import claim, failures, reading, survey
from sweep.store.files import files_at
from sweep.store.skeleton import file_count

MODEL = sweep.Model("map", {"x": "r*x*(1 - x) + c + d"}, {"r": 3, "c": 0, "d": 1e-3}, {"x": 0.4})


def run(store, rounded=lambda x: x, **changes):
    """With every kind of number as `rounded` gives it."""
    values = {
        "r": np.where(np.arange(12) % 4, rounded(np.geomspace(1, 3.5, 12)), np.geomspace(1, 3.5, 12)),
        "scale": float(rounded(np.exp(-5))),
        **sweep.sample({"x": (0.1, rounded(0.9)), "noise": stats.norm(0, rounded(0.3))}, 4),
        "c": "scale * noise",
    }
    model = dataclasses.replace(MODEL, parameters={**MODEL.parameters, "d": rounded(1e-3)})
    options = {"analyses": ["endpoint"], "t_max": 200, "chunk_size": 8, "progress": False}
    return sweep.run(model, values | changes, store=store, **options)


def elsewhere(x):
    return np.nextafter(x, 9)


@pytest.fixture
def stores(tmp_path):
    """One to harm, and one to compare it with."""
    for name in ("store", "whole"):
        run(tmp_path / name)
    return tmp_path / "store", tmp_path / "whole"


def test_the_stores_own_values_rule(stores):
    for record in records(stores[0])[::2]:
        record.unlink()
    run(stores[0], elsewhere)
    assert_same_bytes(*stores)


def test_a_process_without_numpys_vector_code_resumes_with_the_stores_values(tmp_path):
    """Without AVX-512 `geomspace` has other last digits, and without AVX2 `tanh` has."""
    code = """import sys, numpy as np, sweep
values = {"r": np.geomspace(1, 3.5, 50), "x": np.tanh(np.linspace(0.1, 2, 200))}
ds = sweep.run("logistic", values, analyses=["endpoint"], t_max=200, chunk_size=2000, store=sys.argv[1])
print(sum(int((ds[name].values != own).sum()) for name, own in values.items()))
"""

    def differing(**variables):
        command = [sys.executable, "-c", code, tmp_path / "store"]
        return int(subprocess.check_output(command, env=os.environ | variables, timeout=120))

    assert differing() == 0
    shutil.copytree(tmp_path / "store", tmp_path / "whole")
    for record in records(tmp_path / "store")[::2]:
        record.unlink()
    features = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    if not differing(NPY_DISABLE_CPU_FEATURES=" ".join(features)):
        pytest.skip("NumPy's vector code changes no digit on this processor")
    assert_same_bytes(tmp_path / "store", tmp_path / "whole")


@pytest.mark.parametrize("place", [0, 5])
def test_more_than_rounding_is_another_sweep(stores, place):
    r = np.geomspace(1, 3.5, 12) * (1 + 1e-11 * (np.arange(12) == place))
    with pytest.raises(sweep.InputError, match=r"different sweep: values\.r"):
        run(stores[0], r=r)


def test_a_part_waits_for_the_values_of_the_one_that_began_the_store(stores):
    for record in records(stores[0]):
        record.unlink()
    (record := stores[0] / "sweep-progress/coordinates").rename(aside := stores[0].with_name("aside"))
    threading.Timer(0.5, aside.rename, [record]).start()
    run(stores[0], elsewhere)
    assert_same_bytes(*stores)


def test_values_that_never_come_are_replaced_only_if_nothing_was_computed(stores, monkeypatch):
    monkeypatch.setattr(claim, "_LAYING_OUT_SECONDS", 0)
    (stores[0] / "sweep-progress/coordinates").unlink()
    with pytest.raises(sweep.InputError, match=r"lost its coordinates.*kind of processor"):
        run(stores[0], elsewhere)
    for record in records(stores[0]):
        record.unlink()
    xr.testing.assert_equal(run(stores[0], elsewhere), run(None, elsewhere))


def test_a_waiting_part_joins_one_that_replaced_the_store(stores, monkeypatch):
    for record in [*records(stores[0]), stores[0] / "sweep-progress/coordinates"]:
        record.unlink()

    def meanwhile(seconds):
        monkeypatch.setattr(claim, "_LAYING_OUT_SECONDS", 0)
        run(stores[0], elsewhere)

    monkeypatch.setattr(claim, "time", SimpleNamespace(monotonic=time.monotonic, sleep=meanwhile))
    xr.testing.assert_equal(run(stores[0], elsewhere), run(None, elsewhere))


def test_a_resumed_sweep_is_hashed_once_and_its_lists_are_read_once(stores, monkeypatch):
    for module, name in ((description, "_listed_entry"), (reading, "open_zarr")):
        monkeypatch.setattr(module, name, Mock(wraps=getattr(module, name)))
    run(stores[0], elsewhere)
    assert description._listed_entry.call_count == 1
    # Once for the lists, and once for the result.
    assert reading.open_zarr.call_count == 2


@pytest.mark.parametrize("key", ["endpoint/c.2.0.0", "r/c.0"])
@pytest.mark.parametrize(("read_whole", "torn"), [(2**28, slice(-40, -20)), (0, slice(-20, None))])
def test_a_torn_file_is_mended_by_running_again(stores, monkeypatch, key, read_whole, torn):
    monkeypatch.setattr(survey, "_READ_WHOLE", read_whole)
    content = bytearray((stores[0] / key).read_bytes())
    content[torn] = bytes(20)
    (stores[0] / key).write_bytes(content)
    run(stores[0])
    assert_same_bytes(*stores)


def failing(monkeypatch, module, name, number, times, only=""):
    real, left = getattr(module, name), list(range(times))

    def faulty(path, *args, **options):
        if left and only in str(path):
            left.pop()
            raise OSError(number, os.strerror(number))
        return real(path, *args, **options)

    monkeypatch.setattr(module, name, faulty)
    return left


def claimed(store, monkeypatch):
    """A run of one chunk, which does not pause between tries."""
    monkeypatch.setattr(failures, "_PAUSES", [0] * len(failures._PAUSES))
    return StoreRun(make_plan(MODEL, {}, ["endpoint"], {"t_max": 5}), files_at(store), Part(), False)


@pytest.mark.parametrize(("module", "name"), [(builtins, "open"), (os, "stat"), (os, "listdir")])
def test_a_stale_handle_is_tried_again(stores, monkeypatch, module, name):
    records(stores[0])[0].unlink()
    left = failing(monkeypatch, module, name, errno.ESTALE, 1, "/store/")
    run(stores[0])
    assert not left
    assert_same_bytes(*stores)


@pytest.mark.parametrize(
    ("module", "name", "only", "number", "tries"),
    [
        (os, "fsync", "", errno.ESTALE, 3),
        (os, "fsync", "", errno.EINVAL, 3),
        (os, "fsync", "", errno.ENOENT, 3),
        (os, "fsync", "", errno.EDQUOT, 1),
        (os, "fsync", "", errno.EACCES, 1),
        (builtins, "open", "sweep-progress/zarr.json", errno.EIO, 3),
    ],
)
def test_how_often_a_chunk_is_tried(tmp_path, monkeypatch, module, name, only, number, tries):
    work = claimed(tmp_path, monkeypatch)
    left = failing(monkeypatch, module, name, number, 20, only)
    with pytest.raises(failures.StorageError):
        work.run(Resources(1), progress=False)
    assert 20 - len(left) == tries


@pytest.mark.parametrize("name", ["pipe", "cat_ranges"])
def test_object_storage_is_tried_three_times_too(tmp_path, monkeypatch, name):
    work = claimed(f"memory://{tmp_path}", monkeypatch)
    left = failing(monkeypatch, MemoryFileSystem, name, errno.EIO, 20)
    with pytest.raises(failures.StorageError):
        work.run(Resources(1), progress=False)
    assert 20 - len(left) == 3


def test_a_quota_is_called_a_quota(stores, monkeypatch):
    records(stores[0])[0].unlink()
    failing(monkeypatch, os, "fsync", errno.EDQUOT, 1)
    with pytest.raises(RuntimeError, match="your quota is used up, of bytes or of files"):
        run(stores[0])


@pytest.mark.parametrize("prefix", ["local://", "file://", "simplecache::file://"])
def test_urls_of_a_folder(stores, prefix):
    run(f"{prefix}{stores[0]}2")
    assert_same_bytes(f"{stores[0]}2", stores[1])


def test_a_url_of_several_protocols_is_told_which_work(tmp_path):
    with pytest.raises((sweep.InputError, RuntimeError), match="a URL with one protocol, such as s3://"):
        run(f"zip::file://{tmp_path}/a.zip")


def test_the_forecast_counts_every_file_and_folder(tmp_path, capsys):
    values = "r = { start = 1, stop = 3, num = 300 }\nx = 'u / 2'\n[sample]\nsize = 2048\nu = [0, 1]"
    spec = f"model = 'logistic'\nanalyses = ['endpoint']\n[solver]\nt_max = 900\n[values]\n{values}"
    (tmp_path / "spec.toml").write_text(spec)
    forecast, _ = call(capsys, "run", tmp_path / "spec.toml", "--dry-run")
    call(capsys, "run", tmp_path / "spec.toml", "-o", tmp_path / "store")
    assert len(records(tmp_path / "store")) > 1
    assert f"files   {1 + len(list((tmp_path / 'store').rglob('*'))):,}, with" in forecast


@pytest.mark.parametrize("shape", [(1000, 1000, 1000), (31_623, 31_623), (178, 178, 178, 178)])
def test_a_billion_sets_take_half_of_a_usual_quota_of_files(shape):
    values = {
        name: np.linspace(1, 2, size) for name, size in zip(("a1", "b1", "b2", "a2"), shape, strict=False)
    }
    plan = make_plan(sweep.load_model("hastings_powell"), values, ["fate", "equilibria"], {})
    assert file_count(plan) < 501_000
