"""The store in tests/data was written by sweep 0.2.0. Every release must open it: never rewrite it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from stores import info
from sweep.datasets.description import model_of, values_of


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "data/version-2.zarr", tmp_path / "store")


@pytest.mark.filterwarnings("error")
def test_xarray_reads_the_logistic_maps_closed_forms(store, capsys):
    ds = xr.open_zarr(store)
    assert ds.attrs["format_version"] == 2 and info(capsys, store, "--verify")["complete"]
    assert ds.site.values.tolist() == ["north", "süd"]
    assert ds.period.isel(set=0).values.tolist() == [1, 2, 4]
    np.testing.assert_allclose(ds.final.sel(gain=0.5, state="x"), 1 - 1 / 2.5, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*begun by sweep 0.2.0")
def test_it_resumes(store):
    whole = sweep.open(store).load()
    (store / "sweep-progress/1").unlink()
    (store / "period/c.1.0").unlink()
    xr.testing.assert_equal(sweep.run(model_of(whole), values_of(whole), store=store).period, whole.period)


@pytest.mark.parametrize("options", [{}, {"redo": ["fixed_point"], "t_max": 500}])
def test_a_run_that_reuses_a_store_resumes_under_a_later_version(tmp_path, monkeypatch, options):
    def run(name, r, **more):
        return sweep.run("logistic", {"r": r}, store=tmp_path / name, chunk_size=2, progress=False, **more)

    run("first", [2.8, 3.2])
    run("old", [2.8, 3.2, 2.9], reuse=tmp_path / "first", **options)
    whole = run("new", [3.5, 2.5, 2.9, 3.2], reuse=tmp_path / "old", **options).load()
    (tmp_path / "new/sweep-progress/1").unlink()
    for module in ("reuse.planning", "store.manifest", "store.claim"):
        monkeypatch.setattr(f"sweep.{module}.__version__", "99")
    with pytest.warns(UserWarning, match="Those of 99 may differ"):
        xr.testing.assert_identical(run("new", whole.r.values, reuse=tmp_path / "old", **options), whole)
