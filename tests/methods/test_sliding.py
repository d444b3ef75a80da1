"""Sliding, sticking and running out, beside closed forms and SciPy."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import sweep
from models import flow, run
from sweep import Regime, Stability
from sweep.analyses.classes import Ending, Limit
from sweep.model.definition import system_of

WAYS = {"auto": {}, "stiff": {"method": "stiff"}, "dt": {"dt": 0.003}}
every_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)

FRICTION = flow({"x": "v", "v": "-0.3*x - B*sign(v) + A*cos(w*t)"}, (1, 2), {"B": 0.2, "A": 0, "w": 0.3})
HARVEST = flow({"x": "x*(1 - x) - h*x*heav(x - 0.5)"}, (0.2,), {"h": 0.8})
DOSES = flow(
    {"c": "-k*sqrt(c)", "y": "k*sqrt(c) - y"}, (0, 0), {"k": 1}, events=[{"every": 5, "set": {"c": "c + 1"}}]
)


def with_friction(force, friction, t_max):
    """By SciPy, from each stop to the next. `force` is of the time and the position."""
    time, state, side = 0.0, np.array([1.0, 2.0]), 1

    def rate(t, u):
        return u[1], (force(t, u[0]) - friction * side) * abs(side)

    def guard(t, u):
        return side * u[1] + 1e-14 if side else friction - abs(force(t, u[0]))

    guard.terminal, guard.direction = True, -1
    while time < t_max:
        path = solve_ivp(
            rate, (time, t_max), state, "DOP853", events=guard, rtol=1e-12, atol=1e-14, max_step=0.2
        )
        time, state = path.t[-1], path.y[:, -1] * (1, not path.status)
        pull = force(time, state[0])
        side = np.sign(pull) * (not side or abs(pull) > friction)
    return state


def test_dry_friction_rests_where_it_sticks():
    ds = run(FRICTION, {"B": [0.1, 0.2, 0.5]})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final, [[-0.22063460, 0], [0.65280181, 0], [0.47844668, 0]], 1e-7)


@every_way
def test_forced_friction_sticks_and_breaks_away(way):
    ds = run(FRICTION, {"B": [0.2, 0.6, 0.9], "A": 1}, "endpoint", t_max=60, **way)
    for friction, found in zip(ds.B.values, ds.endpoint, strict=True):
        expected = with_friction(lambda t, x: np.cos(0.3 * t) - 0.3 * x, friction, 60)
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_stick_slip_cycle_has_the_multiplier_of_its_neighbours():
    values, period = {"B": 0.6, "A": 1}, 2 * np.pi / 0.3
    ds = run(FRICTION, values)
    assert (ds.regime, ds.period) == (Regime.PERIODIC, 1)
    first, second, third = (
        with_friction(lambda t, x: np.cos(0.3 * t) - 0.3 * x, 0.6, k * period)[0] for k in (3, 4, 5)
    )
    assert ds.lyapunov == pytest.approx(np.log(abs((third - second) / (second - first))) / period, rel=1e-3)
    spectrum = run(FRICTION, values, "spectrum", t_max=200 * period).spectrum
    np.testing.assert_allclose(spectrum, [ds.lyapunov, -np.inf], rtol=0.02)


def test_a_set_that_slides_gets_the_same_bits_whatever_its_neighbours():
    def results(friction, **options):
        values = {"B": xr.DataArray(friction, dims="set"), "A": 1}
        return sweep.run(FRICTION, values, analyses=["endpoint", "fate"], t_max=300, **options)

    friction = np.random.default_rng(0).uniform(0.1, 1.5, 80)
    together, apart = results(friction, threads=1), results(friction[::-1], chunk_size=27)
    for name in together.data_vars:
        np.testing.assert_array_equal(together[name], apart[name][::-1], err_msg=name)


def test_a_harvest_holds_the_stock_at_its_threshold():
    ds = run(HARVEST, {"h": [0.3, 0.8]}, outputs={"catch": "h*x*heav(x - 0.5)"})
    assert (ds.regime == Regime.FIXED_POINT).all()
    # At the threshold, the catch is what grows.
    np.testing.assert_allclose(ds.final, [[0.7, 0.21], [0.5, 0.25]])
    np.testing.assert_allclose(ds.lyapunov, [-0.7, -np.inf])
    catch = run(HARVEST, {}, "extremes", t_max=20, outputs={"catch": "h*x*heav(x - 0.5)"}).sel(state="catch")
    np.testing.assert_allclose([catch.peak, catch.integral], [0.25, 0.25 * (20 - np.log(4))])


def test_equilibria_on_a_switch_are_listed_and_not_linearised():
    ds = run(HARVEST, {"h": [0.3, 0.8]}, "equilibria").isel(equilibrium=[0, 1])
    np.testing.assert_allclose(ds.equilibrium_state[..., 0], [[0, 0.7], [0, 0.5]])
    np.testing.assert_allclose(ds.leading, [[1, -0.7], [1, -np.inf]])
    assert (ds.stability == [Stability.UNSTABLE_NODE, Stability.STABLE_NODE]).all()
    for at in (1, [0.50001]):
        with pytest.raises(sweep.InputError, match=r"jump at \(0.5\)"):
            sweep.linearize(HARVEST, at)


def test_the_slopes_at_a_jump_do_not_give_its_class():
    # The slopes alone would make the origin a saddle. The orbit slides along x = 0 at the rate 3 - 5.
    model = flow({"x": "x + y - sign(x)", "y": "-5*y + 3*sign(x)"}, (0, 0))
    ds = sweep.run(model, analyses=["equilibria", "eigenvalues"])
    [slot] = np.flatnonzero((ds.equilibrium_state == 0).all("state"))
    assert ds.stability[slot] == Stability.STABLE_NODE
    np.testing.assert_allclose(ds.eigenvalues[slot].real, [-2, -np.inf])


@every_way
def test_doses_that_run_out_are_periodic(way):
    ds = run(DOSES, {"k": np.linspace(0.2, 2, 10) - 1e-3}, **way)
    assert (ds.regime == Regime.PERIODIC).all()
    # The root of c falls by so much between doses.
    fall = 2.5 * ds.k.values
    root = np.maximum(1 - fall**2, 0) / (2 * fall)
    np.testing.assert_allclose(ds.minimum.sel(state="c"), root**2, rtol=1e-5)
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(ds.lyapunov, np.maximum(np.log(root / (root + fall)) / 5, -1), rtol=1e-5)


@every_way
def test_it_slides_on_floors_and_on_switches_that_move(way):
    # Only one of the two has a switch to slide on in each set.
    equations = {"x": "a*(2.5 - floor(x))", "sum": "a*floor(x)", "y": "-2*b*(y - sin(t))/abs(y - sin(t))"}
    values = {name: xr.DataArray(own, dims="set") for name, own in (("a", [1, 0]), ("b", [0, 1]))}
    ds = run(flow(equations, (0.5, 0, 3), {"a": 1, "b": 0}), values, "endpoint", t_max=20, **way)
    np.testing.assert_allclose(ds.endpoint, [[3, 2.5 * 20 - 2.5, 3], [0.5, 0, np.sin(20)]], rtol=1e-9)


def test_events_see_it_stick_and_can_knock_it_loose():
    events = [{"when": "x <= 0", "set": {"n": "n + 1"}}, {"when": "x < 0", "set": {"n": "n + 100"}}]
    events.append({"every": 3, "set": {"x": "x + 1"}})
    model = flow({"x": "0.5 - sign(x)", "n": "0"}, (1, 0), events=events)
    np.testing.assert_allclose(run(model, {}, "endpoint", t_max=10).endpoint, [0.5, 3])


@every_way
def test_each_breaking_away_is_one_event(way):
    # The force passes the friction once in each of its ten periods.
    events = [{"when": "v > 0", "set": {"n": "n + 1"}}]
    model = flow({"v": "sin(t) - B*sign(v)", "n": "0"}, (0, 0), {"B": 0.5}, events=events)
    ds = run(model, {"B": np.linspace(0.6, 0.99, 40)}, "endpoint", t_max=20 * np.pi, **way)
    np.testing.assert_array_equal(ds.endpoint.sel(state="n"), 10)


def test_two_masses_that_are_stuck_together_keep_their_momentum():
    equations = {"x": "v - u", "v": "(-x - 0.1*sign(v - u))/m", "u": "(x + 0.1*sign(v - u))/1.7"}
    ds = run(flow(equations, (1, 0.3, -0.1), {"m": 1}), {"m": [0.3, 1.1, 7]})
    assert (ds.regime == Regime.FIXED_POINT).all()
    np.testing.assert_allclose(ds.final.sel(state="u"), (0.3 * ds.m - 0.17) / (ds.m + 1.7), rtol=1e-7)


def test_two_thresholds_in_one_place_fail():
    model = flow({"x": "1 - 2*(x > 1)", "y": "x > b"}, (0, 0), {"b": 1})
    ds = run(model, {"b": [0.5, 1, 2]}, "endpoint", t_max=5)
    np.testing.assert_allclose(ds.endpoint.sel(state="y"), [4.5, np.nan, 0])
    assert (ds.endpoint_status[1], ds.endpoint_limit[1]) == (Ending.FAILED, Limit.EVENTS)


def test_a_narrow_pulse_kicks_a_mass_that_is_stuck():
    kick = "exp(-((t - 50)/w)^2)/(w*sqrt(pi))"
    model = sweep.Model("flow", {"x": "v", "v": f"{kick} - sign(v)"}, {"w": 1e-4}, {"x": 0, "v": 0})
    ds = sweep.run(model, analyses=["endpoint"], t_max=1000)
    # It leaves at a speed of 1, and loses 1 of that in each unit of time.
    np.testing.assert_allclose(ds.endpoint, [0.5, 0], atol=1e-3)


def test_a_model_with_very_many_jumps_does_not_prepare_to_slide():
    def relays(count):
        return system_of(sweep.Model("flow", {f"x{i}": f"0.5 - sign(x{i})" for i in range(count)}))

    assert len(relays(16).sliding.surfaces) == 16
    assert relays(17).sliding is None
