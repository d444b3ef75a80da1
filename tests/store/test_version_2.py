"""The store in tests/data was written by sweep 0.2.0. Every release must open it: never rewrite it."""

import shutil
from enum import IntEnum
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from stores import info
from sweep.analyses.classes import Limit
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


def test_a_limit_that_a_store_does_not_list_is_stored_as_none(tmp_path, monkeypatch):
    model = sweep.Model("flow", {"x": "exp(-30*t) + x*(-90 if t < 40 else r)"}, {"r": 1}, {"x": 1})

    def run():
        options = {"t_max": 80, "store": tmp_path / "store", "chunk_size": 1, "progress": False}
        return sweep.run(model, {"r": [-1, 30]}, analyses=["endpoint"], **options)

    with monkeypatch.context() as patch:
        patch.setattr(
            "sweep.analyses.integration.Limit", IntEnum("Limit", [x.name for x in Limit][:8], start=0)
        )
        run()
    (tmp_path / "store/sweep-progress/1").unlink()
    ds = run()
    assert ds.endpoint_status[1] == sweep.Regime.FAILED and ds.endpoint_limit[1] == Limit.NONE
