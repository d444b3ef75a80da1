"""The same bits, however the work is cut up."""

import numpy as np
import pytest
import xarray as xr

import sweep
from stores import assert_same_bytes
from sweep.plan import make_plan
from sweep.runner.execute import Resources, StoreRun
from sweep.space.chunking import Part
from sweep.store.files import files_at

CASES = {
    "map": (
        "discrete_commensal",
        {"alpha2": np.linspace(1, 4.2, 19), "alpha3": np.linspace(1, 4.2, 17), "alpha1": 0.5},
        {"t_max": 500},
    ),
    "rk4": (
        "mutualism",
        {"a13": np.linspace(0, 4, 19), "a31": "a13 / N2", "N2": np.linspace(1, 2, 9)},
        {"t_max": 5, "dt": 0.05},
    ),
    "controlled": ("mutualism", sweep.sample({"a13": (0, 2), "a31": (0, 2)}, 150), {"t_max": 30}),
}


@pytest.mark.parametrize("case", CASES)
def test_chunks_threads_and_stores_change_no_bit(case, tmp_path):
    model, values, solver = CASES[case]
    options = {"analyses": ["endpoint", "fate", "equilibria", "eigenvalues"], **solver}
    expected = sweep.run(model, values, threads=1, chunk_size=10**6, **options)
    assert len(np.unique(expected.regime)) > 1
    for chunk_size, threads, store in [(1, 1, None), (7, 4, None), (65, 2, tmp_path)]:
        ds = sweep.run(model, values, threads=threads, chunk_size=chunk_size, store=store, **options)
        for name, variable in expected.data_vars.items():
            assert ds[name].values.tobytes() == variable.values.tobytes(), name


@pytest.mark.filterwarnings("error")
def test_plain_xarray_reads_a_store_without_a_warning(tmp_path):
    model, values, solver = CASES["map"]
    options = {"analyses": ["fate", "equilibria", "eigenvalues"], **solver}
    sweep.run(model, values, store=tmp_path, chunk_size=100, **options)
    ds = xr.open_zarr(tmp_path).load()
    xr.testing.assert_equal(ds, sweep.run(model, values, **options))
    assert ds.regime.dtype == np.uint8 and ds.regime.flag_meanings.split()[sweep.Regime.CHAOTIC] == "chaotic"
    assert all("long_name" in variable.attrs for variable in ds.variables.values())


def test_every_chunk_run_twice(tmp_path):
    name, values, solver = CASES["rk4"]
    plan = make_plan(sweep.load_model(name), values, ["endpoint"], solver, 20)
    # Both claim the store while it is empty, so neither knows of the other's work.
    runs = [StoreRun(plan, files_at(tmp_path / name), Part(), False) for name in ("once", "twice", "twice")]
    for work in runs:
        work.run(Resources(), progress=False)
        assert work.meter.done == plan.chunking.sets and work.finish().complete
    assert_same_bytes(tmp_path / "twice", tmp_path / "once")
