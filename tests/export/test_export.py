import csv
import os

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.cli import main
from sweep.datasets.description import model_of
from sweep.export import export, spreadsheet

LABELS = ["=1+1", " @SUM(A1)", "a;-2", 'Zürich, "old"\ntown']


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code


def exported(store, name):
    assert command("export", store, "-o", store.with_name(name)) == 0
    return store.with_name(name)


def table(store):
    return pd.read_csv(exported(store, "out.csv"), converters={"final[x]": float})


@pytest.fixture
def store(tmp_path):
    values = {
        "r": np.array([0.5, 2.0, 3.2]),
        "x": xr.DataArray([0.1, 0.2, 0.3, 0.4], dims="set"),
        "=site": xr.DataArray(LABELS, dims="set"),
    }
    analyses = ["fate", "equilibria", "eigenvalues", "cycles", "orbit", "spectrum"]
    sweep.run("logistic", values, analyses=analyses, store=tmp_path / "s.zarr", chunk_size=4, progress=False)
    return tmp_path / "s.zarr"


def test_csv_has_a_row_for_each_set(store):
    rows, ds = table(store), sweep.open(store)
    assert list(rows.r) == [0.5] * 4 + [2.0] * 4 + [3.2] * 4
    assert list(rows["set"]) == [0, 1, 2, 3] * 3
    assert list(rows.x) == [0.1, 0.2, 0.3, 0.4] * 3
    assert list(rows.regime) == ["fixed_point"] * 8 + ["periodic"] * 4
    assert list(rows.period) == [1] * 8 + [2] * 4
    np.testing.assert_array_equal(rows["final[x]"], ds.final.values.ravel())
    np.testing.assert_allclose(rows["equilibrium_state[x][x]"], 1 - 1 / rows.r)
    np.testing.assert_allclose(rows.filter(like="eigenvalues_real[x]").iloc[:, 0], 2 - rows.r, atol=1e-12)
    assert list(rows["stability[x]"][4::4]) == ["stable_node", "unstable_node"]


def test_labels_cannot_run_as_formulas(store):
    assert list(table(store)["'=site"][:4]) == ["'=1+1", "' @SUM(A1)", "a;'-2", LABELS[3]]


