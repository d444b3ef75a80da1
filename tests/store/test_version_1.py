"""The stores in tests/data were written by sweep 0.1.0. Every release must open them: never rewrite them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from stores import info
from sweep.datasets.description import model_of, settings_of, values_of

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "data/version-1.zarr", tmp_path / "store")


def test_it_opens_and_holds_the_logistic_maps_closed_forms(store):
    ds = sweep.open(store)
    assert ds.attrs["format_version"] == 1 and ds.attrs["complete"]
    assert ds.period.dims == ("gain", "set") and ds.site.values.tolist() == ["north", "süd"]
    np.testing.assert_array_equal(ds.r, ds.gain + 2)
    assert ds.period.isel(set=0).values.tolist() == [1, 2, 4]
    assert (ds.regime.sel(gain=0.5) == sweep.Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final.sel(gain=0.5, state="x"), 1 - 1 / 2.5, rtol=1e-9)
    np.testing.assert_allclose(ds["mean"].sel(gain=1.2), (3.2 + 1) / (2 * 3.2), rtol=1e-9)


def test_it_verifies(store, capsys):
    facts = info(capsys, store, "--verify")
    assert facts["complete"] and facts["chunks_total"] == 2
    assert facts["counts"]["regime"] == {"fixed_point": 2, "periodic": 4}


def test_it_says_how_to_run_it_again(store):
    ds = sweep.open(store)
    again = sweep.run(
        model_of(ds), values_of(ds), analyses=json.loads(ds.analyses), t_max=settings_of(ds).t_max
    )
    np.testing.assert_array_equal(again.x, ds.x)
    np.testing.assert_array_equal(again.period, ds.period)


def test_it_resumes_with_the_variables_that_it_began_with(store):
    whole = sweep.open(store).load()
    (store / "sweep-progress/1").unlink()
    with pytest.warns(UserWarning, match="begun by sweep 0.1.0"):
        ds = sweep.run(
            model_of(whole),
            values_of(whole),
            analyses=json.loads(whole.analyses),
            t_max=settings_of(whole).t_max,
            store=store,
        )
    assert ds.attrs["complete"] and list(ds.data_vars) == list(whole.data_vars)
    assert not list(store.rglob("c.*"))
    np.testing.assert_array_equal(ds.period, whole.period)


def test_it_resumes_with_the_classes_that_it_began_with(tmp_path, capsys):
    store = shutil.copytree(Path(__file__).parents[1] / "data/version-1-flow.zarr", tmp_path / "store")
    whole = sweep.open(store).load()
    assert sweep.run(model_of(whole), values_of(whole)).regime[1] == sweep.Regime.HETEROCLINIC
    (store / "sweep-progress/1").unlink()
    with pytest.warns(UserWarning, match="begun by sweep 0.1.0"):
        sweep.run(model_of(whole), values_of(whole), store=store)
    assert info(capsys, store, "--verify")["counts"]["regime"] == {"undecided": 1, "fixed_point": 1}


def test_it_is_laid_out_again_in_its_own_format(store):
    whole = sweep.open(store).load()
    (store / "zarr.json").unlink()
    ds = sweep.run(model_of(whole), values_of(whole), t_max=settings_of(whole).t_max, store=store)
    assert ds.attrs["format_version"] == 1
    xr.testing.assert_equal(ds, whole)


def test_it_resumes_with_values_that_differ_by_rounding_and_can_be_reused(store, tmp_path):
    whole = sweep.open(store).load()
    values, options = values_of(whole), {"t_max": settings_of(whole).t_max}
    with pytest.warns(UserWarning, match="0.1.0"):
        copy = sweep.run(model_of(whole), values, store=tmp_path / "new", reuse=store, **options)
    assert copy.attrs["sets_copied"] == 6 and copy.attrs["format_version"] == 2
    (store / "sweep-progress/1").unlink()
    with pytest.warns(UserWarning, match="begun by sweep 0.1.0"):
        ds = sweep.run(
            model_of(whole), values | {"gain": np.nextafter(values["gain"], 9)}, store=store, **options
        )
    xr.testing.assert_equal(ds.period, whole.period)
