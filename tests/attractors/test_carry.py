"""Each set from where the last one ended."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from matplotlib.figure import Figure

import sweep
from models import flow, run
from stores import assert_same_bytes, call
from sweep import InputError, Regime
from sweep.runner import carrying
from sweep.spec import read_spec

FOLDS = flow({"x": "h + a*x - x^3"}, (-1,), {"h": 0, "a": 1})
SPEC = """
carry = "h"
analyses = ["fate", "attractors"]
model = { kind = "flow", equations.x = "h + a*x - x^3", parameters = { h = 0, a = 1 }, initial.x = -1 }
values = { h = { start = -1.5, stop = 1.5, num = 8 }, a = { start = 0.3, stop = 2, num = 130 } }
region.x = [-2, 2]
solver.starts = 4
"""


@pytest.mark.parametrize(("analysis", "name"), [("fate", "final"), ("endpoint", "endpoint")])
@pytest.mark.parametrize("order", [1, -1])
def test_the_jumps_are_at_the_folds(analysis, name, order):
    h = np.linspace(-1, 1, 20)[::order]
    x = run(FOLDS, {"h": h}, analysis, carry="h", t_max=500)[name].sel(state="x")
    assert x.dims == ("h", "direction")
    assert ((x > 0) == (h[:, None] > np.array([1, -1]) * 2 / 27**0.5)).all()


@pytest.mark.parametrize(
    ("equations", "start"),
    [
        ({"x": "r*x - x^3"}, (0.5,)),
        ({"x": "r*x - x^3"}, (0,)),
        (
            {"x": "(r*(x - y) - (x - y)^3 - x - y + 2)/2", "y": "(2 - x - y - r*(x - y) + (x - y)^3)/2"},
            (1, 1),
        ),
    ],
)
def test_an_orbit_leaves_a_state_that_has_turned_unstable(equations, start):
    ds = run(flow(equations, start, {"r": 0}), {"r": [-1, -0.5, 0.25, 1]}, carry="r")
    x = ds.final[..., 0] - (ds.final[..., 1] if len(start) > 1 else 0)
    np.testing.assert_allclose(np.abs(x).T, [[0, 0, 0.5, 1]] * 2, atol=1e-9)


def test_a_lost_species_returns_and_an_absent_one_does_not():
    model = flow({"S": "I - b*S*I", "I": "b*S*I - I"}, (0.9, 0.1), {"b": 1}, nonnegative=True)
    ds = run(model, {"b": [0.5, 0.8, 2, 4], "I": [0.1, 0]}, carry="b").final.sel(state="I", direction="up")
    np.testing.assert_allclose(ds.T, [[0, 0, 0.5, 0.75], [0] * 4], atol=1e-8)


@pytest.mark.parametrize("phase", ["w*t", "u"])
def test_a_forced_oscillator_is_carried_in_phase(phase):
    equations = {"x": "v", "v": f"0.5*cos({phase}) - 0.1*v - x - 0.2*x^3", "u": "w"}
    ds = run(flow(equations, (0, 0, 0), {"w": 1}), {"w": np.linspace(1.2, 1.7, 21)}, carry="w")
    up, down = ds.maximum.sel(state="x", w=slice(1.34, 1.56)).T
    assert (up > 2.3).all()
    assert (down < 0.8).all()


def test_each_set_has_its_own_total():
    model = flow({"S": "I - 2*S*I/N", "I": "2*S*I/N - I"}, (99, 1), {"N": 100}, nonnegative=True)
    ds = run(model, {"N": [100, 200, 400], "S": "N - 1"}, carry="N")
    np.testing.assert_allclose(ds.final / ds.N, 0.5)


def test_a_turn_of_an_angle_is_no_hysteresis():
    model = flow({"a": "F - k*sin(a)"}, (0,), {"F": 0, "k": 1})
    ds = run(model, {"F": np.linspace(0.03, 1.53, 11), "k": [0.6, 0.8, 1, 1.2]}, carry="F")
    plane, line = Figure().subplots(2)
    assert legend(sweep.plot.hysteresis(ds, plane)) == ["the same both ways"]
    for way in sweep.plot.hysteresis(ds.sel(k=1), line).lines:
        np.testing.assert_allclose(way.get_ydata(), np.sqrt(np.maximum(ds.F**2 - 1, 0)))


def test_after_a_mishap_the_next_set_starts_afresh():
    ds = run(flow({"x": "x^2 - a"}, (0,), {"a": 1}), {"a": [-1, 1, 4]}, carry="a").sel(direction="up")
    assert ds.regime.values.tolist() == [Regime.DIVERGED, Regime.FIXED_POINT, Regime.FIXED_POINT]


def test_parts_chunks_and_a_cluster_give_the_same_and_the_atlas_shows_it(tmp_path, capsys):
    (file := tmp_path / "folds.toml").write_text(SPEC)
    spec, first, second = read_spec(file), tmp_path / "a.zarr", tmp_path / "b.zarr"
    arguments = {"analyses": spec.analyses, "progress": False, **spec.solver}
    assert "unfinished" in call(capsys, "run", file, "-o", first, "--part", "2/2")[0]
    call(capsys, "atlas", first, "-o", tmp_path / "unfinished.png")
    assert "attractor_count" in call(capsys, "run", file, "-o", first)[0]
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        ds = sweep.run(spec.model, spec.values, store=second, client=client, **arguments)
    assert_same_bytes(first, second)
    alone = sweep.run(spec.model, spec.values | {"a": spec.values["a"][-1:]}, **arguments)
    xr.testing.assert_equal(alone, ds.isel(a=[-1]))
    call(capsys, "atlas", first, "-o", tmp_path / "atlas", "--select", "a=2")
    made = {path.stem for path in (tmp_path / "atlas").glob("*.png")}
    assert {"hysteresis_x", "attractor_shares", "attractors"} <= made
    with pytest.raises(InputError, match=r"region\.x is \[-2\.0, 2\.0\] in the store"):
        sweep.run(spec.model, spec.values, store=first, **arguments | {"region": {"x": (0, 1)}})


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_figures_show_two_states_as_two():
    model = flow({"x": "h + (x - 2) - (x - 2)^3"}, (1,), {"h": 0}, nonnegative=True)
    analyses, values = ["fate", "equilibria", "attractors"], {"h": np.linspace(-1, 1, 14)}
    ds = sweep.run(model, values, analyses=analyses, carry="h", region={"x": (0, 4)}, progress=False)
    up, axes = ds.sel(direction="up"), Figure().subplots(4)
    assert legend(sweep.plot.stable_equilibrium(up, axes[0]))[:2] == ["x", "x (2 stable)"]
    assert legend(sweep.plot.attractors(up, axes[1]))[:2] == ["fixed point", "2 fixed points"]
    lower, upper = (band.get_data() for band in sweep.plot.attractor_shares(up, axes[2]).patches)
    assert (np.diff(lower.values) <= 0).all()
    assert (lower.values[0], lower.values[-1], upper.values.min()) == (1, 0, 1)
    rising, falling = (line.get_ydata() for line in sweep.plot.hysteresis(ds, axes[3]).lines)
    assert ((falling > rising + 1) == (up.stable_count == 2)).all()


@pytest.mark.parametrize(
    ("values", "carry", "words"),
    [
        ({"h": [0, 1]}, "a", "no swept dimension"),
        ({"h": 1}, "h", "Give h a range"),
        ({"x": [0, 1]}, "x", "Name a parameter"),
        ({"h": [0, 1]}, True, "name of one swept parameter"),
        (sweep.sample({"h": (0, 1)}, 4), "set", "in no order"),
    ],
)
def test_a_bad_carry(values, carry, words):
    with pytest.raises(InputError, match=words):
        run(FOLDS, values, carry=carry)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (FOLDS, {"h": np.linspace(-1, 1, 60)}),
        ("logistic", {"r": np.linspace(3.05, 3.65, 60)}),
        ("rosenzweig_macarthur", {"K": np.linspace(16, 24, 25)}),
    ],
)
def test_turns_that_are_tried_together_give_the_bits_of_one_at_a_time(monkeypatch, model, values):
    [name], stood = values, []
    monkeypatch.setattr(carrying._Pace, "turns", lambda *_: 1)
    singly = run(model, values, carry=name)
    monkeypatch.setattr(carrying._Pace, "turns", lambda *_: 16)
    monkeypatch.setattr(carrying._Pace, "note", lambda _, tried, done, seconds: stood.append(done))
    xr.testing.assert_equal(run(model, values, carry=name), singly)
    assert max(stood) == 16