@pytest.mark.parametrize("cells", [1, 500, 10**4])
def test_blocks_of_any_size_give_the_same_file(store, monkeypatch, cells):
    whole = exported(store, "whole.csv").read_bytes()
    monkeypatch.setattr(spreadsheet, "_CELLS_READ", cells)
    monkeypatch.setattr(spreadsheet, "_CELLS_FORMATTED", cells // 2)
    assert exported(store, "blocks.csv").read_bytes() == whole


def test_netcdf_keeps_everything(store):
    ds = sweep.open(store).rename({"=site": "var_site"})  # netCDF-C takes no name that starts with a sign.
    with xr.open_dataset(exported(store, "out.nc")) as back:
        for name, variable in ds.variables.items():
            if variable.dtype.kind == "c":
                np.testing.assert_array_equal(back[f"{name}_real"], variable.real)
                np.testing.assert_array_equal(back[f"{name}_imag"], variable.imag)
            else:
                np.testing.assert_array_equal(back[name].values, variable.values, err_msg=name)
        assert set(back.coords) == set(ds.coords)
        assert back.regime.dtype == back.regime.flag_values.dtype == np.uint8
        assert model_of(back) == sweep.load_model("logistic")


@pytest.mark.parametrize("values", [{}, {"r": [2, 3]}])
def test_a_trajectory_takes_a_row_for_each_time(tmp_path, values):
    sweep.simulate("logistic", {"r": 2, "x": 0.25} | values, t_max=2, store=tmp_path / "s", progress=False)
    rows = table(tmp_path / "s")
    assert list(rows.time) == [0, 1, 2] * (1 + len(values))
    assert list(rows["trajectory[x]"][:3]) == [0.25, 0.375, 0.46875]


@pytest.mark.parametrize("rates", [2.0, [2.0, 3.2]])
def test_other_results_stand_once_beside_a_trajectory(tmp_path, monkeypatch, rates):
    monkeypatch.setattr(spreadsheet, "_CELLS_READ", 50)
    options = {"t_max": 500, "points": 11, "store": tmp_path / "s", "progress": False}
    sweep.run("logistic", {"r": rates, "x": 0.25}, analyses=["fate", "trajectory"], **options)
    with exported(tmp_path / "s", "out.csv").open(newline="") as file:
        rows = list(csv.DictReader(file, restval="missing"))
    count = np.size(rates)
    assert [row["period"] for row in rows] == ["1", *[""] * 10, "2", *[""] * 10][: 11 * count]
    assert [float(row["time"]) for row in rows] == list(range(0, 501, 50)) * count
    assert [row["trajectory[x]"] for row in rows[:2]] == ["0.25", "0.5"]
    assert {row["trajectory_status"] for row in rows} == {"reached"}
    assert {row["trajectory_limit"] for row in rows} == {"none"}
    assert {row["mean[x]"] for row in rows[1:11]} == {""}
    assert not any(None in row or "missing" in row.values() for row in rows)


def test_a_swept_dimension_may_be_called_time(tmp_path):
    values = {"time": [2, 3], "r": "time", "x": 0.5}
    sweep.run("logistic", values, analyses=["endpoint"], t_max=1, store=tmp_path / "s", progress=False)
    assert table(tmp_path / "s")[["time", "endpoint[x]"]].values.tolist() == [[2, 0.5], [3, 0.75]]


def test_a_list_with_no_used_slot(tmp_path, capsys):
    restless = sweep.Model("flow", {"x": "a + x^2"}, {"a": 1}, {"x": 0})
    options = {"analyses": ["equilibria", "trajectory"], "t_max": 0.1, "points": 2, "progress": False}
    sweep.run(restless, store=tmp_path / "s", **options)
    words = ["export", tmp_path / "s", "-o", tmp_path / "out.csv", "--skip-empty", "--variables"]
    assert command(*words, "trajectory,stability") == 0
    assert pd.read_csv(tmp_path / "out.csv").to_dict("list") == {
        "time": [0, 0.1],
        "trajectory[x]": pytest.approx([0, np.tan(0.1)]),
    }
    assert command(*words, "stability") == 2
    assert "No column is left" in capsys.readouterr().err


def test_a_selection_of_no_sets_gives_the_header_alone(store):
    export(sweep.open(store).isel(r=slice(0)), store.with_name("out.csv"), ["period"])
    assert store.with_name("out.csv").read_text().splitlines() == ["r,set,'=site,x,period"]


def test_a_single_set(tmp_path):
    sweep.run("logistic", store=tmp_path / "s", progress=False)
    assert list(table(tmp_path / "s").period) == [2]
    with xr.open_dataset(exported(tmp_path / "s", "out.nc")) as back:
        assert back.period == 2


def test_an_unfinished_store_says_so(tmp_path, capsys):
    spec = 'model = "logistic"\n[values]\nr = { start = 1.5, stop = 2.5, num = 20000 }'
    (tmp_path / "spec.toml").write_text(spec)
    assert command("run", tmp_path / "spec.toml", "-o", tmp_path / "s", "--part", "1/2") == 0
    capsys.readouterr()
    with exported(tmp_path / "s", "out.csv").open() as file:
        kinds = {(row["regime"], row["period"], bool(row["lyapunov"])) for row in csv.DictReader(file)}
    assert kinds == {("fixed_point", "1", True), ("not_computed", "", False)}
    assert "unfinished" in capsys.readouterr().err
    with xr.open_dataset(exported(tmp_path / "s", "out.nc")) as back:
        assert back.attrs["complete"] == 0


@pytest.mark.parametrize("name", ["out.csv", "out.nc"])
def test_a_failure_keeps_the_old_file(store, capsys, name):
    old = exported(store, name).read_bytes()
    chunk = store / "lyapunov/c.2.0"
    chunk.write_bytes(bytes(chunk.stat().st_size - 1) + b"x")
    assert command("export", store, "-o", store.with_name(name)) == 1
    assert "--verify" in capsys.readouterr().err
    assert store.with_name(name).read_bytes() == old
    assert sorted(os.listdir(store.parent)) == [name, "s.zarr"]


@pytest.mark.parametrize(
    ("damaged", "words"),
    [("regime/c.2.0", "atlas -o out.png"), ("r/c.0", "export -o out.csv"), ("r/c.0", "analyze r=2 x=0.5")],
)
def test_every_command_names_damage_and_its_mend(store, capsys, monkeypatch, damaged, words):
    monkeypatch.chdir(store.parent)
    content = (store / damaged).read_bytes()
    (store / damaged).write_bytes(bytes([content[0] ^ 1]) + content[1:])
    name, *rest = words.split()
    assert command(name, store, *rest) == 1
    assert "--verify" in capsys.readouterr().err
    assert os.listdir() == ["s.zarr"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("out.xlsx", ".csv or .nc"), ("folder.csv", "is a folder"), ("file/out.csv", "written")],
)
def test_bad_outputs(store, capsys, name, message):
    store.with_name("folder.csv").mkdir()
    store.with_name("file").touch()
    assert command("export", store, "-o", store.parent / name) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("name", ["out.csv", "out.nc"])
def test_a_private_file_stays_private_when_it_is_replaced(store, name):
    exported(store, name).chmod(0o600)
    assert exported(store, name).stat().st_mode & 0o777 == 0o600
