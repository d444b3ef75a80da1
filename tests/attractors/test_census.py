"""`attractors`, against closed forms and known coexistence."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import sweep
from models import discrete, flow, run
from stores import call
from sweep import InputError, Regime
from sweep.spec import read_spec

EXAMPLE = Path(__file__).parents[2] / "examples" / "budworm.toml"
BUDWORM = read_spec(EXAMPLE).model
TWO_LOGISTICS = discrete({"x": "r*x*(1 - x)", "y": "r*y*(1 - y)"}, (0.2, 0.3), {"r": 3.2})
SQUARE = {"x": (0, 1), "y": (0, 1)}


def census(model, values=None, **settings):
    ds = run(model, values, "attractors", **settings)
    counted = ds.attractor_share.sum("attractor") + ds.diverged_share + ds.undecided_share
    np.testing.assert_allclose(counted.where(ds.attractors_truncated == 0, 1), 1)
    return ds


def in_order(ds, state=0):
    """The attractors of one set, by their means."""
    ds = ds.isel(attractor=slice(int(ds.attractor_count)))
    return ds.isel(attractor=np.argsort(ds.attractor_mean.values[:, state]))


def assert_shares(ds, exact):
    assert (np.abs(ds.attractor_share - exact) <= ds.attractor_share_error).all()
    assert (ds.attractor_share_error < 1.1 / np.sqrt(json.loads(ds.settings)["starts"] or 64)).all()


def test_every_way_of_asking_finds_the_budworms_wedge():
    values = {"r": np.linspace(0.05, 0.8, 19), "K": np.linspace(1, 30, 17)}
    ds = sweep.run(BUDWORM, values, analyses=["equilibria", "attractors"], starts=16, progress=False)
    a, b, c, d = ds.r / ds.K, -ds.r, 1 + ds.r / ds.K, -ds.r
    inside = 18 * a * b * c * d - 4 * b**3 * d + b**2 * c**2 - 4 * a * c**3 - 27 * a**2 * d**2 > 0
    assert 0.25 < inside.mean() < 0.35
    assert (ds.stable_count == 1 + inside).all()
    assert (ds.attractor_count == 1 + inside).all()
    up, down = run(BUDWORM, values, carry="r").final.sel(state="x").transpose("direction", ...)
    assert ((down > 1.001 * up) == inside).all()


def test_shares_end_at_the_unstable_equilibrium_between_them():
    ds = in_order(census(BUDWORM, region={"x": (0, 5)}, starts=256))
    low, threshold, high = np.sort(np.roots([0.5 / 15, -0.5, 1 + 0.5 / 15, -0.5]))
    np.testing.assert_allclose(ds.attractor_state[:, 0], [low, high], rtol=1e-10)
    assert_shares(ds, [threshold / 5, 1 - threshold / 5])


def test_a_toggle_switch_is_divided_by_its_diagonal():
    model = flow({"u": "10/(1 + v^2) - u", "v": "10/(1 + u^2) - v"}, (1, 1))
    ds = in_order(census(model, region={"u": (0, 4), "v": (0, 8)}))
    np.testing.assert_allclose(ds.attractor_state[:, 0], 5 + np.array([-1, 1]) * np.sqrt(24))
    assert_shares(ds, [0.75, 0.25])


def test_a_rest_inside_a_cycle_has_the_disc_within_the_unstable_one():
    gain = "(-(x^2 + y^2 - 1)*(x^2 + y^2 - 4)/4)"
    model = flow({"x": f"{gain}*x - 3*y", "y": f"{gain}*y + 3*x"}, (0.1, 0))
    ds = census(model, region={"x": (-2, 2), "y": (-2, 2)}, starts=128).isel(attractor=[0, 1])
    assert ds.attractor_count == 2
    assert ds.attractor_regime.values.tolist() == [Regime.PERIODIC, Regime.FIXED_POINT]
    np.testing.assert_allclose(ds.attractor_maximum[0], 2, rtol=1e-7)
    assert_shares(ds, [1 - np.pi / 16, np.pi / 16])


def test_what_leaves_the_unit_interval_diverges():
    ds = census(TWO_LOGISTICS, {"r": 2.5}, region={"x": (0, 4)})
    assert ds.attractor_count == 1
    assert ds.diverged_share == pytest.approx(0.75, abs=0.02)
    assert ds.region_low[1] == ds.region_high[1] == 0.3


@pytest.mark.parametrize(
    ("r", "period", "count"), [(3.2, 2, 2), (3.5, 4, 4), (3.84, 3, 3), (3.62, 0, 2), (3.9, 0, 1)]
)
def test_two_cycles_or_bands_can_be_in_step_in_as_many_ways_as_they_have_parts(r, period, count):
    """All have the same ranges and means."""
    ds = in_order(census(TWO_LOGISTICS, {"r": r}, region=SQUARE))
    assert ds.attractor_count == count
    assert (ds.attractor_period == period).all()


def test_lorenz_has_two_sinks_beside_its_chaos():
    ds = in_order(census("lorenz", {"rho": 24.4}, starts=16))
    assert ds.attractor_regime.values.tolist() == [Regime.FIXED_POINT, Regime.CHAOTIC, Regime.FIXED_POINT]
    np.testing.assert_allclose(ds.attractor_state[::2, 0], np.array([-1, 1]) * np.sqrt(8 / 3 * 23.4))


@pytest.mark.parametrize(("rho", "regime"), [(260, Regime.PERIODIC), (210, Regime.CHAOTIC)])
def test_mirror_images_stay_apart(rho, regime):
    ds = in_order(census("lorenz", {"rho": rho}, starts=12))
    assert ds.attractor_regime.values.tolist() == [regime, regime]
    np.testing.assert_allclose(ds.attractor_minimum[0, 0], -ds.attractor_maximum[1, 0], rtol=0.01)


def test_a_forced_duffing_oscillator_has_the_two_amplitudes_of_harmonic_balance():
    model = flow({"x": "v", "v": "0.5*cos(w*t) - 0.1*v - x - 0.2*x^3"}, (0, 0), {"w": 1.4})
    ds = census(model, region={"x": (-4, 4), "v": (-4, 4)})

    def excess(a):
        return a * np.hypot(1 - 1.4**2 + 0.15 * a * a, 0.14) - 0.5

    assert ds.attractor_count == 2
    expected = [brentq(excess, 0, 1), brentq(excess, 2.53, 4)]
    np.testing.assert_allclose(np.sort(ds.attractor_maximum[:2, 0]), expected, rtol=0.03)


def test_a_subharmonic_is_one_attractor_at_either_phase():
    model = flow({"x": "v", "v": "-0.1*v - (1 + 0.5*cos(2*t))*x - x^3"}, (0.1, 0))
    ds = census(model)
    assert (ds.attractor_count, ds.attractor_period[0], ds.attractor_share[0]) == (1, 2, 1)


def test_a_pendulum_rests_in_one_place_however_often_it_went_round():
    ds = census(flow({"a": "v", "v": "0.5 - 0.2*v - sin(a)"}, (0, 0)), region={"a": (-20, 20), "v": (-3, 3)})
    assert sorted(ds.attractor_regime.values[:3]) == [0, Regime.FIXED_POINT, Regime.PERIODIC]
    assert ds.attractor_state[:, 0].where(ds.attractor_regime == 1).max() == pytest.approx(np.pi / 6)


def test_a_chosen_region_keeps_the_totals():
    equations = {"S": "0.1*R - 2*S*I", "I": "2*S*I - I", "R": "I - 0.1*R", "cases": "2*S*I"}
    ds = census(flow(equations, (2.9, 0.1, 0, 0), nonnegative=True))
    assert (ds.attractor_count, ds.attractor_share[0]) == (1, 1)
    np.testing.assert_allclose(ds.attractor_state[0, :3], [0.5, 2.5 / 11, 25 / 11])


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (discrete({"x": "r*x*(1 - y)", "y": "x"}, (0.4, 0.4), {"r": 2}), {"r": np.linspace(2.01, 2.16, 16)}),
        (
            discrete({"x": "mod(x + W - sin(2*pi*x)/(4*pi), 1)"}, (0.3,), {"W": 0}),
            {"W": [0.222, 0.382, 0.422]},
        ),
        (
            flow({"a": "1 + k*sin(b - a)", "b": "1.5 + k*sin(a - b)"}, (0, 1), {"k": 0}),
            {"k": [0.04, 0.08, 0.1, 0.14]},
        ),
    ],
)
def test_a_torus_near_a_resonance_is_one(model, values):
    ds = census(model, values, starts=12, region=dict.fromkeys(model.states, (0.3, 0.6)))
    assert (ds.attractor_count == 1).all()


def test_a_chosen_region_ends_at_a_threshold():
    ds = census(flow({"v": "2 - v"}, (0,), events=[{"when": "v >= 1", "set": {"v": 0}}]))
    assert (ds.attractor_count, ds.attractor_regime[0]) == (1, Regime.PERIODIC)
    assert ds.region_high.item() == pytest.approx(1, abs=1e-5)


def test_a_total_that_a_parameter_of_zero_conserves():
    model = flow({"S": "I - b*S*I", "I": "b*S*I - I - d*I"}, (0.9, 0.1), {"b": 2, "d": 0}, nonnegative=True)
    assert census(model).attractor_count == 1
    assert run(model, {"d": [0, 0.1]}, "equilibria").stable_count.values.tolist() == [1, 0]
    np.testing.assert_allclose(sweep.bifurcations(run(model, {"b": [0.3, 2.3]}, "equilibria")).b, [1])


def test_a_repeller_that_the_initial_state_is_on_is_not_listed():
    ds = in_order(census(flow({"x": "x - x^3"}, (0,))))
    assert ds.attractor_state[:, 0].values.tolist() == [-1, 1]


def test_a_stable_equilibrium_that_no_start_reaches_is_listed():
    ds = census(BUDWORM, {"x": 10}, region={"x": (5, 20)})
    assert ds.attractor_share.values[:2].tolist() == [1, 0]
    assert ds.attractor_state[1, 0] < 1


def test_more_attractors_than_slots():
    ds = census(flow({"x": "v", "v": "-x"}, (1, 0)), starts=20)
    assert ds.attractor_count >= 20
    assert ds.attractors_truncated == 1


def test_a_set_has_the_same_bits_in_any_batch():
    values = {"r": [2.9, 3.3, 3.56, 3.7, 4.2]}
    whole, apart = (census(TWO_LOGISTICS, values, region=SQUARE, chunk_size=size) for size in (5, 1))
    xr.testing.assert_identical(whole, apart)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"region": {"y": (0, 1)}}, "no state"),
        ({"region": {"K": (0, 1)}}, "Sweep it in values"),
        ({"region": {"x": (1, 0)}}, "low below high"),
        ({"region": {"x": (0, np.inf)}}, "not finite"),
        ({"region": {"x": 3}}, "two numbers"),
        ({"region": {"x": (-1, 1)}}, "zero or more"),
        ({"region": (0, 1)}, "one or more states"),
        ({"starts": 2.5}, "whole number"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(InputError, match=words):
        census(BUDWORM, **settings)


def test_a_region_needs_the_analysis_and_takes_no_clock():
    with pytest.raises(InputError, match="only for the analysis"):
        run(BUDWORM, region={"x": (0, 1)})
    with pytest.raises(InputError, match="tells the time"):
        census(flow({"x": "sin(u) - x", "u": "1"}, (0, 0)), region={"u": (0, 1)})


def test_analyze_lists_them(capsys):
    found = json.loads(call(capsys, "analyze", EXAMPLE, "r=0.5", "K=15", "--json")[0])["attractors"]
    assert (found["count"], found["region"]) == (2, {"x": [0, 30]})
    assert "x from 0 to 30" in call(capsys, "analyze", EXAMPLE, "r=0.5", "K=15")[0]


def test_chaos_that_lasts_beside_a_sink_is_an_attractor():
    """Lorenz's model of the general circulation has three here."""
    equations = {
        "x": "0.255*(6.886 - x) - y^2 - z^2",
        "y": "x*y - y - 4*x*z + 1.347",
        "z": "4*x*y + x*z - z",
    }
    ds = census(flow(equations, (1, 1, 1)), region=dict.fromkeys("xyz", (-3, 3)), starts=16)
    assert sorted(ds.attractor_regime.values[:3]) == [Regime.FIXED_POINT, Regime.PERIODIC, Regime.CHAOTIC]
    assert ds.attractor_count == 3 and ds.undecided_share == 0


@pytest.mark.parametrize("gap", [0.3, 1e-2])
def test_the_trap_round_a_sink_stops_short_of_the_repeller_beside_it(gap):
    ds = census(
        flow({"x": "-(x - 1)*(x - 1 - g)*(x - 3)"}, (0,), {"g": gap}), region={"x": (0.5, 1.5)}, starts=1024
    )
    np.testing.assert_allclose(in_order(ds).attractor_share, [0.5 + gap, 0.5 - gap], atol=1.1 / 1024)
