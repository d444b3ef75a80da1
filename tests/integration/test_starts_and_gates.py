"""Starts from nothing, and the last checks before a label is given."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma

from models import flow, run
from sweep import Regime
from sweep.analyses.classes import Ending

CASCADE = flow({"x": "k*(1 - x)", "y": "k*(x^2 - y)", "z": "k*(y^2 - z)"}, (0, 0, 0), {"k": 1})
STARTS = [0, 1e-300, 1e-30, 1e-12, 1e-8]


@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_cascade_from_nothing_comes_to_rest(dt):
    ds = run(CASCADE, {"x": STARTS[:3], "z": STARTS[:3]}, dt=dt)
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final, 1, rtol=1e-12)


@pytest.mark.parametrize("k", [1e-9, 1, 1e9])
@pytest.mark.parametrize("end", [0.01, 1, 10])
def test_a_cascade_is_accurate_from_the_start_in_any_unit_of_time(k, end):
    def rate(_, s):
        return 1 - s[0], s[0] ** 2 - s[1], s[1] ** 2 - s[2]

    exact = solve_ivp(rate, (0, end), [0, 0, 0], "DOP853", rtol=1e-12, atol=1e-30).y[:, -1]
    np.testing.assert_allclose(run(CASCADE, {"k": k}, "endpoint", t_max=end / k).endpoint, exact, rtol=1e-7)


@pytest.mark.parametrize("dt", [None, 0.05])
@pytest.mark.parametrize("end", [0.5, 30])
def test_a_long_empty_chain_follows_erlangs_distribution(end, dt):
    equations = {"x0": "-x0"} | {f"x{i}": f"x{i - 1} - x{i}" for i in range(1, 30)}
    ds = run(flow(equations, [1] + [0] * 29), {}, "endpoint", t_max=end, dt=dt)
    assert ds.endpoint_status == Ending.REACHED
    np.testing.assert_allclose(ds.endpoint, gamma.pdf(end, np.arange(1, 31)), rtol=0.05 if dt else 1e-6)


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize(
    "gate", ["(x >= 1)", "min(1, max(0, x - 1)^2*4)", "(1 + tanh(200*(x - 1)))/2", "(t > 3)"]
)
def test_an_empty_state_is_switched_on(gate, dt):
    equations = {"x": "2 - x", "y": f"{gate}*(1 - y) - y/2", "z": "y^6 - z"}
    ds = run(flow(equations, (0.1, 0, 0)), {"y": STARTS}, "endpoint", t_max=40, dt=dt)
    np.testing.assert_allclose(ds.endpoint, np.tile([2, 2 / 3, (2 / 3) ** 6], (len(STARTS), 1)), rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_jump_is_located_whatever_the_other_states_units(unit):
    model = flow({"x": "u*2 - x", "y": "(x >= u) - y"}, (0, 0), {"u": unit})
    found = run(model, {"y": STARTS[:4]}, "endpoint", t_max=2).endpoint[:, 1]
    np.testing.assert_allclose(found, 1 - np.exp(np.log(2) - 2), rtol=1e-8)


@pytest.mark.parametrize(
    ("equations", "start", "truth"),
    [
        ({"x": "y", "y": "k*(1 - x^2)*y - x"}, (2, 0), Regime.PERIODIC),
        ({"x": "k*(y - x)", "y": "k*(x - y) + 0.01*cos(y)^2 + 0.01"}, (1, 1), Regime.DIVERGED),
    ],
)
@pytest.mark.parametrize("method", ["auto", "explicit"])
def test_creeping_beside_a_fast_decay_is_no_fixed_point(equations, start, truth, method):
    ds = run(flow(equations, start, {"k": 1}), {"k": [1e6, 1e8, 1e9]}, method=method)
    assert np.isin(ds.regime, (truth, Regime.UNDECIDED)).all()


@pytest.mark.parametrize("analysis", ["fate", "endpoint", "spectrum", "orbit", "dominance"])
def test_a_coarse_tolerance_does_not_push_an_orbit_over_the_edge(analysis):
    """It keeps its energy, which is just too little to leave the well."""
    model = flow({"x": "y", "y": "-x + x^2"}, (0, 0))
    ds = run(
        model, {"y": np.sqrt(1 / 3) * (1 - np.geomspace(1e-3, 1e-2, 30))}, analysis, rtol=1e-3, t_max=2000
    )
    assert (ds["regime" if analysis == "fate" else f"{analysis}_status"] != Regime.DIVERGED).all()


def test_a_share_does_not_pass_one():
    """The orbit spirals out towards the edges of the unit square, and beyond them would blow up."""
    equations = {"x": "x*(1 - x)*(1 - 2*n)*(1 + c*x)", "n": "(n - n^2)*(3*x - 1) + 0.3*n*(1 - n)*(2*n - 1)"}
    ds = run(flow(equations, (0.5, 0.3), {"c": 0}), {"c": np.linspace(0, 1, 12)}, "endpoint", t_max=3000)
    assert ((ds.endpoint >= 0) & (ds.endpoint <= 1)).all()


@pytest.mark.parametrize("rate", ["g*x - g*x^2/K", "K*g*(x/K) - K*g*(x/K)^2", "g*x - g*(x/K)*x"])
def test_a_share_in_other_units_keeps_to_its_wall(rate):
    """Past K, the turn of g would blow it up."""
    model = flow({"x": rate, "g": "-1"}, (0.05, 20), {"K": 1})
    ds = run(model, {"K": np.linspace(0.1, 7, 40)}, "endpoint", t_max=60)
    assert (ds.endpoint.sel(state="x") <= ds.K).all()


def test_a_level_far_below_its_peak_is_found_through_a_root():
    model = flow({"x": "exp(-s) - x", "y": "sqrt(x) - y"}, (1, 0), {"s": 1})
    ds = run(model, {"s": [60, 90, 200]})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final, np.exp(-np.outer(ds.s, [1, 0.5])))


def test_the_root_of_a_subnormal_number_holds_nothing_up():
    model = flow(
        {"u": "1 - u", "x": "exp(s*(u - 0.5))/(1 + exp(s*(u - 0.5))) - x", "y": "sqrt(x) - y"},
        (0, 0, 0),
        {"s": 1},
    )
    ds = run(model, {"s": np.linspace(1400, 1500, 30)}, max_steps=5000)
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final, 1)


def test_a_share_comes_back_on_time_from_near_one():
    model = flow({"x": "x*(1 - x)*(6.5 - t)"}, (0.5,))
    assert run(model, {}, "endpoint", t_max=13).endpoint.item() == pytest.approx(0.5, abs=1e-5)


def test_ones_that_cancel_cost_a_start_no_digits():
    model = flow({"x": "1", "y": "(1 + x^4 - 1) / (1 + x^4)", "z": "y"}, (0, 0, 0))
    np.testing.assert_allclose(run(model, {}, "endpoint", t_max=1e-4).endpoint, [1e-4, 2e-21, 1e-24 / 30])


def test_an_infinite_slope_at_the_start_excuses_no_error():
    model = flow({"x": "-1", "y": "sqrt(1 - x)"}, (1, 0))
    assert run(model, {}, "endpoint", t_max=4).endpoint[1] == pytest.approx(16 / 3, rel=1e-8)
    late = flow({"x": "1", "y": "0"}, (0, 0), {"k": -1}, events=[{"when": "x > acos(k)", "set": {"y": "t"}}])
    assert run(late, {}, "endpoint", t_max=4).endpoint[1] == pytest.approx(np.pi, rel=1e-12)


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("rtol", [1e-4, 1e-9, 1e-13])
def test_a_tank_drains_in_its_finite_time_and_stays_empty(rtol, method):
    model = flow({"x": "-k * x^p", "out": "k * x^p"}, (1, 0), {"k": 1, "p": 0.5})
    values = {"k": np.linspace(1, 3, 50), "p": [0.2, 0.5, 0.7]}
    ds = run(model, values, "endpoint", t_max=5, rtol=rtol, method=method)
    assert (ds.endpoint.sel(state="x") == 0).all()
    np.testing.assert_allclose(ds.endpoint.sel(state="out"), 1, rtol=100 * rtol)


def test_the_root_of_a_state_that_truly_goes_negative_still_fails():
    ds = run(flow({"x": "-a - sqrt(x)"}, (1,), {"a": 0}), {"a": [0, 1]}, "endpoint", t_max=5)
    assert ds.endpoint_status.values.tolist() == [Ending.REACHED, Ending.FAILED]
    assert ds.endpoint[0] == 0


TRANSMITTER = flow(
    {"v": "(I - v)/10", "c": "-0.5*c^p"},
    (0, 0),
    {"I": 1.2, "p": 0.5},
    events=[{"when": "v >= 1", "set": {"v": "0", "c": "c + 1"}}],
)


def test_a_dose_that_runs_out_has_no_minimum_below_zero():
    ds = run(TRANSMITTER, {"p": [0.25, 0.5], "I": np.linspace(1.1, 1.3, 20)})
    cycles = ds.regime == Regime.PERIODIC
    assert cycles.all()
    np.testing.assert_allclose(
        ds.cycle_time, (10 * np.log(ds.I / (ds.I - 1))).broadcast_like(cycles), rtol=1e-6
    )
    np.testing.assert_array_equal(ds.minimum.sel(state="c"), 0)


def test_a_state_that_has_run_out_has_an_exponent_of_minus_infinity():
    ds = run(TRANSMITTER, {"I": 0.5, "p": [0.5, 1]}, "spectrum", t_max=2000)
    np.testing.assert_allclose(ds.spectrum, [[-0.1, -np.inf], [-0.1, -0.5]], rtol=1e-6)


def test_a_spectrum_with_one_undefined_exponent_fails_whole():
    model = flow({"v": "-0.1*v", "c": "0.5*c^p - c"}, (1, 0), {"p": 0.5})
    ds = run(model, {"p": [0.5, 1]}, "spectrum", t_max=2000)
    np.testing.assert_array_equal(ds.spectrum_status, [Ending.FAILED, Ending.REACHED])
    np.testing.assert_allclose(ds.spectrum, [[np.nan, np.nan], [-0.1, -0.5]], rtol=1e-6)
