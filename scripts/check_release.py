"""Run one program on the last release and on this version, which must take over the release's stores.

    python scripts/check_release.py

It needs the repository's history.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import sweep

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from suite.release import release_folder

ODE = "par a=1,b=3\nx'=a-(b+1)*x+x^2*y\ny'=b*x-x^2*y\naux total=x+y\ninit x=1.1,y=2\ndone\n"
PROGRAM = """
import sys, numpy as np, sweep
folder, nudge = sys.argv[1], float(sys.argv[2])
options = {"chunk_size": 8, "progress": False}
values = {"r": np.geomspace(2.5, 3.5, 24) * nudge, **sweep.sample({"x": (0.1, 0.9)}, 2)}
ds = sweep.run("logistic", values, analyses=["fate", "equilibria"], store=f"{folder}/map.zarr", **options)
assert abs(sweep.bifurcations(ds.isel(set=0)).r - 3).min() < 1e-6
values = {"b": np.linspace(1, 3, 20) * nudge, "a": "b / 3"}
model = sweep.load_model(f"{folder}/../model.ode")
sweep.run(model, values, analyses=["endpoint"], t_max=5, store=f"{folder}/flow.zarr", **options)
"""
STORES = ("map.zarr", "flow.zarr")


def run_program(folder: Path, package: Path, nudge: float = 1.0) -> None:
    """Python finds the package in its working directory first."""
    folder.mkdir(exist_ok=True)
    subprocess.run([sys.executable, "-c", PROGRAM, folder, repr(nudge)], cwd=package, check=True)


def assert_holds(ds: xr.Dataset, released: xr.Dataset) -> None:
    for name, old in released.variables.items():
        assert (ds[name].dims, ds[name].shape, ds[name].dtype) == (old.dims, old.shape, old.dtype), name
    for name in {"regime", "period", "stability", "endpoint", "mean"} & set(released.data_vars):
        np.testing.assert_allclose(ds[name], released[name], rtol=1e-6, err_msg=str(name))


def main() -> None:
    here = Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as name, release_folder() as release:
        if release is None:
            sys.exit("The repository's history is not at hand. Run this in a full clone.")
        old, new = Path(name, "old"), Path(name, "new")
        Path(name, "model.ode").write_text(ODE)
        run_program(old, release)
        released = [sweep.open(old / store).load() for store in STORES]
        assert {ds.sweep_version for ds in released} == {"0.2.0"}
        run_program(new, here)
        for store in STORES:
            (old / store / "sweep-progress/1").unlink()
        # As on another kind of processor.
        run_program(old, here, nudge=1 + 2**-52)
        for store, ds in zip(STORES, released, strict=True):
            resumed = sweep.open(old / store)
            assert resumed.complete
            assert_holds(resumed, ds)
            assert_holds(sweep.open(new / store), ds)
    print("The release's program runs, its stores open, and its unfinished ones resume.")


if __name__ == "__main__":
    main()
