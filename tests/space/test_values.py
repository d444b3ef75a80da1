"""A map that copies its inputs into its states shows what each set was given."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.datasets.description import model_of, settings_of, swept_dims, values_of

ECHO = sweep.Model(
    kind="map",
    equations={"x": "x", "A": "a", "B": "b", "C": "c", "S": "state"},
    parameters={"a": 1, "b": 2, "c": 3, "state": 4},
    initial={"x": 5, "A": 0, "B": 0, "C": 0, "S": 0},
)


def echo(values, model=ECHO, **options):
    return sweep.run(model, values, analyses=["endpoint"], t_max=1, **options)


def seen(ds, name):
    return ds.endpoint.sel(state=name, drop=True)


def mixed_values():
    return {
        "x": [3.0, 1.0, 2.0],
        "c": "a * x + b",
        **sweep.sample({"a": (0, 1), "b": (2, 3)}, 11, seed=4),
        "site": xr.DataArray(list("abcdefghijk"), dims="set"),
        "state": np.arange(4),
    }


def test_sweeping_nothing_gives_one_set_of_defaults():
    assert echo({}).endpoint.values.tolist() == [5, 1, 2, 3, 4]


def test_sequences_make_a_grid_in_the_order_given():
    ds = echo({"b": [1, 2], "c": 7, "x": range(3), "a": (4.0,)}, chunk_size=2)
    assert ds.endpoint.dims == ("b", "x", "a", "state")
    assert (seen(ds, "B") == ds.b).all() and (seen(ds, "x") == ds.x).all() and (seen(ds, "C") == 7).all()


def test_data_arrays_broadcast_by_name_and_keep_their_coordinates():
    a = xr.DataArray([1.0, 2.0, 3.0], coords={"case": ["low", "mid", "high"]})
    b = xr.DataArray(np.arange(6.0).reshape(2, 3), dims=("year", "case"), coords={"year": [2001, 2002]})
    ds = echo({"a": a, "b": b}, chunk_size=1)
    assert ds.endpoint.dims == ("case", "year", "state")
    assert seen(ds, "A").sel(case="mid").values.tolist() == [2, 2]
    np.testing.assert_array_equal(seen(ds, "B"), b.T)


def test_expressions_use_each_other_and_defaults_and_show_as_coordinates():
    a = np.linspace(1, 2, 5)
    ds = echo({"state": "b / 4", "b": "a / 2.4 + c", "a": a, "x": [0, 1]}, chunk_size=1)
    assert ds.b.dims == ("a",)
    np.testing.assert_array_equal(ds.b, a / 2.4 + 3)
    assert (seen(ds, "B") == ds.b).all() and (seen(ds, "S") == ds.b / 4).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("chunk_size", [1, 5, 1000])
def test_a_store_holds_the_same_dataset_as_memory(tmp_path, chunk_size):
    expected = echo(mixed_values())
    assert expected.endpoint.dims == ("x", "set", "state_in", "state")
    np.testing.assert_array_equal(expected.a, np.asarray(mixed_values()["a"]))
    assert (seen(expected, "C") == expected.c).all() and (seen(expected, "A") == expected.a).all()
    xr.testing.assert_identical(echo(mixed_values(), store=tmp_path / "s", chunk_size=chunk_size), expected)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "s"), expected)


def test_a_store_alone_runs_its_sweep_again(tmp_path):
    ds = echo(mixed_values(), store=tmp_path / "s")
    assert model_of(ds) == ECHO and settings_of(ds).t_max == 1
    assert swept_dims(ds.isel(set=0)) == ("x", "state_in")
    xr.testing.assert_identical(echo(values_of(ds), model_of(ds)), ds)


@pytest.mark.parametrize(
    "selection", [{"set": 3}, {"set": slice(None, None, -1), "x": 1}, {"state_in": [2, 0]}]
)
def test_a_selection_runs_again_too(selection):
    part = echo(mixed_values()).isel(selection)
    again = echo(values_of(part)).endpoint
    np.testing.assert_array_equal(again.transpose(*part.endpoint.dims), part.endpoint)


def test_expressions_follow_a_replaced_coordinate():
    ds = echo({"a": [1, 2], "b": "2 * a"})
    assert seen(echo(values_of(ds) | {"a": [5, 6, 7]}), "B").values.tolist() == [10, 12, 14]


@pytest.mark.filterwarnings("ignore:.*only labels the sets")
def test_a_tables_headers_cannot_harm_the_store(tmp_path):
    table = tmp_path / "sets.csv"
    table.write_text("a,K,../up,field site,endpoint,zarr.json\n1,4,7,p,q,r\n2,8,9,s,t,u\n")
    values = sweep.read_table(table) | {"b": "a / K", "c": [0, 1]}
    ds = echo(values, store=tmp_path / "s")
    assert {"K", "_._up", "field_site", "endpoint_in", "zarr.json_in"} < set(ds.coords)
    assert (seen(ds, "B") == 0.25).all()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s", "sets.csv"]
    xr.testing.assert_identical(echo(values_of(ds)), ds)


@pytest.mark.parametrize(("c", "expected"), [(1, 8), ([1, 2], [8, 16])])
def test_one_row_of_a_table_keeps_the_columns_that_expressions_use(tmp_path, c, expected):
    table = tmp_path / "sets.csv"
    table.write_text("K,site\n4,p\n8,q\n")
    row = echo(sweep.read_table(table) | {"b": "c * K", "c": c}).isel(set=1)
    again = echo(values_of(row), store=tmp_path / "s")
    assert seen(again, "B").values.tolist() == expected
    xr.testing.assert_equal(again, row)


def test_the_rows_of_a_data_frame():
    frame = xr.Dataset({"a": ("row", [1, 2]), "b": ("row", [3, 4])}).to_dataframe()
    with pytest.raises(sweep.InputError, match="to_xarray"):
        echo(frame)
    assert seen(echo(frame.to_xarray()), "B").values.tolist() == [3, 4]


def test_a_parameter_given_as_a_keyword():
    with pytest.raises(sweep.InputError, match="Give it in values"):
        echo({}, a=3)


def test_separate_samples_are_flagged_as_correlated():
    with pytest.warns(UserWarning, match="correlated"):
        echo(sweep.sample({"a": (0, 1)}, 4) | sweep.sample({"b": (0, 1)}, 4))


LONG = np.linspace(0, 1, 5000)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"rr": 1}, "Unknown name 'rr'.*Did you mean 'r'"),
        ({"K": None}, "value of K is None"),
        ({"r": np.nan}, "r is nan"),
        ({"r": [1, np.inf]}, r"r is inf \(entry 2 of 2\)"),
        ({"r": []}, "empty"),
        ({"r": True}, "Give a number"),
        ({"r": 1j}, "Give a number"),
        ({"r": ["1", "2"]}, "Give a number"),
        ({"r": [[1], [1, 2]]}, "Give a number"),
        ({"r": {1, 2}}, "Give a number"),
        ({"r": np.ones((2, 2))}, "2 dimensions"),
        ({"r": np.ma.masked_equal([1, 2], 2)}, "masked"),
        ({"N": [1, -1]}, "initial population N is negative"),
        (sweep.sample({"N": (-1, 1)}, 4), "initial population N is negative"),
        ({"r": [2, 0.5], "N": "r - 1"}, "is -0.5 at r = 0.5"),
        ({"r": [1, 0], "K": "1 / r"}, "is inf at r = 0"),
        ({"r": LONG, "N": LONG, "K": "1 / (2 - r - N)"}, "is inf at"),
        ({"r": "K", "K": "r"}, "circular"),
        ({"r": "2 * KK"}, "unknown name 'KK'"),
        ({"r": "N * t"}, "unknown name 't'"),
        ({"room": 1}, "definition"),
        ({3: 1}, "strings"),
        ({"r": xr.DataArray([1, 2], dims="i"), "K": xr.DataArray([1, 2, 3], dims="i")}, "same length"),
        ({"r": xr.DataArray([1, 2], {"i": [0, 1]}), "K": xr.DataArray([1, 2], {"i": [1, 0]})}, "Align"),
        ({"r": xr.DataArray([1, 2], {"N": [5, 6]})}, "model would not use"),
    ],
)
def test_bad_values_are_refused_before_anything_is_written(tmp_path, values, words):
    model = sweep.Model("map", {"N": "r*N*room"}, {"r": 1, "K": None}, {"N": 1}, True, {"room": "1 - N/K"})
    with pytest.raises(sweep.InputError, match=words):
        echo({"K": 1} | values, model, store=tmp_path / "s")
    assert not list(tmp_path.iterdir())


def test_missing_values_are_all_named():
    with pytest.raises(sweep.InputError, match="No value for x, r"):
        echo({}, sweep.Model("map", {"x": "r * x"}, {"r": None}))


def test_a_rare_bad_value_in_a_vast_expression_fails_only_its_own_set(monkeypatch):
    monkeypatch.setattr("sweep.space.values.regions_to_check", lambda space, dims: [])
    ds = echo({"a": [1, 0, 2], "b": "0 / a"})
    assert ds.endpoint_status.values.tolist() == [0, sweep.Regime.FAILED, 0]


def test_a_setting_too_large_for_a_float_is_bad_input():
    with pytest.raises(sweep.InputError, match="finite number above zero"):
        sweep.run("logistic", t_max=10**400)
