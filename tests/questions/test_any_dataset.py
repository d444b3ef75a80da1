"""Slices, assigned variables and saved copies, in every command that reads a sweep."""

import csv

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweep
from stores import call, info
from sweep.atlas.choices import as_declared
from sweep.atlas.panels import middle_view, panels_of
from sweep.datasets.grid import in_order

CHANGES = {
    "a range": lambda ds: ds.sel(u=slice(0.5, None)),
    "one state": lambda ds: ds.sel(state="x", u=1),
    "one output": lambda ds: ds.sel(state=["twice"]),
    "one slot": lambda ds: ds.isel(equilibrium=1, u=0),
    "turned round": lambda ds: ds.transpose().isel(u=slice(None, None, -1)),
    "assigned": lambda ds: ds.assign(swing=ds.maximum - ds.minimum, odd=ds.regime == 2, more=ds.regime * 0.5),
    "one set": lambda ds: ds.isel(u=1, x=1),
    "one variable": lambda ds: ds[["regime"]],
    "two variables": lambda ds: ds[["peak", "stability"]],
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("any") / "plane.zarr"
    values = {"u": np.linspace(0, 1, 6), "x": [0.1, 0.2, 0.3], "r": "2.5 + 1.2*u"}
    options = {
        "t_max": 2000,
        "outputs": {"twice": "2*x", "rest": "1 - 1/r"},
        "chunk_size": 6,
        "progress": False,
    }
    analyses = ["fate", "equilibria", "eigenvalues", "extremes"]
    sweep.run("logistic", values, analyses=analyses, store=path, **options)
    return path


def rows(path):
    return list(csv.DictReader(path.open()))


@pytest.mark.filterwarnings("ignore:.*(Consolidated|Zarr V3|invalid netcdf)")
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("engine", ["zarr", "h5netcdf", "scipy"])
def test_a_saved_dataset(store, tmp_path, capsys, change, engine):
    ds, path = CHANGES[change](sweep.open(store)).load(), tmp_path / "part"
    if engine == "zarr":
        ds.to_zarr(path)
    else:
        ds.drop_vars("eigenvalues", errors="ignore").to_netcdf(path, engine=engine)
    sets = ds.sizes.get("u", 1) * ds.sizes.get("x", 1)
    found = info(capsys, path)
    assert found["sets"] == found["sets_done"] == sets
    assert "regime" not in ds or found["counts"]["regime"].get("periodic", 0) == (ds.regime == 2).sum()
    assert "complete" in call(capsys, "info", path)[0]
    call(capsys, "export", path, "-o", table := tmp_path / "part.csv")
    assert len(rows(table)) == sets
    call(capsys, "export", path, "-o", tmp_path / "again.nc")
    if sets == 1:
        return
    ds = as_declared(in_order(sweep.open(path)))
    panels = list(panels_of(ds, middle_view(ds)))
    for panel in panels if engine == "zarr" else panels[:1]:
        panel.draw(Figure().add_subplot())
    assert panels and (change != "assigned" or {"odd", "swing[x]", "rest"} <= {own.name for own in panels})


def test_an_export_opens_again_and_has_an_atlas(store, tmp_path, capsys):
    call(capsys, "export", store, "-o", saved := tmp_path / "all.nc")
    assert sweep.open(saved).eigenvalues.equals(sweep.open(store).eigenvalues)
    call(capsys, "atlas", saved, "-o", tmp_path / "part.png", "--select", "u=0.2:0.6")
    assert (tmp_path / "part.png").stat().st_size > 10_000


@pytest.mark.parametrize("state", ["R", "total", ["total"]])
def test_a_selection_of_states_from_a_search(state):
    outputs, values = {"total": "R + C"}, {"K": [0.5, 3, 20]}
    ds = sweep.run("rosenzweig_macarthur", values, analyses=["equilibria"], outputs=outputs, progress=False)
    ax = sweep.plot.stable_equilibrium(ds.sel(state=state), Figure().add_subplot(), boundaries=False)
    assert "1 stable equilibrium" in [own.get_text() for own in ax.get_legend().get_texts()]


def test_a_file_from_elsewhere_is_refused(tmp_path, capsys):
    xr.Dataset({"a": ("x", [1])}).to_netcdf(path := tmp_path / "other.nc", engine="h5netcdf")
    assert "lacks a sweep's attributes" in call(capsys, "info", path, status=2)[1]
    path.write_bytes(path.read_bytes()[:300])
    assert "cannot be read" in call(capsys, "atlas", path, status=2)[1]


def test_an_export_of_a_range_with_chosen_and_filled_columns(store, tmp_path, capsys):
    table, flags = tmp_path / "out.csv", ["--select", "u=0.2:0.6", "--select", "x=:0.2"]
    call(capsys, "export", store, "-o", table, *flags, "--variables", "period,peak", "--variables", "rest")
    assert list(rows(table)[0]) == ["u", "x", "r", "period", "peak[x]", "peak[twice]", "rest"]
    assert [float(row["u"]) for row in rows(table)] == pytest.approx([0.2, 0.2, 0.4, 0.4, 0.6, 0.6])
    assert (
        "Did you mean 'period'"
        in call(capsys, "export", store, "-o", table, "--variables", "perod", status=2)[1]
    )
    call(capsys, "export", store, "-o", table, "--select", "state=twice", "--variables", "peak")
    assert float(rows(table)[0]["peak"]) == sweep.open(store).peak[0, 0, 1]
    assert "No set has u" in call(capsys, "export", store, "-o", table, "--select", "u=2:3", status=2)[1]
    few = tmp_path / "few.zarr"
    sweep.run("lorenz", {"rho": [0.5, 0.7]}, analyses=["fate", "equilibria"], store=few)
    call(capsys, "export", few, "-o", table)
    whole = rows(table)
    call(capsys, "export", few, "-o", table, "--skip-empty")
    blank = {"", "absent", "none", "not_applicable"}
    filled = [key for key in whole[0] if {row[key] for row in whole} - blank and "feasible" not in key]
    assert [key for key in rows(table)[0] if key != "feasible[0]"] == filled
    assert all(own.items() <= row.items() for own, row in zip(rows(table), whole, strict=True))


def test_the_atlas_of_a_sample_finds_what_matters():
    rng, idle = np.random.default_rng(0), {f"p{i}": 0.0 for i in range(20)}
    model = sweep.Model(
        "map", {"x": f"a*b*x*(1 - x) + {' + '.join(idle)}"}, idle | {"a": 1, "b": 1}, {"x": 0.3}
    )
    values = {name: xr.DataArray(rng.uniform(0, 1e-6, 2000), dims="set") for name in idle}
    gain, site = rng.uniform(2, 3.3, 2000), rng.choice(["north", "south"], 2000)
    split = rng.uniform(0.5, 2, 2000)
    values |= {
        "a": xr.DataArray(split, dims="set"),
        "b": xr.DataArray(gain / split * (1 - 0.1 * (site == "north")), dims="set"),
    }
    values |= {
        "gain": xr.DataArray(gain, dims="set", attrs={"label": True}),
        "site": xr.DataArray(site, dims="set"),
    }
    ds = sweep.run(model, values, progress=False)
    assert [panel.name for panel in panels_of(ds, middle_view(ds))][:2] == ["shares[gain]", "shares[site]"]
    ax = sweep.plot.regimes(ds, Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("gain", "site")
    assert [
        own.get_text()
        for own in sweep.plot.shares(ds, Figure().add_subplot(), parameter="site").get_xticklabels()
    ] == ["north", "south"]
