"""The stores in tests/data were written by sweep 0.1.0. Every release must open them: never rewrite them."""

import json
import shlex
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from stores import call, contents, info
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


def test_a_finished_one_is_returned_as_it_is_and_can_be_reused(store, tmp_path):
    whole, before = sweep.open(store).load(), contents(store)
    values, t_max = values_of(whole), settings_of(whole).t_max
    with pytest.warns(UserWarning, match="begun by sweep 0.1.0, whose results are kept"):
        ds = sweep.run(
            model_of(whole), values | {"gain": np.nextafter(values["gain"], 9)}, store=store, t_max=t_max
        )
    xr.testing.assert_identical(ds, whole)
    with pytest.warns(UserWarning, match="0.1.0"):
        copy = sweep.run(model_of(whole), values, store=tmp_path / "new", reuse=store, t_max=t_max)
    assert copy.attrs["sets_copied"] == 6 and copy.attrs["format_version"] == 2
    assert contents(store) == before


@pytest.mark.parametrize(("name", "copied"), [("version-1.zarr", 4), ("version-1-flow.zarr", 1)])
def test_an_unfinished_one_is_finished_in_a_copy(tmp_path, capsys, name, copied):
    store = shutil.copytree(Path(__file__).parents[1] / "data" / name, tmp_path / "an old.zarr")
    whole = sweep.open(store).load()
    (store / "sweep-progress/1").unlink()
    before, command = contents(store), ["run", str(store), "-o", str(tmp_path / "an old-new.zarr")]
    with pytest.raises(sweep.InputError, match="format 1") as refusal:
        sweep.run(model_of(whole), values_of(whole), store=store, t_max=settings_of(whole).t_max)
    assert str(refusal.value).endswith(shlex.join(["sweep", *command]))
    assert shlex.join(command) in call(capsys, "info", store)[0]
    with warnings.catch_warnings(action="always"):
        assert "computed by sweep 0.1.0" in call(capsys, *command)[1]
    ds = sweep.open(command[-1])
    assert ds.attrs["format_version"] == 2 and ds.attrs["sets_copied"] == copied
    xr.testing.assert_equal(ds.regime, sweep.run(model_of(whole), values_of(whole)).regime)
    assert "flow" not in name or ds.regime[1] == sweep.Regime.HETEROCLINIC
    assert contents(store) == before


def test_it_is_overwritten_in_todays_format(store):
    assert sweep.run("logistic", store=store, overwrite=True).attrs["format_version"] == 2
    assert not list(store.glob("*/c/*"))
