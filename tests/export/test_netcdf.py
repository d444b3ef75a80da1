"""Exports as other programs see them, and on file systems that give trouble."""

import csv
import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys

import dask.array
import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.cli import main
from sweep.datasets.description import values_of
from sweep.export import export

KINDS = ["uint8", "uint16", "uint32", "uint64", "int8", "int64"]
ODD_NAMES = ["% cover", "(cover)", "e\u0301tage"]
# Stands in for a file system with no locks, or one that has room for so many bytes of an export.
TROUBLE = r"""
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>
static long written;
static int fail(void) { errno = atoi(getenv("ERRNO")); return -1; }
int flock(int file, int how) { return getenv("ROOM") ? syscall(SYS_flock, file, how) : fail(); }
ssize_t write(int file, const void *data, size_t size) {
    char link[64], name[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if (getenv("ROOM") && readlink(link, name, sizeof name - 1) > 0 && strstr(name, ".partial")
        && (written += size) > atol(getenv("ROOM"))) return fail();
    return syscall(SYS_write, file, data, size);
}
"""


def needs(program):
    return pytest.mark.skipif(sys.platform != "linux" or not shutil.which(program), reason=f"needs {program}")


def label(values):
    return xr.DataArray(values, dims="set", attrs={"label": True})


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("netcdf") / "s.zarr"
    values = {"r": [2.0, 3.2], "x": xr.DataArray([0.1, 0.2], dims="set")}
    values |= {kind: label(np.array([1, np.iinfo(kind).max], kind)) for kind in KINDS}
    values |= {name: label([f"{name} 1", f"{name} 2"]) for name in [*ODD_NAMES, "var_cover", "mass (g)"]}
    sweep.run("logistic", values, store=path, chunk_size=2, progress=False)
    return path


@pytest.fixture(scope="module")
def exported(store):
    export(sweep.open(store), store.with_name("out.nc"))
    return store.with_name("out.nc")


@pytest.fixture(scope="module")
def trouble(tmp_path_factory):
    library = tmp_path_factory.mktemp("trouble") / "trouble.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library], input=TROUBLE.encode(), check=True)
    return os.environ | {"LD_PRELOAD": str(library)}


def python(code, *arguments, environment=None):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


def test_csv_keeps_a_label_at_the_largest_value_of_its_type(store, tmp_path):
    export(sweep.open(store), tmp_path / "out.csv", skip_empty=True)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8").splitlines()))
    assert {kind: rows[1][kind] for kind in KINDS} == {kind: str(np.iinfo(kind).max) for kind in KINDS}


def test_conventions(exported):
    with xr.open_dataset(exported, decode_cf=False) as raw:
        assert raw.attrs["Conventions"] == "CF-1.11"
        assert "_FillValue" not in raw.r.attrs | raw.x.attrs
        assert np.isnan(raw.lyapunov.attrs["_FillValue"])


def test_what_is_not_computed_is_declared(tmp_path):
    spec = 'model = "logistic"\n[values]\nu = { start = 1.5, stop = 2.5, num = 20000 }\nr = "u"'
    (tmp_path / "spec.toml").write_text(spec)
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(tmp_path / "spec.toml"), "-o", str(tmp_path / "s"), "--part", "1/2"])
    with pytest.warns(UserWarning, match="unfinished"):
        export(sweep.open(tmp_path / "s"), tmp_path / "out.nc")
    with xr.open_dataset(tmp_path / "out.nc") as ds:
        assert (ds.regime.dtype, ds.period.dtype) == (np.uint8, np.uint16)
        meanings = dict(zip(ds.regime.flag_values, ds.regime.flag_meanings.split(), strict=True))
        assert {own: meanings[own] for own in np.unique(ds.regime)} == {1: "fixed_point", 255: "not_computed"}
        assert np.unique(ds.period).tolist() == [1, 65535]
        assert ds.period.valid_range.tolist() == [0, 65534]
        assert ds.r.isnull().any() and np.isnan(ds.r.encoding["_FillValue"])
    with pytest.warns(UserWarning, match=r"out\.nc was saved from an unfinished store") as caught:
        assert sweep.open(tmp_path / "out.nc").attrs["complete"] == 0
    assert [own.filename for own in caught] == [__file__]


def test_only_names_that_netcdf_refuses_change(exported):
    with xr.open_dataset(exported) as ds:
        assert ds["var_cover_"].long_name == "% cover"
        assert {"var_cover", "mass_(g)"} <= set(ds.coords)
        assert [values_of(ds)[name].values[0] for name in ODD_NAMES] == [f"{name} 1" for name in ODD_NAMES]


@pytest.mark.filterwarnings("error:.*unfinished")
def test_sweep_opens_an_export_as_it_opens_the_store(store, exported):
    ds, back = sweep.open(store), sweep.open(exported)
    xr.testing.assert_equal(back, ds)
    assert json.loads(back.renamed) == json.loads(ds.renamed)
    assert back.regime.flag_meanings == ds.regime.flag_meanings
    assert back.period.attrs == ds.period.attrs


@needs("ncdump")
def test_netcdf_c_copies_the_file_and_sees_every_label(exported, tmp_path):
    subprocess.run(["nccopy", exported, tmp_path / "copy.nc"], check=True)
    text = subprocess.run(["ncdump", tmp_path / "copy.nc"], check=True, capture_output=True, text=True).stdout
    assert 'var_cover_ = "% cover 1", "% cover 2" ;' in text
    for kind in KINDS:
        assert re.search(rf" \\?{kind} = 1, {np.iinfo(kind).max} ;", text)


@needs("cc")
def test_a_file_system_with_no_locks(store, tmp_path, trouble):
    code = """import os, sys, pathlib, h5py, sweep, sweep.export
for number in ("37", "524"):
    os.environ["ERRNO"], path = number, pathlib.Path(sys.argv[2], number + ".nc")
    sweep.export.export(sweep.open(sys.argv[1]), path)
    try:
        h5py.File(path)
    except OSError as error:
        print(error.errno, sweep.open(path).period.values.ravel())
"""
    environment = {key: value for key, value in trouble.items() if key != "HDF5_USE_FILE_LOCKING"}
    done = python(code, store, tmp_path, environment=environment)
    assert (done.stdout, done.stderr) == ("37 [1 1 2 2]\n524 [1 1 2 2]\n", "")


@needs("cc")
def test_no_room_gives_one_message_and_keeps_the_old_file(store, exported, tmp_path, trouble):
    code = """import errno, os, resource, sys
from sweep.cli import main
def export():
    try:
        main(["export", sys.argv[1], "-o", sys.argv[2]])
    except SystemExit as stop:
        print(stop.code)
size = int(sys.argv[3])
for number in (errno.EDQUOT, errno.ENOSPC):
    os.environ.update(ERRNO=str(number), ROOM=str(size // 2))
    export()
del os.environ["ROOM"]
for room in (size - 1, size // 3):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    export()
"""
    (output := tmp_path / "out.nc").write_text("old")
    done = python(code, store, output, str(exported.stat().st_size), environment=trouble)
    assert (done.returncode, done.stdout.split()) == (0, ["1"] * 4)
    causes = [errno.EDQUOT, errno.ENOSPC, errno.EFBIG, errno.EFBIG]
    for line, number in zip(done.stderr.splitlines(), causes, strict=True):
        assert line.startswith(f"Error: {output} cannot be written ({os.strerror(number)}). ")
    assert os.listdir(tmp_path) == ["out.nc"] and output.read_text() == "old"


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_stops_an_export_early(store, tmp_path):
    seen = []

    def interrupting(block):
        seen.append(block)
        if len(seen) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return block

    blocks = dask.array.zeros(1000, chunks=1).map_blocks(interrupting, meta=np.empty(0))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            export(sweep.open(store).assign(long=("k", blocks)), tmp_path / "out.nc")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert 3 <= len(seen) < 1000
    assert os.listdir(tmp_path) == []


def test_a_label_that_netcdf_cannot_hold(store, tmp_path):
    ds = sweep.open(store).assign_coords(site=("set", np.array(["a\0b", "c"], object)))
    with pytest.raises(sweep.InputError, match=r"'site' has a label with a NUL.*\.csv"):
        export(ds, tmp_path / "out.nc")
    assert os.listdir(tmp_path) == []


def test_only_netcdf_needs_h5py(store, tmp_path):
    code = """import sys
sys.modules["h5py"] = sys.modules["h5netcdf"] = None
from sweep.cli import main
for name in ("out.csv", "out.nc"):
    try:
        main(["export", sys.argv[1], "-o", f"{sys.argv[2]}/{name}"])
    except SystemExit as stop:
        print(stop.code)
"""
    done = python(code, store, tmp_path)
    assert (done.stdout.split(), os.listdir(tmp_path)) == (["0", "2"], ["out.csv"])
    assert ".[netcdf]" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(
    ("command", "output", "stop", "left"),
    [("export", "out.nc", "SIGKILL", 1), ("atlas", "out.png", "SIGTERM", 0)],
)
def test_no_partial_file_outlasts_a_rerun(store, tmp_path, stop, left, command, output):
    code = f"""import os, signal, sys
from sweep.cli import main
os.fsync = lambda _: os.kill(os.getpid(), signal.{stop})
main(sys.argv[1:])
"""
    arguments = [command, str(store), "-o", str(tmp_path / output)]
    assert python(code, *arguments).returncode in (-9, 143)
    assert len(os.listdir(tmp_path)) == left
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    assert os.listdir(tmp_path) == [output]
